"""A steady wave at one speed, of any order, in reduced units with an offspring variance of 1."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats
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
