"""The line whose square carries C: that of order 1, fine enough for the lines of descent, and its gauge."""

from itertools import pairwise

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.meshes.grading import split
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.line.coverage import importance
from tunedwaves.solvers.line.gauges import improved_gauge
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.moments import sharp_kinks

# In a cell, ln c₁ may change by this much for each degree of the polynomials.
_STEEPEST = 0.55


def _lifted(gauge: Piecewise, first: FirstOrder) -> Piecewise:
    """Behind a trough the gauge may lie far below the peaks of mutants, which spoils the conditioning."""
    gaps = first.sampled_log_shape.max(axis=1) - gauge(first.quadrature[0]).max(axis=1)
    gaps = np.maximum(gaps - 6, 0) * (gauge.breaks[1:] < first.window[0])
    lift = Piecewise.linear(gauge.breaks, np.append(np.maximum.accumulate(gaps[::-1])[::-1], 0))
    return Piecewise(gauge.breaks, gauge.coefficients + lift.with_degree(gauge.degree).coefficients)


class PairMesh:
    def __init__(self, first: FirstOrder) -> None:
        self.first, self._x = first, first.quadrature[0].ravel()
        self._gauge = improved_gauge(first.gauge, first.gauge, first.ratio)
        self._gauge = self._gauge.rescaled(offset=float(first.log_shape(first.tip) - self._gauge(first.tip)))
        self._gauge = _lifted(self._gauge, first)
        # Not from the gauge, which loses the level of c₁ across a trough, and with it the mutants beyond.
        logs = importance(
            first.frame.growth, self._x, first.sampled_log_w.ravel(), first.sampled_log_shape.ravel()
        )
        self._importance = np.minimum(np.maximum.accumulate(logs), np.maximum.accumulate(logs[::-1])[::-1])
        low, high = np.searchsorted(self._x, first.window)
        behind, ahead = (np.minimum.accumulate(each) for each in (logs[low::-1], logs[high - 1 :]))
        self._remoteness = np.zeros(len(logs))
        self._remoteness[low::-1], self._remoteness[high - 1 :] = behind[0] - behind, ahead[0] - ahead

    def gauge(self, breaks: Floats) -> Piecewise:
        """Close to ln c₁, and continuous."""
        slope = Piecewise.project(self._gauge, breaks, 2).derivative().with_degree(1)
        slope.coefficients[:, 0] = np.diff(self._gauge(breaks)) / np.diff(breaks)
        return slope.antiderivative().rescaled(offset=float(self._gauge(breaks[0])))

    def importance(self, x: Floats) -> Floats:
        return np.interp(x, self._x, self._importance)

    def depth(self, x: Floats) -> Floats:
        """How far the importance has fallen from that at the nearer end of the window. It is 0 inside."""
        inside = np.clip(x, *self.first.window)
        return np.maximum(self.importance(inside) - self.importance(x), 0)

    def influence(self, x: Floats) -> Floats:
        """How much an error at x matters to the fields on the window. Beyond a trough it does not."""
        inside = (x >= self.first.window[0]) & (x <= self.first.window[1])
        return np.where(inside, 1, np.exp(-np.interp(x, self._x, self._remoteness)))

    def first_breaks(self, degree: int, rtol: float) -> Floats:
        """Ahead of the tip, C/(c₁c₁) grows like 1/c₁, so that the polynomials must follow c₁ itself."""
        breaks = self.first.log_w.breaks
        fall = np.abs(np.diff(np.minimum(self._gauge(breaks), 0)))
        breaks = split(breaks, np.maximum(np.ceil(fall / (_STEEPEST * degree)), 1).astype(np.int64))
        near = np.flatnonzero(self.depth(breaks) < 13 + max(np.log(1e-6 / rtol), 0))
        return breaks[max(near[0] - 1, 0) : near[-1] + 2]

    def thinned(self, breaks: Floats, degree: int, tolerance: float) -> Floats:
        """Without the vertices whose kinks in w and c₁ are too faint for this degree to mind."""
        first, edges = (
            self.first,
            [*self.first.frame.growth._edges, *sharp_kinks(self.first.frame, *breaks[[0, -1]])],
        )

        def fits(cell: Floats) -> bool:
            x = np.linspace(cell[0], cell[1], 4 * degree)
            if np.ptp(self._gauge(x)) > _STEEPEST * degree or any(x[0] < edge < x[-1] for edge in edges):
                return False
            misfits = [
                np.abs(Piecewise.project(logs, cell, degree)(x) - logs(x))
                for logs in (first.log_w, first.log_shape_on_mesh)
            ]
            return bool((self.influence(x) * misfits).max() < tolerance)

        kept = [breaks[0]]
        for vertex, following in pairwise(breaks[1:]):
            if not fits(np.array([kept[-1], following])):
                kept.append(vertex)
        return np.append(kept, breaks[-1])

    def truncation(self, breaks: Floats) -> float:
        """The relative error that the ends of the mesh cause in the numbers."""
        margins = np.linspace(breaks[[0, -1]], 0.8 * breaks[[0, -1]] + 0.2 * breaks[[1, -2]], 5)
        return float(10 * np.exp(self.importance(margins)).max())
