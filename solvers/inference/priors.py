"""A free parameter's prior. The search sees each range as the unit interval."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

# This share of a law is cut off at each end, and the rest is held in so many bins.
_TAIL, _BINS = 5e-4, 256


@dataclass(frozen=True, eq=False)
class Prior:
    low: float
    high: float
    logarithmic: bool
    masses: Floats  # Of even bins of the unit interval.

    @classmethod
    def of(cls, name: str, given: Any) -> "Prior":
        """From two bounds, or from a continuous law of scipy.stats."""
        quantile = getattr(given, "ppf", None) or getattr(given, "icdf", None)
        if quantile is None:
            low, high = checks.interval(f"the bounds of {name}", _sorted(name, given))
            if np.sign(low) != np.sign(high):
                raise InputError(
                    f"the prior of {name} is uniform in its logarithm, so its bounds must have one sign and "
                    f"not be 0; or give the law scipy.stats.uniform({low:g}, {high - low:g}) in their place"
                )
            return cls(low, high, True, np.ones(1))
        try:
            low, median, high = checks.rising(name, quantile(np.array([_TAIL, 0.5, 1 - _TAIL]))).tolist()
            given.pdf(median)
        except (TypeError, AttributeError, InputError):
            raise InputError(
                f"the prior of {name} must be a continuous law with all its parameters"
            ) from None
        # The scale on which the median is nearer to the middle.
        linear = abs((median - low) / (high - low) - 0.5)
        logarithmic = low * high > 0 and abs(np.log(median / low) / np.log(high / low) - 0.5) < linear
        box = cls(low, high, bool(logarithmic), np.ones(1))
        return replace(box, masses=np.diff(given.cdf(box.value(np.linspace(0, 1, _BINS + 1)))))

    def value(self, place: Any) -> Any:
        if self.logarithmic:
            return self.low * (self.high / self.low) ** place
        return self.low + (self.high - self.low) * place

    def log_density(self, places: Floats) -> Floats:
        bins = np.clip((places * len(self.masses)).astype(int), 0, len(self.masses) - 1)
        return np.log(np.maximum(self.masses, 1e-300))[bins]

    def place_of(self, share: Any) -> Any:
        """Where this share of the prior lies below."""
        below = np.append(0, np.cumsum(self.masses))
        return np.interp(share, below / below[-1], np.linspace(0, 1, len(below)))


def _sorted(name: str, bounds: Any) -> Floats:
    """The bounds of a cost are often given by their size, as (-0.001, -0.1)."""
    ends = np.atleast_1d(checks.finite_array(f"the bounds of {name}", bounds))
    return np.sort(ends) if (ends < 0).all() else ends
