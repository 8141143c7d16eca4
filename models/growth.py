"""What a growth law g(x) answers for, and the three of the paper. Those of any shape are in `landscapes`.

A new law needs `__call__`, `_in_units`, its limits, and any kinks. The rest is found from those.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats, rising_root
from tunedwaves.models.errors import InputError

# The first zero of the Airy function, and its distance from the second.
_AIRY_ZERO, _AIRY_GAP = 2.338, 1.750
_DISTANCES = np.geomspace(1e-9, 1e9, 240)
# Of a place, as a share of the gap between the landmarks around it.
_PLACE_TOLERANCE = 1e-14


class Growth(ABC):
    """The growth rate of an individual at x. The solvers assume of a law only what it says here."""

    @abstractmethod
    def __call__(self, x: ArrayLike) -> Floats: ...

    @abstractmethod
    def _in_units(self, length: float, rate: float) -> "Growth": ...

    @property
    def _floor(self) -> float:
        """The limit of g far behind."""
        return -math.inf

    @property
    def _ceiling(self) -> float:
        """The limit of g far ahead. Unless it is positive, w dies out there."""
        return math.inf

    @property
    def _steps(self) -> tuple[float, ...]:
        """Where g jumps."""
        return ()

    @property
    def _kinks(self) -> tuple[float, ...]:
        """Where g or its slope jumps. A mesh needs a vertex there."""
        return self._steps

    @property
    def _landmarks(self) -> Floats:
        """Rising points that show every feature of g, and reach far to both sides."""
        return np.concatenate([-_DISTANCES[::-1], [0], _DISTANCES])

    @property
    def _reach(self) -> tuple[float, float]:
        """The range in which this is the law that the user meant."""
        return -math.inf, math.inf

    @property
    def _parameters(self) -> tuple[str, ...]:
        """The names of the numbers that a sweep can vary."""
        return tuple(field.name for field in fields(cast(Any, self)))

    @cached_property
    def _peak(self) -> float:
        """The highest g."""
        return max(self._floor, self._ceiling, float(self(self._landmarks).max()))

    @property
    def _has_maximum(self) -> bool:
        """Whether some place is better than all that lie far ahead."""
        return self._peak > self._ceiling and not math.isclose(self._peak, self._ceiling, rel_tol=1e-7)

    def _position_of(self, rate: float) -> float:
        """Where g first rises through `rate`, or else where it comes closest."""
        x = self._landmarks
        gaps = self(x) - rate
        if not (first := int(np.argmax(gaps >= 0))):
            return float(x[np.abs(gaps).argmin()])
        # A root at 0 has no relative accuracy to reach, and would take a hundred steps.
        low, high = x[first - 1 : first + 1]
        return rising_root(lambda z: float(self(z)) - rate, low, high, _PLACE_TOLERANCE * (high - low))

    @cached_property
    def _centre(self) -> float:
        """A place that is typical of its waves."""
        if self._has_maximum:
            best = self._landmarks[self(self._landmarks) >= self._peak - 1e-9 * abs(self._peak)]
            return float(best[len(best) // 2])
        middle = (self._floor + self._ceiling) / 2
        return self._position_of(
            middle if math.isfinite(middle) else 0.0 if self._floor < 0 else float(self(0))
        )

    def _own_units(self, spread: float, effect: float) -> tuple[float, float]:
        """The length and the rate of a wave, for a kernel with this diffusion constant and typical effect."""
        around = self(self._centre + np.outer([-1, 1], _DISTANCES))
        change = np.maximum.accumulate(np.abs(around - self(self._centre)).max(axis=0))
        length = _DISTANCES[np.argmax(change * _DISTANCES**2 >= spread)]
        rate = spread / length**2 if length > effect else np.interp(effect, _DISTANCES, change)
        # Powers of two, so that a change of units rounds nothing.
        return 2.0 ** round(math.log2(max(length, effect))), 2.0 ** round(math.log2(rate))

    def _nose(self, spread: float, loss: float) -> tuple[float, float]:
        """About the width of the ground state of spread·ψ″ + (g − loss) ψ, and its time of relaxation."""
        length, rate = self._own_units(spread, 0.0)
        return _AIRY_ZERO * length, 1 / (_AIRY_GAP * rate)

    def _ground_level(self, diffusion: float) -> float | None:
        """The top eigenvalue of diffusion·∂² + g, where it has a closed form."""
        return None

    @property
    def _in_closed_form(self) -> bool:
        """Whether g only rises, and has a `_nose` of its own. If not, its scales come from a `Sketch`."""
        return type(self)._nose is not Growth._nose

    @property
    def _edges(self) -> tuple[float, ...]:
        """Where g rises from its floor, and individuals start to count. A bulk that peaks has none."""
        return (self._position_of(self._counted_rate / 2),) if self._endless_bulk else ()

    @property
    def _transition_width(self) -> float:
        """The width of the edges. It is 0 for a jump."""
        if not self._endless_bulk:
            return math.inf
        low, high = (self._position_of(share * self._counted_rate) for share in (0.27, 0.73))
        return (high - low) / 2 or math.inf

    @property
    def _lethal_cost(self) -> float:
        """The jump back that means death, if rates are per generation. A mere position has none."""
        return math.inf

    @property
    def _is_fitness(self) -> bool:
        """Whether g is x itself, up to a constant, as the formulas of population genetics assume."""
        return False

    @property
    def _endless_bulk(self) -> bool:
        """Whether the density stays level far behind, where nothing kills it off."""
        return self._floor == 0

    @property
    def _coordinate(self) -> str:
        return "fitness" if self._is_fitness else "position"

    @property
    def _counted_rate(self) -> float:
        """In an endless bulk, an individual that grows at this rate counts as one."""
        return self._ceiling if self._ceiling > 0 else self._peak

    def _check_limits(self) -> None:
        """Refuses a law whose far ends rule out a wave, whatever the kernel."""
        if self._floor > 0:
            raise InputError(
                "the growth rate stays positive far behind, so nobody is ever left behind and there is no "
                "wave. It must tend to 0 or less as x falls; for a wave that runs to the left, use g(-x)"
            )
        if self._floor == 0 and not 0 < self._counted_rate < math.inf:
            raise InputError(
                "the growth rate tends to 0 far behind, so this is an invasion, whose size counts "
                "individuals by g/g(∞). For that g must rise above 0 and level off; or make it negative far "
                "behind"
            )

    @property
    def _takes_offset(self) -> bool:
        """Whether a constant added to g changes the size, and leaves the way in which that is counted."""
        return self._floor != 0 and self._floor < self._peak < math.inf

    def _size_weight(self, x: ArrayLike) -> Floats:
        """How much an individual at x counts towards the size. In an invasion's valley it is negative."""
        return self(x) / self._counted_rate if self._endless_bulk else np.ones(np.shape(x))

    def _with_cost(self, cost: float) -> tuple["Growth", float]:
        """A law, and a shift of x, that together lower g by `cost`."""
        return (GrowthWithCost(self, cost) if cost else self), 0.0


