"""The factor exp(Γ) that carries the growth of the ridge, so that the unknown stays near 1.

Where the density is below one individual, individuals come in families: C(x, x) is near c₁(x), not c₁(x)². So
of the coordinates in one tail, only the outermost keeps its factor c₁.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Gauge:
    """Γ is a sum of broken lines: `ahead` of all coordinates but the largest, `behind` of all but the smallest."""

    breaks: Floats
    ahead: Floats
    behind: Floats

    @classmethod
    def of(cls, log_shape: Callable[[Floats], Floats], breaks: Floats) -> "Gauge":
        logs = log_shape(breaks)
        rarity = np.maximum(min(logs.max(), 0) - logs, 0)
        past_peak = np.arange(len(breaks)) > logs.argmax()
        return cls(breaks, rarity * past_peak, rarity * ~past_peak)

    def along(self, axis: int | Integers, order: int, x: Floats) -> Floats:
        """The term of Γ for a coordinate x that has `axis` larger ones."""
        ahead, behind = np.interp(x, self.breaks, self.ahead), np.interp(x, self.breaks, self.behind)
        return (axis > 0) * ahead + (axis < order - 1) * behind

    def on_axes(self, order: int, x: Floats) -> Floats:
        """The term of Γ for every axis, along a new first axis."""
        return self.along(np.arange(order).reshape(-1, *(1,) * x.ndim), order, x)

    def repeated(self, x: Floats) -> Floats:
        """What Γ gains when the coordinate x is repeated."""
        return np.interp(x, self.breaks, self.ahead + self.behind)

    def __call__(self, points: Floats) -> Floats:
        order = points.shape[1]
        return self.along(np.arange(order), order, -np.sort(-points, axis=1)).sum(axis=1)
