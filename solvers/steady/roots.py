"""The root of a rising function that is costly, slightly noisy, and may fail: ln N against the speed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.errors import ConvergenceError

_MOST_STEPS, _FEW_STEPS, _MOST_FAILURES = 50, 8, 4
# In t. A wave further than this from the last one may have nothing in common with it.
_LONGEST_STEP = 3.0
# Points closer together than this many tolerances, or than the most noise, would give a false slope.
_APART, _MOST_NOISE = 30.0, 0.3
# A step that leaves more than this share of the miss shows that the slope was far too steep.
_STUCK = 0.7
# Rounding in t.
_FINEST = 1e-14


@dataclass(frozen=True)
class Root:
    t: float
    slope: float
    miss: float

    def is_within(self, tolerance: float) -> bool:
        """Both in the value and in t."""
        return abs(self.miss) <= tolerance * min(1, self.slope)


class _Trials:
    """The function as scipy sees it: each point is solved once, and is a root if it is near enough."""

    def __init__(self, miss: Callable[[float], float], slope: float, tolerance: float) -> None:
        self._miss, self._slope, self._tolerance = miss, slope, tolerance
        self.points: list[Root] = []

    def __call__(self, t: float) -> float:
        point = next((point for point in self.points if point.t == t), None) or self._solve(t)
        return 0.0 if point.is_within(self._tolerance) else point.miss

    def _solve(self, t: float) -> Root:
        value = self._miss(t)
        if self.points:
            best = min(self.points, key=lambda point: abs(point.miss))
            rise, noise = value - best.miss, min(_APART * self._tolerance, _MOST_NOISE)
            if abs(rise) > noise and rise * (t - best.t) > 0:
                self._slope = rise / (t - best.t)
            elif value / best.miss > _STUCK:
                self._slope /= 4
        self.points.append(Root(t, self._slope, value))
        return self.points[-1]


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
    """Steps along the slope until the root is bracketed, then Brent's method. The last call is at the root.

    Without a root between the `ends`, that is the nearer end. A step may overshoot to a wave that cannot be
    solved. It is then taken back by half. If the start was a `blind` guess, the same goes for that. Unless
    `patient`, it gives up at a failure or in a few steps.
    """
    from scipy.optimize import brentq

    trials, steps = _Trials(miss, start.slope, tolerance), _MOST_STEPS if patient else _FEW_STEPS
    (below, above), t, points, failures = ends, start.t, trials.points, 0
    for step in range(steps):
        try:
            value = trials(t)
        except ConvergenceError:
            failures += 1
            if failures > _MOST_FAILURES or not (patient and (points or blind)):
                raise
            safe = points[-1].t if points else t - 2 * math.copysign(failures, t)
            below, above = (t, above) if t < safe else (below, t)
            t = (t + safe) / 2
            continue
        last = points[-1]
        below, above = (t, above) if value < 0 else (below, t)
        if not value or above - below <= resolution:
            return last
        if value * points[0].miss < 0:
            _, found = brentq(
                trials,
                below,
                above,
                xtol=resolution or _FINEST,
                maxiter=steps - step,
                full_output=True,
                disp=False,
            )
            if not trials(points[-1].t) or (resolution and found.converged):
                return points[-1]
            break
        if failures and abs(value) > 10 * last.slope * (above - below):
            raise ConvergenceError(
                f"no wave of this size could be solved: the nearest has ln N off by {abs(value):.2g}, and "
                "those beyond it are too close to the end of the range of speeds"
            )
        t = float(np.clip(t - np.clip(value / last.slope, -_LONGEST_STEP, _LONGEST_STEP), *ends))
        if not below <= t <= above:
            t = (below + above) / 2
    raise ConvergenceError(f"the search for the speed stalled, with ln N off by {abs(points[-1].miss):.1e}")
