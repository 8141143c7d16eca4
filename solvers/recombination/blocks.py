"""Divides the genome around a site into an asexual block and the loosely linked rest.

A mutation at a site that is parted at the rate r belongs to the block with the weight g(r). Otherwise it only
adds to the variance V in the fitness of a lineage's background. The lineage keeps that background for a time
1/(r + λ), which makes the size N exp(−Σ V (1 − g)/(r + λ)²). For strong costs λ is the cost, and this is the
classical formula of background selection.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.population.mutations import Mutations
from tunedwaves.solvers.recombination.fitted import Fitted

# g falls as these powers of r. Competition reaches further than a shared tree does.
_COMPETING_POWER, _SHARING_POWER = 1.5, 3.0
# A sweep joins a pair with a chance that falls as (2Ny)^(−2r/y), until that is about 1/Ny. The power follows
# this if it rises from so many e-folds on.
_HARD_SWEEP = 8.0
# A wait of more than this many durations of a sweep shrinks its block no further. Without such a limit a
# longer wait and a smaller block would feed each other, and the answer would jump.
_LONGEST_WAIT = 8.0


@dataclass(frozen=True, eq=False)
class Division:
    """For each effect (rows) and each rate of separation: g, and 1/(r + λ)²."""

    weights: Floats
    memories: Floats

    def in_block(self, shares: Floats) -> Floats:
        return self.weights @ shares

    def drifts(self, variances: Floats, shares: Floats) -> Floats:
        """What each effect in the rest of the genome takes from ln N."""
        return variances * (((1 - self.weights) * self.memories) @ shares)


@dataclass(frozen=True, eq=False)
class Scales:
    """The rates that recombination is measured against. The last effect is 0, and stands for diffusion."""

    mutations: Mutations
    size: float
    pair_time: float
    fitted: Fitted

    @cached_property
    def effects(self) -> Floats:
        return np.append(self.mutations.effects, 0.0)

    @cached_property
    def _gains(self) -> Floats:
        return np.maximum(self.effects, 0)

    @cached_property
    def _costs(self) -> Floats:
        return np.maximum(-self.effects, 0)

    @cached_property
    def _folds(self) -> Floats:
        """By how many e-folds a sweep grows."""
        return np.log(2 + 2 * self.size * self._gains)

    @cached_property
    def _depth(self) -> float:
        """The spread of a wave, times its pair time, grows with the e-folds by which that time is below N."""
        return 1 + math.log(self.size / min(self.pair_time, 2 * self.size))

    @cached_property
    def _linking(self) -> float:
        return 1 / (self.pair_time * math.sqrt(self._depth))

    def pace(self, effects: Floats) -> Floats:
        """How fast selection settles the fate of each effect."""
        return np.where(effects > 0, self.fitted.forgetting_sweep * effects, -effects)

    def for_fates(self, separations: Floats, pace: float) -> Division:
        """As it is felt by a new mutation of this `pace`."""
        linking = self._linking * (1 + self.pair_time * self._gains / (_LONGEST_WAIT * self._folds))
        reach = np.hypot(self.fitted.competing * linking, self.fitted.competing_cost * self._costs)
        return self._division(separations, reach, np.array(_COMPETING_POWER), self._costs + pace)

    def for_trees(self, separations: Floats) -> Division:
        """As it is felt by a pair of neutral lineages."""
        sweeping = self.fitted.sharing_sweep * self._gains / self._folds
        reach = np.hypot(self.fitted.sharing * self._linking, sweeping)
        power = _SHARING_POWER + (sweeping / reach) ** 2 * (self._folds / _HARD_SWEEP) ** 4
        return self._division(separations, reach, power, self.pace(self.effects))

    def _division(self, separations: Floats, reach: Floats, power: Floats, paces: Floats) -> Division:
        slowest = self.fitted.forgetting * math.cbrt(self._depth) / self.pair_time
        forgetting = slowest * np.cbrt(1 + np.minimum(paces / slowest, 1e90) ** 3)
        weights = (1 + separations / (power * reach)[:, None]) ** -power[..., None]
        return Division(weights, np.add.outer(forgetting, separations) ** -2.0)
