"""The scales of a wave that may advance by rare, long jumps."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from tunedwaves.models.frame import Frame
from tunedwaves.models.kernels import Tabulated
from tunedwaves.simulation.mutations import Mutations
from tunedwaves.simulation.scales import DEPTH, Scales

# WKB fails if the jumps that it relies on are this many times as long as the nose.
_OVERSHOOT = 10.0
# The share of a lineage's prospects that may lie in jumps beyond the lattice. They land on its last site.
_BEYOND = 1e-3


class LeapingScales(Scales):
    """WKB values a jump by y at exp(ky), although w saturates at the tip. In a long tail of gains it then
    relies on absurdly rare ones. So `frame` keeps the gains up to the size that puts the tip furthest back.
    """

    @cached_property
    def _whole(self) -> Scales:
        return Scales(self.model, self.speed)

    @property
    def leaps(self) -> bool:
        return self.frame is not self._whole.frame

    @cached_property
    def frame(self) -> Frame:
        best = self._whole
        jumps, k = best.frame.jumps, best.slope
        length = sum(float(part._cumulant(k, 3)) for part in jumps) / float(best.frame.symbol(k, 2))
        # Where growth levels off, the nose is about as long as the jumps, however long those are.
        overshoot = _OVERSHOOT if math.isinf(self.model.growth._peak) else 1 / _OVERSHOOT
        if best.frame.only_atoms or length <= overshoot * best.nose_width:
            return best.frame
        every = Mutations.of(best.frame)
        for cut in every.effects[-1] / 2.0 ** np.arange(60):
            near, trial = every[every.effects <= cut], Scales(self.model, self.speed)
            if cut > _OVERSHOOT * best.tip:
                continue
            if cut < best.tip / _OVERSHOOT or not len(near.effects) or near.effects[-1] <= 0:
                break
            trial.frame = replace(best.frame, jumps=(Tabulated(near.effects, near.rates),))
            if trial.frame.symbol(0.0, 1) < 0 < trial.frame.front_speed and trial.tip < best.tip:
                best = trial
        return best.frame

    @property
    def useful_jump(self) -> float:
        return self.tip - self.bulk if self.leaps else math.inf

    @cached_property
    def fall_ahead(self) -> float:
        if not self.leaps:
            return self._whole.fall_ahead
        every, tip = Mutations.of(self._whole.frame), self.tip - self.bulk
        gains = every[every.effects > 0]
        worth = gains.rates * np.exp(self.slope * np.minimum(gains.effects - tip, 0))
        worth *= np.maximum(gains.effects / tip, 1) ** 2 if math.isinf(self.model.growth._peak) else 1
        longest = gains.effects[np.cumsum(worth[::-1])[::-1] > _BEYOND * worth.sum()].max()
        return min(DEPTH / float(longest), 2 * self.slope)

    def extent(self, *, tuned: bool) -> tuple[float, float]:
        low, high = super().extent(tuned=tuned)
        # During a sweep, those whom it replaces fall behind the mean by its whole effect.
        reach = DEPTH / self.fall_ahead
        return (min(low, self.bulk - reach / 2), max(high, self.tip + reach)) if self.leaps else (low, high)
