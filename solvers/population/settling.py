"""How long a clone takes to come near the steady speed.

Until then, its mutations hardly interfere. Each moves the mean by its effect, times odds that grow with its
age as under selection alone, until they level off at Kimura's. This sum is followed up to the steady speed.
"""

import math

import numpy as np

from tunedwaves.models.arrays import rising_root
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model

# Within this share of the steady speed. One below this share of the variance is judged against the latter.
_NEAR = 0.1
# A sweep's random start slows the rise of its odds, as a power law with about this inverse exponent.
_STRAGGLING = 1.5
# The share of the time that covers nine in ten of the misses against `evolve`.
_ERROR = 0.25


def settling_time(model: Model, size: float, speed: float, speed_error: float) -> tuple[float, float]:
    """When the mean speed of replicates first comes within 10% of `speed`, and the error of that.

    It is for adaptation only. Both are NaN if the speed is.
    """
    if math.isnan(speed):
        return math.nan, math.nan
    frame, size = Frame.of(model.growth, model.kernel, 0.0), size / model.offspring_variance
    y, rates = frame.mutations() if frame.jumps else (np.empty(0), np.empty(0))
    scaled = np.clip(2 * size * y, -600, None)
    # Kimura's odds, less 1.
    excess = np.where(np.abs(scaled) < 1e-4, scaled / 2, scaled / -np.expm1(-scaled - 1e-300) - 1) + 1e-300
    gains, weights = y > 0, rates * y * excess
    straggling = _STRAGGLING * excess[gains] / (1 + excess[gains])

    def variance(time: float) -> float:
        risen = y * time / excess
        grown = np.expm1(np.minimum(y[gains] * time, 600)) / excess[gains]
        risen[gains] = np.log1p(straggling * grown) / straggling
        return float(weights @ -np.expm1(-risen)) - 2 * frame.diffusion * size * math.expm1(-time / size)

    longest = 30 * size
    steady = min(speed - model.kernel._drift - float(rates @ y), variance(longest))
    wanted = steady - _NEAR * max(abs(speed), _NEAR * steady)
    if not wanted > 0:
        return 0.0, 0.0
    # The variance never rises faster than at first, but for the growth of gains.
    shortest = min(wanted / (float(rates @ y**2) + 2 * frame.diffusion), 1 / float(y.max(initial=1e-300))) / 4
    time = math.exp(
        rising_root(
            lambda log: math.log(variance(math.exp(log)) / wanted),
            math.log(shortest),
            math.log(longest),
            1e-7,
        )
    )
    slope = (variance(1.01 * time) - wanted) / (0.01 * time)
    return time, min(math.hypot(_ERROR * time, speed_error / max(slope, 1e-300)), time)
