"""A model seen from the frame that moves with its wave, and the exponentials that solve it locally."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats, rising_root
from tunedwaves.models.growth import Growth, Linear
from tunedwaves.models.kernels import Atoms, Jumps, Kernel

# A lattice with more steps than this in its largest effect is no different from a continuum.
_MOST_STEPS = 1000
# Values of k at which H is tabulated, over the mean effect, and those beside the saddle, over their spacing.
_STEPS, _CLOSE_STEPS = np.geomspace(1e-9, 1e18, 217), np.geomspace(1e-6, 1, 25)
# The table reaches at least this far, over the median effect.
_LARGEST_STEP = 1e9


@dataclass(frozen=True)
class Frame:
    """Everything in the operator v∂ + M + g. The drift is absorbed: `speed` is v minus the drift."""

    growth: Growth
    diffusion: float
    jumps: tuple[Jumps, ...]
    speed: float

    @classmethod
    def of(cls, growth: Growth, kernel: Kernel, speed: float) -> "Frame":
        return cls(growth, kernel._diffusion, kernel._jumps, speed - kernel._drift)

    @cached_property
    def jump_rate(self) -> float:
        return sum((part._total_rate for part in self.jumps), 0.0)

    @property
    def only_atoms(self) -> bool:
        """Whether nothing smooths the population: there is no diffusion and no density of effects."""
        return not self.diffusion and all(isinstance(part, Atoms) for part in self.jumps)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """The discrete effects of all the jumps, and their rates."""
        parts = [part._atoms for part in self.jumps if isinstance(part, Atoms)]
        effects, rates = np.hstack([np.empty((2, 0)), *parts])
        return effects, rates

    @cached_property
    def lattice_spacing(self) -> float | None:
        """The largest step of which every discrete effect is a multiple, unless it is tiny."""
        if not len(sizes := np.abs(self.atoms[0])):
            return None
        largest, steps = sizes.max(), 1
        while len(misfits := sizes[np.abs((sizes * steps / largest + 0.5) % 1 - 0.5) > 1e-10 * steps]):
            finer = math.lcm(steps, Fraction(misfits[0] / largest).limit_denominator(_MOST_STEPS).denominator)
            if finer == steps or finer > _MOST_STEPS:
                return None
            steps = finer
        return float(largest / steps)

    def mutations(self, edges: ArrayLike = ()) -> tuple[Floats, Floats]:
        """Rising effects and their rates, which stand for all jumps in integrands smooth between `edges`."""
        rules = [part._quadrature(np.asarray(edges, dtype=float)) for part in self.jumps]
        effects, rates = map(np.concatenate, zip(*rules, strict=True))
        order = np.argsort(effects)
        order = order[rates[order] > 0]
        return effects[order], rates[order]

    def symbol(self, k: ArrayLike, derivative: int = 0) -> Floats:
        """H(k), or one of its first two derivatives, where (M† − v∂) exp(kx) = H(k) exp(kx). H is convex."""
        k = np.asarray(k, dtype=float)
        D, v = self.diffusion, self.speed
        value = ((D * k - v) * k, 2 * D * k - v, np.full(k.shape, 2 * D))[derivative]
        for part in self.jumps:
            value = value + part._cumulant(k, derivative)
        return value

    @cached_property
    def saddle(self) -> float:
        """The k at which H is least. In the gauge exp(−kx) the operator has no net drift."""
        if not self.jumps:
            return self.speed / (2 * self.diffusion)
        side = 1 if self.symbol(0.0, 1) < 0 else -1
        return self._first_crossing(lambda k: side * self.symbol(k, 1), side)

    @cached_property
    def lowest_symbol(self) -> float:
        return float(self.symbol(self.saddle))

    @cached_property
    def front_speed(self) -> float:
        """How much faster than this frame a deterministic invasion is: the least (s + H(k))/k for k > 0."""
        if math.isinf(s := self.growth._ceiling):
            return math.inf
        if not self.jumps:
            return 2 * math.sqrt(self.diffusion * s) - self.speed
        k = self._first_crossing(lambda k: k * self.symbol(k, 1) - self.symbol(k) - s, 1)
        return float(s + self.symbol(k)) / k

    def saturated_w(self, x: Floats) -> Floats:
        """About w far ahead of the tip: the growth rate, less the jumps that fall behind the tip."""
        growth = self.growth(x)
        if self._costly_losses is None:
            return growth
        rates, levels = self._costly_losses
        return np.interp(growth, rates, levels) + np.maximum(growth - rates[-1], 0)

    @cached_property
    def _costly_losses(self) -> tuple[Floats, Floats] | None:
        """Rising values of g, and of the w that solves w = g − losses(w), for w above 1/saddle."""
        if not self.growth._is_fitness or self.symbol(0.0, 1) >= 0 or not self.has_costs:
            return None
        levels = np.geomspace(1, 1e6, 61) / self.saddle
        rates = levels + self._death_rate(1 / levels)
        return np.minimum.accumulate(rates[::-1])[::-1], levels

    @property
    def has_costs(self) -> bool:
        return any(part._support[0] < 0 for part in self.jumps)

    @cached_property
    def deaths_at_tip(self) -> float:
        """The rate of the jumps that take an individual at the tip out of the race."""
        return float(self._death_rate(self.saddle)) if self.growth._is_fitness and self.has_costs else 0.0

    def _death_rate(self, k: ArrayLike) -> Floats:
        """Of the jumps back that are long against 1/k: what they add to −H(k) + kH′(k), beyond k²H″/2."""
        effects, rates = self.mutations()
        z = np.minimum(np.multiply.outer(k, -effects[effects < 0]), 500)
        return np.maximum(1 - np.exp(-z) * (1 + z + z**2 / 2), 0) @ rates[effects < 0]

    def root(self, level: ArrayLike, side: int) -> Floats:
        """About the k with H(k) = level: the upper one for side +1, the lower for −1, else the saddle."""
        level = np.asarray(level, dtype=float)
        excess = np.maximum(level - self.lowest_symbol, 0)
        if not self.jumps:
            return self.saddle + side * np.sqrt(excess / self.diffusion)
        steps = np.exp(_hermite(np.log(np.maximum(excess, 1e-300)), *self._branches[side]))
        return self._towards_pole(self.saddle, side, steps)

    @property
    def saddles(self) -> Floats:
        """Rising values of k, which span the saddles of all speeds."""
        return self._towards_pole(0.0, 1, self._steps) if self.jumps else np.geomspace(1e-9, 1e9, 145)

    def _pole(self, side: int) -> float:
        return side * min(side * part._poles[side > 0] for part in self.jumps)

    def _towards_pole(self, start: float, side: int, steps: Floats) -> Floats:
        """start + side·steps, bent so that it never reaches a pole of H."""
        return start + side * steps / (1 + steps / abs(self._pole(side) - start))

    @cached_property
    def _steps(self) -> Floats:
        effect = max(math.sqrt(part._cumulant(0.0, 2) / part._total_rate) for part in self.jumps)
        # A heavy tail can put that far above the effects that make the wave.
        beyond = effect * _LARGEST_STEP / (_STEPS[-1] * min(part._median_size for part in self.jumps))
        ratio = _STEPS[1] / _STEPS[0]
        return np.append(_STEPS, _STEPS[-1] * ratio ** np.arange(1, math.log(beyond, ratio))) / effect

    @cached_property
    def _branches(self) -> dict[int, tuple[Floats, Floats, Floats]]:
        """For each side of the saddle: ln(H − least H), the logarithm of the step, and its slope in that."""
        grid, *cumulants = _cumulant_table(replace(self, growth=Linear(), diffusion=0.0, speed=0.0))
        after = int(np.clip(np.searchsorted(grid, self.saddle), 2, len(grid) - 2))
        close = (grid[after + 1] - grid[after - 2]) * _CLOSE_STEPS
        tables, smooth = {}, replace(self, jumps=())
        for side in (1, -1):
            near, to_pole = self._towards_pole(self.saddle, side, close), abs(self._pole(side) - self.saddle)
            far = np.flatnonzero(side * (grid - near[-1]) > 0)[::side]
            far = far[np.abs(grid[far] - self.saddle) < (1 - 1e-12) * to_pole]
            values, slopes = (
                np.append(self.symbol(near, order), smooth.symbol(grid[far], order) + cumulants[order][far])
                for order in (0, 1)
            )
            distances = np.abs(grid[far] - self.saddle)
            steps = np.append(close, distances / (1 - distances / to_pole))
            excess = np.maximum(np.maximum.accumulate(values - self.lowest_symbol), 1e-200)
            rises = np.maximum(side * slopes * steps / (1 + steps / to_pole) ** 2, 1e-6 * excess)
            tables[side] = np.log(excess), np.log(steps), excess / rises
        return tables

    def _first_crossing(self, rising: Callable[[Floats], Floats], side: int) -> float:
        """The k on one side of 0 at which a function that starts out negative changes sign."""
        grid = self._towards_pole(0.0, side, self._steps[::4])
        crossed = np.flatnonzero(rising(grid) >= 0)
        after = max(crossed[0], 1) if len(crossed) else len(grid) - 1
        return side * rising_root(
            lambda k: float(rising(np.array(side * k))), *side * grid[after - 1 : after + 1]
        )


@lru_cache(maxsize=8)
def _cumulant_table(at_rest: Frame) -> tuple[Floats, Floats, Floats]:
    """Rising k from pole to pole, with H and H′. It serves every speed, since a long table makes it dear."""
    k = np.unique([at_rest._towards_pole(0.0, side, at_rest._steps) for side in (-1, 1)])
    return k, at_rest.symbol(k), at_rest.symbol(k, 1)


def _hermite(x: Floats, knots: Floats, values: Floats, slopes: Floats) -> Floats:
    """The rising cubic spline with about these slopes. It is level beyond the knots, which may repeat."""
    left = np.searchsorted(knots[1:-1], x)
    width, rise = knots[left + 1] - knots[left], values[left + 1] - values[left]
    place = np.clip((x - knots[left]) / (width + 1e-290), 0, 1)
    first, last = (np.minimum(slopes[left + end] * width, 3 * rise) - rise for end in (0, 1))
    return values[left] + place * (rise + (1 - place) * (first * (1 - place) - last * place))
