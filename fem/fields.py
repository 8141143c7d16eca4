"""Piecewise polynomials on a line: the form in which one-dimensional solutions are kept and evaluated."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats, Integers, gauss, gauss_on

# Up to this many, plain floats are quicker than numpy's calls.
_FEW_POINTS = 16


def basis(local: Floats, degree: int) -> Floats:
    """The Legendre polynomials that are orthonormal on [0, 1], along a new last axis."""
    z = 2 * np.asarray(local, dtype=float).ravel() - 1
    steps = _recurrence(degree)
    if len(z) <= _FEW_POINTS:
        return np.array([_basis_at(each, steps) for each in z.tolist()]).reshape(*np.shape(local), degree + 1)
    # In place, since numpy's legvander takes three times as long, and this is the jumps' main cost.
    values, scratch = np.ones((degree + 1, len(z))), np.empty(len(z))
    for n in range(1, degree + 1):
        np.multiply(z, values[n - 1], out=values[n])
        if n > 1:
            values[n] -= np.multiply(values[n - 2], steps[n - 1], out=scratch)
        values[n] *= 1 / steps[n]
    return values.T.reshape(*np.shape(local), degree + 1)


@cache
def _recurrence(degree: int) -> list[float]:
    return [n / math.sqrt(abs(4 * n**2 - 1)) for n in range(degree + 1)]


def _basis_at(z: float, steps: list[float]) -> list[float]:
    values = [0.0, 1.0]
    for before, step in pairwise(steps):
        values.append((z * values[-1] - values[-2] * before) * (1 / step))
    return values[1:]


@cache
def _norms(degree: int) -> Floats:
    return np.sqrt(2 * np.arange(degree + 1) + 1.0)


@cache
def gauss_basis(count: int, degree: int) -> Floats:
    return basis(gauss(count)[0], degree)


@cache
def _differentiation(degree: int) -> Floats:
    low, high = np.indices((degree + 1, degree + 1))
    return (2 * np.outer(_norms(degree), _norms(degree)) * ((high > low) & ((high - low) % 2 == 1))).T


@cache
def _integration(degree: int) -> Floats:
    return np.asarray(
        legendre.legint(np.diag(_norms(degree)), lbnd=-1, scl=0.5, axis=1) / _norms(degree + 1), float
    )


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A polynomial on each cell between `breaks`, as one row of coefficients in the orthonormal basis.

    Beyond its ends it is constant. It never extrapolates a polynomial.
    """

    breaks: Floats
    coefficients: Floats

    @classmethod
    def project(
        cls, function: Callable[[Floats], Floats], breaks: Floats, degree: int, kinks: Sequence[float] = ()
    ) -> "Piecewise":
        count = degree + 3
        if len(kinks) and len(cuts := np.union1d(breaks, np.clip(kinks, breaks[0], breaks[-1]))) > len(
            breaks
        ):
            x, widths = gauss_on(cuts[:-1], cuts[1:], count)
            cells, sizes = breaks.searchsorted(cuts[:-1], side="right") - 1, np.diff(breaks)[:, None]
            modes = basis((x - breaks[cells, None]) / sizes[cells], degree)
            parts = np.einsum("ij,ijk->ik", widths * function(x), modes)
            return cls(breaks, np.add.reduceat(parts, cuts.searchsorted(breaks[:-1])) / sizes)
        values = function(gauss_on(breaks[:-1], breaks[1:], count)[0])
        # Taking out the level first keeps its rounding error out of the slope.
        level = values[:, :1]
        coefficients = ((values - level) * gauss(count)[1]) @ gauss_basis(count, degree)
        coefficients[:, :1] += level
        return cls(breaks, coefficients)

    @classmethod
    def linear(cls, breaks: Floats, values: Floats) -> "Piecewise":
        """The continuous broken line through `values` at the breaks."""
        return cls(breaks, np.stack([(values[1:] + values[:-1]) / 2, np.diff(values) / 12**0.5], axis=1))

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    @property
    def ends(self) -> tuple[float, float]:
        return float(self.breaks[0]), float(self.breaks[-1])

    @property
    def cell_sizes(self) -> Floats:
        return self.breaks[1:] - self.breaks[:-1]

    def locate(self, x: ArrayLike) -> tuple[Integers, Floats]:
        """The cell of each point, and its place in [0, 1] there."""
        breaks, x = self.breaks, np.asarray(x, dtype=float)
        cells = breaks[1:-1].searchsorted(x, side="right")
        low = breaks[cells]
        return cells, np.minimum(np.maximum((x - low) / (breaks[cells + 1] - low), 0), 1)

    def __call__(self, x: ArrayLike) -> Floats:
        cells, local = self.locate(x)
        return np.einsum("...i,...i->...", self.coefficients[cells], basis(local, self.degree))

    def at_gauss_points(self, count: int) -> Floats:
        return self.coefficients @ gauss_basis(count, self.degree).T

    def derivative(self) -> "Piecewise":
        slopes = self.coefficients @ _differentiation(self.degree) / self.cell_sizes[:, None]
        return Piecewise(self.breaks, slopes)

    def antiderivative(self) -> "Piecewise":
        """The continuous integral from the first break, one degree higher."""
        sizes = self.cell_sizes
        coefficients = sizes[:, None] * (self.coefficients @ _integration(self.degree))
        coefficients[1:, 0] += np.cumsum(self.coefficients[:-1, 0] * sizes[:-1])
        return Piecewise(self.breaks, coefficients)

    def with_degree(self, degree: int) -> "Piecewise":
        coefficients = np.zeros((len(self.coefficients), degree + 1), self.coefficients.dtype)
        kept = min(degree, self.degree) + 1
        coefficients[:, :kept] = self.coefficients[:, :kept]
        return Piecewise(self.breaks, coefficients)

    def rescaled(self, length: float = 1.0, offset: float = 0.0) -> "Piecewise":
        """The function x → f(x / length) + offset."""
        coefficients = self.coefficients.copy()
        coefficients[:, 0] += offset
        return Piecewise(self.breaks * length, coefficients)
