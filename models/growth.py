"""Growth laws g(x). A new law is one subclass of Growth, and must not decrease with x."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats


class Growth(ABC):
    """The growth rate of an individual at x."""

    @abstractmethod
    def __call__(self, x: ArrayLike) -> Floats: ...

    @property
    @abstractmethod
    def _ceiling(self) -> float:
        """The limit of g far ahead: infinite for adaptation, finite for invasion."""

    @property
    def _transition_width(self) -> float:
        """The width of any sharp change of g at x = 0. It is 0 for a jump."""
        return math.inf

    @abstractmethod
    def _position_of(self, rate: float) -> float:
        """Where g passes through `rate`."""

    @abstractmethod
    def _in_units(self, length: float, rate: float) -> "Growth": ...

    @property
    def _invades(self) -> bool:
        return math.isfinite(self._ceiling)

    def _size_weight(self, x: ArrayLike) -> Floats:
        """How much an individual at x counts towards the population size."""
        return self(x) / self._ceiling if self._invades else np.ones(np.shape(x))


@dataclass(frozen=True)
class Linear(Growth):
    """Adaptation: x is fitness, and g = x."""

    def __call__(self, x: ArrayLike) -> Floats:
        return np.asarray(x, dtype=float)

    @property
    def _ceiling(self) -> float:
        return math.inf

    def _position_of(self, rate: float) -> float:
        return rate

    def _in_units(self, length: float, rate: float) -> "Linear":
        return self


@dataclass(frozen=True)
class Step(Growth):
    """Invasion: g = s ahead of x = 0, and 0 behind."""

    s: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "s", checks.parameter("s", self.s))

    def __call__(self, x: ArrayLike) -> Floats:
        return self.s * np.heaviside(np.asarray(x, dtype=float), 0.5)

    @property
    def _ceiling(self) -> float:
        return self.s

    @property
    def _transition_width(self) -> float:
        return 0.0

    def _position_of(self, rate: float) -> float:
        return 0.0

    def _in_units(self, length: float, rate: float) -> "Step":
        return Step(self.s / rate)


@dataclass(frozen=True)
class Logistic(Growth):
    """Invasion: g = s / (1 + exp(−x / width))."""

    s: float
    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "s", checks.parameter("s", self.s))
        object.__setattr__(self, "width", checks.parameter("width", self.width))

    def __call__(self, x: ArrayLike) -> Floats:
        return self.s * np.exp(-np.logaddexp(0, -np.asarray(x, dtype=float) / self.width))

    @property
    def _ceiling(self) -> float:
        return self.s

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

    @property
    def _ceiling(self) -> float:
        return self.growth._ceiling - self.cost

    @property
    def _transition_width(self) -> float:
        return self.growth._transition_width

    def _position_of(self, rate: float) -> float:
        return self.growth._position_of(rate + self.cost)

    def _size_weight(self, x: ArrayLike) -> Floats:
        return self.growth._size_weight(x)

    def _in_units(self, length: float, rate: float) -> "GrowthWithCost":
        return GrowthWithCost(self.growth._in_units(length, rate), self.cost / rate)