@dataclass(frozen=True)
class Linear(Growth):
    """Adaptation: x is fitness, and g = x."""

    def __call__(self, x: ArrayLike) -> Floats:
        return np.asarray(x, dtype=float)

    def _position_of(self, rate: float) -> float:
        return rate

    def _in_units(self, length: float, rate: float) -> "Linear":
        return self

    def _own_units(self, spread: float, effect: float) -> tuple[float, float]:
        length = max(math.cbrt(spread), effect)
        return length, length

    def _nose(self, spread: float, loss: float) -> tuple[float, float]:
        return _AIRY_ZERO * math.cbrt(spread), 1 / (_AIRY_GAP * math.cbrt(spread))

    @cached_property
    def _centre(self) -> float:
        return 0.0

    @property
    def _lethal_cost(self) -> float:
        return 1.0

    @property
    def _is_fitness(self) -> bool:
        return True

    def _with_cost(self, cost: float) -> tuple[Growth, float]:
        return self, -cost


class Saturating(Growth):
    """Invasion: g rises from 0 to `s`, around x = 0."""

    s: float

    def _own_units(self, spread: float, effect: float) -> tuple[float, float]:
        return max(math.sqrt(spread / self.s), effect), self.s

    def _nose(self, spread: float, loss: float) -> tuple[float, float]:
        margin = max(self.s - loss, 1e-12 * self.s)
        return math.pi * math.sqrt(spread / margin), 1 / (3 * margin)

    @property
    def _floor(self) -> float:
        return 0.0

    @property
    def _ceiling(self) -> float:
        return self.s

    @cached_property
    def _centre(self) -> float:
        return 0.0

    @property
    def _edges(self) -> tuple[float, ...]:
        return (0.0,)

    @property
    def _steps(self) -> tuple[float, ...]:
        return () if self._transition_width else (0.0,)

    @property
    def _peak(self) -> float:
        return self.s


