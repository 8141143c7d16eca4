"""Order 2 in time: ∂C_ij/∂t = (A_i + A_j + 2γ) C_ij + δ_ij δ(x − y) c̄_i, where c̄_i = Σ_j ⟨u_j|C_ij⟩.

The first term is a propagator on each side of C. The second alone is solved exactly, cell by cell. Alternating
the two is symmetric in time, so steps of a whole, a half and a quarter extrapolate to order 6.
"""

from dataclasses import replace
from itertools import pairwise

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.pair_operator import PairSpace
from tunedwaves.fem.time_pairs import Counts, times_blocks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers.time_course import WINDOW_DEPTH, Course, Pairs, Snapshot
from tunedwaves.solvers.time_pair_start import first_moments
from tunedwaves.solvers.time_propagator import Propagator
from tunedwaves.solvers.time_stage import Stage
from tunedwaves.solvers.time_stepper import even_step
from tunedwaves.solvers.time_watch import Watch, log_prominence

_PARTS, _STRIDES = 4, (1, 2, 4)
# Romberg's weights for the three strides, at order 6 and at order 4.
_SIXTH, _FOURTH = np.array([64, -20, 1]) / 45, np.array([4, -1, 0]) / 3
# The estimate is that of order 4, and the step taken is of order 6.
_SLACK = 100.0
_FIRST_STEP, _SHORTEST_STEP = 0.1, 1e-9


class _Closure:
    """The constraint at one time, and the exact solution of ∂C/∂t = δ(x − y) ⟨u|C⟩ for it."""

    def __init__(self, stage: Stage, spaces: list[PairSpace], time: float) -> None:
        functionals, multipliers = [], []
        for index, space in enumerate(spaces):
            log_w = stage.log_w(index, time).at_gauss_points(space.points.shape[1])
            functionals.append(space.functional(2 / 3 * np.exp(log_w + space.sampled_gauge)))
            # The source is symmetric in the density and the weight that it is contracted with.
            multipliers.append(space.source(functionals[-1]))
        self.u = np.array(functionals)
        self._rates, self._modes = np.linalg.eigh(np.array(multipliers))

    def integral(self, density: Floats, duration: float) -> Floats:
        """Of the mean density over time, as the source alone makes it grow."""
        exponents = np.minimum(duration * self._rates, 100)
        factors = np.divide(np.expm1(exponents), exponents, out=np.ones_like(exponents), where=exponents != 0)
        amplitudes = times_blocks(self._modes.swapaxes(-1, -2), density) * factors.reshape(density.shape)
        return duration * times_blocks(self._modes, amplitudes)


