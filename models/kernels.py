"""Kernels M: how individuals mutate or move. Those with a density of effects are in `densities`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.curves import Curve
from tunedwaves.models.errors import InputError

# A table with more distinct effects is condensed, in groups of this relative width. Each keeps its first four
# moments, so the error in its exp(ky) is about (0.02 ky)⁴/4320: below 4e-7 up to ky = 10.
_MOST_ATOMS, _GROUP_WIDTH = 5000, 0.02


class Kernel(ABC):
    """A process that changes x. `+` combines two of them, and `k *` makes one k times as frequent."""

    # So that numpy leaves `np.float64(2) * kernel` to __rmul__.
    __array_ufunc__ = None
    # It is no field, so that it has no part in equality.
    _account = ""

    @property
    def account(self) -> str:
        """What was read from the tables that it came from. It is empty if it came from none."""
        return "\n".join(part._account for part in self._parts if part._account)

    def _keep_account(self, account: str) -> None:
        object.__setattr__(self, "_account", account)

    @abstractmethod
    def _cumulant(self, k: ArrayLike, derivative: int = 0) -> Floats:
        """Λ(k), or a derivative in k, where M† exp(kx) = Λ(k) exp(kx)."""

    @abstractmethod
    def _in_units(self, length: float, rate: float) -> "Kernel": ...

    def _scaled(self, factor: float) -> "Kernel":
        """The same process, `factor` times as frequent."""
        name = self._parameters[0]
        return self._with_parameter(name, factor * getattr(self, name))

    @property
    def _name(self) -> str:
        """What a sweep calls it."""
        return type(self).__name__.lower()

    @property
    def _parameters(self) -> tuple[str, ...]:
        """The names of the numbers that a sweep can vary. The first says how frequent the process is."""
        return tuple(field.name for field in fields(cast(Any, self)))

    def _with_parameter(self, name: str, value: float) -> "Kernel":
        return replace(cast(Any, self), **{name: value})

    @property
    def _parts(self) -> tuple["Kernel", ...]:
        return (self,)

    @property
    def _bare(self) -> "Kernel":
        """Of one part: the same without its factor, which `_diffusion`, `_drift`, `_jumps` and Λ omit."""
        return self

    @property
    def _factor(self) -> Curve | None:
        """Of one part: what multiplies its rates, as a function of the place that a move starts from."""
        return None

    @property
    def _factors(self) -> tuple[Curve, ...]:
        """Those of all its parts. Without any, the kernel is the same everywhere."""
        return tuple(part._factor for part in self._parts if part._factor is not None)

    def _frozen(self, level: Callable[[Curve], float]) -> "Kernel":
        """With a constant in place of each factor."""
        if not self._factors:
            return self
        levels = (1.0 if part._factor is None else level(part._factor) for part in self._parts)
        # A factor may all but vanish, or grow without bound.
        levels = (min(each, 1e30) * (each > 1e-30) for each in levels)
        return Sum(tuple(part._bare._scaled(each) for part, each in zip(self._parts, levels, strict=True)))

    @property
    def _diffusion(self) -> float:
        return sum((bare.D for part in self._parts if isinstance(bare := part._bare, Diffusion)), 0.0)

    @property
    def _drift(self) -> float:
        return sum((bare.velocity for part in self._parts if isinstance(bare := part._bare, Drift)), 0.0)

    @property
    def _jumps(self) -> tuple["Jumps", ...]:
        """Without those whose rate or effect is 0."""
        return tuple(bare for part in self._parts if isinstance(bare := part._bare, Jumps) and bare._acts)

    def __mul__(self, factor: float) -> "Kernel":
        if isinstance(factor, Kernel):
            return NotImplemented
        scaled = self._scaled(checks.amount("a kernel's factor", factor))
        for old, new in zip(self._parts, scaled._parts, strict=True):
            new._keep_account(old._account and f"{old._account}\n  then        all rates × {factor:g}")
        return scaled

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Kernel":
        return self * (1 / checks.parameter("a kernel's divisor", divisor))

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

    def _scaled(self, factor: float) -> "Sum":
        return Sum(tuple(term._scaled(factor) for term in self.terms))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


@dataclass(frozen=True)
class Modulated(Kernel):
    """The `kernel`, with its rates times factor(x), where x is the place that a move starts from.

    The `factor` is a function that is nowhere negative, and is sampled once, here. Or it is a table
    (x, values), which is piecewise linear, and level beyond its ends.
    """

    kernel: Kernel
    factor: Any

    def __post_init__(self) -> None:
        if not isinstance(self.kernel, Kernel):
            raise InputError(f"Modulated needs a kernel such as Diffusion(D) first, not {self.kernel!r}")
        if isinstance(self.factor, tuple | list) and len(self.factor) == 2:
            curve = Curve.through(*checks.table("the factor", *self.factor), level_ends=True)
        else:
            curve = Curve.of("the factor", self.factor)
        x = curve.landmarks
        values = curve(x)
        if len(below := x[values < -1e-9 * min(values.max(), 1)]):
            place = below[np.abs(below).argmin()]
            raise InputError(
                f"a factor multiplies rates and must not be negative, but is {float(curve(place)):.3g} at "
                f"x = {place:.6g}. Use np.maximum(..., 0); for a drift that changes sign, add two Modulated"
            )
        if values.max() <= 0:
            raise InputError("the factor is 0 everywhere; leave this kernel out")
        object.__setattr__(self, "factor", curve)

    @cached_property
    def _parts(self) -> tuple[Kernel, ...]:
        if len(self.kernel._parts) == 1 and not self.kernel._factors:
            return (self,)

        def product(inner: Curve | None) -> Any:
            return self.factor if inner is None else lambda x: inner(x) * self.factor(x)

        return tuple(Modulated(part._bare, product(part._factor)) for part in self.kernel._parts)

    @property
    def _bare(self) -> Kernel:
        return self.kernel._parts[0]

    @property
    def _factor(self) -> Curve:
        return cast(Curve, self.factor)

    @property
    def account(self) -> str:
        return self.kernel.account

    def _cumulant(self, k: ArrayLike, derivative: int = 0) -> Floats:
        return self.kernel._cumulant(k, derivative)

    def _in_units(self, length: float, rate: float) -> "Modulated":
        """The factor becomes about 1, so that the bare kernel has the right scale."""
        level = self._factor.typical
        return Modulated(self.kernel._in_units(length, rate / level), self._factor.in_units(length, level))

    def _scaled(self, factor: float) -> "Modulated":
        return Modulated(self.kernel._scaled(factor), self.factor)

    @property
    def _name(self) -> str:
        return self._bare._name

    @property
    def _parameters(self) -> tuple[str, ...]:
        return self._bare._parameters

    def _with_parameter(self, name: str, value: float) -> Kernel:
        return Modulated(self._bare._with_parameter(name, value), self.factor)


def _power_derivative(k: ArrayLike, power: int, derivative: int) -> Floats:
    return math.perm(power, derivative) * np.asarray(k, dtype=float) ** max(power - derivative, 0)


@dataclass(frozen=True)
class Diffusion(Kernel):
    """M c = D c″: many small steps of either sign."""

    D: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "D", checks.amount("D", self.D))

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
    def _acts(self) -> bool:
        """Whether it ever changes x. If not, only its cumulant and its parameters may be asked for."""
        return self._total_rate > 0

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

    @cached_property
    def _median_size(self) -> float:
        effects, rates = self._quadrature(np.empty(0))
        return float(np.quantile(np.abs(effects), 0.5, weights=rates + 1e-300, method="inverted_cdf"))


class VariedByTotalRate(Jumps):
    """Jumps whose shape is data. A sweep varies their total rate, and keeps the shape."""

    @property
    def _parameters(self) -> tuple[str, ...]:
        return ("rate",)

    @abstractmethod
    def _scaled(self, factor: float) -> Kernel: ...

    def _with_parameter(self, name: str, value: float) -> Kernel:
        if not self._acts:
            raise InputError(f"the rate of a {self._name} that is 0 throughout cannot be varied")
        return self._scaled(checks.amount(name, value) / self._total_rate)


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


def _condensed(effects: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """A long, rising list of effects, with each narrow group replaced by its Gauss rule of two points."""
    if len(effects) <= _MOST_ATOMS:
        return effects, rates
    bins = np.floor(np.log(np.abs(effects)) / _GROUP_WIDTH)
    starts = np.flatnonzero(np.r_[True, (np.diff(bins) != 0) | (np.diff(np.sign(effects)) != 0)])
    counts, total = np.diff(starts, append=len(effects)), np.add.reduceat(rates, starts)
    mean = np.add.reduceat(rates * effects, starts) / total
    offsets = effects - np.repeat(mean, counts)
    squares = rates * offsets**2
    variance, third = (np.add.reduceat(each, starts) / total for each in (squares, squares * offsets))
    full = (counts > 2) & (variance > 0)
    shift = third[full] / (2 * variance[full])
    half = np.sqrt(shift**2 + variance[full])
    alone, sides = np.repeat(~full, counts), np.array([[-1], [1]])
    points = np.append(effects[alone], mean[full] + shift + sides * half)
    weights = np.append(rates[alone], total[full] * (1 - sides * shift / half) / 2)
    order = np.argsort(points)
    return points[order], weights[order]


@dataclass(frozen=True)
class Staircase(Atoms):
    """Mutations that all have the same effect, deleterious if negative."""

    rate: float
    effect: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.amount("rate", self.rate))
        object.__setattr__(self, "effect", checks.amount("effect", self.effect, signed=True))

    @property
    def _atoms(self) -> tuple[Floats, Floats]:
        count = int(self.effect != 0 and self.rate > 0)
        return np.full(count, self.effect), np.full(count, self.rate)

    def _in_units(self, length: float, rate: float) -> "Staircase":
        return Staircase(self.rate / rate, self.effect / length)


@dataclass(frozen=True, init=False, repr=False)
class Tabulated(VariedByTotalRate, Atoms):
    """A list of effects, each with its own rate. The rates of repeated effects add up.

    Masked entries are left out. Of over 5,000 distinct effects, those within 2% of each other are solved as
    two that have their rate, mean, variance and skew.
    """

    effects: tuple[float, ...]
    rates: tuple[float, ...]

    def __init__(self, effects: ArrayLike, rates: ArrayLike) -> None:
        effects, rates = checks.unmasked(effects, rates)
        sizes, weights = checks.finite_array("effects", effects), checks.finite_array("rates", rates)
        if sizes.ndim != 1 or sizes.shape != weights.shape:
            raise InputError(
                f"effects and rates must be lists of one length, not of shapes {sizes.shape} "
                f"and {weights.shape}"
            )
        if (weights < 0).any():
            raise InputError(f"rates must not be negative, but one is {weights.min():g}")
        if not len(sizes):
            raise InputError("a table needs at least one effect")
        acting = (sizes != 0) & (weights > 0)
        checks.amount("the largest effect", np.abs(sizes[acting]).max(initial=0))
        checks.amount("the largest rate", weights[acting].max(initial=0))
        object.__setattr__(self, "effects", tuple(sizes.tolist()))
        object.__setattr__(self, "rates", tuple(weights.tolist()))

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        effects, rows = np.unique(self.effects, return_inverse=True)
        rates = np.bincount(rows, self.rates).astype(float)
        acting = (effects != 0) & (rates > 0)
        return _condensed(effects[acting], rates[acting])

    def _in_units(self, length: float, rate: float) -> "Tabulated":
        effects, rates = self._atoms if self._acts else np.zeros((2, 1))
        return Tabulated(effects / length, rates / rate)

    def _scaled(self, factor: float) -> "Tabulated":
        return Tabulated(self.effects, factor * np.array(self.rates))

    @property
    def _name(self) -> str:
        return "table"

    def __repr__(self) -> str:
        if len(self.effects) <= 6:
            return f"Tabulated(effects={list(self.effects)}, rates={list(self.rates)})"
        return (
            f"Tabulated({len(self.effects)} effects from {min(self.effects):g} to {max(self.effects):g}, "
            f"total rate {sum(self.rates):g})"
        )
