"""Kernels M: how individuals mutate or move. Those with a density of effects are in `densities`."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError


class Kernel(ABC):
    """A process that changes x. `+` combines two of them."""

    @abstractmethod
    def _cumulant(self, k: ArrayLike, derivative: int = 0) -> Floats:
        """Λ(k), or a derivative in k, where M† exp(kx) = Λ(k) exp(kx)."""

    @abstractmethod
    def _in_units(self, length: float, rate: float) -> "Kernel": ...

    @property
    def _parts(self) -> tuple["Kernel", ...]:
        return (self,)

    @property
    def _diffusion(self) -> float:
        return sum((part.D for part in self._parts if isinstance(part, Diffusion)), 0.0)

    @property
    def _drift(self) -> float:
        return sum((part.velocity for part in self._parts if isinstance(part, Drift)), 0.0)

    @property
    def _jumps(self) -> tuple["Jumps", ...]:
        return tuple(part for part in self._parts if isinstance(part, Jumps))

    def __add__(self, other: "Kernel") -> "Kernel":
        if not isinstance(other, Kernel):
            return NotImplemented
        return Sum(self._parts + other._parts)

    def __radd__(self, other: int) -> "Kernel":
        # The built-in sum() starts from 0.
        return self if other == 0 else NotImplemented


@dataclass(frozen=True, repr=False)
class Sum(Kernel):
    """Several processes at once."""

    terms: tuple[Kernel, ...]

    @property
    def _parts(self) -> tuple[Kernel, ...]:
        return self.terms

    def _cumulant(self, k: ArrayLike, derivative: int = 0) -> Floats:
        return np.sum([term._cumulant(k, derivative) for term in self.terms], axis=0)

    def _in_units(self, length: float, rate: float) -> "Sum":
        return Sum(tuple(term._in_units(length, rate) for term in self.terms))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def _power_derivative(k: ArrayLike, power: int, derivative: int) -> Floats:
    return math.perm(power, derivative) * np.asarray(k, dtype=float) ** max(power - derivative, 0)


@dataclass(frozen=True)
class Diffusion(Kernel):
    """M c = D c″: many small steps of either sign."""

    D: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "D", checks.parameter("D", self.D))

    def _cumulant(self, k: ArrayLike, derivative: int = 0) -> Floats:
        return self.D * _power_derivative(k, 2, derivative)

    def _in_units(self, length: float, rate: float) -> "Diffusion":
        return Diffusion(self.D / (length**2 * rate))


@dataclass(frozen=True)
class Drift(Kernel):
    """M c = −velocity c′: a steady change of x, deleterious if negative."""

    velocity: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "velocity", checks.within("velocity", self.velocity, -1e60, 1e60))

    def _cumulant(self, k: ArrayLike, derivative: int = 0) -> Floats:
        return self.velocity * _power_derivative(k, 1, derivative)

    def _in_units(self, length: float, rate: float) -> "Drift":
        return Drift(self.velocity / (length * rate))


class Jumps(Kernel):
    """M c = ∫μ(y) [c(x − y) − c(x)] dy, for a measure μ of effects y."""

    @property
    @abstractmethod
    def _total_rate(self) -> float: ...

    @property
    @abstractmethod
    def _support(self) -> tuple[float, float]:
        """The smallest and the largest effect. Either may be infinite."""

    @property
    def _poles(self) -> tuple[float, float]:
        """The open range of k in which the cumulant is finite."""
        return -math.inf, math.inf

    @abstractmethod
    def _quadrature(self, edges: Floats) -> tuple[Floats, Floats]:
        """Effects and rates that stand for μ, for integrands that are smooth between the `edges`."""


class Atoms(Jumps):
    """Jumps with finitely many distinct effects."""

    @property
    @abstractmethod
    def _atoms(self) -> tuple[Floats, Floats]:
        """The distinct effects in rising order, and their rates."""

    @property
    def _total_rate(self) -> float:
        return float(self._atoms[1].sum())

    @property
    def _support(self) -> tuple[float, float]:
        return float(self._atoms[0][0]), float(self._atoms[0][-1])

    def _quadrature(self, edges: Floats) -> tuple[Floats, Floats]:
        return self._atoms

    def _cumulant(self, k: ArrayLike, derivative: int = 0) -> Floats:
        return cumulant_of_atoms(*self._atoms, k, derivative)


def cumulant_of_atoms(effects: Floats, rates: Floats, k: ArrayLike, derivative: int) -> Floats:
    exponents = np.minimum(np.multiply.outer(np.asarray(k, dtype=float), effects), 500)
    factors = np.exp(exponents) if derivative else np.expm1(exponents)
    return factors @ (rates * effects**derivative)


@dataclass(frozen=True)
class Staircase(Atoms):
    """Mutations that all have the same effect, deleterious if negative."""

    rate: float
    effect: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.parameter("rate", self.rate))
        object.__setattr__(self, "effect", checks.parameter("effect", self.effect, signed=True))

    @property
    def _atoms(self) -> tuple[Floats, Floats]:
        return np.array([self.effect]), np.array([self.rate])

    def _in_units(self, length: float, rate: float) -> "Staircase":
        return Staircase(self.rate / rate, self.effect / length)


@dataclass(frozen=True, init=False, repr=False)
class Tabulated(Atoms):
    """A list of effects, each with its own rate. The rates of repeated effects add up."""

    effects: tuple[float, ...]
    rates: tuple[float, ...]

    def __init__(self, effects: ArrayLike, rates: ArrayLike) -> None:
        sizes, weights = checks.finite_array("effects", effects), checks.finite_array("rates", rates)
        if sizes.ndim != 1 or sizes.shape != weights.shape:
            raise InputError(
                f"effects and rates must be lists of one length, not of shapes {sizes.shape} "
                f"and {weights.shape}"
            )
        if (weights < 0).any():
            raise InputError(f"rates must not be negative, but one is {weights.min():g}")
        acting = (sizes != 0) & (weights > 0)
        if not acting.any():
            raise InputError("a table needs at least one effect other than 0 whose rate is above 0")
        checks.parameter("the largest effect", np.abs(sizes[acting]).max())
        checks.parameter("the largest rate", weights[acting].max())
        object.__setattr__(self, "effects", tuple(sizes.tolist()))
        object.__setattr__(self, "rates", tuple(weights.tolist()))

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        effects, rows = np.unique(self.effects, return_inverse=True)
        rates = np.bincount(rows, self.rates).astype(float)
        acting = (effects != 0) & (rates > 0)
        return effects[acting], rates[acting]

    def _in_units(self, length: float, rate: float) -> "Tabulated":
        effects, rates = self._atoms
        return Tabulated(effects / length, rates / rate)

    def __repr__(self) -> str:
        if len(self.effects) <= 6:
            return f"Tabulated(effects={list(self.effects)}, rates={list(self.rates)})"
        return (
            f"Tabulated({len(self.effects)} effects from {min(self.effects):g} to {max(self.effects):g}, "
            f"total rate {sum(self.rates):g})"
        )
