"""The tuned waves of adaptation near one size: their window, and the bulk that lies behind it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tunedwaves.fem.window import NODES, Window
from tunedwaves.models.arrays import Floats, gauss
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers.population.cutoff import Cutoff
from tunedwaves.solvers.population.tuned_window import (
    CELL,
    Fields,
    TunedWave,
    even_cells,
    growing_cells,
    search,
)

# Numerical settings. This many Airy widths behind the tip, the ancestors are rarer by exp(−15).
_DEPTH = 7.5
# A cost this many times the rate of all mutations adds no more to N̄ than a lethal does.
_LETHAL = 1e4
_TIMES = 96
# The most cells that are added to reach the bulk. They do so up to about N = 1e20.
_WIDEST = 80
# The most by which one step of the search stretches the strength of selection, as a logarithm.
_LONGEST_STRETCH = 0.4


class AdaptingWaves:
    """x is counted from the tip, so one set of matrices serves every speed. Each solve starts from the last.

    Given a wave `near` its own, the window reaches back to the bulk, as the fates of large gains need.
    """

    def __init__(self, cutoff: Cutoff, near: TunedWave | None = None) -> None:
        k, self._cutoff = cutoff.steepness, cutoff
        self.mutations = mutations = cutoff.mutations.coarsened(k)
        cell, first = CELL / k, CELL / math.hypot(k, cutoff.sharpness)
        depth = (
            _DEPTH * cutoff.width
            + cell
            + bool(near) * _WIDEST * cell * math.tanh(cutoff.time * cutoff.variance / (_WIDEST * cell))
        )
        behind = even_cells(CELL / cutoff.sharpness, cell, depth)
        ahead = growing_cells(first, 3 * (depth + mutations.effects.max(initial=0) + _DEPTH / cutoff.time))
        dearest = min(-mutations.effects.min(initial=0), _LETHAL * (depth + mutations.rates.sum()))
        outside = depth + growing_cells(cell, dearest)
        self._window = window = Window(np.hstack([-outside[::-1], -behind[::-1], 0, ahead]), len(outside))
        self._moving = window.moving(mutations.diffusion, mutations.effects, mutations.rates)
        self._x = x = window.points[window.inside]
        self._pin = np.zeros(len(x))
        self._pin[len(behind) * NODES + np.array([-1, 0])] = 0.5
        # The first guess rises as exp(kx) to a part of the lead, and then with the growth rate.
        self._w = 0.3 * k * cutoff.variance * np.exp(-np.logaddexp(0, -k * x)) + np.logaddexp(0, k * x) / k
        self._tip, self._speed, self._time = cutoff.lead + cutoff.width, cutoff.speed(), cutoff.time
        if near:
            beyond = np.maximum(x - near.window.breaks[-1], 0)
            self._w = near.window.evaluate(near.fields.w, x) + beyond
            self._tip, self._speed = near.tip, near.speed

        nodes, weights = gauss(_TIMES)
        longest = 3 * (k + 1 / cutoff.width)
        self._times, self._spans = longest * nodes**4, 4 * longest * nodes**3 * weights
        # A gain that is longer than the window takes its carrier back to the tip at once.
        effects, rates = mutations.part(mutations.effects < depth)
        rates = rates * (1 - np.maximum(effects / depth, 0) ** 2) ** 2
        z, smooth = np.minimum(np.outer(self._times, effects), 500), mutations.diffusion * self._times**2
        self._cumulant = np.expm1(z) @ rates + smooth
        self._its_integral = (np.expm1(z) - z) @ (rates / effects) + smooth * self._times / 3

    def search(self, miss: Callable[[TunedWave], float]) -> TunedWave:
        """The wave whose ln N̄ misses by nothing."""
        cutoff = self._cutoff

        def at(stretch: float) -> tuple[float, TunedWave]:
            return miss(wave := self.at(cutoff.speed(stretch))), wave

        return search(at, 1 + cutoff.time**2 * cutoff.variance / 2, _LONGEST_STRETCH)

    def at(self, speed: float) -> TunedWave:
        window, tip = self._window, self._tip + self._time * (speed - self._speed)
        operator = self._moving(speed)[0]
        linear = operator[:, window.inside] + np.diag(self._x + tip)
        fields = Fields.pinned(
            linear, np.eye(len(linear)), self._w, self._pin, math.exp(self._cutoff.log_size)
        )
        leaving = operator[:, : window.inside.start]
        numbers, ages = (leaving @ each for each in self._descendants(speed, tip + fields.shift))
        wave = TunedWave.counted(window, fields, speed, 1 + numbers, float(fields.c @ ages))
        self._w, self._tip, self._speed, self._time = fields.w, tip + fields.shift, speed, wave.selection_time
        return replace(wave, tip=self._tip)

    def _descendants(self, speed: float, tip: float) -> tuple[Floats, Floats]:
        """For one individual at each point behind the window: ∫Z dt and ∫tZ dt.

        Nothing is culled there, so it has Z = exp(tx + ∫Λ − vt²/2) descendants after the time t. They are
        counted until they are fewest, since later ones have reached the tip.
        """
        window, t = self._window, self._times
        growth = tip + window.breaks[window.outside] + self._cumulant - speed * t
        until = slice(np.flatnonzero(growth < 0).max(initial=-1) + 1)
        if not until.stop:
            raise ConvergenceError("the window at the tip of the tuned wave is too short")
        x = tip + window.points[: window.inside.start]
        counts = np.exp(np.outer(x, t[until]) + (self._its_integral - speed * t**2 / 2)[until])
        return counts @ self._spans[until], counts @ (t * self._spans)[until]
