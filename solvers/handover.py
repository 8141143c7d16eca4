"""The eigenproblem of a wave, for the user's own solver."""

from mpi4py import MPI

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.handover import Operators
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.errors import InputError
from tunedwaves.models.units import Units
from tunedwaves.solvers.line.result import FirstOrder


def operators_of(first: FirstOrder, order: int, gauge: str, units: Units, comm: MPI.Comm) -> Operators:
    """Collective, on the mesh of w."""
    if not isinstance(gauge, str) or gauge not in ("symmetric", "density"):
        raise InputError(f"gauge must be 'symmetric' or 'density', not {gauge!r}")
    frame, log_w = first.frame, first.log_w
    exponent = (
        first.gauge if gauge == "density" else Piecewise.linear(log_w.breaks, -frame.saddle * log_w.breaks)
    )
    operator = ForwardOperator(LineSpace(log_w.breaks, log_w.degree, comm), frame, exponent)
    return Operators.of(operator, log_w, order, units)