class _March:
    def __init__(self, stage: Stage, comm: MPI.Comm) -> None:
        self._stage, self.time = stage, stage.problem.first_time
        self._spaces = [PairSpace(operator, stage.space.modes) for operator in stage.operators]
        self.moments, self._closure = (
            first_moments(stage, self._spaces, comm),
            _Closure(stage, self._spaces, self.time),
        )
        self.moments.blocks /= self.constraint
        self._propagators = [
            Propagator(stage, index, self.moments.rows) for index in range(len(self._spaces))
        ]
        self._wanted, self.count = _FIRST_STEP, 0
        self._steady: tuple[float, list[Floats]] = (0.0, [])
        self.now = self._snapshots(self.moments.contract(self._closure.u), self.time)

    @property
    def constraint(self) -> float:
        return float((self.moments.contract(self._closure.u) * self._closure.u).sum())

    def _snapshots(self, densities: Floats, time: float) -> list[Snapshot]:
        return [self._stage.snapshot(index, time, ratio, 0.0) for index, ratio in enumerate(densities)]

    def _sources(self, densities: Floats) -> Floats:
        return np.array([space.source(ratio) for space, ratio in zip(self._spaces, densities, strict=True)])

    def _matrices(self, nodes: Floats, within: float) -> list[list[Floats]]:
        """For each part of a step, each type's propagator."""

        def over(start: float, stop: float) -> list[Floats]:
            pairs = zip(self._propagators, self.now, strict=True)
            return [propagator.over(start, stop, within, probe) for propagator, probe in pairs]

        if not self._stage.problem.is_steady:
            return [over(start, stop) for start, stop in pairwise(nodes.tolist())]
        if abs((part := nodes[1] - nodes[0]) - self._steady[0]) > 1e-11 * part:
            self._steady = part, over(nodes[0], nodes[1])
        return [self._steady[1]] * _PARTS

    def _integrals(
        self, closures: list[_Closure], matrices: list[list[Floats]], part: float
    ) -> tuple[Floats, Floats]:
        """For each stride, the density that feeds the source at each node, and the mean density at the last.

        Contractions need only the weight u, carried backwards, so C itself is not touched.
        """
        weights = [[closure.u] for closure in closures]
        for node, history in enumerate(weights):
            for step in reversed(matrices[:node]):
                history.insert(
                    0, np.array([weight @ matrix for matrix, weight in zip(step, history[0], strict=True)])
                )
        free = [self.moments.contract(history[0]) for history in weights]
        integrals = np.zeros((len(_STRIDES), _PARTS + 1, *self._closure.u.shape))
        finals = np.zeros_like(integrals[:, 0])
        for level, stride in enumerate(_STRIDES):
            sources = {}
            for node in range(0, _PARTS + 1, stride):
                density = free[node]
                for earlier, step in enumerate(matrices[:node]):
                    if earlier in sources:
                        density = density + times_blocks(sources[earlier], weights[node][earlier])
                    density = np.array([matrix @ ratio for matrix, ratio in zip(step, density, strict=True)])
                duration = stride * part / (2 if node in (0, _PARTS) else 1)
                integrals[level, node] = closures[node].integral(density, duration)
                sources[node] = self._sources(integrals[level, node])
            finals[level] = density + times_blocks(sources[_PARTS], closures[-1].u)
        return integrals, finals

    def _error(self, finals: Floats) -> float:
        """That of the mean densities, in units of the tolerance."""
        gaps = np.tensordot(_SIXTH - _FOURTH, finals, axes=1).reshape(
            len(self.now), -1, self._stage.space.modes
        )
        scaled = gaps / np.array([snapshot.scales for snapshot in self.now])[..., None]
        error = np.sqrt(np.mean(scaled**2)) / (_SLACK * self._stage.tolerance)
        return self.moments.rows.comm.bcast(float(error) if np.isfinite(error) else 1e30)

    def step(self, stop: float, within: float) -> None:
        """Try one step towards `stop`."""
        length = even_step(stop - self.time, self._wanted)
        nodes = np.linspace(
            self.time, stop if 1.5 * length > stop - self.time else self.time + length, _PARTS + 1
        )
        closures = [self._closure] + [
            self._closure if self._stage.problem.is_steady else _Closure(self._stage, self._spaces, time)
            for time in nodes[1:]
        ]
        matrices = self._matrices(nodes, within)
        integrals, finals = self._integrals(closures, matrices, length / _PARTS)
        error = self._error(finals)
        factor = min(max(0.85 * (error + 1e-30) ** -0.2, 0.2), 3.0)
        # A step that hardly changes is kept, since steady parameters then need no new propagator.
        if error > 1 or factor < 0.9 or factor * length > 1.2 * self._wanted:
            self._wanted = factor * length
        if error > 1:
            if self._wanted < _SHORTEST_STEP:
                raise ConvergenceError(
                    "the steps in time of order 2 shrank to nothing; ask for a larger rtol"
                )
            return
        for node, density in enumerate(np.tensordot(_SIXTH, integrals, axes=1)):
            self.moments.add_ridges(self._sources(density))
            if node < _PARTS:
                self.moments.transform(matrices[node])
        self.time, self._closure, self.count = float(nodes[-1]), closures[-1], self.count + 1
        self.now = self._snapshots(self.moments.contract(self._closure.u), self.time)

    def record(self, counts: Counts) -> tuple[tuple[Snapshot, ...], Pairs]:
        """Everything is scaled to the constraint."""
        total = self.constraint
        snapshots = tuple(replace(each, log_scale=-float(np.log(total))) for each in self.now)
        densities = np.array([each.ratio.coefficients.ravel() for each in self.now]) / total
        functionals = np.concatenate([self._closure.u[:, None], counts.functionals], axis=1)
        products = self.moments.between(functionals) / total
        means = (counts.functionals @ densities[..., None])[..., 0]
        importance = np.max([each.importance.ravel() for each in snapshots], axis=0)
        levels = np.interp(self._stage.problem.bins, snapshots[0].quadrature[0].ravel(), importance)
        matter = np.minimum(levels[1:], levels[:-1]) > -WINDOW_DEPTH
        return snapshots, Pairs(products[..., 0, 0], counts.log_scales, means, products[..., 1:, 1:], matter)


def follow_pairs(stage: Stage, watch: Watch, comm: MPI.Comm) -> Course:
    problem, march = stage.problem, _March(stage, comm)
    counts = Counts.of(problem.models[0].growth, stage.gauges, problem.variances, problem.bins)
    records, constraint = [march.record(counts)], [march.constraint]
    for snapshot in march.now:
        watch.see(march.time, snapshot)
    for start, stop in problem.stretches():
        while march.time < stop:
            march.step(stop, (start + stop) / 2)
            for snapshot in march.now:
                watch.see(march.time, snapshot, log_prominence(snapshot, march.now[0].log_size))
        if stop == problem.times[len(records)]:
            records.append(march.record(counts))
            constraint.append(march.constraint)
    snapshots, pairs = zip(*records, strict=True)
    return Course(snapshots, problem.variances, np.array(constraint), pairs, march.count)
