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
from tunedwaves.solvers.mesh_options import AUTOMATIC, MeshOptions
from tunedwaves.solvers.moments import further_advice
from tunedwaves.solvers.pair.errors import PairErrors
from tunedwaves.solvers.pair.limits import Limits
from tunedwaves.solvers.pair.lyapunov import UnstableError
from tunedwaves.solvers.pair.mesh import PairMesh
from tunedwaves.solvers.pair.result import PairMoments
from tunedwaves.solvers.stopping import Round, StoppingRule, adapt

# A mesh with this many unknowns takes a second or two.
_CHEAP_UNKNOWNS = 250_000
# The matrix of scattered ridges: a few seconds' worth, or as dear as the unknowns that were asked for.
_ENTRIES, _ENTRIES_FOR_EACH_UNKNOWN = 20_000_000, 60
# Rounds are dear, so each must gain this much. Only on a cheap mesh may a few fail to.
_GAIN, _CHEAP_PATIENCE = 0.3, 3


def _adapt(
    solve_on: Callable[[Floats], PairErrors], breaks: Floats, limits: Limits, rule: StoppingRule
) -> PairErrors | None:
    """The best estimate, if any mesh had a stable solution."""

    def agreed(finer: Floats) -> Floats:
        # Rounding may tip a mark differently on each rank, and they need one mesh.
        finer = limits.comm.bcast(finer)
        rule.patience = _CHEAP_PATIENCE if limits.unknowns(finer) <= _CHEAP_UNKNOWNS else 1
        return finer

    def solve(breaks: Floats) -> Round[PairErrors | None]:
        try:
            found = solve_on(breaks)
        except UnstableError:
            return Round(None, math.nan, lambda: agreed(split(breaks, np.full(len(breaks) - 1, 2))), rank=2)
        # The numbers count for more than the density.
        return Round(
            found,
            max(found.excess),
            lambda: agreed(refined(breaks, found.marks(), limits.degree)),
            rank=found.excess[0] > 1,
        )

    return adapt(solve, breaks, rule).answer


def _subdivided(breaks: Floats, degree: int, unknowns: int) -> Floats:
    """The same breaks, and more, shared out evenly until there are enough unknowns."""
    count = max(len(breaks) - 1, math.ceil(math.sqrt(2 * unknowns) / (degree + 1)))
    return split_into(breaks, count)


def solve_pair_moments(
    first: FirstOrder,
    rtol: float,
    comm: MPI.Comm,
    options: MeshOptions = AUTOMATIC,
    *,
    fields: bool = True,
) -> PairMoments:
    """Refine until the numbers meet `rtol`. A given mesh is solved once, whatever its error.

    Only ln N̄ must meet `rtol`: the caller checks the other errors. Without `fields`, as in a search for a
    speed, the mean density is not refined for and C is left out, which saves most of the time.
    """
    mesh, degree, breaks = PairMesh(first), options.degree or DEFAULT_DEGREE, options.mesh
    limits = Limits(comm, degree, options.max_unknowns)
    start = mesh.first_breaks(degree, rtol) if breaks is None else first.given_breaks(breaks)
    if objection := limits.objection(max(limits.unknowns(start), options.min_unknowns)):
        asked = options.min_unknowns > limits.unknowns(start)
        remedy = "ask for a smaller min_unknowns" if asked else "use order 1 or simulate"
        raise InputError(f"order 2 needs {objection}; lift that limit, or {remedy}")
    coarsest = start if breaks is not None else mesh.first_breaks(DEFAULT_DEGREE, rtol)
    entries = max(_ENTRIES, _ENTRIES_FOR_EACH_UNKNOWN * options.min_unknowns)
    start = comm.bcast(_subdivided(start, degree, options.min_unknowns))
    solve_on = partial(PairErrors, mesh, degree=degree, rtol=rtol, comm=comm, fields=fields)
    if breaks is not None:
        try:
            return solve_on(start).result(coarsest, entries)
        except UnstableError:
            raise ConvergenceError("order 2 has no stable solution on this mesh; make it finer") from None
        except ConvergenceError as failure:
            raise ConvergenceError(f"{failure}. This mesh may be too coarse for order 2") from None
    rule = StoppingRule(lambda finer: limits.objection(limits.unknowns(finer)), _GAIN)
    if (best := _adapt(solve_on, start, limits, rule)) is None:
        raise rule.failure(rtol, "order 2 has no stable solution on any mesh tried", further_advice(first))
    if not (error := best.errors["log_mean_size"]) <= rtol:
        state = f"at order 2 the error of the mean size is {error:.1e} with {best.unknowns:,} unknowns"
        raise rule.failure(rtol, state, further_advice(first))
    return best.result(coarsest, entries)
