"""The two parts of C as plain data: its ridges, and what is spread over the plane.

Both are kept over exp(G(x) + G(y)). Values come as a `Scaled`, since they can be too large for a float.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.models.arrays import Floats, Integers, expand_ranges, gauss_on

_BIN_POINTS = 16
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


def _basis_in(breaks: Floats, cells: Integers, points: Floats, degree: int) -> Floats:
    return basis((points - breaks[cells, None]) / np.diff(breaks)[cells, None], degree)


@dataclass(frozen=True, eq=False)
class Ridges:
    """S_j(x) on x − y = j·spacing. `coefficients` and the relative `errors` are by j and by the cell of x."""

    spacing: float
    gauge: Piecewise
    coefficients: Floats
    errors: Floats

    def at(self, x: Floats, ridges: Integers) -> Scaled:
        """For j of either sign. Off the mesh, and off the lattice, the value is 0."""
        x, ridges = x - np.minimum(ridges, 0) * self.spacing, np.abs(ridges)
        y, known = x - ridges * self.spacing, np.minimum(ridges, len(self.errors) - 1)
        cells, local = self.gauge.locate(x)
        modes = basis(local, self.coefficients.shape[2] - 1)
        exists = (ridges == known) & (y >= self.gauge.ends[0]) & (x <= self.gauge.ends[1])
        values = np.abs(np.einsum("...i,...i->...", self.coefficients[known, cells], modes)) * exists
        return Scaled(self.gauge(x) + self.gauge(y), values, values * self.errors[known, cells])

    def integral(self, weight: Callable[[Floats], Floats], log_scale: float) -> float:
        """Of weight(x) weight(y) C(x, y) over the plane, in units of exp(log_scale)."""
        x, widths = gauss_on(self.gauge.breaks[:-1], self.gauge.breaks[1:], _BIN_POINTS)
        total = 0.0
        for ridge in range(len(self.errors)):
            values = self.at(x, np.array(ridge)).over(np.array(log_scale))[0]
            total += (2 if ridge else 1) * (
                values * widths * weight(x) * weight(x - ridge * self.spacing)
            ).sum()
        return total

    def in_bins(self, x: Floats, y: Floats, width: float, log_scale: Floats) -> tuple[Floats, Floats]:
        """The mean over pairs of bins with these centres, and its error, in units of exp(log_scale)."""
        last, totals = len(self.errors) - 1, np.zeros((2, len(x)))
        ends = np.clip(np.floor(np.add.outer([-width, width], x - y) / self.spacing) + 1, -last, last + 1)
        all_pairs, all_ridges = expand_ranges(*ends.astype(np.int64))
        for start in range(0, len(all_pairs), _CHUNK // 10):
            pairs, ridges = (each[start : start + _CHUNK // 10] for each in (all_pairs, all_ridges))
            front, back = (
                np.where(ridges < 0, *ends) for ends in ((y[pairs], x[pairs]), (x[pairs], y[pairs]))
            )
            back = back + np.abs(ridges) * self.spacing
            low, high = np.maximum(front, back) - width / 2, np.minimum(front, back) + width / 2
            pieces, _, points, widths = cut(self.gauge.breaks, low, high)
            parts = self.at(points, np.abs(ridges)[pieces, None]).over(log_scale[pairs[pieces], None])
            for total, part in zip(totals, parts, strict=True):
                np.add.at(total, pairs[pieces], (part * widths).sum(axis=1) / width**2)
        return totals[0], totals[1]


@dataclass(frozen=True, eq=False)
class Spread:
    """A field in the tensor product of a line's space with itself, and the same at a lower degree."""

    gauge: Piecewise
    fine: Floats
    coarse: Floats

    def in_bins(self, x: Floats, y: Floats, width: float) -> Scaled:
        """The mean over pairs of bins with these centres, or the value there if the width is 0."""
        values = np.empty((2, len(x)))
        for start in range(0, len(x), _CHUNK // 4):
            chunk = slice(start, start + _CHUNK // 4)
            (left, rows), (right, columns) = (self._functionals(each[chunk], width) for each in (x, y))
            for value, matrix in zip(values, (self.fine, self.coarse), strict=True):
                modes = len(matrix) // left.shape[1]
                first, second = (each[..., :modes].reshape(len(each), -1) for each in (left, right))
                value[chunk] = np.einsum("ij,ij->i", (first @ matrix)[rows], second[columns])
        return Scaled(self.gauge(x) + self.gauge(y), values[0], np.abs(values[0] - values[1]))

    def _functionals(self, centres: Floats, width: float) -> tuple[Floats, Integers]:
        """For each distinct centre the mean of each basis function, and for each centre its row."""
        centres, rows = np.unique(centres, return_inverse=True)
        breaks = self.gauge.breaks
        functionals = np.zeros((len(centres), len(breaks) - 1, len(self.fine) // (len(breaks) - 1)))
        degree = functionals.shape[2] - 1
        if width:
            bins, cells, points, widths = cut(breaks, centres - width / 2, centres + width / 2)
            weights = widths / width * np.exp(self.gauge(points) - self.gauge(centres)[bins, None])
            functionals[bins, cells] = np.einsum(
                "pq,pqi->pi", weights, _basis_in(breaks, cells, points, degree)
            )
        else:
            cells, local = self.gauge.locate(centres)
            functionals[np.arange(len(centres)), cells] = basis(local, degree)
        return functionals, rows
