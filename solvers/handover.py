"""The eigenproblem of a wave, for the user's own solver."""

from mpi4py import MPI

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.handover import Operators
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.errors import InputError
from tunedwaves.models.units import Units
from tunedwaves.solvers.line.gauges import density_gauge
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.spectrum.envelope import symmetric_gauge


def operators_of(
    first: FirstOrder, order: int, gauge: str, units: Units, comm: MPI.Comm, log_w: Piecewise | None = None
) -> Operators:
    """Collective, on the mesh of the wave's w, or of the one that is given."""
    if not isinstance(gauge, str) or gauge not in ("symmetric", "density"):
        raise InputError(f"gauge must be 'symmetric' or 'density', not {gauge!r}")
    frame, log_w = first.frame, log_w or first.log_w
    if gauge == "symmetric":
        exponent = symmetric_gauge(frame, log_w)
    else:
        exponent = first.gauge if log_w is first.log_w else density_gauge(frame, log_w)
    operator = ForwardOperator(LineSpace(log_w.breaks, log_w.degree, comm), frame, exponent)
    return Operators.of(operator, log_w, order, units)
