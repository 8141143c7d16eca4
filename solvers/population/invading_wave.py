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
# An edge that is narrower than this share of a cell is as good as a step.
_SHARPEST = 1e-3
# The most by which one step of the search changes ln w at the tip.
_LONGEST_STEP = 1.0


class InvadingWaves:
    """A lower w near the tip means a faster wave, so the search varies that, and the speed is an unknown."""

    def __init__(self, growth: Growth, mutations: Mutations, size: float) -> None:
        edge = growth._transition_width
        k, self._speed, tip = _cutoff(growth, mutations, size)
        self.mutations, s = mutations.coarsened(k), float(growth(tip))
        cell = CELL / math.hypot(k, s / (self._speed - mutations.pressure + s / k))
        first, longest = min(CELL * max(edge, _SHARPEST * cell) if edge else cell, cell), mutations.largest
        # A wide growth law can put the tip behind its middle.
        nose, rear = (
            even_cells(first, cell, cell + np.logaddexp(0, k * end) / k)
            for end in (tip + cell, 3 * edge - tip)
        )
        ahead = nose[-1] + growing_cells(cell, _DEPTH / k + 2 * longest)
        behind = rear[-1] + growing_cells(cell, _DEPTH * (2 / k + edge) + longest)
        self._window = window = Window(np.hstack([-behind[::-1], -rear[::-1], 0, nose, ahead]), 1)
        x = window.points[window.inside]
        self._moving = window.moving(mutations.diffusion, self.mutations.effects, self.mutations.rates)
        self._growth, self._counts, self._size = np.diag(growth(x)), growth._size_weight(x), size
        # The pin is a mean just behind the tip, where w is still steep.
        self._pin = window.weights[window.inside] * np.exp(-((k * (x - tip) + 2) ** 2))
        self._w = growth(np.maximum(x, tip)) * np.exp(-np.logaddexp(0, k * (tip - x)))
        self._saturated = k * (x - tip) > _DEPTH / 4
        self._level = float(self._pin @ self._w)
        self._pin, self._level = self._pin / self._pin.sum(), self._level / self._pin.sum()

    def search(self, miss: Callable[[TunedWave], float]) -> TunedWave:
        """The wave whose ln N̄ misses by nothing."""

        def at(lowering: float) -> tuple[float, TunedWave]:
            return miss(wave := self.at(lowering)), wave

        return search(at, 1.0, _LONGEST_STEP)

    def at(self, lowering: float) -> TunedWave:
        window, factor = self._window, self._level * math.exp(-lowering) / (self._pin @ self._w)
        guess = self._w * np.where(self._saturated, 1, factor)
        operator, change = (each[:, window.inside] for each in self._moving(self._speed))
        fields = Fields.pinned(operator + self._growth, change, guess, self._pin, self._size)
        self._w, self._speed = fields.w, self._speed + fields.shift
        return TunedWave.counted(window, fields, self._speed, self._counts)


def _cutoff(growth: Growth, mutations: Mutations, size: float) -> tuple[float, float, float]:
    """The decay k, the speed and the tip in Brunet and Derrida's theory, where the nose is half a sine."""
    effects, rates, diffusion = mutations.effects, mutations.rates, mutations.diffusion
    depth, edge = math.log1p(size * growth._ceiling), growth._transition_width
    depth += math.log1p(depth)

    def front(k: float) -> tuple[float, float, float]:
        """The growth rate that this decay needs, its speed, and its tip, which a wide edge draws back."""
        rises = np.expm1(np.minimum(k * effects, 500))
        tilted = rates * (1 + rises) * effects
        speed, spread = 2 * diffusion * k + float(tilted.sum()), diffusion + float(tilted @ effects) / 2
        needed = (
            k * speed - diffusion * k**2 - float(rates @ rises) + spread * (math.pi * k / (depth + 2)) ** 2
        )
        return needed, speed, depth / k - edge * (1 + k * edge / depth) * math.log1p((k * edge / depth) ** 2)

    def excess(log_k: float) -> float:
        needed, _, tip = front(math.exp(log_k))
        return math.asinh(needed / (float(growth(tip)) + 1e-300) - 1)

    guess = math.log(growth._ceiling / (diffusion + float(rates @ effects**2) / 2)) / 2
    k = math.exp(rising_root(excess, guess - _DEPTH, guess + _DEPTH, 1e-12))
    return k, *front(k)[1:]
