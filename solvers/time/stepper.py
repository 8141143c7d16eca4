"""PETSc's TS, driven one accepted step at a time."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.time.operators import Setting
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers.petsc import PetscScope, check_converged, judge_solves
from tunedwaves.solvers.time.problem import Problem

# In reduced time: well below the time in which the tip responds.
FIRST_STEP = 0.02
# Between two stops. The first steps cannot foretell it, since they lengthen once a start has relaxed.
_MOST_STEPS = 100_000


def setting_at(problem: Problem, kind: int, time: float) -> Setting:
    """The parameters of one type. The control is counted from its final value, which the base frame has."""
    now, model, habitat = problem.parameters(time), problem.models[kind], problem.habitat
    change = None if habitat is None else lambda x: habitat(x, time) - habitat(x, problem.final_time)
    control = now.control - problem.final_parameters.control
    return Setting(model.kernel, now.factors(model), now.speed, control, change)


def even_step(remaining: float, wanted: float, fewest: int = 1) -> float:
    """About the wanted step, such that a whole number of them is left."""
    return remaining / max(math.ceil(remaining / wanted - 0.05), fewest)


class Equation(Protocol):
    """The callbacks of TS for F(t, y, dy/dt) = 0."""

    def residual(self, ts: PETSc.TS, time: float, y: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec) -> None: ...

    def jacobian(
        self, ts: PETSc.TS, time: float, y: PETSc.Vec, slope: PETSc.Vec, shift: float, *matrices: PETSc.Mat
    ) -> None: ...


class Stepper:
    """The L-stable method of order 5 of Kennedy and Carpenter. Each unknown has its own `tolerances`."""

    def __init__(
        self,
        scope: PetscScope,
        prefix: str,
        equation: Equation,
        state: PETSc.Vec,
        matrix: PETSc.Mat,
        configure: Callable[[PETSc.SNES], None],
    ) -> None:
        self.state, self.tolerances = state, scope.own(state.duplicate())
        self.wanted, self.count = FIRST_STEP, 0
        self._ts = ts = scope.own(PETSc.TS().create(state.comm))
        ts.setOptionsPrefix(prefix)
        ts.setType("arkimex")
        ts.setARKIMEXType("5")
        ts.setIFunction(equation.residual, scope.own(state.duplicate()))
        ts.setIJacobian(equation.jacobian, matrix)
        # Without an explicit part, TS would find the slope after a restart at the time of an earlier stage.
        ts.setRHSFunction(lambda _, __, ___, out: out.zeroEntries(), scope.own(state.duplicate()))
        ts.setSolution(state)
        ts.setTolerances(rtol=0.0, atol=self.tolerances)
        ts.setMaxTime(np.finfo(float).max / 4)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMaxStepRejections(60)
        ts.setMaxSNESFailures(_MOST_STEPS)
        ts.setErrorIfStepFails(False)
        configure(scope.own(ts.getSNES()))
        ts.setFromOptions()
        ksp = scope.own(scope.own(ts.getSNES()).getKSP())
        if matrix.getType() != "python":
            judge_solves(ksp, "a step in time", 1e-10)

    def steps(self, start: float, stop: float, fewest: int = 1) -> Iterator[float]:
        """Advance the state, and give the time after each step. The last is `stop` itself."""
        ts, time = self._ts, start
        ts.restartStep()
        for taken in range(_MOST_STEPS):
            step = even_step(stop - time, self.wanted, fewest - taken)
            ts.setTime(time)
            ts.setTimeStep(step)
            # Only TSSolve calls the monitors of PETSC_OPTIONS by itself.
            ts.monitor(self.count, time)
            ts.step()
            if ts.getConvergedReason() < 0:
                check_converged(ts, "a step in time")
            self.count += 1
            # A step that was cut short to meet a stop says little about the next.
            cut_short = ts.getTimeStep() > step and step < self.wanted
            self.wanted = max(ts.getTimeStep(), self.wanted if cut_short else 0)
            if ts.getTime() - time > (stop - time) * (1 - 1e-3):
                yield stop
                return
            time = ts.getTime()
            yield time
        raise ConvergenceError(
            f"more than {_MOST_STEPS:,} steps are needed between two of the times, since the wave keeps "
            "changing quickly. Ask for a shorter span or a larger rtol; times in between lift this limit"
        )
