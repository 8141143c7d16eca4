"""Beneficial mutations that fix one after another, and what each sweep takes from the next."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.population.fitted import Fitted

# Ns at which a beneficial fixation drags half as much neutral diversity with it as a hard sweep does.
_HALF_SWEEP = 2.6
# A newcomer escapes the sweeps that are weaker than itself, as this power of the ratio of the effects.
_RIVALRY = 4
# An effect times the pair time, from which a mutation leaps past the tip of a wave.
_LEAP = 10.0


def kimura(scaled_effect: Floats) -> Floats:
    """How many times as often as a neutral mutation one with this 2Ny fixes."""
    x = np.where(scaled_effect == 0, 1e-300, np.maximum(scaled_effect, -600))
    return x / -np.expm1(-x)


def _kimura_excess(x: Floats) -> Floats:
    """kimura − 1, without its cancellation."""
    return np.where(np.abs(x) < 1e-4, x / 2, kimura(x) - 1)


def head_start(supply: float) -> float:
    """How much sooner than ln(2Ns)/s + 1/(2NUs) one sweep follows the last, in units of 1/s, at θ = 2NU.

    The next class is a branching process fed by a logistic sweep. Its amplitude Z has the Laplace transform
    exp(−θ φ(z)), with φ(z) = ∫du/(u²/z + u + ½), and the time to the next sweep is −E[ln Z]/s.
    """
    step, supply = 0.25, min(max(supply, 1e-9), 1e120)
    # Z is of the order of θ² where that is large.
    z = np.exp(np.arange(25 - step / 2, -40 - 2 * math.log1p(supply), -step)[::-1])
    root = np.sqrt(np.abs(1 - 2 / z))
    phi = 2 * np.where(z > 2, np.log(np.sqrt(z / 2) * (1 + root)), np.arctan(root)) / root
    beyond = math.expm1(-supply * (phi[-1] + step / 2)) / supply
    return -float(step * (np.exp(-supply * phi) - np.exp(-z)).sum() + beyond)


@dataclass(frozen=True, eq=False)
class Sweeps:
    """The beneficial mutations. `sizes` is the population size that each effect feels."""

    effects: Floats
    rates: Floats
    sizes: Floats
    fitted: Fitted

    @cached_property
    def _unhindered(self) -> Floats:
        """The rate of fixation above the neutral one, if sweeps never met."""
        return self.rates * _kimura_excess(2 * self.sizes * self.effects)

    def mean(self, values: Floats) -> float:
        """Over the gain in fitness."""
        return float(np.average(values, weights=self._unhindered * self.effects))

    @cached_property
    def effect(self) -> float:
        return self.mean(self.effects)

    @cached_property
    def supply(self) -> float:
        """θ, which is 2NU for one strong effect."""
        return float(self._unhindered @ self.effects) / self.effect**2

    @cached_property
    def hardness(self) -> Floats:
        return 1 / (1 + (_HALF_SWEEP / (self.sizes * self.effects)) ** 2)

    @cached_property
    def _log_sizes(self) -> Floats:
        return np.log1p(2 * self.sizes * self.effects)

    @cached_property
    def _durations(self) -> Floats:
        """The time for which a sweep keeps the next from starting."""
        return self.hardness * np.maximum(self._log_sizes - head_start(self.supply), 0) / self.effects

    @cached_property
    def _rivals(self) -> Floats:
        """The mean number of stronger mutations that take hold during a sweep, or that it arises during."""

        def stronger(values: Floats) -> Floats:
            return np.cumsum(values[::-1])[::-1] - values / 2

        return self._durations * stronger(self._unhindered) + stronger(self._unhindered * self._durations)

    def _slowing_by(self, power: float) -> float:
        """A power mean of 1 + rivals over the effects. The harmonic mean would take them one by one."""
        return self.mean((1 + self._rivals) ** -power) ** (-1 / power)

    @cached_property
    def _slowing(self) -> float:
        """The factor by which interference slows adaptation.

        It is exact to first order in the rivals, and for one effect until three classes sweep at once.
        """
        return self._slowing_by(self.fitted.rival_power)

    @cached_property
    def _spared(self) -> Floats:
        """The share of each effect's fixations that interference leaves. The weakest lose most."""
        kept = 1 / (1 + self._rivals)
        return kept / (self.mean(kept) * self._slowing)

    def rise(self, effects: Floats, alone: Floats) -> Floats:
        """By how much the odds of a newcomer with each advantage exceed 1, if `alone` they would be these.

        Its expected number grows exponentially until it has fixed or died. The next stronger sweep ends
        that, and fixes it with a chance equal to its frequency.
        """
        stronger = self.hardness / (1 + np.minimum(np.divide.outer(effects, self.effects), 1e9) ** _RIVALRY)
        waits = np.exp(np.arange(-12, 4, 0.1))
        growth = np.outer(effects / np.maximum(stronger @ self.excess, 1e-200), waits)
        gained, most = np.expm1(np.minimum(growth, 300)), (alone - 1)[:, None]
        mean = gained * most / (gained + most + 1) @ (0.1 * waits * np.exp(-waits))
        return mean / (1 + stronger @ (self._unhindered * self._durations))

    @cached_property
    def excess(self) -> Floats:
        """The rate of fixation of each effect above the neutral one."""
        return self._unhindered * self._spared

    @property
    def lost(self) -> float:
        """The share of the gain that interference takes."""
        return 1 - 1 / self._slowing

    @property
    def overlap(self) -> float:
        """About the chance that a third class sweeps too."""
        return math.exp(-self._slowing / self.supply / 2) * min(1.0, 3 * self.mean(self.hardness))

    @property
    def ambiguity(self) -> float:
        """ln of how much the choice of that mean matters. It is 0 for one effect."""
        return math.log(self._slowing / self._slowing_by(1))

    @property
    def rate(self) -> float:
        """Of the sweeps that take neutral diversity with them."""
        return float(self.excess @ self.hardness)

    def leaps(self, pair_time: float) -> float:
        """The most sweeps in a pair time, of effects that leap far past the tip of a wave."""
        return pair_time * float(self._unhindered @ (1 / (1 + (_LEAP / (self.effects * pair_time)) ** 2)))

    def apart(self, times: Floats) -> Floats:
        """The chance that no sweep has joined two lineages by each time.

        They meet at the origin of the last sweep, unless it was soft and they come from two origins.
        """
        weights, period = self.excess * self.hardness, 1 / max(self.rate, 1e-200)
        # A weak mutation would take longer, but the next sweeps settle its fate.
        busy = min(float(np.average(np.minimum(self._durations, 3 * period), weights=weights)), period)
        ages = np.clip((self._log_sizes - math.log1p(self.supply)) / self.effects, 0, 3 * period)
        delay = float(np.average(ages, weights=weights)) + busy / 2
        wait = period * ((1 + (1 - busy / period) ** 2) / 2 + self.supply / (1 + self.supply)) - busy / 2
        return np.exp(-np.maximum(times - delay, 0) / max(wait, 0.1 * period))
