"""Sweeps by gains so far above 1/T that no lattice holds both them and the effects that act between them.

Each starts in a random individual, at Kimura's rate, and its clone replaces the population when it has grown.
"""

import math
from dataclasses import dataclass

import numpy as np

from tunedwaves.simulation.mutations import Mutations

# A sweep blocks those that start during it. Larger ones overtake it, so about this share of that is wrong.
_BLOCKING_ERROR = 0.3


@dataclass(frozen=True)
class SuddenSweeps:
    """They start at `rate` while none is under way, and last for `duration`. `e_fold` is the mean of 1/y.

    `speed` and `substitution_rate` include the purged costs that ride along. `bias` is about the relative
    error of all this.
    """

    rate: float = 0.0
    duration: float = 0.0
    e_fold: float = 0.0
    speed: float = 0.0
    substitution_rate: float = 0.0
    bias: float = 0.0

    @classmethod
    def of(cls, gains: Mutations, purged: Mutations, size: float, variance: float) -> "SuddenSweeps":
        """`size` is N/b, and `variance` that of the fitness on the lattice."""
        fixing = gains.fixing_among(purged, size)
        if not (rate := fixing.moment(0)):
            return cls()
        shares, y = fixing.rates / rate, fixing.effects
        duration = float(shares @ (np.log(math.e + 2 * size * y) / y))
        # Carriers of a cost are μ/|c| of the population, and their gain fixes 1 − |c|/y times as often.
        riding = np.maximum(1 + purged.effects / y[:, None], 0)
        loads, counts = riding @ purged.rates, riding @ (purged.rates / -purged.effects)
        finished = fixing.rates / (1 + rate * duration)
        bias = _BLOCKING_ERROR * rate * duration + float(shares @ ((variance + loads**2) / y**2))
        speed = float(finished @ np.maximum(y - loads, 0))
        return cls(rate, duration, float(shares @ (1 / y)), speed, float(finished @ (1 + counts)), bias)
