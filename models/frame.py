"""A model seen from the frame that moves with its wave, and the exponentials that solve it locally."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats, rising_root
from tunedwaves.models.curves import Curve
from tunedwaves.models.growth import Growth, Linear
from tunedwaves.models.kernels import Atoms, Jumps, Kernel

# A lattice with more steps than this in its largest effect is no different from a continuum.
_MOST_STEPS = 1000
# Values of k at which H is tabulated, over the mean effect, and those beside the saddle, over their spacing.
_STEPS, _CLOSE_STEPS = np.geomspace(1e-9, 1e18, 217), np.geomspace(1e-6, 1, 25)
# The table reaches at least this far, over the median effect.
_LARGEST_STEP = 1e9
# Where the kernel depends on x, k is found by bisection, for sizes between 1/_STEEPEST and _STEEPEST.
_STEEPEST, _BISECTIONS = 1e7, 26


@dataclass(frozen=True)
class Frame:
    """Everything in the operator v∂ + M + g. The drift is absorbed: `speed` is v minus the drift.

    If the kernel depends on x, it is kept as `modulated`. The other fields then leave its factors out, and
    so do the methods, unless they are given places x.
    """

    growth: Growth
    diffusion: float
    jumps: tuple[Jumps, ...]
    speed: float
    modulated: Kernel | None = None

    @classmethod
    def of(cls, growth: Growth, kernel: Kernel, speed: float) -> "Frame":
        modulated = kernel if kernel._factors else None
        return cls(growth, kernel._diffusion, kernel._jumps, speed - kernel._drift, modulated)

    @property
    def in_closed_form(self) -> bool:
        """Whether the wave has one tip, whose place and scales follow from H. If not, ask its `Sketch`."""
        return self.growth._in_closed_form and self.modulated is None

    @property
    def is_adaptation(self) -> bool:
        """Whether a shift of x only adds a constant to the operator."""
        return self.growth._is_fitness and self.modulated is None

    @property
    def factors(self) -> tuple[Curve, ...]:
        return () if self.modulated is None else self.modulated._factors

    @cached_property
    def kinks(self) -> tuple[float, ...]:
        """Where a coefficient or its slope jumps. A mesh needs a vertex there."""
        return tuple(sorted({*self.growth._kinks, *(x for factor in self.factors for x in factor.kinks)}))

    @cached_property
    def jump_factors(self) -> tuple[Curve | None, ...]:
        """One for each of the `jumps`."""
        if self.modulated is None:
            return (None,) * len(self.jumps)
        return tuple(part._factor for part in self.modulated._parts if part._jumps)

    def _total_at(self, x: ArrayLike, amount: Callable[[Kernel], float]) -> Floats:
        assert self.modulated is not None
        terms = (amount(part) * factor_at(part._factor, x) for part in self.modulated._parts if amount(part))
        return sum(terms, np.zeros(np.shape(x)))

    def diffusion_at(self, x: ArrayLike) -> Floats:
        if self.modulated is None:
            return np.full(np.shape(x), self.diffusion)
        return self._total_at(x, lambda part: part._diffusion)

    def speed_at(self, x: ArrayLike) -> Floats:
        """v less the drift at x."""
        if self.modulated is None:
            return np.full(np.shape(x), self.speed)
        return self.speed + (self.modulated._drift - self._total_at(x, lambda part: part._drift))

    def jump_rate_at(self, x: ArrayLike) -> Floats:
        if self.modulated is None:
            return np.full(np.shape(x), self.jump_rate)
        return self._total_at(x, lambda part: sum(jumps._total_rate for jumps in part._jumps))

    def at(self, x: float) -> "Frame":
        """The frame whose kernel is everywhere what this one's is at x."""
        if self.modulated is None:
            return self
        kernel = self.modulated._frozen(lambda factor: float(factor(x)))
        return Frame(self.growth, kernel._diffusion, kernel._jumps, float(self.speed_at(x)))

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

    def symbol(self, k: ArrayLike, derivative: int = 0, x: ArrayLike | None = None) -> Floats:
        """H(k), or one of its first two derivatives, where (M† − v∂) exp(kx) = H(k) exp(kx). H is convex."""
        if x is None or self.modulated is None:
            return _symbol(self.diffusion, self.speed, [(1.0, part) for part in self.jumps], k, derivative)
        return self._local_symbol(x)(k, derivative)

    def _local_symbol(self, x: ArrayLike) -> Callable[[ArrayLike, int], Floats]:
        jumps = [(factor_at(each, x), part) for each, part in zip(self.jump_factors, self.jumps, strict=True)]
        return partial(_symbol, self.diffusion_at(x), self.speed_at(x), jumps)

    def saddle_at(self, x: ArrayLike) -> Floats:
        if self.modulated is None:
            return np.full(np.shape(x), self.saddle)
        return self.root(np.full(np.shape(x), -np.inf), +1, x)

    def _local_root(self, level: Floats, side: int, x: ArrayLike) -> Floats:
        """Where a factor vanishes there may be no root, and k is then merely large."""
        if not self.jumps:
            D, v = self.diffusion_at(x) + self.diffusion / _STEEPEST**2, self.speed_at(x)
            return (v + side * np.sqrt(np.maximum(v**2 + 4 * D * level, 0))) / (2 * D)
        symbol, ends = self._local_symbol(x), [self._towards_pole(0.0, way, _STEEPEST) for way in (-1, 1)]
        low, high = (np.full(np.broadcast(level, x).shape, np.arcsinh(_STEEPEST * end)) for end in ends)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            k = np.sinh(middle) / _STEEPEST
            with np.errstate(over="ignore", invalid="ignore"):
                outside = (side * symbol(k, 1) > 0) & (symbol(k, 0) > level)
            above = outside == (side > 0)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return k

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
        if not self.is_adaptation or self.symbol(0.0, 1) >= 0 or not self.has_costs:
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
        return float(self._death_rate(self.saddle)) if self.is_adaptation and self.has_costs else 0.0

    def _death_rate(self, k: ArrayLike) -> Floats:
        """Of the jumps back that are long against 1/k: what they add to −H(k) + kH′(k), beyond k²H″/2."""
        effects, rates = self.mutations()
        z = np.minimum(np.multiply.outer(k, -effects[effects < 0]), 500)
        return np.maximum(1 - np.exp(-z) * (1 + z + z**2 / 2), 0) @ rates[effects < 0]

    def root(self, level: ArrayLike, side: int, x: ArrayLike | None = None) -> Floats:
        """About the k with H(k) = level: the upper one for side +1, the lower for −1, else the saddle."""
        level = np.asarray(level, dtype=float)
        if x is not None and self.modulated is not None:
            return self._local_root(level, side, x)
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

    def _towards_pole(self, start: float, side: int, steps: Any) -> Floats:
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
        grid, *cumulants = _cumulant_table(Frame(Linear(), 0.0, self.jumps, 0.0))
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


def factor_at(factor: Curve | None, x: ArrayLike) -> Floats:
    return np.ones(np.shape(x)) if factor is None else np.maximum(factor(x), 0)


def _symbol(D: Any, v: Any, jumps: list[tuple[Any, Jumps]], k: ArrayLike, derivative: int) -> Floats:
    k = np.asarray(k, dtype=float)
    value: Floats = (
        (D * k - v) * k if derivative == 0 else 2 * D * k - v if derivative == 1 else 2 * D + 0 * k
    )
    for factor, part in jumps:
        value = value + factor * part._cumulant(k, derivative)
    return value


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
