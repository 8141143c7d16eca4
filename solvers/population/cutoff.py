"""The cutoff theory of a wave (Tsimring, Levine and Kessler 1996): rough, but instant and always there.

It only lays out the mesh of the tuned wave, and steers the search for its speed.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats, rising_root
from tunedwaves.solvers.population.mutations import Mutations

_LARGEST_EXPONENT = 400.0


@dataclass(frozen=True, eq=False)
class Cutoff:
    """Selection acts for the `time` k, so a mutation fixes exp(ky) times as often as a neutral one.

    No gain fixes more often than an isolated sweep does. Without selection k is N.
    """

    mutations: Mutations
    log_size: float
    time: float

    @classmethod
    def of(cls, mutations: Mutations, log_size: float) -> "Cutoff":
        def excess(log_time: float) -> float:
            depth = cls(mutations, log_size, math.exp(log_time))._depth
            return math.log1p(depth) - math.log1p(log_size - log_time)

        fastest = mutations.diffusion ** (1 / 3) + mutations.rates.sum() + mutations.effects.max(initial=0)
        shortest = min(log_size, -math.log(fastest or 1)) - 10
        return cls(mutations, log_size, math.exp(rising_root(excess, shortest, log_size, 1e-12)))

    @cached_property
    def odds(self) -> Floats:
        return np.exp(self._z) * self.unsaturated

    @cached_property
    def _z(self) -> Floats:
        return np.minimum(self.time * self.mutations.effects, _LARGEST_EXPONENT)

    @cached_property
    def unsaturated(self) -> Floats:
        """The share of exp(ky) that the limit of isolated sweeps leaves."""
        sweeping = 1 + 2 * math.exp(self.log_size) * np.abs(self.mutations.effects)
        return 1 / (1 + np.expm1(np.maximum(self._z, 0)) / sweeping)

    @cached_property
    def _surplus(self) -> Floats:
        return np.expm1(self._z) * self.unsaturated

    @cached_property
    def width(self) -> float:
        """Of the Airy function that the ancestors' fitness follows. Leaps count only as far as the bulk."""
        effects, rates = self.mutations.effects, self.mutations.rates
        bulk = 3 * (self.time * self.variance + math.sqrt(self.variance))
        squares = effects**2 / (1 + np.maximum(effects, 0) / bulk)
        return math.cbrt(self.mutations.diffusion + float(rates * self.odds @ squares) / 2)

    @cached_property
    def variances(self) -> Floats:
        """In fitness, by each effect, without the load that is in balance."""
        mutations = self.mutations
        return mutations.rates * mutations.effects * np.where(self._z > 0, self._surplus, self._z * self.odds)

    @cached_property
    def variance(self) -> float:
        return 2 * self.mutations.diffusion * self.time + float(self.variances.sum())

    def speed(self, stretch: float = 0.0) -> float:
        """If selection is exp(stretch) times as effective. That runs through all speeds with a wave."""
        mutations, factor = self.mutations, math.exp(stretch)
        odds = np.where(self._z > 0, 1 + factor * self._surplus, np.exp(factor * np.minimum(self._z, 0)))
        return 2 * mutations.diffusion * self.time * factor + float(
            mutations.rates * odds @ mutations.effects
        )

    @cached_property
    def steepness(self) -> float:
        """About the largest slope of ln w. Between large gains ln w is x²/2v, and it is ln N at the tip."""
        large = float(self.variances @ np.tanh(np.maximum(self._z, 0) / 4) ** 2)
        rise = 1 + math.log1p(math.exp(self.log_size) * math.sqrt(large)) * large / self.variance
        return math.sqrt(self.time**2 + 2 * rise / self.variance)

    @property
    def sharpness(self) -> float:
        """The same at the tip itself, which narrows as a ratchet stalls and its odds become exp(2ky)."""
        return math.sqrt(
            4 / (self.variance - float(self.variances @ (1 - np.minimum(self.odds, 1))) + 1e-3 / self.time**2)
        )

    @property
    def lead(self) -> float:
        """The fitness of the turning point over the mean."""
        rates, k = self.mutations.rates, self.time
        return k * self.speed() - self.mutations.diffusion * k**2 - float(rates @ self._surplus)

    @property
    def _depth(self) -> float:
        """ln(N/k) = ½∫t²Λ″(t) dt up to k, which is ∫μ/s for a load, and Airy's correction to that."""
        from scipy.special import gammainc

        z, mutations = np.minimum(np.abs(self._z), _LARGEST_EXPONENT), self.mutations
        loads, gains = mutations.rates / np.abs(mutations.effects), self._z > 0
        rising = (self.time * math.cbrt(mutations.diffusion)) ** 3 / 3
        rising += float((loads * self._surplus)[gains] @ (z**2 * (1 + z) / (6 + 2 * z))[gains])
        return rising + math.cbrt(1 + 3 * rising) - 1 + float(loads[~gains] @ gammainc(3, z[~gains]))
