"""A function of time that the user gives, sampled far more finely than a simulation steps."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats

# Its multiples spread evenly over [0, 1).
GOLDEN_RATIO = (5**0.5 - 1) / 2
# A course has this many cells in each step, within these limits, and holds no more numbers than the last.
_CELLS_IN_STEP, _FEWEST_CELLS, _MOST_CELLS, _MOST_NUMBERS = 64, 2**12, 2**17, 2**22
# Each segment of a table has cells of its own, so that even the briefest bottleneck counts.
_CELLS_IN_SEGMENT = 8


def scattered(edges: Floats) -> Floats:
    """One time in each cell, placed so that no period can hide between them."""
    return edges[:-1] + np.diff(edges) * ((0.5 + GOLDEN_RATIO * np.arange(len(edges) - 1)) % 1)


class TimeCourse:
    """`values` has a row for each cell between the `edges`, and a column for each number that `at` gives."""

    def __init__(self, at: Callable[[float], ArrayLike], duration: float, step: float, knots: Floats) -> None:
        self.at, most = at, min(_MOST_CELLS, _MOST_NUMBERS // np.size(at(0.0)))
        cells = int(min(max(_CELLS_IN_STEP * duration / step, _FEWEST_CELLS), most))
        parts = min(_CELLS_IN_SEGMENT, most // max(len(knots), 1)) or 1
        inner = np.linspace(knots[:-1], knots[1:], parts + 1).clip(0, duration)
        self.edges = np.union1d(np.linspace(0, duration, cells + 1), inner)
        self.values = np.array([at(time) for time in scattered(self.edges).tolist()]).reshape(
            len(self.edges) - 1, -1
        )
        self.shares = np.diff(self.edges) / duration

    def between(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Shares of that time, and the rows of values that go with them. Before time 0 nothing changes."""
        if end <= 0:
            return np.ones(1), np.reshape(self.at(0.0), (1, -1))
        first = min(max(int(self.edges.searchsorted(start, side="right")) - 1, 0), len(self.values) - 1)
        edges = self.edges[first : max(int(self.edges.searchsorted(end)), first + 1) + 1]
        lengths = np.diff(edges.clip(start, end)) + 1e-300
        return lengths / lengths.sum(), self.values[first : first + len(lengths)]

    def mean(self, start: float, end: float) -> Floats:
        shares, values = self.between(start, end)
        return values[0] + shares @ (values - values[0])

    @property
    def precision(self) -> float:
        """About the relative error of the mean of all values, from the gap between odd and even cells."""
        even, odd = (
            np.average(self.values[part::2].mean(axis=1), weights=self.shares[part::2]) for part in (0, 1)
        )
        return float(abs(even - odd) / (even + odd))

    def resolving(self, values: Floats, longest: float, tolerance: float) -> float:
        """A time over which these values, one for each cell, differ so little from their moving mean."""
        middles, totals = (
            (self.edges[1:] + self.edges[:-1]) / 2,
            np.append(0, np.cumsum(self.shares * values)),
        )
        duration, time = self.edges[-1], longest
        while time > 2 * duration / len(values):
            low, high = np.maximum(middles - time / 2, 0), np.minimum(middles + time / 2, duration)
            means = (np.interp(high, self.edges, totals) - np.interp(low, self.edges, totals)) / (high - low)
            if self.shares @ np.abs(means * duration - values) <= tolerance:
                break
            time /= 2
        return time