@dataclass(frozen=True)
class Step(Saturating):
    """Invasion: g = s ahead of x = 0, and 0 behind."""

    s: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "s", checks.parameter("s", self.s))

    def __call__(self, x: ArrayLike) -> Floats:
        return self.s * np.heaviside(np.asarray(x, dtype=float), 0.5)

    @property
    def _transition_width(self) -> float:
        return 0.0

    def _position_of(self, rate: float) -> float:
        return 0.0

    def _in_units(self, length: float, rate: float) -> "Step":
        return Step(self.s / rate)


@dataclass(frozen=True)
class Logistic(Saturating):
    """Invasion: g = s / (1 + exp(−x / width))."""

    s: float
    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "s", checks.parameter("s", self.s))
        object.__setattr__(self, "width", checks.parameter("width", self.width))

    def __call__(self, x: ArrayLike) -> Floats:
        return self.s * np.exp(-np.logaddexp(0, -np.asarray(x, dtype=float) / self.width))

    @property
    def _transition_width(self) -> float:
        return self.width

    def _position_of(self, rate: float) -> float:
        share = min(max(rate / self.s, 1e-12), 1 - 1e-12)
        return self.width * math.log(share / (1 - share))

    def _in_units(self, length: float, rate: float) -> "Logistic":
        return Logistic(self.s / rate, self.width / length)


def _inherited(name: str) -> Any:
    return property(lambda self: getattr(self.growth, name))


def _lowered(name: str) -> Any:
    return property(lambda self: getattr(self.growth, name) - self.cost)


@dataclass(frozen=True)
class GrowthWithCost(Growth):
    """Another law, less a direct cost."""

    growth: Growth
    cost: float

    _floor, _ceiling, _peak = map(_lowered, ("_floor", "_ceiling", "_peak"))
    _steps, _kinks, _landmarks, _reach = map(_inherited, ("_steps", "_kinks", "_landmarks", "_reach"))
    _edges, _transition_width, _lethal_cost = map(_inherited, ("_edges", "_transition_width", "_lethal_cost"))
    _has_maximum, _in_closed_form = map(_inherited, ("_has_maximum", "_in_closed_form"))
    _is_fitness, _endless_bulk = map(_inherited, ("_is_fitness", "_endless_bulk"))

    def __call__(self, x: ArrayLike) -> Floats:
        return self.growth(x) - self.cost

    @cached_property
    def _centre(self) -> float:
        """Where a cost is a shift of x, the waves move with it."""
        return self.growth._centre - self.growth._with_cost(self.cost)[1]

    def _own_units(self, spread: float, effect: float) -> tuple[float, float]:
        return self.growth._own_units(spread, effect)

    def _nose(self, spread: float, loss: float) -> tuple[float, float]:
        return self.growth._nose(spread, loss + self.cost)

    def _position_of(self, rate: float) -> float:
        return self.growth._position_of(rate + self.cost)

    def _size_weight(self, x: ArrayLike) -> Floats:
        return self.growth._size_weight(x)

    def _in_units(self, length: float, rate: float) -> "GrowthWithCost":
        return GrowthWithCost(self.growth._in_units(length, rate), self.cost / rate)
