"""The fixed point with one factorisation of the operator. Its steps are cheap, which suits slow waves."""

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.gmres import gmres
from tunedwaves.solvers.petsc import PetscScope, direct_solver, solve
from tunedwaves.solvers.wedge.closure import Closure
from tunedwaves.solvers.wedge.condensation import Condensed

# The slowest waves that double precision resolves need some hundreds.
_MOST_STEPS = 1000
# PETSc's own factors take longer to make than those of MUMPS, but are quicker to apply.
_SMALL_SKELETON = 30_000


def solve_by_factors(
    scope: PetscScope, operator: Condensed, closure: Closure, tolerance: float
) -> tuple[Floats, float]:
    """The nodal values on this rank's cells, and the residual of GMRES, whose unknown is r."""
    skeleton, comm, start = operator.skeleton, closure.comm, closure.start
    small = comm.size == 1 and skeleton.order == 2 and skeleton.owned < _SMALL_SKELETON
    ksp = direct_solver(scope, comm, operator.matrices[0], "moment_", small=small)
    load, solution = scope.own(skeleton.vector()), scope.own(skeleton.vector())
    blocks = operator.through_boundaries(closure.contraction.blocks)
    counts = np.diff(np.arange(comm.size + 1) * len(start) // comm.size).tolist()
    own = slice(sum(counts[: comm.rank]), sum(counts[: comm.rank + 1]))

    def boundaries(r: Floats) -> Floats:
        skeleton.add_up(closure.ridge.cells, closure.loads(r, skeleton.width), load)
        solve(ksp, load, solution, "the solve for the moment")
        return skeleton.on_cells(solution)

    def deflated(r: Floats) -> Floats:
        image = np.empty(counts[comm.rank])
        comm.Reduce_scatter(closure.contraction.add_up(np.matvec(blocks, boundaries(r))), image, counts)
        return (r + start * (closure.norm @ r))[own] - image

    r, residual = gmres(
        comm, counts, deflated, start, prefix="ridge_", tolerance=tolerance, most_steps=_MOST_STEPS
    )
    return operator.fill(boundaries(r)), residual
