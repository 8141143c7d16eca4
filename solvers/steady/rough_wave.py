"""Order 1 for its numbers alone, in the user's units: what a prediction for a real population is built on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.line.adaptive import solve_first_order
from tunedwaves.solvers.line.coverage import Coverage
from tunedwaves.solvers.line.errors import SHALLOW
from tunedwaves.solvers.line.lineage import lineage_time
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.steady.observables import observables
from tunedwaves.solvers.steady.result import Steady
from tunedwaves.solvers.steady.speed_search import find_first_order


@dataclass(frozen=True, eq=False)
class RoughWave:
    """A wave of order 1. `first` is in the reduced `units`, and gives the fates of mutations."""

    model: Model
    units: Units
    first: FirstOrder
    speed: float
    speed_error: float
    comm: MPI.Comm

    @property
    def log_mean_size(self) -> float:
        return self.first.log_size + _log_size_unit(self.model, self.units)

    @cached_property
    def lineage_time(self) -> float:
        """The mean time for a random individual's lineage to join the immortal line. It is collective."""
        return lineage_time(self.first, self.comm)[0] / self.units.rate

    @cached_property
    def substitution_rate(self) -> float:
        return observables(Steady(self.first, 1)).get("substitution_rate", (0.0,))[0] * self.units.rate


def _log_size_unit(model: Model, units: Units) -> float:
    return math.log(model.offspring_variance / units.rate)


def _in_units(start: RoughWave | None, units: Units) -> FirstOrder | None:
    return start.first if start is not None and start.units == units else None


def rough_wave_of_size(
    model: Model,
    log_mean_size: float | Callable[[float], float],
    rtol: float,
    comm: MPI.Comm,
    start: RoughWave | None = None,
) -> RoughWave:
    """The wave with this ln N̄, which may be a slowly varying function of the speed. `start` is one nearby."""
    units = Units.of(model)

    def target(speed: float) -> float:
        wanted = log_mean_size(speed * units.speed) if callable(log_mean_size) else log_mean_size
        return wanted - _log_size_unit(model, units)

    first, speed, error = find_first_order(units.reduce(model), target, rtol, comm, _in_units(start, units))
    return RoughWave(model, units, first, speed * units.speed, error * units.speed, comm)


def rough_wave_at_speed(
    model: Model, speed: float, rtol: float, comm: MPI.Comm, start: RoughWave | None = None
) -> RoughWave:
    units = Units.of(model)
    reduced = units.reduce(model)
    frame = Frame.of(reduced.growth, reduced.kernel, speed / units.speed)
    first = solve_first_order(
        frame, rtol, comm, depth=SHALLOW, coverage=Coverage.TIP, start=_in_units(start, units)
    )
    return RoughWave(model, units, first, speed, 0.0, comm)
