"""The steady moment on one mesh at one degree: the fixed point of ridge → solve → contraction, by GMRES."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.wedge.contraction import Contraction, Ridge
from tunedwaves.fem.wedge.forms import cell_matrices
from tunedwaves.fem.wedge.gauge import Gauge
from tunedwaves.fem.wedge.operator import Lineages
from tunedwaves.meshes.wedge import Cells, Wedge
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.gmres import gmres
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.wedge.condensation import CondensedSolver

# The slowest waves that double precision resolves need some hundreds.
_MOST_STEPS = 1000


@dataclass(frozen=True, eq=False)
class Solution:
    """S and its contractions with π, lowest order first, as nodal values on all cells, where ⟨π … π|R⟩ = 1.

    `sizes` holds the moments, from the first on, of the size over exp(log_unit). `defect` is the distance
    of the leading eigenvalue from its exact value, and `residual` is what GMRES left.
    """

    degree: int
    values: list[Floats]
    sizes: Floats
    log_unit: float
    defect: float
    residual: float


def _summed(comm: MPI.Comm, values: Floats) -> Floats:
    comm.Allreduce(MPI.IN_PLACE, values)
    return values


def _fixed_point(
    comm: MPI.Comm, share: Callable[[Floats], Floats], norm: Floats, guess: Floats, tolerance: float
) -> tuple[Floats, float]:
    """The r with T r = r and norm·r = 1, and its residual, where the ranks' shares add up to T r.

    T's leading eigenvalue is 1 but for the discretisation, so (1 − T + guess ⊗ norm) r = guess is regular.
    """
    counts = np.diff(np.arange(comm.size + 1) * len(guess) // comm.size).tolist()
    own = slice(sum(counts[: comm.rank]), sum(counts[: comm.rank + 1]))

    def operator(r: Floats) -> Floats:
        image = np.empty(counts[comm.rank])
        comm.Reduce_scatter(share(r), image, counts)
        return (r + guess * (norm @ r))[own] - image

    return gmres(comm, counts, operator, guess, prefix="ridge_", tolerance=tolerance, most_steps=_MOST_STEPS)


def solve_steady(
    wedge: Wedge, degree: int, lineages: Lineages, gauge: Gauge, guess: Floats | None, tolerance: float
) -> Solution:
    """`guess` holds nodal values of the first contraction."""
    comm, order = wedge.mesh.comm, wedge.order
    levels = [*(Cells.all(wedge.breaks, lower) for lower in range(1, order)), wedge]
    ancestors = [Contraction(cells, degree, gauge, lineages.log_ancestors) for cells in levels]
    ridge, contraction = Ridge(wedge, degree, gauge, lineages.log_ridge_rate), ancestors[-1]
    norm = np.ones(1)
    for lower in ancestors[:-1]:
        norm = lower.transposed(norm).ravel()
    start = np.ones(len(norm)) if guess is None else guess.ravel()

    with PetscScope() as scope:
        matrices = partial(cell_matrices, wedge, degree, lineages.coefficients(gauge, degree))
        solver = CondensedSolver(scope, wedge, degree, matrices)
        blocks = solver.through_boundaries(contraction.blocks)

        def boundaries(contracted: Floats) -> Floats:
            return solver.solve_boundaries(ridge.cells, ridge(contracted.reshape(contraction.shape)))

        def share(contracted: Floats) -> Floats:
            return contraction.add_up(np.matvec(blocks, boundaries(contracted))).ravel()

        contracted, residual = _fixed_point(comm, share, norm, start / (norm @ start), tolerance)
        local = solver.fill(boundaries(contracted))

    whole = np.zeros((wedge.count**order, local.shape[1]))
    whole[wedge.numbers] = local
    values = [_summed(comm, contraction(local)), _summed(comm, whole)]
    for lower in reversed(ancestors[:-1]):
        values.insert(0, lower(values[0]))
    total = values.pop(0).item()

    # The k-th moment of the size counts k coordinates of the moment of order k.
    sizes: list[Floats] = []
    for cells in reversed(levels):
        counted = Contraction(cells, degree, gauge, lineages.log_counted)
        if cells is wedge:
            sizes = [_summed(comm, counted(local))]
        else:
            sizes = [counted(moment) for moment in (values[cells.order - 1], *sizes)]
    scaled = [moment / total for moment in values]
    log_unit = lineages.log_scale + math.log((order + 1) / 2)
    return Solution(
        degree, scaled, np.ravel(sizes) / total, log_unit, abs(float(norm @ contracted) - 1), residual
    )
