"""GMRES for the fixed points of the moments, whose operators are functions and not matrices."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.petsc import PetscScope, default_options, solve

# Takes a whole vector, and gives this rank's entries of its image.
type LinearMap = Callable[[Floats], Floats]


class _Shell:
    """A linear map as a PETSc matrix or preconditioner."""

    def __init__(self, comm: MPI.Comm, counts: list[int], function: LinearMap) -> None:
        self._comm, self._counts, self._function = comm, counts, function

    def whole(self, vector: PETSc.Vec) -> Floats:
        values = np.empty(sum(self._counts))
        self._comm.Allgatherv(vector.array_r, (values, self._counts))
        return values

    def mult(self, _: object, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._function(self.whole(vector))

    apply = mult


def gmres(
    comm: MPI.Comm,
    counts: list[int],
    operator: LinearMap,
    load: Floats,
    preconditioner: LinearMap | None = None,
    *,
    prefix: str,
    tolerance: float,
    most_steps: int,
) -> tuple[Floats, float]:
    """The whole solution and its relative residual. `load` is the guess too. Rank r owns counts[r] rows."""
    with PetscScope() as scope:
        shell, sizes = _Shell(comm, counts, operator), (counts[comm.rank], len(load))
        matrix = scope.own(PETSc.Mat().createPython((sizes, sizes), shell, comm))
        solution, source = map(scope.own, matrix.createVecs())
        solution.array[:] = source.array[:] = load[slice(*source.getOwnershipRange())]
        ksp = scope.own(PETSc.KSP().create(comm))
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        ksp.setType("gmres")
        ksp.setGMRESRestart(min(len(load), most_steps))
        pc = scope.own(ksp.getPC())
        pc.setType("none" if preconditioner is None else "python")
        if preconditioner is not None:
            pc.setPythonContext(_Shell(comm, counts, preconditioner))
        ksp.setInitialGuessNonzero(True)
        ksp.setTolerances(rtol=tolerance, max_it=most_steps)
        # A slow wave needs hundreds of steps, over which one pass of Gram–Schmidt loses orthogonality.
        with default_options(ksp, ksp_gmres_cgs_refinement_type="refine_always"):
            ksp.setFromOptions()
        residual = solve(ksp, source, solution, "the fixed point of the moments")
        return shell.whole(solution), residual * solution.norm() / source.norm()
