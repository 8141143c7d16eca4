"""The sparse system of a set of ridges, from this rank's rows of it: by iteration, or by factors."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.petsc import PetscScope, direct_solver, petsc_errors, solve

_WHAT = "the solve for the ridges"
# The steps go as the root of the number of jumps until two lines coalesce.
_MOST_STEPS = 2000


@dataclass(frozen=True)
class RidgeSystem:
    """0 = matrix·S + source. The `scope` owns the matrix."""

    scope: PetscScope
    comm: MPI.Comm
    matrix: PETSc.Mat
    source: Floats

    @classmethod
    def of(cls, scope: PetscScope, comm: MPI.Comm, rows: sparse.csr_array, source: Floats) -> "RidgeSystem":
        return cls(scope, comm, _matrix(scope, comm, rows), source)

    def factorised(self) -> Floats:
        with petsc_errors(_WHAT):
            return self._solved(direct_solver(self.scope, self.comm, self.matrix, "ridge_", small=False))

    def iterated(
        self, transport: sparse.csr_array, scales: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """S, and each equation's residual over its diagonal, in the units of S.

        `transport` is the matrix without the jumps. The `tolerance` is for S over its rough `scales`.
        """
        scope = self.scope
        with petsc_errors(_WHAT):
            along, columns = _matrix(scope, self.comm, transport), scope.own(self.matrix.createVecRight())
            columns.array[:] = scales.ravel()
            for each in (along, self.matrix):
                each.diagonalScale(None, columns)
            ksp = scope.own(PETSc.KSP().create(self.comm))
            ksp.setOptionsPrefix("transport_")
            # Each rank's block of the transport is block bidiagonal, so its incomplete factors are exact.
            ksp.setOperators(self.matrix, along)
            ksp.setType("bcgs")
            scope.own(ksp.getPC()).setType("bjacobi")
            ksp.setTolerances(rtol=tolerance, max_it=_MOST_STEPS)
            ksp.setFromOptions()
            values, gains = self._solved(ksp), scope.own(self.matrix.createVecLeft())
            columns.array[:] = values.ravel()
            self.matrix.mult(columns, gains)
            residuals = (gains.array_r + self.source.ravel()) / scope.own(along.getDiagonal()).array_r
            return scales * values, scales * np.abs(residuals).reshape(scales.shape)

    def _solved(self, ksp: PETSc.KSP) -> Floats:
        solution, load = map(self.scope.own, self.matrix.createVecs())
        load.array[:] = -self.source.ravel()
        solve(ksp, load, solution, _WHAT)
        return np.array(solution.array_r).reshape(self.source.shape)


def _matrix(scope: PetscScope, comm: MPI.Comm, rows: sparse.csr_array) -> PETSc.Mat:
    indices = (each.astype(PETSc.IntType, copy=False) for each in (rows.indptr, rows.indices))
    return scope.own(PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=(*indices, rows.data), comm=comm))
