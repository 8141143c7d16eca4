"""The steady moment on one mesh at one degree: the fixed point of ridge → solve → contraction, by GMRES."""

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
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.wedge.closure import Closure, summed
from tunedwaves.solvers.wedge.condensation import Condensed
from tunedwaves.solvers.wedge.direct import solve_by_factors
from tunedwaves.solvers.wedge.multigrid import level_degrees, solve_by_multigrid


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
    wedge: Wedge,
    degree: int,
    lineages: Lineages,
    gauge: Gauge,
    guess: Solution | None,
    tolerance: float,
    *,
    multigrid: bool,
) -> Solution:
    """`guess` is a solution on the same wedge."""
    comm, order = wedge.mesh.comm, wedge.order
    nodal = None if guess is None else guess.values[-1] @ change_of_degree(order, guess.degree, degree)
    closure = Closure(wedge, degree, lineages, gauge, nodal)
    matrices = CellMatrices(wedge, degree, lineages.coefficients(gauge, degree), lineages.test_weights)
    with PetscScope() as scope:
        operator = Condensed(scope, wedge, level_degrees(order, degree) if multigrid else [degree], matrices)
        if multigrid:
            local, residual = solve_by_multigrid(scope, operator, closure, nodal, tolerance)
        else:
            local, residual = solve_by_factors(scope, operator, closure, tolerance)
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
    log_unit = log_scale + math.log((order + 1) / 2)
    return Solution(
        degree, closure.levels, scaled, np.ravel(sizes) / total, log_unit, abs(total - 1), residual
    )
