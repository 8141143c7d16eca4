"""The part of a start that a lattice kernel never smooths, and the error of having lost it.

No mutation leads from one offset of the fitness classes to another, so at order 1 each offset keeps its share
of ⟨u|c⟩. Long steps damp that ripple. Once two passes have both lost it, their difference shows nothing.
At higher orders no such share is conserved, but the ripple still neither grows nor decays once a start has
relaxed. So it is measured all along the pass, as the part of the harmonic that turns with the frame.
"""

import math

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.time.problem import Problem
from tunedwaves.solvers.time.result import Snapshot, Trajectory
from tunedwaves.solvers.time.stepper import setting_at

# A cell's quadrature follows so many periods. A start that needs no finer cells has no ripple to lose.
_MOST_PERIODS = 4.0
# Cells with less than exp(−this) of the ancestors may be coarser.
_NEGLIGIBLE = 15.0
# A ripple is measured over a period or more, from so many steps whose phases spread at least so widely.
_FEWEST_STEPS, _LEAST_SPREAD = 4, 0.5
# In the first periods a start relaxes, which may shrink its ripple, but hardly by more than this factor.
_RELAXING_PERIODS, _RELAXATION = 5, 10.0
# A ripple that has kept this share of its height is left to the difference between two passes.
_KEPT = 0.7


def _harmonic(snapshot: Snapshot, log_weight: Floats, spacing: float) -> complex:
    """The first harmonic of the weighted density, over its integral."""
    (x, widths), logs = snapshot.quadrature, snapshot.sampled_log_density + log_weight
    masses = widths * np.sign(snapshot.sampled_ratio) * np.exp(logs - logs.max())
    return complex((masses * np.exp(2j * np.pi * x / spacing)).sum() / (np.abs(masses).sum() + 1e-300))


def _is_resolved(snapshot: Snapshot, spacing: float) -> bool:
    ancestors = (snapshot.sampled_log_density + snapshot.sampled_log_w).max(axis=1)
    coarse = np.diff(snapshot.ratio.breaks) > _MOST_PERIODS * spacing
    return bool(ancestors[coarse].max(initial=-np.inf) < ancestors.max() - _NEGLIGIBLE)


class Ripple:
    """That of one subpopulation in one pass. Its `spacing` is 0 if there is none that lasts."""

    def __init__(self, problem: Problem, index: int) -> None:
        self._problem, self._kind = problem, problem.subpopulations[index].kind
        frame = problem.base_frame(self._kind)
        # A drift that depends on x bends the lattice.
        rigid = frame.only_atoms and not np.ptp(frame.speed_at(frame.growth._landmarks))
        self.spacing = (rigid and problem.keeps_up(self._kind) and frame.lattice_spacing) or 0.0
        self._time, self._periods, self._highest = problem.first_time, 0.0, 0.0
        self._samples: list[tuple[float, float, complex]] = []
        self._losses = [(-math.inf, 0.0)]

    def see(self, time: float, snapshot: Snapshot) -> None:
        if not self.spacing or self._problem.order == 1 or (self._samples and time == self._time):
            return
        speed = setting_at(self._problem, self._kind, (self._time + time) / 2).net_speed
        self._time, self._periods = time, self._periods + speed * (time - self._time) / self.spacing
        self._samples.append((time, self._periods, _harmonic(snapshot, snapshot.sampled_log_w, self.spacing)))
        since, before, _ = self._samples[0]
        if len(self._samples) < _FEWEST_STEPS or abs(self._periods - before) < 1:
            return
        _, periods, harmonics = np.array(self._samples).T
        if (spread := np.exp(2j * np.pi * periods).std()) > _LEAST_SPREAD:
            height, self._samples = float(harmonics.std() / spread), self._samples[-1:]
            self._highest = max(
                self._highest, height / (_RELAXATION if abs(before) < _RELAXING_PERIODS else 1)
            )
            if height < _KEPT * self._highest:
                self._losses.append((since, self._highest))

    def lost(self, history: list[Snapshot]) -> Floats:
        """The height of the harmonic that is missing at each of the times."""
        if self._problem.order == 1:
            kept = np.abs([_harmonic(each, each.sampled_log_w, self.spacing) for each in history])
            return np.maximum(kept[0] - kept, 0)
        times, losses = np.array(self._losses).T
        return losses[np.searchsorted(times, self._problem.times[: len(history)]) - 1]


def lost_ripples(trajectory: Trajectory, problem: Problem, ripples: list[Ripple]) -> dict[str, Floats]:
    """Errors by name, with time along the first axis."""
    losses = np.zeros((3, len(trajectory.snapshots), len(ripples)))
    for index, ripple in enumerate(ripples):
        spacing, history = ripple.spacing, [row[index] for row in trajectory.snapshots]
        if spacing and all(_is_resolved(each, spacing) for each in history):
            # A weight that spans several classes averages the ripple out.
            felt = [
                [1, _harmonic(each, each.log_counted, spacing), _harmonic(each, each.sampled_log_w, spacing)]
                for each in history
            ]
            losses[..., index] = 2 * ripple.lost(history) * np.abs(felt).T
    of_density, of_size, of_stake = -np.log1p(-np.minimum(losses, 0.999))
    errors = {"log_density": of_density, "log_size": of_size, "log_total_size": of_size.max(axis=1)}
    if problem.order > 1:
        errors["log_stake"] = of_stake
    if trajectory.pairs:
        # A product has two factors, and its square mean is more uneven than theirs.
        of_bins, of_sizes, of_stakes = (4 * each.max(axis=1) for each in (of_density, of_size, of_stake))
        errors |= {
            "moment": of_bins,
            "correlation": of_bins,
            "size_cv2": of_sizes * (1 + trajectory.size_cv2),
            "size_products": of_sizes[:, None, None] * trajectory.relative_size_products,
            "stake_products": of_stakes[:, None, None] * np.abs([each.stakes for each in trajectory.pairs]),
        }
    return errors
