"""Which method finds a spectrum: the elements, or for a slow wave one that follows its fitness classes."""

from contextlib import suppress
from dataclasses import replace

from mpi4py import MPI

from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.spectrum import slow_waves
from tunedwaves.solvers.spectrum.descent import solve_by_descent
from tunedwaves.solvers.spectrum.elements import solve_by_elements
from tunedwaves.solvers.spectrum.positive_mode import solve_positive_mode
from tunedwaves.solvers.spectrum.result import Modes, Wanted

# Unknowns. If a slow wave needs more, its modes are too ill-conditioned for elements.
_WORTH_TRYING = 1000


def solve_spectrum(first: FirstOrder, wanted: Wanted, comm: MPI.Comm) -> Modes:
    """There are fewer modes than wanted if no more lie above the continuum, or with a `shortfall`."""
    if not slow_waves.is_slow(first.frame, wanted.order):
        return solve_by_elements(first, wanted, comm)
    alone, mesh = replace(wanted, count=1), wanted.mesh
    try:
        if slow_waves.has_few_classes(first):
            return slow_waves.solve_slow_spectrum(first, wanted, comm)
        if wanted.count == 1:
            return _slowest_alone(first, alone, comm)
        limit = mesh.max_unknowns or (_WORTH_TRYING if slow_waves.has_long_steps(first) else None)
        return solve_by_elements(first, replace(wanted, mesh=replace(mesh, max_unknowns=limit)), comm)
    except ConvergenceError as error:
        if wanted.count == 1 and not slow_waves.has_few_classes(first):
            raise
        return replace(_slowest_alone(first, alone, comm), shortfall=str(error) if wanted.count > 1 else "")


def _slowest_alone(first: FirstOrder, wanted: Wanted, comm: MPI.Comm) -> Modes:
    """Of a slow wave. Its line of descent reaches any speed, but takes only discrete effects."""
    if slow_waves.has_few_classes(first) or slow_waves.is_beyond_elements(first):
        return solve_by_descent(first, wanted, comm)
    if wanted.order > 1:
        with suppress(ConvergenceError):
            return solve_positive_mode(first, wanted, comm)
    try:
        if not slow_waves.has_long_steps(first):
            return solve_by_elements(first, wanted, comm)
    except ConvergenceError as error:
        if not first.frame.only_atoms:
            raise ConvergenceError(
                "this wave is too slow for its kernel. Use discrete effects alone, with no diffusion, or ask "
                f"for a faster wave. The last attempt: {error}"
            ) from None
    return solve_by_descent(first, wanted, comm)
