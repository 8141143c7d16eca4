"""The two parts of C as plain data: its ridges, and what is spread over the plane.

Both are kept over exp(G(x) + G(y)). Values come as a `Scaled`, since they can be too large for a float.
"""

from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.models.arrays import Floats, Integers, expand_ranges, gauss_on

# Gauss points in each piece of a bin, which is at most a cell.
_BIN_POINTS = 16
# Points are evaluated this many at a time, which bounds the memory.
_CHUNK = 20_000


@dataclass(frozen=True)
class Scaled:
    """exp(log_scale)·(value ± error)."""

    log_scale: Floats
    value: Floats
    error: Floats

    def over(self, log_scale: Floats) -> tuple[Floats, Floats]:
        """The value and its error in units of exp(log_scale)."""
        factor = np.exp(self.log_scale - log_scale)
        return factor * self.value, factor * self.error


def cut(breaks: Floats, low: Floats, high: Floats) -> tuple[Integers, Integers, Floats, Floats]:
    """Cut ranges at the breaks. For each piece: its range, its cell, and a Gauss rule."""
    first = np.maximum(np.searchsorted(breaks, low, side="right") - 1, 0)
    last = np.where(high > low, np.minimum(np.searchsorted(breaks, high), len(breaks) - 1), 0)
    ranges, cells = expand_ranges(first, last)
    ends = np.maximum(low[ranges], breaks[cells]), np.minimum(high[ranges], breaks[cells + 1])
    return ranges, cells, *gauss_on(*ends, _BIN_POINTS)


@dataclass(frozen=True, eq=False)
class Ridges:
    """S_j(x) on x − y = j·spacing. `coefficients` and the relative `errors` are by j and by the cell of x."""

    spacing: float
    gauge: Piecewise
    coefficients: Floats
    errors: Floats

    @property
    def distances(self) -> Floats:
        return self.spacing * np.arange(len(self.errors), dtype=float)

    def at(self, x: Floats, ridges: Integers) -> Scaled:
        """For j of either sign. Off the mesh, and off the lattice, the value is 0."""
        x, ridges = x - np.minimum(ridges, 0) * self.spacing, np.abs(ridges)
        y, known = x - ridges * self.spacing, np.minimum(ridges, len(self.errors) - 1)
        cells, local = self.gauge.locate(x)
        modes = basis(local, self.coefficients.shape[2] - 1)
        exists = (ridges == known) & (y >= self.gauge.ends[0]) & (x <= self.gauge.ends[1])
        values = np.abs(np.einsum("...i,...i->...", self.coefficients[known, cells], modes)) * exists
        return Scaled(self.gauge(x) + self.gauge(y), values, values * self.errors[known, cells])


@dataclass(frozen=True, eq=False)
class Spread:
    """A field in the tensor product of a line's space with itself, and the error of each coefficient."""

    gauge: Piecewise
    coefficients: Floats
    errors: Floats

    @property
    def modes(self) -> int:
        return len(self.errors) // len(self.gauge.coefficients)

    def at(self, x: Floats, y: Floats) -> Scaled:
        cells, modes, sums = len(self.gauge.coefficients), self.modes, np.empty((2, len(x)))
        for start in range(0, len(x), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            (rows, here), (columns, there) = self.gauge.locate(x[chunk]), self.gauge.locate(y[chunk])
            left, right = basis(here, modes - 1), basis(there, modes - 1)
            for total, matrix, sign in zip(
                sums, (self.coefficients, self.errors), (np.positive, np.abs), strict=True
            ):
                blocks = matrix.reshape(cells, modes, cells, modes)[rows, :, columns]
                total[chunk] = (sign(left)[:, None] @ blocks @ sign(right)[..., None]).ravel()
        return Scaled(self.gauge(x) + self.gauge(y), *sums)

    def in_bins(self, x: Floats, y: Floats, width: float) -> Scaled:
        """The mean over pairs of bins with these centres."""
        sums = np.empty((2, len(x)))
        for start in range(0, len(x), _CHUNK // 4):
            chunk = slice(start, start + _CHUNK // 4)
            (left, rows), (right, columns) = (self._functionals(each[chunk], width) for each in (x, y))
            for total, matrix, sign in zip(
                sums, (self.coefficients, self.errors), (np.positive, np.abs), strict=True
            ):
                total[chunk] = np.einsum("ij,ij->i", (sign(left) @ matrix)[rows], sign(right)[columns])
        return Scaled(self.gauge(x) + self.gauge(y), *sums)

    def _functionals(self, centres: Floats, width: float) -> tuple[Floats, Integers]:
        """For each distinct centre the mean of each basis function, and for each centre its row."""
        centres, rows = np.unique(centres, return_inverse=True)
        breaks = self.gauge.breaks
        functionals = np.zeros((len(centres), len(breaks) - 1, self.modes))
        bins, cells, points, widths = cut(breaks, centres - width / 2, centres + width / 2)
        weights = widths / width * np.exp(self.gauge(points) - self.gauge(centres)[bins, None])
        modes = basis((points - breaks[cells, None]) / np.diff(breaks)[cells, None], functionals.shape[2] - 1)
        functionals[bins, cells] = np.einsum("pq,pqi->pi", weights, modes)
        return functionals.reshape(len(centres), -1), rows
