"""Which theory describes an adapting population. The weights depend on physical numbers alone, and smoothly.

rare gains that matter?  ── yes ──  `sweeps`, through the background that the other mutations make
do mutations interfere?  ── yes ──  `travelling_wave`
otherwise                           `background_selection`
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.population.background_selection import BackgroundSelection
from tunedwaves.solvers.population.cutoff import Cutoff
from tunedwaves.solvers.population.fitted import FITTED, Fitted
from tunedwaves.solvers.population.forecast import Estimate, either, ramp
from tunedwaves.solvers.population.mutations import Mutations
from tunedwaves.solvers.population.sweeps import Sweeps, stronger
from tunedwaves.solvers.population.travelling_wave import TravellingWave

# Conventions, which say only where a handover lies and how wide it is. Both theories hold on either side.
# One theory hands over to the next while a physical number changes by the square of this factor.
_HANDOVER = 2.5
# Where rare gains make less than about this share of the variance, the two ways to treat them agree.
_MINOR = 0.03
# Gains count as comparable down to the first ratio of effects, and as fillers down to the second.
_NEAR_AND_FAR = 2, 8


def adapting(mutations: Mutations, size: float, fitted: Fitted = FITTED) -> Estimate:
    """For an offspring variance of 1."""
    return Adaptation(mutations, size, fitted).estimate


@dataclass(frozen=True, eq=False)
class Adaptation:
    mutations: Mutations
    size: float
    fitted: Fitted

    @cached_property
    def _balance(self) -> BackgroundSelection:
        return BackgroundSelection.of(self.mutations, self.size, self.fitted)

    @cached_property
    def _cutoff(self) -> Cutoff:
        return Cutoff.of(self.mutations, math.log(self.size))

    @cached_property
    def _supplies(self) -> Floats:
        """For each gain, the supply 2NₑU of comparable ones. Where it is small, the population waits.

        Sweeps of one size stay apart until that supply nears ln Ns, but weaker ones fill the waits between
        them. Diffusion and a ratchet with the constant D count as steps of ∛D at the rate ∛D.
        """
        mutations, gains = self.mutations, self.mutations.effects > 0
        supplies = np.full(len(gains), 1e300)
        if gains.any():
            spreads = mutations.rates * np.minimum(self._balance.lone_odds, 1) * mutations.effects**2 / 2
            step = math.cbrt(mutations.diffusion + spreads[~gains].sum()) + 1e-100 / self.size
            effects, rates = (np.append(each, step) for each in mutations.part(gains))
            sizes = 2 * self._balance.effective_sizes(effects)
            near, far = (
                stronger(effects / ratio, effects) @ (sizes * rates) + 1e-300 for ratio in _NEAR_AND_FAR
            )
            weaker = np.tanh((far / near - 1) / _NEAR_AND_FAR[1])
            supplies[gains] = (near * (1 / np.log(math.e + sizes * effects) + weaker))[:-1]
        return supplies

    def _common(self, steps: int) -> Floats:
        """The weight of each effect beyond a handover that lies so many `steps` above that to the wave."""
        return ramp(self._supplies, self.fitted.wave_supply * _HANDOVER ** (2 * steps), _HANDOVER)

    @cached_property
    def _sweeping(self) -> Floats:
        """The sweeps also take in the gains that are a little too common to decide for them."""
        return 1 - self._common(1)

    @property
    def _share_of_sweeps(self) -> float:
        if not self._sweeping.any():
            return 0.0
        variances = (self._cutoff.variances + 1e-300) * self._sweeping
        typical = math.exp(np.average(np.log(self._supplies), weights=variances))
        important = ramp(variances.sum() / (self._cutoff.variance + 1e-300), _MINOR, _HANDOVER)
        return float(important * (1 - ramp(typical, self.fitted.wave_supply, _HANDOVER)))

    def _with_sweeps(self) -> Estimate:
        others = replace(self, mutations=self.mutations.thinned(1 - self._sweeping).acting)
        gains = self.mutations.thinned(self._sweeping, 0.0).acting
        return Sweeps(gains, others.mutations, others._without_sweeps(), self.fitted).estimate

    def _wave(self) -> Estimate:
        return TravellingWave.of(self._cutoff, self.fitted).estimate

    def _without_sweeps(self) -> Estimate:
        """Gains that are too rare to make a wave count only with Kimura's rates here."""
        share = ramp(self._balance.strength(self._common(-1)), self.fitted.wave_strength, _HANDOVER)
        return either(lambda: self._balance.estimate, self._wave, float(share))

    @property
    def estimate(self) -> Estimate:
        return either(self._without_sweeps, self._with_sweeps, self._share_of_sweeps)
