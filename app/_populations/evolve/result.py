"""The result of `evolve`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tunedwaves._results import display
from tunedwaves._results.base import Panels, Result
from tunedwaves._results.content import Maps, Provenance
from tunedwaves._results.saved.exports import write_csv
from tunedwaves._runtime.paths import PathLike, as_path
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.experiments import SerialDilution
from tunedwaves.models.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COURSES = (
    "mean_fitness",
    "fitness_spread",
    "mutations",
    "mutation_spread",
    "mean_position",
    "position_spread",
)
_NUMBERS = "effective_size", "speed", "diffusion_constant", "diffusion_law", "replicates", "seed"
_EACH = "fitness", "mutation_counts", "position"
_SHOWN_TIMES = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Evolution(Result):
    """Replicates at the `times`, in generations. `errors` holds standard errors.

    `fitness` and `mutation_counts` are means over the individuals, as [replicate, time]. Over replicates,
    `mean_fitness` and `mutations` are their means, and `fitness_spread` and `mutation_spread` their standard
    deviations. `effective_size` is the harmonic mean of N/b, or that of the dilution.

    An invasion has `position`, `mean_position` and `position_spread` instead. Once it is steady, the
    variance of the position grows by 2 × `diffusion_constant` in a generation. `diffusion_law` is the limit
    of that for large N, which goes as 1/ln³N.
    """

    model: Model
    times: Floats
    dilution: SerialDilution | None = None
    fixed_size: Any = None
    start: tuple[Floats, Floats] | None = None
    effective_size: float | None = None
    fitness: Any = None
    mean_fitness: Any = None
    fitness_spread: Any = None
    mutation_counts: Any = None
    mutations: Any = None
    mutation_spread: Any = None
    position: Any = None
    mean_position: Any = None
    position_spread: Any = None
    speed: float | None = None
    diffusion_constant: float | None = None
    diffusion_law: float | None = None
    measured: tuple[Floats, Floats] | None = None
    seed: int
    errors: dict[str, Any]
    notes: tuple[str, ...]
    _provenance: Provenance

    @property
    def replicates(self) -> int:
        return len(self.position if self.fitness is None else self.fitness)

    def plot(self, path: PathLike | None = None, *, ax: Panels = None, measured: Any = None) -> "Figure":
        """Draw the replicates, their mean and the steady prediction, with what was `measured`.

        That is as for `evolve`. `path` and `ax` are as for any result.
        """
        shown = self if measured is None else replace(self, measured=check_measured(measured))
        return Result.plot(shown, path, ax=ax)

    def _present(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _summary(self) -> Mapping[str, Any]:
        return self._present(*_NUMBERS, "times", *_COURSES, *_EACH)

    def _columns(self) -> Mapping[str, Any]:
        columns = {"time": self.times}
        for name, values in self._present(*_COURSES).items():
            columns |= {name: values, f"{name}_error": self.errors[name]}
        return columns

    def _maps(self) -> Maps:
        return Maps(
            {"replicate": np.arange(1.0, self.replicates + 1), "generation": self.times},
            self._present(*_EACH),
        )

    def export(self, path: PathLike) -> None:
        """Write .csv, with a row for each time: the means, their errors, and each replicate."""
        if as_path(path).suffix.lower() != ".csv":
            return super().export(path)
        tables = self._present(*_EACH).items()
        each = {f"{name}_{number}": row for name, rows in tables for number, row in enumerate(rows, 1)}
        return write_csv({**self._columns(), **each}, path)

    def _table_with(self, numbers: Mapping[str, Any], errors: Mapping[str, Any]) -> display.Table:
        return self._table()

    def _table(self) -> display.Table:
        def cell(value: float, error: Any) -> str:
            known = error is not None and 0 < error < np.inf
            return f"{display.cell(float(value), float(error))} ± {error:.2g}" if known else f"{value:.6g}"

        courses = self._present(*_COURSES)
        rows = [
            (f"{self.times[k]:.6g}", *(cell(each[k], self.errors[name][k]) for name, each in courses.items()))
            for k in np.unique(np.linspace(0, len(self.times) - 1, _SHOWN_TIMES).round().astype(int))
        ]
        blank = ("",) * (len(courses) - 1)
        numbers = self._present(*_NUMBERS).items()
        totals = [
            (name, str(x) if isinstance(x, int) else cell(x, self.errors.get(name)), *blank)
            for name, x in numbers
        ]
        return [("time", *courses), *rows, *totals]


def check_measured(measured: Any) -> tuple[Floats, Floats] | None:
    """Times, and values as [replicate, time]. NaN marks what was not measured."""
    if measured is None:
        return None
    try:
        times, values = (measured.times, measured.fitness) if hasattr(measured, "times") else measured
        times, values = (
            np.asarray(times, dtype=float),
            np.atleast_2d(np.ma.filled(np.ma.asarray(values, float), np.nan)),
        )
        if times.ndim == 1 and values.shape[1:] == times.shape:
            return times, values
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError("measured must be Trajectories, or a pair (times, fitness) with a column for each time")
