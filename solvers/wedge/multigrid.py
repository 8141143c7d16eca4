"""The fixed point without factors: GMRES on the skeleton, preconditioned by multigrid in the degree."""

import itertools

from petsc4py import PETSc

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.petsc import PetscScope, default_options, solve, use_direct_solve
from tunedwaves.solvers.wedge.closure import Closure
from tunedwaves.solvers.wedge.condensation import Condensed

# Fast waves need some tens of steps. A longer restart would cost more memory than the matrix.
_RESTART, _MOST_STEPS = 100, 400
# The error is taken to be at most this many times the preconditioned residual.
_CONDITION = 4.0
# A lowest level with fewer unknowns is cheaper to repeat on every rank than to share.
_SMALL_LEVEL = 2000


def level_degrees(order: int, degree: int) -> list[int]:
    """The lowest is factorised. At order 2 that would not scale beyond degree 1, which order 3 finds weak."""
    return sorted({degree, min(degree // 2, 3), *([1] if order == 2 else [])}, reverse=True)


class _ClosedOperator:
    """u → K u − ridge(r − start norm·r), where r is the contraction of u: `Closure`'s equation, for u."""

    def __init__(self, scope: PetscScope, operator: Condensed, closure: Closure) -> None:
        self._operator, self._closure = operator, closure
        self._work = scope.own(operator.skeleton.vector())

    def values(self, vector: PETSc.Vec) -> Floats:
        vector.copy(self._work)
        return self._operator.fill(self._operator.skeleton.on_cells(self._work))

    def load(self, contracted: Floats) -> PETSc.Vec:
        skeleton, closure = self._operator.skeleton, self._closure
        skeleton.add_up(closure.ridge.cells, closure.loads(contracted, skeleton.width), self._work)
        return self._work

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        closure = self._closure
        r = closure.contracted(self.values(vector))
        self._operator.matrices[0].multAdd(vector, self.load(closure.start * (closure.norm @ r) - r), out)


def solve_by_multigrid(
    scope: PetscScope, operator: Condensed, closure: Closure, guess: Floats | None, tolerance: float
) -> tuple[Floats, float]:
    """The nodal values on this rank's cells, and the relative error that GMRES leaves in them."""
    skeleton, closed = operator.skeleton, _ClosedOperator(scope, operator, closure)
    matrix = scope.own(PETSc.Mat().createPython(operator.matrices[0].getSizes(), closed, closure.comm))
    solution, load = scope.own(skeleton.vector()), scope.own(closed.load(closure.start).copy())
    if guess is not None:
        skeleton.insert(guess / (closure.norm @ closure.contracted(guess)), solution)
    ksp = scope.own(PETSc.KSP().create(closure.comm))
    ksp.setOptionsPrefix("multigrid_")
    ksp.setOperators(matrix, operator.matrices[0])
    ksp.setType("gmres")
    ksp.setGMRESRestart(_RESTART)
    ksp.setInitialGuessNonzero(guess is not None)
    ksp.setTolerances(rtol=tolerance / _CONDITION, max_it=_MOST_STEPS)
    pc = scope.own(ksp.getPC())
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
    with default_options(
        ksp,
        mg_levels_ksp_type="richardson",
        mg_levels_ksp_max_it=1,
        mg_levels_pc_type="bjacobi",
    ):
        ksp.setFromOptions()
        residual = solve(ksp, load, solution, "multigrid for the moments")
    return closed.values(solution), _CONDITION * residual
