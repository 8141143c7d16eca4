"""ln w in time: from the steady state at the final time, backwards."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.fem.time.operators import TimedFixation, inverse_mass
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.degrees import roughness
from tunedwaves.solvers.petsc import PetscScope, use_direct_solve
from tunedwaves.solvers.time.problem import Problem
from tunedwaves.solvers.time.stepper import FIRST_STEP, Stepper, setting_at
from tunedwaves.solvers.time.store import Node, Store

type LogWeight = Callable[[float], Piecewise]

# The bytes in one level of the store, for each type.
STORE_BYTES = 32 << 20
# With top modes of ln w above this, or more Newton steps, a finer mesh or a shorter step is cheaper.
_TOO_ROUGH, _MOST_NEWTON_STEPS = 0.03, 10


class TooCoarseError(ArithmeticError):
    """The tip has moved into cells that cannot hold it. `roughness` shows which."""

    def __init__(self, roughness: Floats) -> None:
        self.roughness = roughness


class _Backwards:
    """TS runs in −t. Newton's method keeps its matrix for as long as the step size stays the same."""

    def __init__(
        self,
        scope: PetscScope,
        problem: Problem,
        kind: int,
        space: LineSpace,
        final: Piecewise,
        tolerance: float,
    ) -> None:
        self._problem, self._kind, self._space = problem, kind, space
        self._equation = TimedFixation(space, problem.base_frame(kind), final)
        self._scales = scope.own(inverse_mass(space))
        # The conditions at the ends make layers that no mesh resolves, and that matter to nothing.
        self._smooth = np.pad(roughness(final)[1:-1] < _TOO_ROUGH / 30, 1)
        self._within, self._time, self._shift = problem.final_time, np.nan, 0.0
        state, matrix = scope.own(space.vector()), scope.own(self._equation.create_matrix())

        def configure(snes: PETSc.SNES) -> None:
            scope.own(snes.getLineSearch()).setType("none")
            # SNES would otherwise take a step that overflows for one too short to matter.
            snes.setTolerances(stol=0.0)
            snes.setConvergenceTest(self._converged)
            use_direct_solve(scope.own(snes.getKSP()), space.comm, small=True)

        self.stepper = Stepper(scope, "backward_", self, state, matrix, configure)
        self._tolerance, self._change = tolerance + 3e-15 * np.abs(final.coefficients).max(), 0.0
        self.stepper.tolerances.set(self._tolerance)
        self.report: Callable[[float], object] = lambda time: None

    def _rate(self, time: float, log_w: Floats) -> Floats:
        """−∂θ/∂t in the owned cells."""
        if (time := self._problem.inside(time, self._within)) != self._time:
            self._equation.adopt(setting_at(self._problem, self._kind, time))
            self._time = time
        return self._equation.residual(log_w).ravel() * self._scales.array_r

    def residual(self, _: PETSc.TS, time: float, y: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = slope.array_r - self._rate(-time, self._space.share(y))

    def jacobian(
        self, _: PETSc.TS, __: float, ___: PETSc.Vec, ____: PETSc.Vec, shift: float, *matrices: PETSc.Mat
    ) -> None:
        if shift != self._shift:
            self._equation.jacobian(matrices[1], shift)
            matrices[1].diagonalScale(self._scales)
            matrices[1].scale(-1.0)
            self._shift = shift

    def _converged(self, snes: PETSc.SNES, steps: int, norms: tuple[float, float, float]) -> int:
        reasons = PETSc.SNES.ConvergedReason
        change, before, self._change = norms[1], self._change if steps > 1 else 0.0, norms[1]
        # What is left after a step is about its size times the rate at which the steps shrink.
        left = change * min(change / before, 1) if before else change
        if steps and left < self._tolerance:
            return reasons.CONVERGED_SNORM_RELATIVE
        if steps > 3:
            self._shift = 0.0
        return reasons.ITERATING if steps < _MOST_NEWTON_STEPS and change < 1e3 else reasons.DIVERGED_MAX_IT

    def integrate(self, last: Node, first_time: float) -> Iterator[Node]:
        stops, space, stepper = self._problem.stops, self._space, self.stepper
        marks = [last.time, *stops[(stops > first_time) & (stops < last.time)][::-1].tolist(), first_time]
        stepper.state.array[:], stepper.wanted, self._shift = last.value[space.owned].ravel(), FIRST_STEP, 0.0
        value, after = last.value, last.after
        for late, early in pairwise(marks):
            self._within = (late + early) / 2
            yield Node(late, value, self._slope(late, value), after)
            # A lone step is interpolated by a cubic, which is enough only if it is short.
            for reached in stepper.steps(
                -late, -early, fewest=1 + (late - early > min(stepper.wanted / 6, 2 * FIRST_STEP))
            ):
                value, self._shift = space.share(stepper.state), 0.0
                if (rough := roughness(Piecewise(space.breaks, value)) * self._smooth).max() > _TOO_ROUGH:
                    raise TooCoarseError(rough)
                after = self._slope(-reached, value)
                self.report(-reached)
                if -reached > early:
                    yield Node(-reached, value, after, after)
        yield Node(first_time, value, after, after)

    def _slope(self, time: float, log_w: Floats) -> Floats:
        rates = self._space.comm.allgather(self._rate(time, log_w))
        return -np.concatenate(rates).reshape(log_w.shape)


def solve_backwards(
    scope: PetscScope,
    problem: Problem,
    kind: int,
    space: LineSpace,
    final: Piecewise,
    tolerance: float,
    report: Callable[[float], object],
) -> LogWeight:
    """ln w as a function of time, for as long as the scope lasts. Calling it is collective."""
    if problem.is_steady or problem.final_time == problem.first_time:
        return lambda time: final
    backwards = _Backwards(scope, problem, kind, space, final, tolerance)
    values = final.coefficients
    last = Node(problem.final_time, values, np.zeros_like(values), np.zeros_like(values))
    backwards.report, silent = report, backwards.report
    store = Store(backwards.integrate, last, problem.first_time, max(STORE_BYTES // (3 * values.nbytes), 16))
    backwards.report = silent
    return lambda time: Piecewise(space.breaks, store.at(time))
