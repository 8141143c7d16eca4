"""Growth laws g(x), which must not decrease with x. A new one that levels off subclasses `Saturating`."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats

# The first zero of the Airy function, and its distance from the second.
_AIRY_ZERO, _AIRY_GAP = 2.338, 1.750


class Growth(ABC):
    """The growth rate of an individual at x. The solvers assume of a law only what it says here."""

    @abstractmethod
    def __call__(self, x: ArrayLike) -> Floats: ...

    @abstractmethod
    def _position_of(self, rate: float) -> float:
        """Where g passes through `rate`."""

    @abstractmethod
    def _in_units(self, length: float, rate: float) -> "Growth": ...

    @abstractmethod
    def _own_units(self, spread: float, effect: float) -> tuple[float, float]:
        """The length and the rate of a wave, for a kernel with this diffusion constant and typical effect."""

    @abstractmethod
    def _nose(self, spread: float, loss: float) -> tuple[float, float]:
        """About the width of the ground state of spread·ψ″ + (g − loss) ψ, and its time of relaxation."""

    @property
    def _floor(self) -> float:
        """The limit of g far behind."""
        return -math.inf

    @property
    def _ceiling(self) -> float:
        """The limit of g far ahead."""
        return math.inf

    @property
    def _edges(self) -> tuple[float, ...]:
        """Where g rises from its floor, and individuals start to count towards the size."""
        return ()

    @property
    def _transition_width(self) -> float:
        """The width of the edges. It is 0 for a jump."""
        return math.inf

    @property
    def _is_fitness(self) -> bool:
        """Whether g is x itself, up to a constant, as the formulas of population genetics assume."""
        return False

    @property
    def _endless_bulk(self) -> bool:
        """Whether the density stays level far behind, where nothing kills it off."""
        return self._floor > -math.inf

    @property
    def _coordinate(self) -> str:
        return "fitness" if self._is_fitness else "position"

    def _size_weight(self, x: ArrayLike) -> Floats:
        """How much an individual at x counts towards the population size."""
        return np.ones(np.shape(x))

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

    @property
    def _edges(self) -> tuple[float, ...]:
        return (0.0,)

    def _size_weight(self, x: ArrayLike) -> Floats:
        return self(x) / self.s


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


@dataclass(frozen=True)
class GrowthWithCost(Growth):
    """Another law, less a direct cost."""

    growth: Growth
    cost: float

    def __call__(self, x: ArrayLike) -> Floats:
        return self.growth(x) - self.cost

    def _own_units(self, spread: float, effect: float) -> tuple[float, float]:
        return self.growth._own_units(spread, effect)

    def _nose(self, spread: float, loss: float) -> tuple[float, float]:
        return self.growth._nose(spread, loss + self.cost)

    @property
    def _floor(self) -> float:
        return self.growth._floor - self.cost

    @property
    def _ceiling(self) -> float:
        return self.growth._ceiling - self.cost

    @property
    def _edges(self) -> tuple[float, ...]:
        return self.growth._edges

    @property
    def _is_fitness(self) -> bool:
        return self.growth._is_fitness

    @property
    def _transition_width(self) -> float:
        return self.growth._transition_width

    def _position_of(self, rate: float) -> float:
        return self.growth._position_of(rate + self.cost)

    def _size_weight(self, x: ArrayLike) -> Floats:
        return self.growth._size_weight(x)

    def _in_units(self, length: float, rate: float) -> "GrowthWithCost":
        return GrowthWithCost(self.growth._in_units(length, rate), self.cost / rate)
