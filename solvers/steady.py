"""A steady wave at one speed, of any order, in reduced units with an offspring variance of 1."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.profiles import FirstOrder


@dataclass(frozen=True, eq=False)
class Steady:
    """`moments` is None at order 1, and else the result of the wedge's solver or of the pair's."""

    first: FirstOrder
    order: int
    moments: Any = None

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

    def log_ratio(self, x: ArrayLike) -> Floats:
        """ln of the mean density over its shape at order 1."""
        if self.moments is None:
            return np.zeros(np.shape(x))
        return self.moments.log_ratio(np.clip(x, *self.moments.window))

    def log_density(self, x: ArrayLike) -> Floats:
        return self.first.log_shape(x) + self.log_ratio(x)

    def mean_log_size(self) -> tuple[float, float]:
        """The mean of ln N and its numerical error, if N is gamma distributed."""
        from scipy.special import digamma, polygamma

        shape = 1 / self.moments.size_cv2
        sensitivity = shape**2 * (polygamma(1, shape) - 1 / shape)
        error = self.log_size_error + sensitivity * self.moments.errors["size_cv2"]
        return float(self.log_mean_size + digamma(shape) - math.log(shape)), float(error)
