"""Newton's method for ln w on one mesh, by SNES."""

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line_operators import FixationEquation
from tunedwaves.fem.line_space import LineSpace
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.degrees import Pair, drop_top_modes, top_modes
from tunedwaves.solvers.petsc import Owner, check_converged, use_direct_solve

_MOST_STEPS = 150
# Newton's method squares this, and the error estimate counts what is left.
_LAST_STEP = 2e-6


class _Newton:
    """The callbacks of SNES. Steps are cut short where they would change w or a jump rate too much."""

    def __init__(self, equation: FixationEquation) -> None:
        self._equation, self._space = equation, equation.space
        self._step_size = np.inf
        x = self._space.breaks
        self._log_scale = np.log(abs(equation.frame.lowest_symbol) + 1e-3 * equation.frame.growth(x[-1]))

    def residual(self, _: PETSc.SNES, log_w: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._equation.residual(self._space.share(log_w)).ravel()

    def jacobian(self, _: PETSc.SNES, __: PETSc.Vec, matrix: PETSc.Mat, ___: PETSc.Mat) -> None:
        self._equation.jacobian(matrix)

    def limit_step(self, log_w: PETSc.Vec, descent: PETSc.Vec) -> bool:
        now, step = self._values(log_w), -self._values(descent)
        self._step_size = float(np.abs(step).max())
        room = 1 + np.maximum(self._log_scale - 2 - now, 0)
        damping = 1 / max(1.0, (np.abs(step) / room).max(), np.ptp(step, axis=1).max() / 2)
        descent.scale(damping)
        return damping < 1

    def converged(self, snes: PETSc.SNES, steps: int, _: object) -> int:
        reasons = PETSc.SNES.ConvergedReason
        return reasons.CONVERGED_SNORM_RELATIVE if self._step_size < _LAST_STEP else reasons.ITERATING

    def _values(self, vector: PETSc.Vec) -> Floats:
        space = self._space
        return Piecewise(space.breaks, space.share(vector)).at_gauss_points(space.degree + 4)


def solve_fixation(space: LineSpace, frame: Frame, guess: Piecewise) -> Pair[Piecewise]:
    """ln w at the space's degree, and at a lower one. The logarithm rules out the solution w = 0."""
    equation = FixationEquation(space, frame, guess)
    newton = _Newton(equation)
    with Owner() as owner:
        log_w, residual = owner.own(space.vector(guess.coefficients)), owner.own(space.vector())
        jacobian = owner.own(equation.create_matrix())
        snes = owner.own(PETSc.SNES().create(space.comm))
        snes.setOptionsPrefix("fixation_")
        snes.setFunction(newton.residual, residual)
        snes.setJacobian(newton.jacobian, jacobian)
        snes.setLineSearchPreCheck(newton.limit_step)
        snes.setConvergenceTest(newton.converged)
        snes.setTolerances(max_it=_MOST_STEPS)
        owner.own(snes.getLineSearch()).setType("basic")
        ksp = owner.own(snes.getKSP())
        use_direct_solve(ksp, space.comm, small=True)
        snes.setFromOptions()
        snes.solve(None, log_w)
        check_converged(snes, "Newton's method for w")
        fine = space.share(log_w)

        # One more Newton step, which must remove the top modes, gives the solution at the lower degree.
        drop_top_modes(space, jacobian)
        top = top_modes(space.degree)
        residual.array.reshape(-1, space.modes)[:, top] = fine[space.owned, top]
        ksp.solve(residual, log_w)
        check_converged(ksp, "the error estimate for w")
        return Pair(Piecewise(space.breaks, fine), Piecewise(space.breaks, fine - space.share(log_w)))
