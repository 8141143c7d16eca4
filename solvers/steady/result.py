"""A steady wave at one speed, of any order, in reduced units with an offspring variance of 1."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats
from tunedwaves.models.formulas import log_sweep_size, sweep_speed
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.moments import Moments


@dataclass(frozen=True, eq=False)
class Steady:
    """`moments` is None at order 1."""

    first: FirstOrder
    order: int
    moments: Moments | None = None

    @property
    def higher(self) -> Moments:
        """The moments, for a caller that knows the order to be above 1."""
        assert self.moments is not None
        return self.moments

    @property
    def log_mean_size(self) -> float:
        return self.first.log_size if self.moments is None else self.moments.log_mean_size

    @property
    def log_size_error(self) -> float:
        return self.first.errors["log_size"] if self.moments is None else self.moments.errors["log_mean_size"]

    @property
    def relative_error(self) -> float:
        """Of a smooth average over the mean density, beyond what the two degrees of `first` show."""
        own = 0.0 if self.moments is None else self.moments.errors["log_mean_size"]
        return own + self.first.errors["log_size"] / 2

    @property
    def unknowns(self) -> int:
        return int((self.moments or self.first).unknowns)

    @property
    def window(self) -> tuple[float, float]:
        (low, high), (other_low, other_high) = self.first.window, (self.moments or self.first).window
        return max(low, other_low), min(high, other_high)

    @property
    def at_order_1(self) -> "Steady":
        """The wave of the same speed for which u is exactly the fixation probability."""
        return Steady(self.first, 1)

    def log_ratio(self, x: ArrayLike) -> Floats:
        """ln of the mean density over its shape at order 1."""
        if self.moments is None:
            return np.zeros(np.shape(x))
        return self.moments.log_ratio(np.clip(x, *self.moments.window))

    def log_density(self, x: ArrayLike) -> Floats:
        return self.first.log_shape(x) + self.log_ratio(x)

    def mean_log_size(self) -> tuple[float, float]:
        """ln of the fixed size that has this wave's speed, and its numerical error.

        A lucky lineage at the tip dilutes all others by 1 + z, at the rate dz/z², and N stays that much lower
        for a delay. So ln E[N^q] = q ln N̄ + a q (ψ(q + 1) − ψ(2)), whence a = ln(1 + CV²) = ln N̄ − E[ln N].
        Where sweeps are isolated, N comes in bursts and that is far too low, but their own size is a bound.
        """
        cv2, frame = self.higher.size_cv2, self.first.frame
        estimate = self.log_mean_size - math.log1p(cv2)
        if frame.growth._is_fitness and sweep_speed(frame, math.exp(min(estimate, 300))) < frame.speed:
            return log_sweep_size(frame), 1e-10
        return estimate, self.log_size_error + self.higher.errors["size_cv2"] / (1 + cv2)
