"""The mean time T for the lineage of a random individual to join the one immortal line, at order 1."""

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.solvers.degrees import drop_top_modes, top_modes
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.petsc import PetscScope, direct_solver, solve


def lineage_time(first: FirstOrder, comm: MPI.Comm) -> tuple[float, float]:
    """T = ∫h/∫c and its error, where (v∂ + M + g − 2w) h = −c. It is solved on the wave's own mesh."""
    assert first.coarse is not None
    space = LineSpace(first.log_w.breaks, first.log_w.degree, comm)
    operator, times = ForwardOperator(space, first.frame, first.gauge), []
    mass = np.repeat(np.diff(space.breaks)[:, None], space.modes, axis=1)
    with PetscScope() as scope:
        matrix, solution = scope.own(operator.create_matrix()), scope.own(space.vector())
        ksp = direct_solver(scope, comm, matrix, "lineage_", small=True)
        for wave in (first, first.coarse):
            # With jumps the two gauges differ only by a constant, so that their integrals stay.
            operator.gauge = wave.gauge.with_degree(space.degree)
            operator.assemble(matrix, wave.log_w, order=None)
            if wave is first.coarse:
                drop_top_modes(space, matrix)
                mass[:, top_modes(space.degree)] = 0
            load = scope.own(space.vector(-mass * wave.ratio.coefficients))
            solve(ksp, load, solution, "the solve for the lineage time")
            times.append(wave.lineage_time_from(Piecewise(space.breaks, space.share(solution))))
    return times[0], 2 * abs(times[0] - times[1]) + times[0] * first.errors["log_size"]
