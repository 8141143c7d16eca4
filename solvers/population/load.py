"""Deleterious mutations in balance with selection, and the structured coalescent through them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.population.fitted import Fitted

# Beyond this load the best class is a vanishing share, and the two-class diffusion no longer changes.
_HEAVY_LOAD = 8.0
_LARGEST_EXPONENT = 300.0

_log_gamma = np.vectorize(math.lgamma, otypes=[float])


@dataclass(frozen=True, eq=False)
class Load:
    """The deleterious mutations. Each cost is `settled` in mutation–selection balance to some degree."""

    costs: Floats
    rates: Floats
    size: float
    times: Floats
    fitted: Fitted

    @cached_property
    def _purged(self) -> Floats:
        """The chance that a lineage has shed a mutation of each cost (columns) by each time (rows)."""
        return -np.expm1(-np.outer(self.times, self.costs))

    @cached_property
    def _likeness(self) -> Floats:
        """How far mutations of two costs act as one ratchet."""
        ratio = np.divide.outer(self.costs, self.costs)
        return (2 / (ratio + 1 / ratio)) ** 2

    def integral(self, values: Floats) -> Floats:
        """Over time, from 0 to each of the times."""
        heights = values * self.times
        return heights[0] + math.log(self.times[1] / self.times[0]) * (
            np.cumsum(heights) - (heights + heights[0]) / 2
        )

    def crowding(self, settled: Floats) -> Floats:
        """N/Nₑ(t) = exp ∫μ/s (1 − e^(−st))², as lineages that are traced back gather in the best class."""
        return np.exp(np.minimum(self._purged**2 @ (settled * self.rates / self.costs), _LARGEST_EXPONENT))

    def best_class_variance(self, settled: Floats, best_class: float, horizon: float) -> float:
        """Var n₀/n₀², from the linear response of the classes to genetic drift."""
        loads, kept = settled * self.rates / self.costs, 1 - self._purged
        once, twice = kept @ loads, kept**2 @ loads
        response = 1 - 2 * np.exp(-once) + np.exp(twice - 2 * once)
        return max(float(np.interp(horizon, self.times, self.integral(response))), 0.0) / best_class

    def log_fixation(self, settled: Floats, best_class: float) -> Floats:
        """ln of each cost's rate of clicks over its rate of mutation.

        The best class, at z times its mean size n₀, follows dz = a s z(1 − z) dt + √(z(1 − p z)/n₀) dW, where
        p is its share. Its rate of loss, by Laplace's method, tends to Kimura's as p tends to 1.
        """
        load = np.clip(self._likeness @ (settled * self.rates / self.costs), 1e-12, _HEAVY_LOAD)
        share, haigh = np.exp(-load), self.fitted.haigh_factor
        recovery = haigh + (1 - haigh) * np.sqrt(share)
        strength = np.clip(2 * recovery * best_class * self.costs, 1e-200, 1e6)
        kappa = strength / share**2
        theta = -kappa * np.expm1(-load)
        log_rate = np.log(recovery * share / load) + theta * np.log(kappa) - kappa - _log_gamma(theta)
        return np.minimum(log_rate - np.log(-np.expm1(-strength)), 0)

    def cost_ratios(self, effects: Floats, pair_time: float) -> Floats:
        """Each cost (columns) over each advantage (rows), up to 1. No lineage has longer than a pair time."""
        return np.minimum(np.outer(1 / (effects + 1 / pair_time), self.costs), 1)

    def felt_by(self, effects: Floats, settled: Floats, pair_time: float) -> Floats:
        """The size that a lineage of each advantage y feels while it escapes drift.

        To first order in the load μ/s, a branching process over the classes loses the share (s/y)² of it.
        """
        loads = self.cost_ratios(effects, pair_time) ** 2 @ (settled * self.rates / self.costs)
        return self.size * np.exp(-np.minimum(loads, _LARGEST_EXPONENT))
