"""Kernels whose effects have a density. A new one is one subclass of Continuous."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray

from tunedwaves.models import checks, panels as sampler
from tunedwaves.models.arrays import Floats, gauss, gauss_on
from tunedwaves.models.errors import InputError
from tunedwaves.models.kernels import Jumps, Kernel, VariedByTotalRate, cumulant_of_atoms

_NODES = sampler.NODES
_NO_ATOMS = np.empty(0), np.empty(0)
# A Gauss rule integrates exp(−ky) between y and 4y to 1e-11 of its whole, for any k. The pieces span 1e12.
_GRADING, _GRADED_PIECES = 4.0, 20
# The step in ln μ that sampling leaves between two panels of a smooth density.
_SEAM = 1e-8


class Continuous(Jumps):
    """Jumps whose effects y have the density μ(y)."""

    @abstractmethod
    def _log_density(self, y: Floats) -> Floats:
        """ln μ(y), for y between the first and the last of the panels."""

    @property
    @abstractmethod
    def _panels(self) -> Floats:
        """Rising effects that span the support, between which one Gauss rule integrates μ."""

    @property
    def _remainder(self) -> tuple[Floats, Floats]:
        """Atoms that stand for the part of μ outside the panels, such as a singularity at 0."""
        return _NO_ATOMS

    def _smooth_on(self, low: Floats, high: Floats) -> NDArray[np.bool_]:
        """Whether one Gauss rule integrates μ on each range of effects."""
        panels = self._panels
        panel = np.searchsorted(panels, low, side="right")
        return (panel > 0) & (panel < len(panels)) & (high <= panels[np.minimum(panel, len(panels) - 1)])

    def _quadrature(self, edges: Floats) -> tuple[Floats, Floats]:
        panels = self._panels
        cuts = np.union1d(panels, np.clip(edges, panels[0], panels[-1]))
        effects, widths = (part.ravel() for part in gauss_on(cuts[:-1], cuts[1:], _NODES))
        rates = widths * np.exp(self._log_density(effects))
        return np.append(effects, self._remainder[0]), np.append(rates, self._remainder[1])

    @cached_property
    def _own_quadrature(self) -> tuple[Floats, Floats]:
        """Graded towards 0, so that exp(ky) is smooth on each piece where it counts, whatever k is."""
        cuts = np.abs(self._panels).max() / _GRADING ** np.arange(_GRADED_PIECES)
        # Under a heavy tail, those end above the common effects.
        finer = self._median_size / _GRADING ** np.arange(_GRADED_PIECES // 2)
        cuts = np.append(cuts, finer[finer < cuts[-1]])
        return self._quadrature(np.concatenate([-cuts, cuts]))

    @property
    def _total_rate(self) -> float:
        return float(self._own_quadrature[1].sum())

    @property
    def _support(self) -> tuple[float, float]:
        return float(self._panels[0]), float(self._panels[-1])

    def _cumulant(self, k: ArrayLike, derivative: int = 0) -> Floats:
        return cumulant_of_atoms(*self._own_quadrature, k, derivative)


class _GammaFamily(Continuous):
    """μ(y) ∝ |y|^(shape − 1) exp(−y / scale), on the side of 0 that the mean is on."""

    rate: float
    mean: float

    # In units of the scale. Effects below the first are lumped, and those beyond the second dropped.
    _NEAREST, _FARTHEST = 1e-12, 3000.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.amount("rate", self.rate))
        object.__setattr__(self, "mean", checks.amount("mean", self.mean, signed=True))

    @property
    @abstractmethod
    def _shape(self) -> float: ...

    @property
    def _scale(self) -> float:
        return self.mean / self._shape

    @property
    def _total_rate(self) -> float:
        return self.rate if self.mean else 0.0

    @property
    def _support(self) -> tuple[float, float]:
        return (0.0, math.inf) if self.mean > 0 else (-math.inf, 0.0)

    @property
    def _poles(self) -> tuple[float, float]:
        return (-math.inf, 1 / self._scale) if self.mean > 0 else (1 / self._scale, math.inf)

    def _log_density(self, y: Floats) -> Floats:
        z = y / self._scale
        logs = math.log(self.rate / abs(self._scale)) - math.lgamma(self._shape) - z
        return logs if self._shape == 1 else logs + (self._shape - 1) * np.log(z)

    def _reach_from(self, z: Floats) -> Floats:
        """The length of the longest smooth range that starts at z, in units of the scale."""
        reach = np.maximum(np.maximum(6.0, 2.5 * np.sqrt(np.abs(z))), (z - 2 * self._shape) / 4)
        return reach if self._shape == 1 else np.minimum(reach, 2.5 * z)

    @cached_property
    def _panels(self) -> Floats:
        edges = [0.0 if self._shape == 1 else self._NEAREST]
        while edges[-1] < self._FARTHEST + 2 * self._shape:
            edges.append(edges[-1] + float(self._reach_from(np.array(edges[-1]))))
        return np.sort(self._scale * np.array(edges))

    @property
    def _remainder(self) -> tuple[Floats, Floats]:
        shape, z = self._shape, self._NEAREST
        if shape == 1:
            return _NO_ATOMS
        share = math.exp(shape * math.log(z) - z - math.lgamma(shape + 1)) * (1 + z / (shape + 1))
        if share < 1e-30:
            return _NO_ATOMS
        return np.array([self._scale * z * shape / (shape + 1)]), np.array([self.rate * share])

    def _smooth_on(self, low: Floats, high: Floats) -> NDArray[np.bool_]:
        near, far = (low, high) if self.mean > 0 else (high, low)
        start = near / self._scale
        return (start >= 0) & ((far - near) / self._scale <= 1.5 * self._reach_from(start))

    def _cumulant(self, k: ArrayLike, derivative: int = 0) -> Floats:
        log_gap = np.log1p(-np.minimum(self._scale * np.asarray(k, dtype=float), 1 - 1e-16))
        exponent = np.minimum(-(self._shape + derivative) * log_gap, 500)
        if derivative == 0:
            return self.rate * np.expm1(exponent)
        rising = math.prod(self._shape + step for step in range(derivative))
        return self.rate * rising * self._scale**derivative * np.exp(exponent)


@dataclass(frozen=True)
class Exponential(_GammaFamily):
    """Exponentially distributed effects, deleterious if the mean is negative."""

    rate: float
    mean: float

    @property
    def _shape(self) -> float:
        return 1.0

    def _in_units(self, length: float, rate: float) -> "Exponential":
        return Exponential(self.rate / rate, self.mean / length)


@dataclass(frozen=True, init=False)
class Gamma(_GammaFamily):
    """Gamma-distributed effects, deleterious if the mean is negative. The `scale` is mean / shape."""

    rate: float
    mean: float
    shape: float

    def __init__(
        self,
        rate: float,
        mean: float | None = None,
        shape: float | None = None,
        *,
        scale: float | None = None,
    ) -> None:
        if shape is None:
            raise InputError("a gamma distribution needs a shape")
        if (mean is None) == (scale is None):
            raise InputError("a gamma distribution needs either a mean or a scale, which is mean / shape")
        shape = checks.within("shape", shape, 1e-3, 1e4)
        if scale is not None:
            mean = shape * checks.amount("scale", scale, signed=True)
        for name, value in {"rate": rate, "mean": mean, "shape": shape}.items():
            object.__setattr__(self, name, value)
        self.__post_init__()

    @property
    def scale(self) -> float:
        return self._scale

    @property
    def _parameters(self) -> tuple[str, ...]:
        return (*super()._parameters, "scale")

    def _with_parameter(self, name: str, value: float) -> Kernel:
        if name == "scale":
            return Gamma(self.rate, shape=self.shape, scale=value)
        return super()._with_parameter(name, value)

    @property
    def _shape(self) -> float:
        return self.shape

    def _in_units(self, length: float, rate: float) -> "Gamma":
        return Gamma(self.rate / rate, self.mean / length, self.shape)


@dataclass(frozen=True, repr=False)
class Sampled(VariedByTotalRate, Continuous):
    """A density held as its logarithm at the Gauss points of each panel, so that it is plain data."""

    edges: tuple[float, ...]
    logs: tuple[tuple[float, ...], ...]

    @staticmethod
    def of(edges: Floats, logs: Floats) -> "Sampled":
        return Sampled(*_as_tuples(edges, logs))

    def __post_init__(self) -> None:
        edges, logs = checks.finite_array("edges", self.edges), checks.finite_array("logs", self.logs)
        if edges.ndim != 1 or logs.shape != (len(edges) - 1, _NODES) or (np.diff(edges) <= 0).any():
            raise InputError("the samples of a density do not match its panels")

    @cached_property
    def _panels(self) -> Floats:
        return np.array(self.edges)

    @property
    def _name(self) -> str:
        return "density"

    @cached_property
    def _coefficients(self) -> Floats:
        return sampler.coefficients_of(np.array(self.logs)) * np.sqrt(2 * np.arange(_NODES) + 1)

    def _log_density(self, y: Floats) -> Floats:
        edges = self._panels
        panel = np.clip(np.searchsorted(edges, y) - 1, 0, len(edges) - 2)
        local = 2 * (y - edges[panel]) / np.diff(edges)[panel] - 1
        return np.asarray(legendre.legval(local, self._coefficients.T[:, panel], tensor=False), dtype=float)

    @cached_property
    def _seams(self) -> NDArray[np.bool_]:
        """The edges across which ln μ and its first derivatives go on, as those of one smooth law do."""
        halves, joined = np.diff(self._panels) / 2, np.ones(len(self._panels) - 2, dtype=bool)
        for order in range(3):
            series = legendre.legder(self._coefficients.T, order) / halves**order
            left, right = legendre.legvander([-1.0, 1.0], len(series) - 1) @ series
            gaps = right[:-1] - left[1:]
            joined &= np.abs(gaps) * np.minimum(halves[1:], halves[:-1]) ** order < _SEAM * 100**order
        return np.concatenate([[False], joined, [False]])

    def _smooth_on(self, low: Floats, high: Floats) -> NDArray[np.bool_]:
        """Also across one seam, on a range that is not much longer than either panel."""
        panels = self._panels
        edge = np.clip(np.searchsorted(panels, low, side="right"), 1, max(len(panels) - 2, 1))
        before, middle, after = panels[edge - 1], panels[edge], panels[np.minimum(edge + 1, len(panels) - 1)]
        short = high - low <= 2 * np.minimum(middle - before, after - middle)
        return super()._smooth_on(low, high) | (self._seams[edge] & short & (low >= before) & (high <= after))

    def _in_units(self, length: float, rate: float) -> "Sampled":
        """A negative length mirrors the effects."""
        order = slice(None, None, 1 if length > 0 else -1)
        logs = np.array(self.logs)[order, order] + math.log(abs(length) / rate)
        return Sampled.of(self._panels[order] / length, logs)

    def _scaled(self, factor: float) -> "Sampled":
        if factor:
            return self._in_units(1.0, 1 / factor)
        return Sampled.of(self._panels, np.full(np.shape(self.logs), _LOG_NOTHING))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sampled) and (self.edges, self.logs) == (other.edges, other.logs)

    def __repr__(self) -> str:
        return f"Density(on {self.edges[0]:g} to {self.edges[-1]:g}, total rate {self._total_rate:g})"


class Density(Sampled):
    """The user's own density of effects: `function(y)` is the rate per unit effect, on a finite `support`.

    With `rate`, the function gives only the shape, and is scaled to that total rate. It is sampled once,
    here, so that the model can be saved. A peak narrower than 1/100,000 of the support can be missed, or
    1/6,000 if the function does not take arrays.
    """

    def __init__(
        self, function: Callable[[float], float], support: ArrayLike, rate: float | None = None
    ) -> None:
        if not callable(function):
            raise InputError(f"a density must be a function of the effect, not {function!r}")
        edges, logs = _sample(function, *checks.interval("support", support))
        if logs.max() <= LOG_ZERO:
            raise InputError("the density is 0 all over its support")
        if rate is not None:
            factor = checks.amount("rate", rate) / Sampled.of(edges, logs)._total_rate
            logs = logs + math.log(factor) if factor else np.full_like(logs, _LOG_NOTHING)
        super().__init__(*_as_tuples(edges, logs))


# A density below this is taken for 0. The second is so low that its exponential is exactly 0.
LOG_ZERO, _LOG_NOTHING = -700.0, -1000.0
_MOST_PANELS = 2000
# A narrow peak could hide between the Gauss points of a wide panel. So the panels must also fit at this many
# points: if the function takes arrays, and if not. Half as many again are graded towards 0.
_PROBES, _SCALAR_PROBES = 2**17, 6144


def _as_tuples(edges: Floats, logs: Floats) -> tuple[tuple[float, ...], tuple[tuple[float, ...], ...]]:
    return tuple(edges.tolist()), tuple(map(tuple, logs.tolist()))


def _on_array(function: Callable[[Any], Any], effects: Floats) -> Floats | None:
    """None unless the function gives for an array the finite values that it gives one by one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            values = checks.finite_array("the density", function(effects.copy()))
    except Exception:
        return None
    some = slice(None, None, 1 + len(effects) // 5)
    same = values.shape == effects.shape and np.allclose(
        values[some], [*map(function, effects[some])], atol=0
    )
    return values if same else None


def _log_samples(function: Callable[[float], float], effects: Floats) -> Floats:
    if (values := _on_array(function, effects.ravel())) is None:
        values = np.array([checks.finite(f"the density at {y:g}", function(y)) for y in effects.flat])
    if values.min() < 0:
        raise InputError(f"the density must not be negative, but is at {effects.flat[values.argmin()]:g}")
    return np.log(np.maximum(values, math.exp(LOG_ZERO - 1))).reshape(effects.shape)


def _probes(low: float, high: float, count: int) -> Floats:
    even = low + (high - low) * (np.arange(count) + 0.5**0.5) / count
    graded = np.geomspace(1e-8, 1, count // 4, endpoint=False)
    probes = np.unique(np.concatenate([even, low * graded, high * graded]))
    return probes[(probes > low) & (probes < high) & (probes != 0)]


def _sample(function: Callable[[float], float], low: float, high: float) -> tuple[Floats, Floats]:
    """Panels on each of which ln μ is a gently varying polynomial, and its values there."""
    start = np.union1d(np.linspace(low, high, 9), np.clip([0.0], low, high))
    takes_arrays = _on_array(function, _probes(low, high, _NODES)) is not None
    probes = _probes(low, high, _PROBES if takes_arrays else _SCALAR_PROBES)
    probed = _log_samples(function, probes)
    rough_total = np.trapezoid(np.exp(probed), probes)

    def judge(left: Floats, right: Floats) -> tuple[Floats, np.ndarray]:
        logs, misfit = sampler.probe(lambda y: _log_samples(function, y), left, right)
        missed, peaked = sampler.hidden_at(probes, probed, left, right, logs)
        means, sizes = np.exp(logs) @ gauss(_NODES)[1], right - left
        narrow = sizes <= 1e-12 * np.maximum(np.maximum(-left, right), 1e-30 * (high - low))
        negligible = (sizes < 1e-4 * (high - low)) & (means * sizes < 1e-13 * rough_total) & ~peaked
        gentle = (np.maximum(misfit, missed) <= 1e-9) & (np.ptp(logs, axis=1) <= 12)
        logs[narrow | negligible] = np.log(means[narrow | negligible, None])
        return logs, narrow | negligible | gentle

    return sampler.halved("the density", judge, start, _MOST_PANELS)
