"""Watches every step of a forward pass for cells that are too coarse and ends that are too near."""

import numpy as np

from tunedwaves.solvers.degrees import roughness
from tunedwaves.solvers.time.problem import Problem
from tunedwaves.solvers.time.result import WINDOW_DEPTH, Snapshot
from tunedwaves.solvers.time.ripples import Ripple

# A rough start has smoothed itself after about this much reduced time.
_SETTLING = 0.2


class Watch:
    """`indicator` is each cell's largest relative roughness, and `margins` each end's largest importance.

    `weighted` is each cell's largest part in the error of the numbers alone.
    """

    def __init__(self, problem: Problem, cell_count: int) -> None:
        self.indicator, self.margins = np.zeros(cell_count), np.full(2, -np.inf)
        self._of_labels, self.weighted = problem.of_labels, np.zeros(cell_count)
        self.ripples = [Ripple(problem, index) for index in range(len(problem.subpopulations))]
        gap = problem.times[1] - problem.times[0] if len(problem.times) > 1 else 0.0
        self._settled = problem.first_time + min(_SETTLING, gap)

    def see(self, index: int, time: float, snapshot: Snapshot, log_prominence: float = 0.0) -> None:
        """One subpopulation. A dying type has a `log_prominence` below 0, and is held to that much less."""
        self.ripples[index].see(time, snapshot)
        for of_size in (False, True)[: 2 - self._of_labels]:
            self.weighted = np.maximum(self.weighted, snapshot.weighted_roughness(of_size=of_size))
        if time < self._settled:
            return
        importance = snapshot.importance + log_prominence
        self.margins = np.maximum(self.margins, [importance[0, :8].max(), importance[-1, -8:].max()])
        weight = np.exp(np.minimum(importance.max(axis=1) + WINDOW_DEPTH, 0))
        of_density = np.minimum(roughness(snapshot.ratio) / snapshot.scales, 1) * np.exp(log_prominence)
        self.indicator = np.max([self.indicator, of_density, weight * roughness(snapshot.log_w)], axis=0)


def log_prominence(snapshot: Snapshot, log_reference: float) -> float:
    """A type that cannot keep up matters by its size, compared with that of the reference."""
    return 0.0 if snapshot.weight else min(snapshot.log_size - log_reference + 3, 0.0)
