"""Order 1 near its tip alone, which is enough for its numbers and for the fates of mutations."""

from mpi4py import MPI

from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.line.adaptive import solve_first_order
from tunedwaves.solvers.line.coverage import Coverage
from tunedwaves.solvers.line.errors import SHALLOW
from tunedwaves.solvers.steady.result import Steady


def rough_wave_at_speed(model: Model, speed: float, rtol: float, comm: MPI.Comm) -> Steady:
    """From a model and a speed in the user's units."""
    units = Units.of(model)
    reduced = units.reduce(model)
    frame = Frame.of(reduced.growth, reduced.kernel, speed / units.speed)
    return Steady(solve_first_order(frame, rtol, comm, depth=SHALLOW, coverage=Coverage.TIP), 1)
