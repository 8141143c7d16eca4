"""Theory for beneficial mutations that sweep one after another, through any background of other mutations.

It is exact for isolated sweeps, and to first order in clonal interference (Gerrish and Lenski 1998).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.population.background_selection import carried_along
from tunedwaves.solvers.population.fitted import Fitted
from tunedwaves.solvers.population.forecast import Estimate, Forecast
from tunedwaves.solvers.population.mutations import Mutations

# Numerical settings: a trapezoid rule in a logarithm, and its reach to either side.
_POINTS, _TAILS = 80, 14.0


def stronger(effects: Floats, rivals: Floats) -> Floats:
    """1 where a rival (columns) is stronger than an effect (rows). Chance blurs that over about 1/ln Ns."""
    ratios = np.minimum(np.divide.outer(effects, rivals), 1e9) ** 2
    return 1 / (1 + (ratios**2) ** 2)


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


def _reached(surplus: Floats, interruptions: Floats) -> tuple[Floats, Floats]:
    """The mean and the mean square of the share F that a newcomer gains of its surplus a of odds.

    Sweeps come at ρ times its advantage y, and fix it with a chance equal to its frequency. With
    u = (exp(yt) − 1)/a, F is u/(1 + u) for a strong gain, and 1 − exp(−u) for a weak one, which drift ends.
    F = 1 − (1 + u/α)^−α joins the two, and u exceeds any value with the chance (1 + au)^−ρ.
    """
    low = -_TAILS - np.log1p(surplus * interruptions)[:, None]
    steps, alpha = (_TAILS - low) / _POINTS, 1 + 1 / surplus[:, None]
    u = np.exp(low + steps * np.arange(_POINTS))
    left = np.exp(-alpha * np.log1p(u / alpha))
    uninterrupted = np.exp(-interruptions[:, None] * np.log1p(surplus[:, None] * u))
    gains = steps * u * left / (1 + u / alpha) * uninterrupted
    return gains.sum(axis=1), 2 * (gains * (1 - left)).sum(axis=1)


def _lasting(effects: Floats, surplus: Floats, logs: Floats) -> Floats:
    """logs/y for a strong gain. For a weak one, 2z²/3y gives the first order of interference, with z = Ny."""
    return 1 / np.hypot(1 / logs, 1.5 / (surplus**2 + 1e-300)) / effects


@dataclass(frozen=True, eq=False)
class Sweeps:
    """The `gains` sweep through the `background` that the `others` make."""

    gains: Mutations
    others: Mutations
    background: Estimate
    fitted: Fitted

    @cached_property
    def _alone(self) -> Floats:
        """ln of each gain's odds if sweeps never met, and its error."""
        return self.background.log_odds(self.gains.effects)

    @cached_property
    def _surplus(self) -> Floats:
        """Of those odds over 1. For a strong gain it is 2Ny."""
        return np.maximum(np.expm1(self._alone[0]), 1e-300)

    @cached_property
    def _unhindered(self) -> Floats:
        return self.gains.rates * self._surplus

    def _mean(self, values: Floats) -> float:
        """Over the gain in fitness."""
        return float(np.average(values, weights=self._unhindered * self.gains.effects + 1e-300))

    @cached_property
    def _supply(self) -> float:
        """θ, which is 2NU for one strong effect."""
        return float(self._unhindered @ self.gains.effects) / self._mean(self.gains.effects) ** 2

    @cached_property
    def _head_start(self) -> float:
        return head_start(self._supply)

    def _duration(self, effects: Floats, alone: Floats) -> Floats:
        """The time for which a sweep keeps the next from starting."""
        return _lasting(effects, np.expm1(alone), np.logaddexp(0, alone - self._head_start))

    @cached_property
    def _durations(self) -> Floats:
        return self._duration(self.gains.effects, self._alone[0])

    @cached_property
    def _hardness(self) -> Floats:
        """The chance that a fixation joins two lineages. It is 2z/9 for a weak gain.

        In a wave, only a gain that passes the tip does so, and the tip is about σ²T₂ ahead.
        """
        time = self.background.forecast.values["pair_time"]
        z, tip = self.gains.effects * time, self._background_variance * self.background.selection_time * time
        return -np.expm1(-2 / 9 * z**2 / (z / (1 + 2 * z) + tip))

    @cached_property
    def _background_variance(self) -> float:
        """Without the load in balance."""
        others, time = self.others, self.background.selection_time
        fluxes = others.rates * np.exp(self._others_alone[0])
        return 2 * others.diffusion * time + float(fluxes @ (others.effects * np.tanh(others.effects * time)))

    @cached_property
    def _others_alone(self) -> Floats:
        return self.background.log_odds(self.others.effects)

    @cached_property
    def _rivals(self) -> Floats:
        """The rate at which each gain takes hold. It counts less if it meets rivals of its own."""
        rates, times = self._unhindered, self._durations
        beats = stronger(self.gains.effects, self.gains.effects)
        met = times * (beats @ rates) + beats @ (rates * times)
        return rates * self._hardness / (1 + met) ** self.fitted.interference_power

    def _escape(self, effects: Floats, alone: Floats) -> tuple[Floats, Floats]:
        """The surplus of odds that other sweeps leave to a newcomer, and the share that it makes alone.

        Among equals, each sweep only keeps the next from starting, which is exact until three sweep at once.
        """
        beats = stronger(effects, self.gains.effects)
        # A rival beats it outright, or the two are a toss-up.
        outright = np.maximum(2 * beats - 1, 0) ** 3
        equal, above, equals = beats - outright, self._rivals, self._unhindered
        surplus, times = np.expm1(alone).clip(1e-300), self._durations
        mean, square = _reached(surplus, outright @ above / effects)
        # If it arises during a stronger sweep, that dooms a strong one, but gives a weak one more time.
        busy, weak = outright @ (above * times), 1 / (1 + surplus * mean)
        contested = self._duration(effects, alone) * (equal @ equals) + equal @ (equals * times)
        left = surplus * mean * (1 + weak * busy * (1 + busy / 2)) / (1 + busy)
        return left / (1 + contested * square / mean), square / mean

    @cached_property
    def _own(self) -> tuple[Floats, Floats]:
        return self._escape(self.gains.effects, self._alone[0])

    @cached_property
    def _spared(self) -> float:
        """The share of the gain in fitness that clonal interference leaves."""
        return self._mean(self._own[0] / self._surplus)

    @cached_property
    def _drivers(self) -> Floats:
        """The rate at which each gain sweeps by its own force."""
        return self.gains.rates * self._own[0] * self._own[1] * self._hardness + 1e-300

    @cached_property
    def _rate(self) -> float:
        return float(self._drivers.sum())

    @cached_property
    def _busy(self) -> float:
        """The share of the time in which a sweep cannot start."""
        return max(1 - self._rate / (float(self._unhindered @ self._hardness) + 1e-300), 0.0)

    @cached_property
    def _age(self) -> float:
        """The mean time since the last sweep began. The time between two is a duration and a random wait."""
        return (1 + (1 - self._busy) ** 2) / 2 / self._rate

    def _among_sweeps(self, effects: Floats, alone: Floats) -> Floats:
        """ln of the odds of newcomers, from those in the background."""
        logs, gains, costs = alone.copy(), effects > 0, effects < 0
        logs[gains] = np.log1p(self._escape(effects[gains], alone[gains])[0])
        # A sweep carries a weaker cost along, out of the load that has built up since the last one.
        sizes, removed = -effects[costs], -np.expm1(np.minimum(alone[costs], 0)) + 1e-300
        weaker = carried_along(self.gains.effects, sizes, self.background.selection_time).T
        carried = removed**2 * (weaker @ self._drivers) / (sizes + self._rate * removed)
        logs[costs] = np.logaddexp(alone[costs], np.log(carried + 1e-300))
        return logs

    @cached_property
    def _pair_time(self) -> float:
        """Two lineages meet in the background, or at the origin of the last sweep, unless it had two origins.

        Each way takes a delay, and then an exponential time.
        """
        drivers, soft, busy = self._drivers, self._supply / (1 + self._supply), self._busy
        ages = _lasting(self.gains.effects, self._surplus, np.log1p(self._surplus * (1 - soft)) + 1e-300)
        period = 1 / self._rate
        swept = float(np.average(ages, weights=drivers)) + busy * period / 2
        time, wait = self.background.forecast.values["pair_time"], self.background.selection_time
        ways = (swept, self._age + (soft - busy / 2) * period), (time - wait, wait)
        (first, own), (second, other) = sorted(ways)
        apart = math.exp((first - second) / own)
        return first - own * math.expm1((first - second) / own) + apart / (1 / own + 1 / other)

    @cached_property
    def _carried_load(self) -> float:
        """The load that a sweep carries only in part. Its second order is left out."""
        costly = self.others.effects < 0
        costs, rates = self.others.part(costly)
        carried = carried_along(self.gains.effects, -costs, self.background.selection_time)
        return self._mean(carried * (1 - carried) @ (np.expm1(self._others_alone[0][costly]) * rates / costs))

    @cached_property
    def _relative_error(self) -> float:
        """Also left out are a third class that sweeps at once, and the partial sweeps of weaker gains."""
        third = math.exp(-1 / (2 * self._spared * self._supply)) * self._mean(self._hardness)
        left, own = self._own
        partial = 1 - float(np.average(own, weights=self.gains.rates * left * self.gains.effects + 1e-300))
        neglected = math.hypot(third, partial / 2, 2 * self._carried_load)
        return math.hypot(self._mean(self._alone[1]), self.fitted.neglected_share * neglected)

    def _log_odds(self, effects: Floats) -> Floats:
        alone, error = self.background.log_odds(effects)
        logs = self._among_sweeps(effects, alone)
        change, size = np.abs(logs - alone), np.tanh(np.abs(logs))
        own = np.hypot(
            self.fitted.neglected_share * np.tanh(change / 2), self._relative_error * np.tanh(change)
        )
        return np.array([logs, np.hypot(error * np.exp(-change), own * size)])

    @cached_property
    def estimate(self) -> Estimate:
        others, quiet, share = self.others, self.background, self.fitted.neglected_share
        selection_time = 1 / (1 / quiet.selection_time + 1 / self._age)
        own = self.gains.totals(np.log1p(self._own[0]), 0.0)
        before = others.totals(self._others_alone[0], quiet.selection_time)
        after = others.totals(self._among_sweeps(others.effects, self._others_alone[0]), selection_time)
        time = self._pair_time
        # The share of pairs that meet in the background.
        unswept = time / quiet.forecast.values["pair_time"]
        # A sweep that set the background back by more than its own gain would be overtaken.
        counted = own["speed"] / math.hypot(own["speed"], after["speed"] - before["speed"], 1e-300)
        values, errors = {}, {}
        for name, value in own.items():
            change = after[name] - before[name]
            values[name] = quiet.forecast.values[name] + change * counted + value
            errors[name] = math.hypot(
                self._relative_error * (own["fitness_variance"] if name == "speed" else value),
                share * math.hypot(unswept, self._carried_load) * change,
                unswept * quiet.forecast.errors[name],
            )
        values["pair_time"], errors["pair_time"] = (
            time,
            math.hypot(
                time * (1 - unswept) * math.hypot(self._relative_error, self.fitted.pair_time_error),
                unswept**2 * quiet.forecast.errors["pair_time"],
            ),
        )
        weight = own["fitness_variance"] / (own["fitness_variance"] + self._background_variance * unswept)
        winners = quiet.winners + weight * (self._mean(self.gains.effects) - quiet.winners)
        shares = {kind: (1 - weight) * each for kind, each in quiet.shares.items()} | {"sweeps": weight}
        return Estimate(Forecast(values, errors), self._log_odds, selection_time, winners, shares)
