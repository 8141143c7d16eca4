"""The fixed point without factors: GMRES on the skeleton, preconditioned by multigrid in the degree."""

import itertools

import numpy as np
from petsc4py import PETSc

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.petsc import PetscScope, default_options, solve, use_direct_solve
from tunedwaves.solvers.wedge.closure import Closure, summed
from tunedwaves.solvers.wedge.condensation import Condensed

# Fast waves need some tens of steps. A longer restart would cost more memory than the matrix.
_RESTART, _MOST_STEPS = 100, 400
# The error is taken to be at most this many times the preconditioned residual.
CONDITION = 8.0
# A lowest level with fewer unknowns is cheaper to repeat on every rank than to share.
_SMALL_LEVEL = 2000
# Up to this, the contraction is kept as a matrix for each cell. That is quicker, but takes memory.
_HIGHEST_DEGREE_OF_BLOCKS = 6


def level_degrees(order: int, degree: int) -> list[int]:
    """The lowest is factorised. At order 2 that would not scale beyond degree 1, which order 3 finds weak."""
    return sorted({degree, min(degree // 2, 3), *([1] if order == 2 else [])}, reverse=True)


class Multigrid:
    """GMRES on `Closure`'s equation for the skeleton's u. The `scope` owns all of it."""

    def __init__(self, scope: PetscScope, operator: Condensed, closure: Closure) -> None:
        self._scope, self._operator, self._closure, self.skeleton = (
            scope,
            operator,
            closure,
            operator.skeleton,
        )
        self._work = scope.own(self.skeleton.vector())
        small = self.skeleton.order == 2 and self.skeleton.degree <= _HIGHEST_DEGREE_OF_BLOCKS
        self._blocks = operator.through_boundaries(closure.contraction.blocks) if small else None
        matrix = scope.own(PETSc.Mat().createPython(operator.matrices[0].getSizes(), self, closure.comm))
        self._ksp = ksp = scope.own(PETSc.KSP().create(closure.comm))
        ksp.setOptionsPrefix("multigrid_")
        ksp.setOperators(matrix, operator.matrices[0])
        ksp.setType("gmres")
        ksp.setGMRESRestart(_RESTART)
        self._pc = pc = scope.own(ksp.getPC())
        pc.setType("mg")
        pc.setMGLevels(len(operator.matrices))
        pc.setUseAmat(False)
        pc.setMGType(PETSc.PC.MGType.KASKADE)
        for level, each in enumerate(reversed(operator.matrices)):
            scope.own(pc.getMGSmoother(level)).setOperators(each)
        for level, (lower, higher) in enumerate(itertools.pairwise(reversed(operator.skeletons)), 1):
            pc.setMGInterpolation(level, scope.own(higher.interpolation(lower)))
        small = operator.matrices[-1].getSize()[0] < _SMALL_LEVEL
        use_direct_solve(scope.own(pc.getMGCoarseSolve()), closure.comm, small=small)

    def solve(self, guess: Floats | None, tolerance: float) -> tuple[Floats, float]:
        """Once: the nodal values on this rank's cells, and the relative error that GMRES leaves in them."""
        closure, ksp = self._closure, self._ksp
        solution, load = map(self._scope.own, (self.skeleton.vector(), self._load(closure.start).copy()))
        if guess is not None:
            self.skeleton.insert(guess / (closure.norm @ closure.contracted(guess)), solution)
        ksp.setInitialGuessNonzero(guess is not None)
        ksp.setTolerances(rtol=tolerance / CONDITION, max_it=_MOST_STEPS)
        with default_options(
            ksp, mg_levels_ksp_type="richardson", mg_levels_ksp_max_it=1, mg_levels_pc_type="bjacobi"
        ):
            ksp.setFromOptions()
            residual = solve(ksp, load, solution, "multigrid for the moments")
        values = self._operator.fill(self.skeleton.on_cells(solution))
        # The cycle needs neither, and they are a quarter of the memory.
        del self._operator, self._blocks
        return values, CONDITION * residual

    def cycle(self, load: PETSc.Vec, correction: PETSc.Vec) -> None:
        """The preconditioner alone, once `solve` has set it up."""
        self._pc.apply(load, correction)

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        """u → K u − ridge(r − start norm·r), where r is the contraction of u."""
        closure, boundaries = self._closure, self.skeleton.on_cells(vector.copy(self._work))
        if self._blocks is None:
            r = closure.contracted(self._operator.fill(boundaries))
        else:
            r = summed(closure.comm, closure.contraction.add_up(np.matvec(self._blocks, boundaries))).ravel()
        self._operator.matrices[0].multAdd(vector, self._load(closure.start * (closure.norm @ r) - r), out)

    def _load(self, contracted: Floats) -> PETSc.Vec:
        closure = self._closure
        self.skeleton.add_up(closure.ridge.cells, closure.loads(contracted, self.skeleton.width), self._work)
        return self._work
