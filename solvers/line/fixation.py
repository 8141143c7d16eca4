"""Newton's method for ln w, by SNES."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import FixationEquation
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.meshes.grading import split
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.models.frame import Frame
from tunedwaves.models.sketch import sketch_of
from tunedwaves.models.speeds import NoMarginError
from tunedwaves.solvers.degrees import Pair, drop_top_modes, roughness, top_modes
from tunedwaves.solvers.line.pin import Pin
from tunedwaves.solvers.line.result import projected_log_w
from tunedwaves.solvers.petsc import (
    PetscScope,
    check_converged,
    direct_solver,
    failure,
    judge_solves,
    solve,
    use_direct_solve,
    user_options,
)

_MOST_STEPS, _MOST_STEPS_NEARBY, _MOST_MESHES = 300, 20, 16
# Newton's method squares this, and the error estimate counts what is left.
_LAST_STEP = 2e-6
# A step that changes ln w by less than this everywhere meets every limit on steps.
_SAFE_STEP = 0.5
# An iterate that is still this rough after some steps may have no solution near it on its mesh.
_PATIENCE, _TOO_ROUGH = 7, 0.01
# Near the edge of existence w is about the margin. Below this share of the rates, rounding decides it.
_LEAST_MARGIN = 1e-8


def _excess_roughness(log_w: Piecewise) -> Floats:
    """Far behind, where w is nothing and its kinks reach nowhere, more is tolerated."""
    levels = log_w.coefficients[:, 0]
    behind = (log_w.breaks[1:] < 0) & (levels < log_w(0.0) - 30)
    return roughness(log_w) / np.where(behind, 100 * _TOO_ROUGH, _TOO_ROUGH)


def _typical_jump(frame: Frame, x: Floats) -> Floats:
    """How far ahead w at x draws from, by WKB. Around the tip and beyond it, that is a cell."""
    ends = x[:, [0, -1]]
    slope = frame.root(-frame.growth(ends), +1, ends)
    jump = frame.symbol(slope, 2, ends) / (np.abs(frame.symbol(slope, 1, ends)) + 1e-100)
    turning = (
        frame.growth._position_of(-frame.lowest_symbol) if frame.in_closed_form else sketch_of(frame).tip
    )
    return np.minimum(jump.max(axis=1, keepdims=True), np.maximum(turning - x, np.ptp(ends, axis=1)[:, None]))


def _typical_rate(frame: Frame, end: float) -> float:
    if not frame.in_closed_form:
        return sketch_of(frame).rate
    return abs(frame.lowest_symbol + frame.deaths_at_tip) + 1e-3 * float(frame.growth(end))


class _Newton:
    """The callbacks of SNES. Where a full step would be far too long, the steps follow pseudo-time."""

    ksp: PETSc.KSP

    def __init__(self, equation: FixationEquation, pin: Pin | None, *, may_refine: bool) -> None:
        self._equation, self._space, self._may_refine = equation, equation.space, may_refine
        self._first_frame = frame = equation.frame
        self._pin = pin
        self._rate = _typical_rate(frame, self._space.breaks[-1])
        self._shift, self._last_shift, self.step_size = 0.0, self._rate, np.inf
        self.needs_finer_mesh = self.has_no_margin = False
        self._least_log_w = -np.inf if frame.in_closed_form else np.log(_LEAST_MARGIN * self._rate)

    @cached_property
    def _jumps(self) -> tuple[Floats, Floats]:
        """Points, and the typical jump from each. A good guess never needs them."""
        breaks = self._space.breaks
        x = gauss_on(breaks[:-1], breaks[1:], self._space.degree + 4)[0]
        return x, _typical_jump(self._first_frame, x)

    def restart(self) -> None:
        """For a guess that is close, on a mesh that stays."""
        self._shift, self.step_size, self._may_refine = 0.0, np.inf, False

    def residual(self, _: PETSc.SNES, log_w: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._equation.residual(self._space.share(log_w)).ravel()

    def jacobian(self, _: PETSc.SNES | None, __: PETSc.Vec | None, matrix: PETSc.Mat, ___: PETSc.Mat) -> None:
        self._equation.jacobian(matrix, self._shift)
        if self._pin is not None:
            self._pin.stiffen(self._space, matrix)

    def limit_step(self, log_w: PETSc.Vec, descent: PETSc.Vec) -> bool:
        self._iterate, step, pin = self._field(log_w), self._field(descent), self._pin
        change = (
            pin.border(self.ksp, self._space, self._iterate, step.coefficients, coarse=False) if pin else 0
        )
        share = self._share_to_take(self._values(self._iterate), self._values(step))
        if pin is not None:
            pin.value += share * change
            self._equation.move_to(pin.frame(pin.value))
        elif share == 1:
            return False
        descent.array[:] = share * step.coefficients[self._space.owned].ravel()
        return True

    def _share_to_take(self, now: Floats, step: Floats) -> float:
        """Cut a step short where it would change w, or a jump rate, by more than a factor of e or so."""
        self.step_size = np.inf if self._shift else float((np.abs(step) - 1e-12 * np.abs(now)).max())
        if self.step_size < _SAFE_STEP:
            return 1.0
        room = 1 + np.maximum(np.log(self._rate) - 2 - now, 0)
        # Lowering w at x against w at the end of its jumps raises their rate.
        x, reach = self._jumps
        lift = np.interp(x + reach, x.ravel(), -step.ravel()) + step
        bend = np.ptp(step, axis=1) * np.minimum(reach.max(axis=1) / self._space.cell_sizes, 1)
        excess = max((np.abs(step) / room).max(), lift.max() / 3, bend.max() / 2)
        rejected = excess > 6
        if self._shift:
            self._last_shift = self._shift * float(np.clip(excess, 0.1, 5))
            self._shift = self._last_shift if excess > 0.03 else 0.0
        elif rejected:
            self._shift = self._last_shift
        return 0.0 if rejected else 1 / max(float(excess), 1.0)

    def converged(self, snes: PETSc.SNES, steps: int, norms: tuple[float, float, float]) -> int:
        reasons = PETSc.SNES.ConvergedReason
        if steps and snes.getType() != "newtonls":
            # A method from PETSC_OPTIONS limits its own steps.
            self._iterate, self.step_size = self._field(snes.getSolution()), norms[1]
        if self.step_size < _LAST_STEP:
            return reasons.CONVERGED_SNORM_RELATIVE
        if steps and self._pin is None and self._iterate.coefficients[:, 0].max() < self._least_log_w:
            self.has_no_margin = True
            return reasons.DIVERGED_FUNCTION_DOMAIN
        if self._may_refine and steps >= _PATIENCE and _excess_roughness(self._iterate).max() > 1:
            self.needs_finer_mesh = True
            return reasons.DIVERGED_LOCAL_MIN
        return reasons.ITERATING

    def _field(self, vector: PETSc.Vec) -> Piecewise:
        return Piecewise(self._space.breaks, self._space.share(vector))

    def _values(self, field: Piecewise) -> Floats:
        return field.at_gauss_points(field.degree + 4)


class FixationSolver:
    """Finds `log_w` on the mesh of the guess, or on a finer one. The logarithm rules out w = 0."""

    def __init__(
        self,
        scope: PetscScope,
        frame: Frame,
        guess: Piecewise,
        comm: MPI.Comm,
        *,
        may_refine: bool,
        pin: Pin | None = None,
    ) -> None:
        self._pin = pin
        for _ in range(_MOST_MESHES):
            with PetscScope() as attempt:
                self.space = LineSpace(guess.breaks, guess.degree, comm)
                self._equation = FixationEquation(self.space, pin.frame(pin.value) if pin else frame, guess)
                self._newton = _Newton(self._equation, pin, may_refine=may_refine)
                self._set_up(attempt)
                self._iterate(guess)
                if not self._newton.needs_finer_mesh:
                    scope.enter_context(attempt.pop_all())
                    return
            rough = _excess_roughness(self.log_w) > 0.1
            # The top modes of rough cells are noise, which the finer mesh would take for detail.
            self.log_w.coefficients[rough, guess.degree // 2 + 1 :] = 0
            guess = projected_log_w(self.log_w, split(guess.breaks, 1 + rough), guess.degree)
        raise ConvergenceError("Newton's method for w found no solution on any mesh that was tried")

    @property
    def frame(self) -> Frame:
        return self._equation.frame

    def _set_up(self, scope: PetscScope) -> None:
        space, newton = self.space, self._newton
        self._unknown, self._residual = scope.own(space.vector()), scope.own(space.vector())
        self._jacobian = scope.own(self._equation.create_matrix())
        self._snes = snes = scope.own(PETSc.SNES().create(space.comm))
        snes.setOptionsPrefix("fixation_")
        snes.setFunction(newton.residual, self._residual)
        snes.setJacobian(newton.jacobian, self._jacobian)
        snes.setLineSearchPreCheck(newton.limit_step)
        snes.setConvergenceTest(newton.converged)
        # With any other stol, SNES takes a short step that overflows for convergence.
        snes.setTolerances(stol=0, max_it=_MOST_STEPS)
        scope.own(snes.getLineSearch()).setType("none")
        self._ksp = newton.ksp = scope.own(snes.getKSP())
        use_direct_solve(self._ksp, space.comm, small=True)
        snes.setFromOptions()
        judge_solves(self._ksp, "a step of Newton's method for w", 1e-10)

    def _iterate(self, guess: Piecewise) -> None:
        self._unknown.array[:] = guess.coefficients[self.space.owned].ravel()
        self._snes.solve(None, self._unknown)
        self.log_w = Piecewise(self.space.breaks, self.space.share(self._unknown))
        if self._newton.has_no_margin:
            raise NoMarginError("there is no wave, or its margin is too small for double precision")
        if not self._newton.needs_finer_mesh:
            check_converged(self._snes, "Newton's method for w")
            if user_options("fixation_"):
                self._verify()

    def _verify(self) -> None:
        """A user's options can end the iteration anywhere. One true Newton step shows what is left."""
        space, newton = self.space, self._newton
        with PetscScope() as scope:
            newton.restart()
            newton.residual(self._snes, self._unknown, self._residual)
            newton.jacobian(None, None, self._jacobian, self._jacobian)
            newton.ksp = direct_solver(scope, space.comm, self._jacobian, "check_", small=True)
            solve(newton.ksp, self._residual, step := scope.own(space.vector()), "the check of w")
            newton.limit_step(self._unknown, step)
            newton.ksp = self._ksp
            self.log_w = Piecewise(space.breaks, self.log_w.coefficients - space.share(step))
        if not newton.step_size < 10 * _LAST_STEP:
            message = f"Newton's method for w stopped where ln w is still off by {newton.step_size:.1e}"
            raise failure(message, "fixation_")

    def move_to(self, frame: Frame, guess: Piecewise) -> None:
        """Solve again on the same mesh, in a frame that differs only by a little in its speed."""
        self._equation.move_to(frame)
        self._newton.restart()
        self._snes.setTolerances(max_it=_MOST_STEPS_NEARBY)
        self._iterate(guess)

    def coarse(self) -> Piecewise:
        """One more Newton step, which must remove the top modes, gives the solution at the lower degree."""
        space, fine, top = self.space, self.log_w.coefficients, top_modes(self.space.degree)
        drop_top_modes(space, self._jacobian)
        self._residual.array.reshape(-1, space.modes)[:, top] = fine[space.owned, top]
        solve(self._ksp, self._residual, self._unknown, "the error estimate for w")
        step = space.share(self._unknown)
        if self._pin is not None:
            self._pin.gap = self._pin.border(self._ksp, space, self.log_w, step, coarse=True)
        return Piecewise(space.breaks, fine - step)


def solve_fixation(
    frame: Frame, guess: Piecewise, comm: MPI.Comm, *, may_refine: bool = True
) -> tuple[LineSpace, Pair[Piecewise]]:
    """ln w at two degrees, on the mesh of the guess or on a finer one."""
    with PetscScope() as scope:
        solver = FixationSolver(scope, frame, guess, comm, may_refine=may_refine)
        return solver.space, Pair(solver.log_w, solver.coarse())
