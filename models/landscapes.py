"""Growth laws of any shape: a user's function, a table, and an optimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.curves import Curve
from tunedwaves.models.errors import InputError
from tunedwaves.models.growth import Growth


class _Drawn(Growth):
    """A law that is given by its curve."""

    @property
    def _curve(self) -> Curve:
        raise NotImplementedError

    def __call__(self, x: ArrayLike) -> Floats:
        return self._curve(x)

    def _in_units(self, length: float, rate: float) -> "GrowthFunction":
        return GrowthFunction(self._curve.in_units(length, rate))

    @property
    def _parameters(self) -> tuple[str, ...]:
        return ()

    @property
    def _floor(self) -> float:
        return self._curve.limits[0]

    @property
    def _ceiling(self) -> float:
        return self._curve.limits[1]

    @property
    def _kinks(self) -> tuple[float, ...]:
        return self._curve.kinks

    @property
    def _steps(self) -> tuple[float, ...]:
        return self._curve.steps

    @property
    def _reach(self) -> tuple[float, float]:
        return self._curve.reach

    @cached_property
    def _landmarks(self) -> Floats:
        edges = self._curve.edges
        beyond = np.ptp(edges) * np.geomspace(1e-3, 1e6, 28)
        return np.concatenate([edges[0] - beyond[::-1], self._curve.landmarks, edges[-1] + beyond])


@dataclass(frozen=True)
class GrowthFunction(_Drawn):
    """Any growth rate g(x), in the moving frame. It must be finite at every x, and not positive far behind.

    It is sampled once, here, so that the model can be saved. A feature narrower than 1/1000 of its distance
    from x = 0 can be missed.
    """

    g: Callable[[Any], Any]

    def __post_init__(self) -> None:
        object.__setattr__(self, "g", Curve.of("the growth function", self.g))

    @property
    def _curve(self) -> Curve:
        return Curve.of("the growth function", self.g)


@dataclass(frozen=True, init=False, repr=False)
class GrowthTable(_Drawn):
    """Growth rates `g` at rising points `x`: piecewise linear, and continued along its end segments."""

    x: tuple[float, ...]
    g: tuple[float, ...]

    def __init__(self, x: ArrayLike, g: ArrayLike) -> None:
        for name, column in zip("xg", checks.table("g", x, g), strict=True):
            object.__setattr__(self, name, tuple(column.tolist()))
        if not np.ptp(self.g):
            raise InputError("a growth rate that is the same everywhere has no wave")

    @cached_property
    def _curve(self) -> Curve:
        return Curve.through(np.array(self.x), np.array(self.g), level_ends=False)

    def __repr__(self) -> str:
        if len(self.x) <= 8:
            return f"GrowthTable(x={list(self.x)}, g={list(self.g)})"
        return f"GrowthTable({len(self.x)} points from x = {self.x[0]:g} to {self.x[-1]:g})"


@dataclass(frozen=True)
class Optimum(Growth):
    """Stabilising selection, or a habitat that moves with the frame: g = height − x²/(2 width²)."""

    height: float
    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "height", checks.within("height", self.height, -1e60, 1e60))
        object.__setattr__(self, "width", checks.parameter("width", self.width))

    def __call__(self, x: ArrayLike) -> Floats:
        return self.height - (np.asarray(x, dtype=float) / self.width) ** 2 / 2

    def _in_units(self, length: float, rate: float) -> "Optimum":
        return Optimum(self.height / rate, self.width * math.sqrt(rate) / length)

    @property
    def _ceiling(self) -> float:
        return -math.inf

    @cached_property
    def _landmarks(self) -> Floats:
        return self.width * super()._landmarks

    def _ground_level(self, diffusion: float) -> float:
        return self.height - math.sqrt(diffusion / 2) / self.width

    def _with_cost(self, cost: float) -> tuple[Growth, float]:
        return Optimum(self.height - cost, self.width), 0.0


def as_meant(law: Growth) -> Growth:
    """A subclass that changes only g is that function. What it inherits describes its parent's g."""
    owner = next(vars(kind) for kind in type(law).__mro__ if {"__call__", "_in_units"} & vars(kind).keys())
    if "_in_units" not in owner:
        return GrowthFunction(law)
    # The solvers see only the rescaled law, so a slip there would give the wave of another one.
    if not type(law).__module__.startswith("tunedwaves."):
        x = np.outer([-1, 1], np.geomspace(1e-6, 1e2, 17)).ravel()
        rate = 2.0 if law._is_fitness else 8.0  # A fitness is itself a rate, and so has the same unit.
        with np.errstate(all="ignore"):
            if not np.allclose(law._in_units(2.0, rate)(x), law(2 * x) / rate, atol=1e-12, equal_nan=True):
                raise InputError(f"_in_units(length, rate) of {law!r} must give the law g(length * x) / rate")
    return law
