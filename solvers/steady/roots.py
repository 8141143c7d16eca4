"""The root of a rising function that is costly, slightly noisy, and may fail: ln N against the speed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.errors import ConvergenceError

_MOST_STEPS, _FEW_STEPS, _MOST_FAILURES = 50, 8, 4


@dataclass(frozen=True)
class Root:
    t: float
    slope: float
    miss: float

    def is_within(self, tolerance: float) -> bool:
        """Both in the value and in t."""
        return abs(self.miss) <= tolerance * min(1, self.slope)


def find_root(
    miss: Callable[[float], float],
    start: Root,
    ends: tuple[float, float],
    tolerance: float,
    resolution: float = 0,
    *,
    blind: bool = False,
    patient: bool = True,
) -> Root:
    """The secant method for a rising function, kept inside the bracket. The last call is at the root.

    A step may overshoot to a wave that cannot be solved. It is then taken back by half. If the start
    was a `blind` guess, the same goes for that. Unless `patient`, it gives up at a failure or in a few steps.
    """
    (below, above), t, slope = ends, start.t, start.slope
    tried: list[tuple[float, float]] = []
    failures = 0
    for _ in range(_MOST_STEPS if patient else _FEW_STEPS):
        try:
            value = miss(t)
        except ConvergenceError:
            failures += 1
            if failures > _MOST_FAILURES or not (patient and (tried or blind)):
                raise
            safe = tried[-1][0] if tried else t - 2 * math.copysign(failures, t)
            below, above = (t, above) if t < safe else (below, t)
            t = (t + safe) / 2
            continue
        if tried:
            # Points too close together would give a slope that is all noise.
            other, other_value = min(tried, key=lambda point: abs(point[1]))
            if abs(value - other_value) > 30 * tolerance and (value - other_value) * (t - other) > 0:
                slope = (value - other_value) / (t - other)
            elif value / other_value > 0.7:
                slope /= 4
        tried.append((t, value))
        below, above = (t, above) if value < 0 else (below, t)
        if failures and abs(value) > 10 * slope * (above - below):
            raise ConvergenceError(
                f"no wave of this size could be solved: the nearest has ln N off by {abs(value):.2g}, and "
                "those beyond it are too close to the end of the range of speeds"
            )
        if Root(t, slope, value).is_within(tolerance) or above - below <= resolution:
            return Root(t, slope, value)
        t = float(np.clip(t - np.clip(value / slope, -3, 3), *ends))
        slow = len(tried) > 3 and abs(value) > abs(tried[-3][1]) / 2 and ends[0] < below and above < ends[1]
        if slow or not below <= t <= above or any(t == point for point, _ in tried):
            t = (below + above) / 2
    raise ConvergenceError(f"the search for the speed stalled, with ln N off by {abs(tried[-1][1]):.1e}")
