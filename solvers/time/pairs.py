"""Order 2 in time: the choice of the steps, and what is kept at each time that was asked for."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.pair.operator import PairSpace
from tunedwaves.fem.pair.rows import Rows
from tunedwaves.fem.time.pairs import Counts, LinearMap
from tunedwaves.meshes.interval import first_cells
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.solvers.time.pair_start import first_moments
from tunedwaves.solvers.time.propagator import Propagator
from tunedwaves.solvers.time.result import WINDOW_DEPTH, Pairs, Snapshot, Trajectory
from tunedwaves.solvers.time.splitting import PARTS, Constraint, Step
from tunedwaves.solvers.time.stage import Stage
from tunedwaves.solvers.time.stepper import even_step
from tunedwaves.solvers.time.watch import Watch, log_prominence

# The estimate is that of order 4, and the step taken is of order 6.
_SLACK = 100.0
# The share of a negligible density that a step may add far ahead of the tip.
_FAINT_ERROR = 0.3
# In reduced time. Below the second, rounding is all that a step changes.
_FIRST_STEP, _SHORTEST_STEP = 0.1, 1e-9
# The steps of a pass times its unknowns, for each rank: half a day, and a solve has four passes or more.
# The fixed cost of a step counts as some unknowns too, and changing parameters make it several times dearer.
_MOST_WORK, _FIXED_COST, _CHANGING = 3e11, 4e4, 15
# After so many, the longest step so far shows how many are still to come. A start that is slow to relax
# may hide how long they get, so they are taken to reach at least this reduced time, as with diffusion.
_TRIAL_STEPS, _SETTLED_STEP = 20, 1.0


class _March:
    def __init__(self, stage: Stage, comm: MPI.Comm) -> None:
        self._stage, self._comm, problem = stage, comm, stage.problem
        self._spaces = [PairSpace(operator, stage.space.modes) for operator in stage.operators]
        self._counts = Counts.of(problem.models[0].growth, stage.gauges, problem.variances, problem.bins)
        # How the ranks share the products of the counts, until the pass ends.
        self._counted = Rows(comm, first_cells(len(problem.bins), comm.size))
        self.time, self.count = problem.first_time, 0
        self._moments = first_moments(stage, self._spaces, comm)
        self._constraint = Constraint(stage, self._spaces, self.time)
        self._moments.blocks /= self.total
        self._propagators = [
            Propagator(stage, index, self._moments.rows) for index in range(len(self._spaces))
        ]
        self._known: dict[float, list[LinearMap]] = {}
        self._wanted, self._closing, self._ridge_error = _FIRST_STEP, math.inf, 0.0
        self._longest = _SETTLED_STEP
        self.now = self._snapshots()

    @property
    def total(self) -> float:
        """⟨uu|C⟩."""
        return float((self._moments.contract(self._constraint.u) * self._constraint.u).sum())

    @property
    def _bins_that_matter(self) -> np.ndarray:
        importance = np.max([each.importance.ravel() for each in self.now], axis=0)
        levels = np.interp(self._stage.problem.bins, self.now[0].quadrature[0].ravel(), importance)
        return np.minimum(levels[1:], levels[:-1]) > -WINDOW_DEPTH

    def _snapshots(self) -> list[Snapshot]:
        densities = self._moments.contract(self._constraint.u)
        return [self._stage.snapshot(index, self.time, ratio, 0.0) for index, ratio in enumerate(densities)]

    def _step_to(self, end: float, within: float) -> Step:
        stage, nodes = self._stage, np.linspace(self.time, end, PARTS + 1).tolist()

        def over(start: float, stop: float) -> list[LinearMap]:
            pairs = zip(self._propagators, self.now, strict=True)
            return [propagator.over(start, stop, within, probe) for propagator, probe in pairs]

        if stage.problem.is_steady:
            length = float(f"{end - self.time:.10g}")
            matrices = self._known.pop(length, None) or over(nodes[0], nodes[1])
            self._known = dict(list(self._known.items())[-1:]) | {length: matrices}
            return Step(
                self._moments, self._spaces, [self._constraint] * len(nodes), [matrices] * PARTS, length
            )
        constraints = [self._constraint, *(Constraint(stage, self._spaces, time) for time in nodes[1:])]
        parts = [over(start, stop) for start, stop in pairwise(nodes)]
        return Step(self._moments, self._spaces, constraints, parts, end - self.time)

    def _accepts(self, step: Step) -> bool:
        """By the error of the mean densities. It also sets the length of the next step."""
        gaps = step.density_errors().reshape(len(self.now), -1, self._stage.space.modes)
        scaled = gaps / np.array([snapshot.step_scales for snapshot in self.now])[..., None]
        # Long steps are unstable far ahead, where w is large. That noise would pass for a population.
        faint = np.array([each.scales_above(1e-5 * self._stage.tolerance)[-1] for each in self.now])
        growing = np.abs(gaps[:, -1, 0] / faint).max() / _FAINT_ERROR
        error = np.maximum(np.sqrt(np.mean(scaled**2)) / (_SLACK * self._stage.tolerance), growing)
        error = self._comm.bcast(float(np.nan_to_num(error, nan=1e30)))
        factor = min(max(0.85 * (error + 1e-30) ** -0.2, 0.2), 3.0)
        # A step that hardly changes is kept, since steady parameters then need no new propagator.
        if factor < 0.9 or factor * step.length > 1.2 * self._wanted:
            self._wanted = factor * step.length
        if self._wanted < _SHORTEST_STEP:
            raise ConvergenceError("the steps in time of order 2 shrank to nothing; ask for a larger rtol")
        return bool(error <= 1)

    def _closes(self, step: Step) -> bool:
        """Whether the step is short enough to be the last before the moments of the bins are kept."""
        errors = step.square_errors(self._counts.functionals)[1:][self._bins_that_matter]
        self._ridge_error = self._comm.bcast(float(errors.max(initial=0)))
        excess = self._ridge_error / (100 * math.sqrt(self._stage.tolerance))
        # Below an eighth of the step before it, the error of that step would be the larger.
        if excess <= 1 or step.length < self._wanted / 6:
            return True
        self._closing = max(step.length * min(0.8 * excess ** (-2 / 3), 0.6), self._wanted / 8)
        return False

    def try_step(self, stop: float, within: float, *, kept: bool) -> None:
        """Towards `stop`, at which the moments may be `kept`."""
        goal = stop - self._closing if kept and stop - self.time > 1.2 * self._closing else stop
        length = even_step(goal - self.time, self._wanted)
        end = goal if 1.5 * length > goal - self.time else self.time + length
        step = self._step_to(end, within)
        if self._accepts(step) and (end < stop or not kept or self._closes(step)):
            step.take()
            self.time, self._constraint, self.count = end, step.constraints[-1], self.count + 1
            self.now = self._snapshots()

    def check_pace(self) -> None:
        """Stability bounds the steps, even once the wave is steady, so a long span is known to be dear."""
        problem, self._longest = self._stage.problem, max(self._longest, self._wanted)
        steps = (problem.times[-1] - self.time) / self._longest
        cost = problem.unknowns(self._stage.space.breaks) + _FIXED_COST
        most = _MOST_WORK * self._comm.size / cost / (1 if problem.is_steady else _CHANGING)
        if self.count >= _TRIAL_STEPS and steps > most:
            raise InputError(
                f"order 2 would take about {steps:,.0f} steps in each of several passes, which is days "
                "or more. Ask for a shorter span or for order 1; solve gives the steady "
                "state that a long span ends in. Giving max_unknowns lifts this limit"
            )

    def record(self) -> tuple[tuple[Snapshot, ...], Pairs, float]:
        """Everything scaled to the constraint, and the constraint itself. Only own rows of `products`."""
        total, counts = self.total, self._counts
        snapshots = tuple(replace(each, log_scale=-float(np.log(total))) for each in self.now)
        densities = np.array([each.ratio.coefficients.ravel() for each in self.now]) / total
        pairs = Pairs(
            stakes=self._comm.bcast(
                self._moments.between(self._constraint.u[:, None], slice(1))[..., 0, 0] / total
            ),
            log_scales=counts.log_scales,
            means=(counts.functionals @ densities[..., None])[..., 0],
            products=self._moments.between(counts.functionals, self._counted.own) / total,
            matter=self._bins_that_matter,
            ridge_error=self._ridge_error,
        )
        return snapshots, pairs, total

    def finished(self, records: tuple[Pairs, ...]) -> tuple[Pairs, ...]:
        """With whole products, of which each node has one copy."""
        own = np.stack([np.moveaxis(each.products, 2, 0) for each in records], axis=1)
        whole = np.moveaxis(self._counted.finished(own), 0, 3)
        return tuple(replace(each, products=products) for each, products in zip(records, whole, strict=True))


def follow_pairs(
    stage: Stage, watch: Watch, report: Callable[[float], object], comm: MPI.Comm, *, limited: bool
) -> Trajectory:
    problem, march = stage.problem, _March(stage, comm)
    records = [march.record()]
    for index, snapshot in enumerate(march.now):
        watch.see(index, march.time, snapshot)
    for start, stop in problem.stretches():
        kept = stop == problem.times[len(records)]
        while march.time < stop:
            march.try_step(stop, (start + stop) / 2, kept=kept)
            report(march.time)
            if limited:
                march.check_pace()
            for index, snapshot in enumerate(march.now):
                watch.see(index, march.time, snapshot, log_prominence(snapshot, march.now[0].log_size))
        if kept:
            records.append(march.record())
    snapshots, pairs, totals = zip(*records, strict=True)
    return Trajectory(
        snapshots,
        problem.variances,
        stage.start_scales(snapshots[0]),
        np.array(totals),
        march.finished(pairs),
        march.count,
    )
