"""Reduced units, in which D = 1e-9 is no harder than D = 1."""

import math
from dataclasses import dataclass

from tunedwaves.models.model import Model


@dataclass(frozen=True)
class Units:
    """The model's own length and rate, in the user's units."""

    length: float
    rate: float

    @classmethod
    def of(cls, model: Model) -> "Units":
        kernel = model.kernel
        # The size of the effects that carry the variance, which a crowd of tiny ones does not change.
        effect = max(
            (math.sqrt(part._cumulant(0.0, 4) / part._cumulant(0.0, 2)) for part in kernel._jumps),
            default=0.0,
        )
        spread = float(kernel._cumulant(0.0, 2)) / 2
        return cls(*model.growth._own_units(spread, effect))

    @property
    def speed(self) -> float:
        return self.length * self.rate

    def reduce(self, model: Model) -> Model:
        """The same model in these units, with an offspring variance of 1."""
        return Model(
            growth=model.growth._in_units(self.length, self.rate),
            kernel=model.kernel._in_units(self.length, self.rate),
            offspring_variance=1,
        )
