"""The tuned waves of an invasion near one size."""

import math
from collections.abc import Callable

import numpy as np

from tunedwaves.fem.window import Window
from tunedwaves.models.arrays import rising_root
from tunedwaves.models.growth import Growth
from tunedwaves.solvers.population.mutations import Mutations
from tunedwaves.solvers.population.tuned_window import (
    CELL,
    Fields,
    TunedWave,
    even_cells,
    growing_cells,
    search,
)

# Numerical settings. The window ends where what matters has fallen by exp(−depth).
_DEPTH = 20.0
# The most by which one step of the search changes ln w at the tip.
_LONGEST_STEP = 1.0


class InvadingWaves:
    """A lower w near the tip means a faster wave, so the search varies that, and the speed is an unknown."""

    def __init__(self, growth: Growth, mutations: Mutations, size: float) -> None:
        s, edge = growth._ceiling, growth._transition_width
        k, self._speed, tip = _cutoff(mutations, s, edge, size)
        self.mutations = mutations = mutations.coarsened(k)
        cell = CELL / math.hypot(k, s / (self._speed - mutations.pressure + s / k))
        first, longest = min(CELL * edge or cell, cell), float(np.abs(mutations.effects).max(initial=0))
        nose = even_cells(first, cell, tip + 2 * cell)
        ahead = nose[-1] + growing_cells(cell, _DEPTH / k + 2 * longest)
        behind = growing_cells(first, _DEPTH * (2 / k + edge) + longest)
        self._window = window = Window(np.hstack([-behind[::-1], 0, nose, ahead]), 1)
        x = window.points[window.inside]
        operator = window.mutation(mutations.diffusion, mutations.effects, mutations.rates)
        self._linear = operator[:, window.inside] + np.diag(growth(x))
        self._counts, self._size = growth._size_weight(x), size
        # The pin is a mean just behind the tip, where w is still steep.
        self._pin = window.weights[window.inside] * np.exp(-((k * (x - tip) + 2) ** 2))
        self._w = s * np.exp(-np.logaddexp(0, k * (tip - x)))
        self._level = float(self._pin @ self._w)
        self._pin, self._level = self._pin / self._pin.sum(), self._level / self._pin.sum()

    def search(self, miss: Callable[[TunedWave], float]) -> TunedWave:
        """The wave whose ln N̄ misses by nothing."""

        def at(lowering: float) -> tuple[float, TunedWave]:
            return miss(wave := self.at(lowering)), wave

        return search(at, 1.0, _LONGEST_STEP)

    def at(self, lowering: float) -> TunedWave:
        window, guess = self._window, self._w * self._level * math.exp(-lowering) / (self._pin @ self._w)
        change = -window.slopes[int(self._speed < 0)][:, window.inside]
        fields = Fields.pinned(self._linear + self._speed * change, change, guess, self._pin, self._size)
        self._w, self._speed = fields.w, self._speed + fields.shift
        return TunedWave.counted(window, fields, self._speed, self._counts)


def _cutoff(mutations: Mutations, s: float, edge: float, size: float) -> tuple[float, float, float]:
    """The decay k, the speed and the tip in Brunet and Derrida's theory, where the nose is half a sine."""
    effects, rates, diffusion = mutations.effects, mutations.rates, mutations.diffusion
    depth = math.log1p(size * s) + math.log1p(math.log1p(size * s))

    def cumulants(k: float) -> tuple[float, float, float]:
        rises = np.expm1(np.minimum(k * effects, 500))
        tilted = rates * (1 + rises) * effects
        return (
            diffusion * k**2 + rates @ rises,
            2 * diffusion * k + tilted.sum(),
            diffusion + tilted @ effects / 2,
        )

    def excess(log_k: float) -> float:
        value, slope, spread = cumulants(k := math.exp(log_k))
        return math.asinh((k * slope - value + spread * (math.pi * k / (depth + 2)) ** 2) / s - 1)

    guess = math.log(s / cumulants(0)[2]) / 2
    k = math.exp(rising_root(excess, guess - _DEPTH, guess + _DEPTH, 1e-12))
    return k, float(cumulants(k)[1]), depth / k + edge * math.log1p(k * edge)
