"""Reduced units, in which D = 1e-9 is no harder than D = 1."""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol, cast

import numpy as np

from tunedwaves.models.frame import Frame
from tunedwaves.models.growth import Growth, Linear
from tunedwaves.models.kernels import Kernel

# No cost is worse than death. Unless time is in generations, that is only known to be far above most effects.
_LETHAL_MEDIANS = 100.0


class _Model(Protocol):
    @property
    def growth(self) -> Growth: ...

    @property
    def kernel(self) -> Kernel: ...


def _without_lethal_tail(kernel: Kernel, spread: float, effect: float, lethal: float) -> tuple[float, float]:
    """A lognormal's moments are those of costs in the billions, which make no scale of the wave."""
    effects, rates = Frame.of(Linear(), kernel, 0.0).mutations()
    median = np.quantile(np.abs(effects), 0.5, weights=rates, method="inverted_cdf")
    longest = max(
        lethal, _LETHAL_MEDIANS * median, *(min(part._support[1], effect) for part in kernel._jumps)
    )
    if effect <= longest:
        return spread, effect
    return kernel._diffusion + float(rates @ np.maximum(effects, -longest) ** 2) / 2, float(longest)


@dataclass(frozen=True)
class Units:
    """The model's own length and rate, in the user's units."""

    length: float
    rate: float

    @classmethod
    def of(cls, model: _Model) -> "Units":
        kernel = model.kernel._frozen(lambda factor: factor.typical)
        # The size of the effects that carry the variance, which a crowd of tiny ones does not change.
        effect = max(
            (math.sqrt(part._cumulant(0.0, 4) / part._cumulant(0.0, 2)) for part in kernel._jumps),
            default=0.0,
        )
        spread = float(kernel._cumulant(0.0, 2)) / 2
        if effect > (lethal := model.growth._lethal_cost):
            spread, effect = _without_lethal_tail(kernel, spread, effect, lethal)
        return cls(*model.growth._own_units(spread, effect))

    @property
    def speed(self) -> float:
        return self.length * self.rate

    def reduce[M: _Model](self, model: M) -> M:
        """The same model in these units, with an offspring variance of 1."""
        changed: M = replace(
            cast(Any, model),
            growth=model.growth._in_units(self.length, self.rate),
            kernel=model.kernel._in_units(self.length, self.rate),
            offspring_variance=1,
        )
        return changed
