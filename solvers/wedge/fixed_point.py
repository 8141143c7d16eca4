"""The steady moment on one mesh at two degrees: the fixed point of ridge → solve → contraction, by GMRES."""

import math
from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.wedge.contraction import Contraction
from tunedwaves.fem.wedge.fields import change_of_degree
from tunedwaves.fem.wedge.forms import CellMatrices
from tunedwaves.fem.wedge.gauge import Gauge
from tunedwaves.fem.wedge.operator import Lineages
from tunedwaves.meshes.wedge import Cells, Wedge
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers.degrees import Pair
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.wedge.closure import Closure, summed
from tunedwaves.solvers.wedge.condensation import Condensed
from tunedwaves.solvers.wedge.direct import solve_by_factors
from tunedwaves.solvers.wedge.limits import Method
from tunedwaves.solvers.wedge.matrix_free import solve_without_matrix
from tunedwaves.solvers.wedge.multigrid import Multigrid, level_degrees


@dataclass(frozen=True, eq=False)
class Solution:
    """S and its contractions with π, lowest order first, as nodal values on `cells`, where ⟨π … π|R⟩ = 1.

    S itself is held on this rank's cells alone. `sizes` holds the moments, from the first on, of the size
    over exp(log_unit). `defect` is the distance of the leading eigenvalue from its exact value, and
    `residual` is what GMRES left.
    """

    degree: int
    cells: list[Cells]
    values: list[Floats]
    sizes: Floats
    log_unit: float
    defect: float
    residual: float


def solve_steady(
    wedge: Wedge, degrees: Pair[int], lineages: Pair[Lineages], gauge: Gauge, tolerance: float, method: Method
) -> Pair[Solution]:
    """The second solve starts from the first, which has another degree and a rougher w."""

    def set_up(degree: int, lines: Lineages, guess: Floats | None) -> tuple[Closure, CellMatrices]:
        matrices = CellMatrices(wedge, degree, lines.coefficients(gauge, degree), lines.test_weights)
        return Closure(wedge, degree, lines, gauge, guess), matrices

    def assembled(scope: PetscScope, guess: Floats | None) -> tuple[Floats, float, Multigrid | None]:
        if method is Method.FACTORS:
            operator = Condensed(scope, wedge, [matrices.degree], matrices)
            return *solve_by_factors(scope, operator, closure, tolerance), None
        operator = Condensed(scope, wedge, level_degrees(wedge.order, matrices.degree), matrices)
        return *(multigrid := Multigrid(scope, operator, closure)).solve(guess, tolerance), multigrid

    with PetscScope() as scope:
        closure, matrices = set_up(degrees.coarse, lineages.coarse, None)
        local, residual, lower = assembled(scope, None)
        other = _solution(closure, degrees.coarse, lineages.coarse, gauge, local, residual)
        guess = other.values[-1] @ change_of_degree(wedge.order, degrees.coarse, degrees.fine)
        closure, matrices = set_up(degrees.fine, lineages.fine, guess)
        found = None
        if method in (Method.MATRIX_FREE, Method.ONLY_MATRIX_FREE) and lower is not None:
            found = solve_without_matrix(wedge, matrices, closure, guess, lower, tolerance)
        del lower
        scope.close()
        if found is None and method is Method.ONLY_MATRIX_FREE:
            raise ConvergenceError("the solve without a matrix was too slow")
        local, residual = found or assembled(scope, guess)[:2]
    return Pair(_solution(closure, degrees.fine, lineages.fine, gauge, local, residual), other)


def _solution(
    closure: Closure, degree: int, lineages: Lineages, gauge: Gauge, local: Floats, residual: float
) -> Solution:
    comm, wedge = closure.comm, closure.levels[-1]
    values = [summed(comm, closure.contraction(local)), local]
    for lower in reversed(closure.lower):
        values.insert(0, lower(values[0]))
    total = values.pop(0).item()

    # The k-th moment of the size counts k coordinates of the moment of order k.
    sizes: list[Floats] = []
    log_scale = float(lineages.log_shape.at_gauss_points(degree).max())
    for cells in reversed(closure.levels):
        counted = Contraction(
            cells, degree, gauge, lineages.log_shape.rescaled(offset=-log_scale), lineages.counted
        )
        if cells is wedge:
            sizes = [summed(comm, counted(local))]
        else:
            sizes = [counted(moment) for moment in (values[cells.order - 1], *sizes)]
    scaled = [moment / total for moment in values]
    log_unit = log_scale + math.log((wedge.order + 1) / 2)
    return Solution(
        degree, closure.levels, scaled, np.ravel(sizes) / total, log_unit, abs(total - 1), residual
    )
