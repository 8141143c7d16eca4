"""A rough wave of order 1 for any operator: a `Chain` where it is decided, and WKB tails from there."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats, Integers, integral, log_sum_exp
from tunedwaves.models.frame import Frame
from tunedwaves.models.wells import NOTHING, Chain, Wells

# Wells count as distant if the ancestors between them are rarer by exp(−_TROUGH).
_TROUGH = 5.0


class Sketch:
    """In reduced units, at the points `x`. If the frame has no wave, this is one of a slightly higher law."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.wells = frame, Wells.of(frame)
        self.chain = Chain(self.wells)

    @cached_property
    def _on_chain(self) -> tuple[Floats, Floats]:
        """ln w and ln c at all its points, and NaN where they are not to be trusted."""
        chain, values = self.chain, np.full((2, len(self.chain.x)), np.nan)
        log_w = chain.log_w()
        both = np.array([log_w, chain.log_density(log_w)])
        values[:, chain.active] = np.where(chain.trusted & (log_w > NOTHING), both, np.nan)
        return values[0], values[1]

    @cached_property
    def _solution(self) -> tuple[Floats, Floats]:
        chain, wells, on_chain = self.chain, self.wells, self._on_chain[0]
        # Where the chain is known, its own points serve. Between them the samples would only add kinks.
        covered, known = np.isfinite(np.interp(wells.x, chain.x, on_chain)), np.isfinite(on_chain)
        x, first = np.unique(np.append(chain.x[known], wells.x[~covered]), return_index=True)
        saturated = np.where(wells.deep, np.log(np.abs(self.frame.growth(wells.x)) + 1e-300), np.nan)
        log_w = np.append(on_chain[known], saturated[~covered])[first]
        growth, slopes = self.frame.growth(x), [np.interp(x, wells.x, each) for each in wells.slopes]
        for start, stop in np.flatnonzero(np.diff(np.isnan(log_w), prepend=0, append=0)).reshape(-1, 2):
            tails = []
            for way, source in ((1, start - 1), (-1, stop)):
                if 0 <= source < len(x):
                    run = np.append(source, np.arange(start, stop)[::way])
                    tails.append(_fed(log_w[source], x[run], slopes[way < 0][run], growth[run])[::way])
            log_w[start:stop] = np.max(tails, axis=0)
        return x, log_w

    @property
    def x(self) -> Floats:
        return self._solution[0]

    @property
    def log_w(self) -> Floats:
        return self._solution[1]

    @cached_property
    def density_slope(self) -> Floats:
        """By WKB: where w grows as exp(kx), c falls by the other root of H."""
        frame, x = self.frame, self.x
        # Deep in a well, w only follows g.
        slope = np.gradient(self.log_w, x) * (np.interp(x, self.wells.x, self.wells.deep) < 1)
        rising = slope > np.interp(x, self.wells.x, self.wells.saddle)
        level = np.exp(np.minimum(self.log_w, 100)) - frame.growth(x)
        return -np.where(rising, frame.root(level, -1, x), frame.root(level, +1, x))

    @cached_property
    def log_density(self) -> Floats:
        """With ∫w c = 1. It is summed from the wells, where the digits matter."""
        x, slopes = self.x, self.density_slope
        rises = np.diff(np.interp(x, self.chain.x, self._on_chain[1]))
        tails = np.diff(x) * (slopes[1:] + slopes[:-1]) / 2
        if self.frame.modulated is not None:
            # Where mutation rather than the frame carries them, individuals gather where it is slow.
            mutating = np.abs(slopes) > 0.99 * np.abs(np.interp(x, self.wells.x, self.wells.saddle))
            tails -= mutating[1:] * np.diff(np.log(self.frame.symbol(0 * x, 2, x) + 1e-30))
        rises = np.where(np.isnan(rises), tails, rises)
        start = int(np.searchsorted(x, self.extent[0]))
        logs = np.concatenate([-np.cumsum(rises[:start][::-1])[::-1], [0], np.cumsum(rises[start:])])
        return logs - log_sum_exp(logs + self.log_w, np.gradient(x))

    @property
    def log_size(self) -> float:
        weights = np.gradient(self.x) * self.frame.growth._size_weight(self.x)
        return log_sum_exp(self.log_density[weights > 0], weights[weights > 0])

    @cached_property
    def tip(self) -> float:
        """Where lines of descent coalesce most, short of the depth of a well."""
        return float(np.clip(self.x[(2 * self.log_w + self.log_density).argmax()], *self.extent))

    @property
    def extent(self) -> tuple[float, float]:
        """Of the part in which w is decided."""
        low, high = self.chain.x[self.chain.active][[0, -1]]
        return float(low), float(high)

    @property
    def ancestral_home(self) -> float:
        """Where the line of descent is most likely to be."""
        return float(self.x[(self.log_w + self.log_density).argmax()])

    def at_tip(self, values: ArrayLike) -> float:
        """Of values at the samples of the wells."""
        return float(np.interp(self.tip, self.wells.x, np.asarray(values)))

    @cached_property
    def rate(self) -> float:
        """At which w relaxes near the tip."""
        growth = abs(float(self.frame.growth(self.tip)))
        return max(growth, self.chain.confinement, float(np.exp(np.interp(self.tip, self.x, self.log_w))))

    @cached_property
    def tip_width(self) -> float:
        """The length over which w saturates, or turns."""
        saddle, spread = self.at_tip(self.wells.saddle), self.at_tip(self.wells.spread)
        turning = 0.0 if self.frame.diffusion else min(self.rate / (abs(self.frame.speed) + 1e-300), 30)
        return 1 / max(0.6 * abs(saddle), 0.5 * (self.rate / spread) ** 0.5, 0.4 * turning)


def distant_peaks(logs: Floats) -> Integers:
    """The highest point between each two deep troughs."""
    peaks, lowest = [0], logs[0]
    for index, level in enumerate(logs.tolist()):
        if min(level, logs[peaks[-1]]) > lowest + _TROUGH:
            peaks, lowest = [*peaks, index], level
        elif level > logs[peaks[-1]]:
            peaks[-1], lowest = index, level
        lowest = min(lowest, level)
    return np.array(peaks)


def log_w_ahead(frame: Frame, last: float, end: float, x: Floats) -> Floats:
    """Beyond the `end` of a mesh, where it is `last`. It forgets that value once it has saturated."""
    sketch = sketch_of(frame)
    own = np.interp(x, sketch.x, sketch.log_w)
    culling = integral(sketch.x, np.exp(sketch.log_w) / (sketch.rate * sketch.tip_width))
    memory = np.exp(np.interp(end, sketch.x, culling) - np.interp(x, sketch.x, culling))
    return own + (last - np.interp(end, sketch.x, sketch.log_w)) * memory


def _fed(log_w: float, x: Floats, slopes: Floats, growth: Floats) -> Floats:
    """ln w at the points after the first, where it has these slopes until it saturates. 1/w is linear."""
    rises, rates = np.diff(x) * (slopes[1:] + slopes[:-1]) / 2, (growth[1:] + growth[:-1]) / 2
    totals = np.cumsum(rises)
    with np.errstate(all="ignore"):
        culling = np.log(-np.expm1(-np.abs(rises))) - np.log(np.abs(rates)) - np.minimum(rises, 0)
    culling = np.where(rises * rates > 0, culling, -np.inf)
    return totals - np.logaddexp.accumulate(np.append(-log_w, totals + culling))[1:]


@lru_cache(maxsize=8)
def sketch_of(frame: Frame) -> Sketch:
    return Sketch(frame)
