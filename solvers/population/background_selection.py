"""Theory for a population in which mutations hardly interfere: a load in balance, and Kimura's rates on it.

It is exact without selection, for rare weak mutations, and in mutation–selection balance.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats, rising_root
from tunedwaves.solvers.population.fitted import Fitted
from tunedwaves.solvers.population.forecast import Estimate, Forecast
from tunedwaves.solvers.population.kimura import log_kimura
from tunedwaves.solvers.population.mutations import Mutations

# Numerical settings: the step of the trapezoid rule in ln t, and the relative error that it leaves.
_STEP, _QUADRATURE = 0.1, 0.002
# A least-loaded class with a smaller share of the population behaves as one with this share.
_SMALLEST_SHARE = 1e-4
# The rule's ends, against the shortest and the longest time; and a strength beyond which nothing changes.
_EARLIEST, _LATEST, _STRONGEST = 1e-7, 60.0, 1e6


def carried_along(gains: Floats, costs: Floats, time: float) -> Floats:
    """1 − min(s/y, 1)²: how far each cost (columns) spares a gain (rows), and so can fix along with it.

    This is the first order in the load of a branching process over the classes (Johnson and Barton 2002).
    Drift, over the pair `time`, rounds the corner.
    """
    drifting = 1 / (1 + time * gains[:, None])
    ratios = np.minimum(time * drifting * costs, 1e100)
    return 1 - (2 * ratios / (1 + ratios + np.sqrt((1 - ratios) ** 2 + drifting**2 * ratios))) ** 2


@dataclass(frozen=True, eq=False)
class BackgroundSelection:
    """`least_loaded` is the number of individuals who are free of the costs that are in balance."""

    mutations: Mutations
    size: float
    least_loaded: float
    fitted: Fitted

    @classmethod
    def of(cls, mutations: Mutations, size: float, fitted: Fitted) -> "BackgroundSelection":
        """n₀ = N exp(−∫μ/s) (Haigh 1978), over the costs that selection holds in check among n₀."""
        log_size = math.log(size)

        def excess(log_class: float) -> float:
            load = cls(mutations, size, math.exp(log_class), fitted)._loads.sum()
            return math.log1p(load) - math.log1p(log_size - log_class)

        fewest = min(log_size, -math.log(mutations.rates.sum() + mutations.largest or 1)) - 10
        return cls(mutations, size, math.exp(rising_root(excess, fewest, log_size, 1e-12)), fitted)

    @cached_property
    def _costs(self) -> Floats:
        return -self.mutations.effects[self.mutations.effects < 0]

    @cached_property
    def _loads(self) -> Floats:
        """The mean number of mutations of each cost that an individual carries in balance."""
        removed = -np.expm1(log_kimura(-2 * self.least_loaded * self._costs))
        rates = self.mutations.rates[self.mutations.effects < 0]
        return removed**self.fitted.balance_power * rates / self._costs

    @cached_property
    def _coalescence(self) -> tuple[float, float]:
        """The pair time of the structured coalescent, and the relative variance of n₀.

        Lineages that are traced back shed their load, and meet at the rate exp(∫μ/s (1 − e^(−st))²)/N
        (Nicolaisen and Desai 2012). The variance is the linear response to drift.
        """
        n = self.least_loaded
        longest = min(self.size, n + 1 / float(self._costs[self._loads > 1e-12].min(initial=np.inf)))
        shortest = min(n, 1 / (float(self._loads @ self._costs) + 1 / n))
        first, last = (
            int(math.log(time / self.size) / _STEP) for time in (_EARLIEST * shortest, _LATEST * longest)
        )
        times = self.size * np.exp(_STEP * np.arange(first, last))
        kept = np.exp(-np.outer(times, self._costs))
        once, twice, spans = kept @ self._loads, kept**2 @ self._loads, _STEP * times
        noise = float(spans @ (np.expm1(twice - 2 * once) - 2 * np.expm1(-once))) / n
        # The mean of 1/n₀ rises with that variance, and levels off where the class is about to be lost.
        rise = self.fitted.class_noise * noise
        meetings = spans * np.exp(twice - 2 * once) / n * (1 + rise / (1 + 2 * rise))
        # The trapezoid rule overstates the integral of an exponential in ln t by this factor.
        met = (np.cumsum(meetings) - meetings / 2) / (1 + _STEP**2 / 12)
        return float(spans @ np.exp(-met)), noise

    @property
    def delay(self) -> float:
        """About the time that lineages take to shed their load: ln(1 + e^γ μ/s)/s for one cost."""
        load = float(self._loads.sum()) + 1e-300
        mean_cost = float(self._loads @ self._costs) / load
        return math.log1p(math.exp(np.euler_gamma) * load) / (mean_cost + 1 / self.least_loaded)

    def spared(self, gains: Floats) -> Floats:
        """The share of the population in which each gain is not doomed by its load."""
        return np.exp((carried_along(gains, self._costs, self.least_loaded) - 1) @ self._loads)

    def effective_sizes(self, gains: Floats) -> Floats:
        """What a lineage with each advantage feels while it escapes drift. A weak one feels T₂."""
        time = self._coalescence[0]
        drifting = 1 / (1 + time * gains)
        felt = 1 - (1 - drifting[:, None]) * carried_along(gains, self._costs, time)
        return self.size * np.exp(-felt @ self._loads) * (time / self.least_loaded) ** drifting

    def _log_clicks(self, costs: Floats, size: Floats) -> Floats:
        """ln of the odds of each cost, from the rate at which Muller's ratchet clicks.

        The least-loaded class, at z times its mean size, follows dz = a s z(1 − z) dt + √(z(1 − p z)/n₀) dW.
        p is its share among similar costs. Its rate of loss, by Laplace's method, is Kimura's at p = 1.
        """
        from scipy.special import gammaln

        ratios = np.divide.outer(costs, self._costs)
        load = (2 / (ratios + 1 / ratios)) ** 2 @ self._loads + 1e-12
        loaded = -np.expm1(-load) * (1 - _SMALLEST_SHARE)
        recovery = self.fitted.haigh_factor + (1 - self.fitted.haigh_factor) * np.sqrt(1 - loaded)
        strength = 2 * recovery * size * costs
        capped = np.minimum(strength, _STRONGEST)
        kappa = capped / (1 - loaded) ** 2
        # Both of these are 0 without a load.
        laplace = kappa * loaded * np.log(kappa) - kappa - gammaln(1 + kappa * loaded) + capped
        factor = np.log(recovery * loaded / (1 - loaded) / load / (1 - _SMALLEST_SHARE))
        return np.asarray(log_kimura(-strength) + laplace + factor)

    def log_odds(self, effects: Floats, interference: float = 0.0) -> Floats:
        """`interference` shortens the time for which selection acts on weak mutations."""
        logs, gains, costs = np.zeros(len(effects)), effects > 0, effects < 0
        time = self._coalescence[0]
        weak = 1 / (1 + (time * effects / 2) ** 2)
        shrunk = 1 / (1 + 2 / 3 * interference)
        felt = shrunk ** weak[gains] * self.effective_sizes(effects[gains])
        logs[gains] = log_kimura(2 * felt * effects[gains])
        sizes = self.least_loaded * (time / self.least_loaded) ** (1 / (1 + (time * effects[costs]) ** 2))
        logs[costs] = self._log_clicks(-effects[costs], shrunk * sizes)
        return logs

    @cached_property
    def lone_odds(self) -> Floats:
        """Of the mutations, if none interfered."""
        return np.exp(self.log_odds(self.mutations.effects))

    def strength(self, weights: Floats | float = 1.0) -> float:
        """Of interference: half the variance of the fitness that fixes during a pair time, times T₂².

        No fixation counts for much more than one that drift could make.
        """
        mutations, time = self.mutations, self._coalescence[0]
        squares = mutations.effects**2 / (1 + (time * mutations.effects / 2) ** 2)
        spread = mutations.diffusion + float(mutations.rates * self.lone_odds * weights @ squares) / 2
        return min(time * math.cbrt(spread), _STRONGEST) ** 3

    @cached_property
    def estimate(self) -> Estimate:
        """Interference is there to first order in θ, which is twice its strength.

        By the moments of Kingman's coalescent, it shortens the time of selection by the share 2θ/3, and the
        pair time by 2θ/9.
        """
        mutations, (time, noise), share = self.mutations, self._coalescence, self.fitted.neglected_share
        strength = self.strength(1 / np.maximum(self.lone_odds, 1) ** 2)
        theta = 2 * strength
        logs, selection_time = self.log_odds(mutations.effects, theta), time / (1 + 2 / 3 * theta)
        values = mutations.totals(logs, selection_time) | {"pair_time": time / (1 + 2 / 9 * theta)}
        loaded = 1 - self.least_loaded / self.size

        def errors_of(effects: Floats, logs: Floats) -> Floats:
            """The exponent of a click is rough under a load, and so is all where mutations interfere."""
            relative = math.hypot(_QUADRATURE, share * strength, noise**2)
            return np.hypot(
                relative * logs / (1 + np.maximum(logs, 0)), share / 2 * loaded * np.minimum(logs, 0)
            )

        def log_odds(effects: Floats) -> Floats:
            logs = self.log_odds(effects, theta)
            return np.array([logs, errors_of(effects, logs)])

        smooth = math.hypot(_QUADRATURE, share * strength, noise**2) * selection_time
        errors = mutations.errors(logs, errors_of(mutations.effects, logs), smooth)
        errors["pair_time"] = time * math.hypot(
            _QUADRATURE, share * strength, share * noise, self.fitted.pair_time_error * loaded
        )
        return Estimate(Forecast(values, errors), log_odds, selection_time, 0.0, {"balance": 1.0})
