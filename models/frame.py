"""A model seen from the frame that moves with its wave, and the exponentials that solve it locally."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats, rising_root
from tunedwaves.models.growth import Growth
from tunedwaves.models.kernels import Atoms, Jumps, Kernel

# A lattice with more steps than this in its largest effect is no different from a continuum.
_MOST_STEPS = 1000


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

    def root(self, level: ArrayLike, side: int) -> Floats:
        """About the k with H(k) = level: the upper one for side +1, the lower for −1, else the saddle."""
        level = np.asarray(level, dtype=float)
        excess = np.maximum(level - self.lowest_symbol, 0)
        if not self.jumps:
            return self.saddle + side * np.sqrt(excess / self.diffusion)
        log_excess, log_steps = self._branches[side]
        steps = np.exp(np.interp(np.log(np.maximum(excess, 1e-300)), log_excess, log_steps))
        k = self._towards_pole(self.saddle, side, steps)
        with np.errstate(all="ignore"):
            newton = (self.symbol(k) - level) / self.symbol(k, 1)
        gap = np.minimum(np.abs(k - self.saddle), np.abs(k - self._pole(side)))
        return np.where(np.abs(newton) < 0.1 * gap, k - newton, k)

    def _pole(self, side: int) -> float:
        return side * min(side * part._poles[side > 0] for part in self.jumps)

    def _towards_pole(self, start: float, side: int, steps: Floats) -> Floats:
        """start + side·steps, bent so that it never reaches a pole of H."""
        return start + side * steps / (1 + steps / abs(self._pole(side) - start))

    @cached_property
    def _steps(self) -> Floats:
        effect = max(math.sqrt(part._cumulant(0.0, 2) / part._total_rate) for part in self.jumps)
        return np.geomspace(1e-9, 1e14, 185) / effect

    @cached_property
    def _branches(self) -> dict[int, tuple[Floats, Floats]]:
        """For each side of the saddle, a table of ln(H − least H) against the logarithm of the step."""
        tables = {}
        for side in (1, -1):
            # The bulk has k near 0, which may be far from the saddle.
            distances = side * (np.outer([-1, 1], self._steps[56:92]) - self.saddle).ravel()
            to_pole = abs(self._pole(side) - self.saddle)
            distances = distances[(distances > 0) & (distances < to_pole)]
            steps = np.union1d(self._steps, distances / (1 - distances / to_pole))
            excess = self.symbol(self._towards_pole(self.saddle, side, steps)) - self.lowest_symbol
            log_excess = np.log(np.maximum(np.maximum.accumulate(excess), 1e-200))
            tables[side] = log_excess, np.log(steps)
        return tables

    def _first_crossing(self, rising: Callable[[Floats], Floats], side: int) -> float:
        """The k on one side of 0 at which a function that starts out negative changes sign."""
        grid = self._towards_pole(0.0, side, self._steps[::4])
        crossed = np.flatnonzero(rising(grid) >= 0)
        after = max(crossed[0], 1) if len(crossed) else len(grid) - 1
        return side * rising_root(
            lambda k: float(rising(np.array(side * k))), *side * grid[after - 1 : after + 1]
        )
