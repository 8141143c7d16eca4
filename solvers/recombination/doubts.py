"""The error bars of the theory. They grow with the distance from its two exact limits.

The coefficients are set so that nine bars in ten hold for the fitted populations, with a margin.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.population.forecast import Forecast
from tunedwaves.solvers.population.kimura import log_kimura
from tunedwaves.solvers.recombination.fates import Fates, Genome

# Of ln T₂: in general; for each e-fold that sweeps take, if all sites are alike; if their effects differ.
_TIME, _TIME_ALIKE, _TIME_SPREAD = 0.04, 0.08, 0.09
# Of the odds: of a gain; the same if all sites are alike; of a cost, for each e-fold below 1.
_GAIN, _GAIN_ALIKE, _COST = 0.05, 0.08, 0.06
# The last again, for each e-fold of drift from sites that are all alike.
_COST_ALIKE = 0.15
# The block sets its own size, which makes up for this much of its errors once the genome is loosely linked.
_MADE_UP = 0.6
# The tested range: the mean Ny of the gains, and N/T₂. Each e-fold beyond adds the third to the bars.
_STRONGEST, _DEEPEST, _BEYOND = 300.0, 30.0, 0.04
# A smaller widening is not worth a warning, since the population is then close to a limit.
_NOTED = 0.005


def _saturating(folds: float) -> float:
    return -math.expm1(-2 * max(folds, 0))


@dataclass(frozen=True, eq=False)
class Doubts:
    """`trees` is the forecast of the block that shares a tree, which holds `in_block` of each effect."""

    genome: Genome
    fates: Fates
    pair_time: float
    trees: Forecast
    in_block: Floats
    block_depth: float

    @cached_property
    def _effects(self) -> Floats:
        return np.append(self.genome.mutations.effects, 0.0)

    @cached_property
    def _variances(self) -> Floats:
        return self.genome.variances(self.fates.log_odds, self.fates.selection_time) + 1e-300

    @cached_property
    def _rising(self) -> Floats:
        return np.where(self._effects >= 0, self._variances, 0)

    @cached_property
    def _depth(self) -> float:
        return math.log(self.genome.size / self.pair_time)

    @cached_property
    def _gain(self) -> float:
        return float(np.average(self._effects, weights=self._rising))

    @cached_property
    def _alike(self) -> float:
        """1 if all sites are parted at one rate. No average over distances then hides a wrong g(r)."""
        logs, shares = np.log(self.genome.separations + 1e-300), self.genome.shares
        return math.exp(-2 * float((logs - logs @ shares) ** 2 @ shares))

    @cached_property
    def _sweeping(self) -> float:
        """How far gains set the pair time. A wave gains about ten times 1/T₂ in that time."""
        return -math.expm1(-float(self._rising.sum()) * self.pair_time**2 / 10)

    @cached_property
    def _looseness(self) -> float:
        """0 for an asexual population, and 1 if the block is a small part of the genome."""
        weights = self._variances / (1 + np.abs(self._effects) * self.pair_time)
        return math.sqrt(max(1 - np.average(self.in_block, weights=weights), 0))

    @cached_property
    def _hindered(self) -> float:
        """0 if gains fix at Kimura's rate, and 1 if they are far below it."""
        genome = self.genome
        free = genome.variances(log_kimura(2 * genome.size * genome.mutations.effects), genome.size)
        return _saturating(math.log((free[self._effects >= 0].sum() + 1e-300) / self._rising.sum()))

    @cached_property
    def _beyond(self) -> float:
        strength = math.log(max(self.genome.size * self._gain / _STRONGEST, 1))
        folds = max(strength * max(self._sweeping, self._hindered), self._depth - math.log(_DEEPEST), 0)
        return _BEYOND * self._looseness * folds

    @property
    def untested(self) -> str:
        """A message, if the population is outside the tested range."""
        if self._beyond < _NOTED:
            return ""
        return (
            f"The theory of recombination was tested for gains up to Ns = {_STRONGEST:g} and B down to "
            f"{1 / _DEEPEST:.2g}. Here Ns = {self.genome.size * self._gain:.2g} and B = "
            f"{math.exp(-self._depth):.2g}, so the bars were widened by a guess of up to {self._beyond:.1%}."
        )

    @property
    def errors(self) -> dict[str, float]:
        return self._of_fates() | {"pair_time": self.pair_time * self._of_pair_time()}

    def _of_pair_time(self) -> float:
        squares = np.average(self._effects**2, weights=self._rising)
        spread = math.sqrt(max(squares / (self._gain**2 + 1e-300) - 1, 0))
        own = math.hypot(
            _TIME * _saturating(self._depth),
            _TIME_ALIKE * self._sweeping * self._alike * self._depth,
            _TIME_SPREAD * self._sweeping * min(spread, 1) * self.block_depth,
        )
        block = self.trees.errors["pair_time"] / self.trees.values["pair_time"]
        return min(math.hypot(block, self._looseness * own, self._beyond), 1)

    def _of_fates(self) -> dict[str, float]:
        fates, mutations = self.fates, self.genome.mutations
        logs = fates.log_odds
        # What selection changes in the flux of each effect, and the block's share of that.
        moved = np.append(mutations.rates * np.exp(logs) * np.abs(logs * mutations.effects), self._rising[-1])
        share = float(np.average(fates.shares, weights=moved + 1e-300))
        loose = math.sqrt(max(1 - share, 0))
        gain = self._hindered * math.hypot(loose * _GAIN, loose * _GAIN_ALIKE * self._alike, self._beyond)
        # The odds of a weak cost already feel a slight loss of diversity.
        cost = _saturating(3 * self._depth) * math.hypot(
            loose * _COST, _COST_ALIKE * self._alike * fates.state[1], self._beyond
        )
        log_errors = np.where(logs > 0, -gain * np.expm1(-np.abs(logs)), -cost * logs)
        own = mutations.errors(logs, log_errors, gain * fates.selection_time)
        # The block has one size for all effects, which is chosen for the speed.
        own["substitution_rate"] *= 2
        kept = (1 - _MADE_UP * loose) / share
        return {
            name: math.hypot(error, kept * fates.block.forecast.errors[name]) for name, error in own.items()
        }
