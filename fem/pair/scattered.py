"""Ridges of C at any distances d = x − y >= 0, as discrete effects on no lattice make them.

Each ridge is cut into patches wherever x or y meets a vertex of the line, so that every kink of g, w and the
gauge lies between two patches. Where x and y meet vertices together, a patch has no length.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.fem.pair.fields import Ridges, Scaled
from tunedwaves.models.arrays import Floats, Integers, expand_ranges, gauss_on

# Gauss points in a patch: enough for its polynomial times the exponential of the gauge.
_POINTS = 12
# About this many patches are worked on at a time, which bounds the memory.
_CHUNK = 4_000


@dataclass(frozen=True)
class Patches:
    """For each patch: its ridge, the cells of x and of y, and its range of x."""

    ridges: Integers
    cells: Integers
    partners: Integers
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class RidgeMesh:
    """Patches are numbered ridge by ridge, with rising `distances`, and along each with rising x."""

    breaks: Floats
    distances: Floats

    @cached_property
    def starts(self) -> Integers:
        """The first patch of each ridge, and the number of all."""
        return np.append(0, np.cumsum(self._passed(self.breaks[-1], self.distances) - self._skipped + 1))

    def runs(self, start: int = 0, stop: int | None = None) -> Iterator[Integers]:
        """The ridges from `start` to `stop`, a few at a time."""
        stop = len(self.distances) if stop is None else stop
        length = max(_CHUNK // len(self.breaks), 1)
        return (np.arange(first, min(first + length, stop)) for first in range(start, stop, length))

    def patches(self, ridges: Integers) -> Patches:
        """All those of these ridges."""
        inner, distances = self.breaks[1:-1], self.distances[ridges, None]
        vertices = np.hstack(np.broadcast_arrays(inner, inner + distances))
        of_x = np.argsort(vertices, axis=1, kind="stable") < len(inner)
        passed = np.pad(np.cumsum(of_x, axis=1), ((0, 0), (1, 0)))
        skipped = self._skipped[ridges]
        index, steps = expand_ranges(skipped, skipped + np.diff(self.starts)[ridges])
        cells = passed[index, steps]
        return Patches(ridges[index], cells, steps - cells, *self._ends(ridges[index], cells, steps - cells))

    def locate(self, ridges: Integers, x: Floats) -> tuple[Integers, Floats]:
        """The patch of each point, and its place in [0, 1] there."""
        cells, partners = self._cell(x), self._cell(x - self.distances[ridges])
        low, high = self._ends(ridges, cells, partners)
        patches = self.starts[ridges] + cells + partners - self._skipped[ridges]
        local = np.clip((x - low) / np.maximum(high - low, 1e-300), 0, 1)
        return np.clip(patches, self.starts[ridges], self.starts[ridges + 1] - 1), local

    def pieces(self, ridges: Integers, low: Floats, high: Floats) -> tuple[Integers, Floats, Floats]:
        """Ranges of x on ridges, cut into patches. For each piece: its range, and its ends."""
        index, cells = expand_ranges(self._cell(low), (self._cell(high) + 1) * (high > low))
        distances = self.distances[ridges[index]]
        low, high = (
            np.maximum(low[index], self.breaks[cells]),
            np.minimum(high[index], self.breaks[cells + 1]),
        )
        parts, partners = expand_ranges(self._cell(low - distances), self._cell(high - distances) + 1)
        low = np.maximum(low[parts], self.breaks[partners] + distances[parts])
        high = np.minimum(high[parts], self.breaks[partners + 1] + distances[parts])
        return index[parts][high > low], low[high > low], high[high > low]

    @cached_property
    def _skipped(self) -> Integers:
        """The vertices that x has passed before y enters the mesh."""
        return self._cell(self.breaks[0] + self.distances)

    def _cell(self, x: Floats | float) -> Integers:
        return np.searchsorted(self.breaks[1:-1], x, side="right")

    def _passed(self, x: float, distances: Floats) -> Integers:
        return self._cell(x) + self._cell(x - distances)

    def _ends(self, ridges: Integers, cells: Integers, partners: Integers) -> tuple[Floats, Floats]:
        breaks, distances = self.breaks, self.distances[ridges]
        low = np.maximum(breaks[cells], breaks[partners] + distances)
        return low, np.maximum(np.minimum(breaks[cells + 1], breaks[partners + 1] + distances), low)


@dataclass(frozen=True, eq=False)
class ScatteredRidges:
    """S_d(x) over exp(G(x) + G(x − d)). `coefficients` and the absolute `errors` are by patch."""

    gauge: Piecewise
    distances: Floats
    coefficients: Floats
    errors: Floats

    @cached_property
    def mesh(self) -> RidgeMesh:
        return RidgeMesh(self.gauge.breaks, self.distances)

    def at(self, x: Floats, ridges: Integers) -> Scaled:
        patches, local = self.mesh.locate(ridges, x)
        modes = basis(local, self.coefficients.shape[1] - 1)
        values = np.einsum("...i,...i->...", self.coefficients[patches], modes)
        return Scaled(self.gauge(x) + self.gauge(x - self.distances[ridges]), values, self.errors[patches])

    def integral(self, weight: Callable[[Floats], Floats], log_scale: float) -> Floats:
        """Of weight(x) weight(y) C(x, y) over the plane, and its error, in units of exp(log_scale)."""
        total = np.zeros(2)
        for ridges in self.mesh.runs():
            patches = self.mesh.patches(ridges)
            (x, widths), distances = (
                gauss_on(patches.low, patches.high, _POINTS),
                self.distances[patches.ridges],
            )
            weights = widths * weight(x) * weight(x - distances[:, None]) * (1 + (distances[:, None] > 0))
            total += (weights * self.at(x, patches.ridges[:, None]).over(np.array(log_scale))).sum(
                axis=(1, 2)
            )
        return total


def ridges_in_bins(
    field: Ridges | ScatteredRidges, x: Floats, y: Floats, width: float, log_scale: Floats
) -> tuple[Floats, Floats]:
    """The mean over pairs of bins with these centres, and its error, in units of exp(log_scale)."""
    mesh, totals = RidgeMesh(field.gauge.breaks, field.distances), np.zeros((2, len(x)))
    # The mirror images of the ridges cross the bins too. That on x = y has none.
    for front, back, least in ((x, y, 0), (y, x, 1)):
        first, last = np.searchsorted(field.distances, np.add.outer([-width, width], front - back))
        first = np.maximum(first, least)
        crossings = np.cumsum(np.maximum(last - first, 0)) // _CHUNK
        for chunk in np.split(np.arange(len(x)), np.flatnonzero(np.diff(crossings)) + 1):
            index, ridges = expand_ranges(first[chunk], last[chunk])
            pairs = chunk[index]
            centres = front[pairs], back[pairs] + field.distances[ridges]
            low, high = np.maximum(*centres) - width / 2, np.minimum(*centres) + width / 2
            index, low, high = mesh.pieces(ridges, low, high)
            points, widths = gauss_on(low, high, _POINTS)
            parts = field.at(points, ridges[index, None]).over(log_scale[pairs[index], None])
            for total, part in zip(totals, parts, strict=True):
                np.add.at(total, pairs[index], (part * widths).sum(axis=1) / width**2)
    return totals[0], totals[1]


def projected(
    ridges: Ridges | ScatteredRidges, gauge: Piecewise, modes: int
) -> Iterator[tuple[Patches, Floats]]:
    """Runs of patches on the mesh of a gauge, and what each adds to the coefficients of its pair of cells.

    The mirror images add the transpose. The ridge on x = y is its own, so it counts half.
    """
    mesh, sizes = RidgeMesh(gauge.breaks, ridges.distances), np.diff(gauge.breaks)
    for run in mesh.runs():
        patches = mesh.patches(run)
        x, widths = gauss_on(patches.low, patches.high, modes + 3)
        y = x - ridges.distances[patches.ridges, None]
        widths = widths * ((y >= ridges.gauge.ends[0]) & (x <= ridges.gauge.ends[1]))
        values = widths * ridges.at(x, patches.ridges[:, None]).over(gauge(x) + gauge(y))[0]
        values[ridges.distances[patches.ridges] == 0] /= 2
        front, back = (
            basis((z - gauge.breaks[cells, None]) / sizes[cells, None], modes - 1) / sizes[cells, None, None]
            for z, cells in ((x, patches.cells), (y, patches.partners))
        )
        yield patches, (front * values[..., None]).mT @ back
