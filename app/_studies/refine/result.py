"""The result of `refine`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from tunedwaves._results import display
from tunedwaves._results.columns import ColumnResult
from tunedwaves._results.content import Provenance
from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model
from tunedwaves.solvers.line.result import FirstOrder

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False)
class Refinement(ColumnResult):
    """One row for each mesh. `log_mean_size` and the `vertices` along an axis are those of the reference."""

    model: Model
    order: int
    speed: float
    log_mean_size: float
    columns: dict[str, NDArray[Any]]
    vertices: Floats
    errors: dict[str, float]
    notes: tuple[str, ...]
    _floor: float
    _first: FirstOrder
    _length: float
    _provenance: Provenance

    def _summary(self) -> Mapping[str, Any]:
        return {"speed": self.speed, "log_mean_size": self.log_mean_size, **super()._summary()}

    def _columns(self) -> Mapping[str, Any]:
        return self.columns

    def _table(self) -> display.Table:
        return display.column_table(self.columns | {"error": [f"{error:.1e}" for error in self["error"]]})
