"""The result of `refine`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from tunedwaves._results import display
from tunedwaves._results.columns import ColumnResult
from tunedwaves._results.content import Provenance
from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model
from tunedwaves.solvers.line.result import FirstOrder


@dataclass(frozen=True, eq=False)
class Refinement(ColumnResult):
    """One row for each mesh. `log_mean_size`, `eigenvalues` and `vertices` are those of the reference."""

    model: Model
    order: int
    speed: float
    log_mean_size: float | None
    columns: dict[str, NDArray[Any]]
    vertices: Floats
    errors: dict[str, Any]
    notes: tuple[str, ...]
    _floor: float
    _first: FirstOrder
    _length: float
    _provenance: Provenance
    eigenvalues: NDArray[Any] | None = None

    def _summary(self) -> Mapping[str, Any]:
        name = "log_mean_size" if self.eigenvalues is None else "eigenvalues"
        return {"speed": self.speed, name: getattr(self, name), **super()._summary()}

    def _columns(self) -> Mapping[str, Any]:
        return self.columns

    def _table(self) -> display.Table:
        shown = {name: values for name, values in self.columns.items() if not name.startswith("eigenvalue")}
        return display.column_table(shown | {"error": [f"{error:.1e}" for error in self["error"]]})
