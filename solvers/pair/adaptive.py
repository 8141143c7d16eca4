"""The adaptive loop for the moments of order 2 under jumps: solve, estimate, mark, refine."""

import math
from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import numpy as np

from tunedwaves.meshes.grading import split, split_into
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.solvers.degrees import DEFAULT_DEGREE, refined
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.pair.errors import PairErrors, unknown_count
from tunedwaves.solvers.pair.lyapunov import UnstableError
from tunedwaves.solvers.pair.mesh import PairMesh
from tunedwaves.solvers.pair.result import PairMoments

# The solve takes about 1,000 bytes for each unknown, and its time goes as their number to the power 1.5.
_MOST_UNKNOWNS, _CHEAP_UNKNOWNS = 2_000_000, 250_000
_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 12, 2


def _objection(breaks: Floats, degree: int, limit: int) -> str | None:
    unknowns = unknown_count((len(breaks) - 1) * (degree + 1))
    return f"{unknowns:,} unknowns, but max_unknowns is {limit:,}" if unknowns > limit else None


def _adapt(
    solve_on: Callable[[Floats], PairErrors], breaks: Floats, degree: int, limit: int, comm: MPI.Comm
) -> tuple[PairErrors, str]:
    """The best estimate, and why there is no better one."""
    best, idle, reason = None, 0, "refinement no longer helps"
    for _ in range(_MOST_ROUNDS):
        try:
            estimate = solve_on(breaks)
        except UnstableError:
            finer, idle = split(breaks, np.full(len(breaks) - 1, 2)), idle + 1
        else:
            if (excess := max(estimate.excess)) <= 1:
                return estimate, reason
            idle = 0 if best is None or excess < 0.3 * max(best.excess) else idle + 1
            if best is None or excess < max(best.excess) or estimate.excess[0] <= 1 < best.excess[0]:
                best = estimate
            finer = refined(breaks, estimate.marks(), degree)
        # Rounding may tip a mark differently on each rank, and they need one mesh.
        breaks = comm.bcast(finer)
        if idle > (0 if _objection(breaks, degree, _CHEAP_UNKNOWNS) else _MOST_IDLE_ROUNDS):
            break
        if objection := _objection(breaks, degree, limit):
            reason = f"the next mesh needs {objection}"
            break
    if best is None:
        raise ConvergenceError(f"order 2 has no stable solution on any mesh that was tried, and {reason}")
    return best, reason


def _subdivided(breaks: Floats, degree: int, unknowns: int) -> Floats:
    """The same breaks, and more, shared out evenly until there are enough unknowns."""
    count = max(len(breaks) - 1, math.ceil(math.sqrt(2 * unknowns) / (degree + 1)))
    return split_into(breaks, count)


def solve_pair_moments(
    first: FirstOrder,
    rtol: float,
    comm: MPI.Comm,
    *,
    degree: int | None = None,
    breaks: Floats | None = None,
    min_unknowns: int = 0,
    max_unknowns: int | None = None,
    fields: bool = True,
) -> PairMoments:
    """Refine until the numbers meet `rtol`. A mesh given by `breaks` is solved once, whatever its error.

    Only ln N̄ must meet `rtol`: the caller checks the other errors. Without `fields`, as in a search for a
    speed, the mean density is not refined for and C is left out, which saves most of the time.
    """
    mesh, degree, limit = PairMesh(first), degree or DEFAULT_DEGREE, max_unknowns or _MOST_UNKNOWNS
    start = mesh.first_breaks(degree, rtol) if breaks is None else mesh.first.given_breaks(breaks)
    if not (objection := _objection(start, degree, limit)) and min_unknowns > limit:
        objection = f"{min_unknowns:,} unknowns, but max_unknowns is {limit:,}"
    if objection:
        raise InputError(f"order 2 needs {objection}; lift that limit, or use order 1 or simulate")
    start = comm.bcast(_subdivided(start, degree, min_unknowns))
    solve_on = partial(PairErrors, mesh, degree=degree, rtol=rtol, comm=comm, fields=fields)
    if breaks is not None:
        try:
            return solve_on(start).result()
        except UnstableError:
            raise ConvergenceError("order 2 has no stable solution on this mesh; make it finer") from None
    best, reason = _adapt(solve_on, start, degree, limit, comm)
    if not (error := best.errors["log_mean_size"]) <= rtol:
        raise ConvergenceError(
            f"rtol {rtol:g} was not reached at order 2: the error of the mean size is {error:.1e} with "
            f"{best.unknowns:,} unknowns, and {reason}. Ask for a larger rtol"
        )
    return best.result()
