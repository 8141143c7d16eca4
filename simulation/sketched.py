"""The scales of a wave whose growth law or kernel has any shape, from a rough w and density."""

import math
from functools import cached_property, lru_cache

import numpy as np

from tunedwaves.models.arrays import Floats, integral
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.models.sketch import sketch_of
from tunedwaves.models.units import Units
from tunedwaves.simulation.leaps import LeapingScales
from tunedwaves.simulation.scales import DEPTH, SMOOTH_STEP, Scales

# The sketch is read at this many points. Beyond exp(−_FAINT) of its highest value a weight is nothing.
_POINTS, _FAINT = 4000, 25.0
# The error in ln N that splitting a step into growth and movement may cause.
_SPLITTING_BIAS = 0.001
# The share of the population that may lie behind the lattice.
_FEW_CARRIERS = 1e-3


class SketchedScales(Scales):
    """The line of descent has the density w·c. It is taken to diffuse in it, at the local `spread`."""

    def __init__(self, model: Model, speed: float) -> None:
        super().__init__(model, speed)
        units = Units.of(model)
        reduced = units.reduce(model)
        sketch = sketch_of(Frame.of(reduced.growth, reduced.kernel, speed / units.speed))
        self._known = sketch.x * units.length, sketch.log_w + math.log(units.rate), sketch.log_density
        self._x = x = self._points()
        self._log_w, log_density = (np.interp(x, self._known[0], each) for each in self._known[1:])
        self._log_ancestors = self._log_w + log_density
        self._ancestors = _shares(self._log_ancestors)
        self._counted = _shares(self._log_counted(x, log_density))
        self._saddles = np.interp(x / units.length, sketch.wells.x, sketch.wells.saddle) / units.length
        spreads = np.interp(x / units.length, sketch.wells.x, sketch.wells.spread)
        spreads = np.maximum(spreads, 1e-3 * self._ancestors @ spreads) * units.speed * units.length
        # WKB counts gains that overshoot the nose in full. A line of descent must return from each.
        mean, variance = (self.frame.symbol(np.zeros_like(x), order, x) for order in (1, 2))
        self._spreads = np.minimum(spreads, (variance + np.abs(mean) * self.nose_width) / 2 + 1e-3 * spreads)
        self._log_size = sketch.log_size

    def _log_counted(self, x: Floats, log_density: Floats) -> Floats:
        return log_density + np.log(np.abs(self.model.growth._size_weight(x)) + 1e-300)

    def _points(self) -> Floats:
        x, log_w, log_density = self._known
        weights = np.array([log_w + log_density, self._log_counted(x, log_density)])
        first, last = np.flatnonzero((weights > weights.max(axis=1, keepdims=True) - _FAINT).any(axis=0))[
            [0, -1]
        ]
        return np.linspace(x[max(first - 1, 0)], x[min(last + 1, len(x) - 1)], _POINTS)

    def _range(self, shares: Floats, depth: float) -> Floats:
        """Beyond each end lies exp(−depth) of the whole."""
        return np.interp([math.exp(-depth), -math.expm1(-depth)], np.cumsum(shares), self._x)

    @cached_property
    def places(self) -> Floats:
        return np.interp((np.arange(16) + 0.5) / 16, np.cumsum(self._ancestors), self._x)

    @cached_property
    def _slopes(self) -> Floats:
        return np.gradient(self._log_w, self._x)

    @cached_property
    def slope(self) -> float:
        steepest = math.sqrt(self._ancestors @ self._slopes**2)
        return float(self._ancestors @ np.clip(self._saddles, -2 * steepest, 2 * steepest))

    @cached_property
    def nose_width(self) -> float:
        """A well of this width has about the same mean square wavenumber."""
        return 4 / math.sqrt(self._ancestors @ np.gradient(self._log_ancestors, self._x) ** 2)

    @property
    def longest_spacing(self) -> float:
        """Beyond a cliff in growth, w dies out within a thin layer."""
        low, high = self._range(self._ancestors, 9)
        decay = (np.maximum(-self.model.growth(self._x), 0) / self._spreads)[
            (self._x > low) & (self._x < high)
        ]
        return min(super().longest_spacing, 0.7 / math.sqrt(decay.max() + 1e-300))

    @cached_property
    def bulk(self) -> float:
        return float(np.interp(0.5, np.cumsum(self._counted), self._x))

    @property
    def tip(self) -> float:
        return float(self._x[(self._log_ancestors + self._log_w).argmax()])

    @property
    def fall_ahead(self) -> float:
        return abs(self.slope) + 2 / self.nose_width

    @cached_property
    def _sensitivity(self) -> float:
        """The change of ln N per change of the growth rate. It is large where the wave barely persists."""
        return 1 / float(self._ancestors @ np.exp(self._log_w))

    @cached_property
    def splitting(self) -> float:
        """Splitting a step Δt into growth and movement changes the growth rate by Δt²⟨D g′²⟩/12."""
        growth, x, reach = self.model.growth, self._x, self.nose_width / 8
        slopes = (growth(x + reach) - growth(x - reach)) / (2 * reach)
        return float(self._ancestors @ (self._spreads * slopes**2)) * self._sensitivity / 12

    @cached_property
    def rate(self) -> float:
        low, high = self._range(self._ancestors, 9)
        fastest = self.model.growth(np.linspace(low, high, 200)).max()
        return max(float(fastest), SMOOTH_STEP * math.sqrt(self.splitting / _SPLITTING_BIAS))

    @cached_property
    def mixing_time(self) -> float:
        """The correlation time of the place of the line of descent. Hops between wells make it long."""
        x, shares = self._x, self._ancestors
        gaps, (low, high) = x - shares @ x, self._range(shares, DEPTH / 2)
        inside, flux = (x > low) & (x < high), np.cumsum(shares * gaps) * (x[1] - x[0])
        walking = (flux**2 / (self._spreads * (shares + 1e-100)))[inside].sum() / (shares @ gaps**2)
        return float(walking + 1 / (shares @ np.abs(self.model.growth(x))))

    @cached_property
    def delay(self) -> float:
        pull = np.maximum(np.abs(np.gradient(self._log_ancestors, self._x)), 4 / self.nose_width)
        times = integral(self._x, 1 / (self._spreads * pull))
        return float(np.ptp(np.interp([self.bulk, np.median(self.places)], self._x, times)))

    @property
    def coalescence_time(self) -> float:
        return self.memory + self._sensitivity

    @property
    def log_size(self) -> float:
        return self._log_size

    def profile(self, x: Floats) -> Floats:
        logs = np.interp(x, self._known[0], self._known[2])
        return np.exp(logs - logs.max())

    def promise(self, x: Floats) -> Floats:
        logs = np.interp(x, *self._known[:2])
        return np.exp(np.minimum(logs - np.interp(self.tip, *self._known[:2]), 0))

    def extent(self, *, tuned: bool) -> tuple[float, float]:
        ends = np.array([self._range(shares, DEPTH) for shares in (self._ancestors, self._counted)])
        low, high = float(ends.min()), float(ends.max())
        if not (here := self.frame.at(self.bulk)).has_costs:
            return low, high
        # Far behind, and perhaps beyond a gap, the carriers of large costs wait to die.
        effects, rates = here.mutations()
        growth, places = self.model.growth, self.bulk + effects
        carriers = rates * np.abs(growth._size_weight(places)) / np.maximum(-growth(places), self.rate / 100)
        counted = (np.cumsum(carriers) > _FEW_CARRIERS) & (places < low)
        return low + effects[counted].min(initial=0), high


def _shares(logs: Floats) -> Floats:
    values = np.exp(logs - logs.max())
    return values / values.sum()


@lru_cache(maxsize=8)
def scales_of(model: Model, speed: float) -> Scales:
    return (LeapingScales if Frame.of(model.growth, model.kernel, speed).in_closed_form else SketchedScales)(
        model, speed
    )
