"""A problem in time on one mesh and at one degree: w at every time, and the gauges and starts."""

from collections.abc import Callable, Sequence

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.fem.time.operators import TimedForward
from tunedwaves.fem.time.samples import constant, is_constant
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.fixation import solve_fixation
from tunedwaves.solvers.line.on_mesh import WaveOnMesh
from tunedwaves.solvers.line.result import FirstOrder, log_w_on
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.time.ends import Ends
from tunedwaves.solvers.time.fixation import solve_backwards
from tunedwaves.solvers.time.problem import Subpopulation
from tunedwaves.solvers.time.result import Snapshot
from tunedwaves.solvers.time.stepper import setting_at

# ln w of a type that cannot keep up.
_LOG_ZERO = -600.0


class Stage:
    """Building one solves for w. `report` hears of each time that the backward pass reaches."""

    def __init__(
        self,
        scope: PetscScope,
        ends: Ends,
        space: LineSpace,
        tolerance: float,
        report: Callable[[float], object],
    ) -> None:
        self.problem = problem = ends.problem
        self.scope, self.space, self.tolerance, self._ends = scope, space, tolerance, ends
        self._steady_log_w: dict[Frame, Piecewise] = {}
        # At order 2, steps backwards are far cheaper than those forwards.
        self._log_w, backwards = {}, tolerance * (0.02 if problem.paired else 1)
        for kind, rough in ends.final.items():
            frame = problem.frame_for(kind, problem.final_parameters)
            guess = log_w_on(frame, rough, space.breaks, space.degree)
            final = solve_fixation(frame, guess, space.comm, may_refine=False)[1].fine
            self._steady_log_w[frame] = final
            self._log_w[kind] = solve_backwards(scope, problem, kind, space, final, backwards, report)
        self._absent = Piecewise.project(lambda x: np.full_like(x, _LOG_ZERO), space.breaks, space.degree)
        self.gauges = [
            ends.gauge(subpopulation, space.breaks, space.degree) for subpopulation in problem.subpopulations
        ]
        self.operators = [
            TimedForward(space, problem.base_frame(subpopulation.kind), gauge)
            for subpopulation, gauge in zip(problem.subpopulations, self.gauges, strict=True)
        ]

    def steady_start(self) -> FirstOrder | None:
        """The resident's wave of order 1 for the first parameters, if any subpopulation starts from it."""
        if self._ends.first is None:
            return None
        frame, space = self.problem.first_frame, self.space
        guess = self._steady_log_w.get(frame) or log_w_on(frame, self._ends.first, space.breaks, space.degree)
        return WaveOnMesh(self.scope, frame, guess, space.comm, None, 0.0, may_refine=False).wave

    def steady_gauge(self) -> Piecewise:
        return self._ends.gauge(Subpopulation(0, constant(1.0)), self.space.breaks, self.space.degree)

    def log_w(self, index: int, time: float) -> Piecewise:
        """That of a subpopulation."""
        kind = self.problem.subpopulations[index].kind
        return self._log_w[kind](time) if kind in self._log_w else self._absent

    def assemble(self, index: int, matrix: object, time: float) -> None:
        """A + γ for a subpopulation, not yet divided by the mass matrix."""
        operator = self.operators[index]
        operator.adopt(setting_at(self.problem, self.problem.subpopulations[index].kind, time))
        operator.assemble(matrix, self.log_w(index, time), self.problem.order)

    def snapshot(self, index: int, time: float, ratio: Floats, log_scale: float) -> Snapshot:
        problem, subpopulation = self.problem, self.problem.subpopulations[index]
        kind = subpopulation.kind
        return Snapshot(
            problem.models[0].growth,
            self._log_w[kind if kind in self._log_w else 0](time),
            2 / (problem.order + 1) * (kind in self._log_w),
            self.gauges[index],
            Piecewise(self.space.breaks, ratio.reshape(-1, self.space.modes)),
            log_scale,
            subpopulation.profile is None and not is_constant(subpopulation.share),
        )

    def start_scales(self, first: Sequence[Snapshot]) -> Floats:
        """For each subpopulation with a profile, ln of the factor that the constraint gave it. Else NaN."""
        scales = np.full(len(first), np.nan)
        for index, snapshot in enumerate(first):
            if self.problem.subpopulations[index].profile is not None:
                ratio, log_scale = self.projected_start(index, None)
                factor = np.abs(snapshot.ratio.coefficients).max() / np.abs(ratio).max()
                scales[index] = snapshot.log_scale - log_scale + np.log(factor)
        return scales

    def projected_start(self, index: int, steady: FirstOrder | None) -> tuple[Floats, float]:
        """A subpopulation's start over its gauge, as coefficients and ln of their scale."""
        subpopulation, breaks = self.problem.subpopulations[index], self.space.breaks
        factors = [subpopulation.share]
        if subpopulation.profile is not None:
            factors.append(subpopulation.profile)
        cuts = np.unique(
            np.clip(np.concatenate([breaks, *(each.breaks for each in factors)]), breaks[0], breaks[-1])
        )
        x, widths = gauss_on(cuts[:-1], cuts[1:], 24)
        values, logs = np.prod([each(x) for each in factors], axis=0), -self.gauges[index](x)
        if subpopulation.profile is None:
            assert steady is not None
            values, logs = values * steady.ratio(x), logs + steady.gauge(x)
        with np.errstate(divide="ignore"):
            logs += np.log(np.abs(values))
        cells = np.searchsorted(breaks, cuts[:-1], side="right") - 1
        sizes, log_scale = np.diff(breaks)[cells, None], float(logs.max())
        weighted = np.sign(values) * np.exp(logs - log_scale) * widths / sizes
        ratio = np.zeros((self.space.cell_count, self.space.modes))
        np.add.at(
            ratio,
            cells,
            np.einsum("cq,cqm->cm", weighted, basis((x - breaks[cells, None]) / sizes, self.space.degree)),
        )
        return ratio, log_scale
