"""The ridges of C = Σ_j δ(x − y − js) S_j(x), on a mesh that repeats with the lattice's spacing s.

The unknowns are S_j(x) / exp(G(x) + G(y)) at the Gauss points, for j >= 0, in upwind discontinuous elements.
A jump then takes a Gauss point to a Gauss point, exactly. Without a lattice there is only the ridge j = 0.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy import sparse

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.pair.transport import NodalElement, atom_factors, net_growth, ridge_scales
from tunedwaves.meshes.grading import graded
from tunedwaves.models.arrays import Floats, Integers, gauss_on
from tunedwaves.models.frame import Frame, factor_at

type Entries = tuple[Integers, Integers, Floats]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Jumps by whole numbers of `steps` of one spacing."""

    spacing: float
    steps: Integers
    rates: Floats
    # Places that need a vertex, and so one in every period.
    kinks: Floats

    @classmethod
    def of(cls, frame: Frame, kinks: list[float]) -> "Lattice | None":
        """The lattice that holds all the frame's atoms, if they have one."""
        (effects, rates), spacing = frame.atoms, frame.lattice_spacing
        if not spacing:
            return None
        return cls(spacing, (effects / spacing).round().astype(np.int64), rates, np.array(kinks))

    def phases(self, breaks: Floats) -> Floats:
        """Breaks of one period, from 0, with cells no larger than any of the given ones that they overlap."""
        phases = np.linspace(0, self.spacing, 2001)
        periods = np.arange(math.floor(breaks[0] / self.spacing), math.ceil(breaks[-1] / self.spacing))
        cells = np.searchsorted(breaks, np.add.outer(periods * self.spacing, phases))
        sizes = np.concatenate([[np.inf], np.diff(breaks), [np.inf]])[cells].min(axis=0)
        kinks = (self.kinks / self.spacing).round(10) % 1
        kinks = self.spacing * np.unique(kinks.round(10))
        return graded(phases, np.minimum(1.2 * sizes, self.spacing), kinks)

    def repeated(self, phases: Floats, low: float, high: float) -> tuple[Floats, Integers]:
        """The periodic breaks within [low, high], and the place in the period of each cell."""
        periods = np.arange(math.floor(low / self.spacing), math.ceil(high / self.spacing) + 1)
        breaks = np.add.outer(periods * self.spacing, phases[:-1]).ravel()
        kept = np.flatnonzero((breaks >= low) & (breaks <= high))
        return breaks[kept], kept[:-1] % (len(phases) - 1)


class RidgeEquations:
    """0 = v S_j′ + (a(x) + a(y)) S_j + jumps of x and of y + δ_j0 c̄, with a = g − μ − 4w/3.

    A patch is one cell of one ridge. `period` cells make a step of the lattice. Of all `count` patches, this
    rank has a run: for each its ridge, the cell of x, and that of its partner y.
    """

    def __init__(
        self, frame: Frame, lattice: Lattice | None, gauge: Piecewise, period: int, modes: int, comm: MPI.Comm
    ) -> None:
        self._frame, self._lattice, self._period, self.modes = frame, lattice, period, modes
        self.element = NodalElement(modes)
        self.points = gauss_on(gauge.breaks[:-1], gauge.breaks[1:], modes)[0]
        self._gauge, self._slope = gauge(self.points), gauge.derivative()(self.points)
        self._sizes, self._cell_count = np.diff(gauge.breaks), len(self.points)
        lowest = np.arange(0, self._cell_count, period)
        firsts = np.append(0, np.cumsum(self._cell_count - lowest))
        self.count, self._starts = int(firsts[-1]), firsts[:-1] - lowest
        self._first = comm.rank * self.count // comm.size
        self._own = np.arange(self._first, (comm.rank + 1) * self.count // comm.size)
        self.ridges = np.searchsorted(firsts, self._own, side="right") - 1
        self.cells = self._own - self._starts[self.ridges]
        self.partners = self.cells - self.ridges * period
        self._shape = len(self._own) * modes, self.count * modes

    def source(self, gauge: Piecewise, ratio: Piecewise) -> Floats:
        """For the mean density exp(gauge)·ratio."""
        values = ratio(self.points) * np.exp(gauge(self.points) - 2 * self._gauge)
        return np.where(self.ridges[:, None] == 0, values[self.cells], 0)

    @property
    def scales(self) -> Floats:
        return ridge_scales(self._gauge[self.cells], self._gauge[self.partners])

    def transport(self, log_w: Piecewise) -> sparse.csr_array:
        """This rank's rows of the terms along the ridges."""
        frame, here, there = self._frame, self.cells, self.partners
        growth = net_growth(frame, log_w, self.points) + frame.speed * self._slope
        own = self._unknowns(self._own)
        parts = [(own, own, growth[here] + growth[there]), *self._transport()]
        flat = ([each.ravel() for each in np.broadcast_arrays(*part)] for part in parts)
        rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
        places = np.array([rows - self._first * self.modes, columns], np.int32)
        return sparse.csr_array((values, tuple(places)), self._shape)

    def jumps(self) -> sparse.csr_array:
        """This rank's rows of the gain from other ridges. Each has a place for every jump of x and of y."""
        if self._lattice is None:
            return sparse.csr_array(self._shape)
        ends, steps = (self.cells, self.partners), self._lattice.steps
        gains = np.zeros((len(self._own), self.modes, len(steps), 2))
        columns = np.zeros(gains.shape, np.int32)
        atoms = zip(steps, self._lattice.rates, atom_factors(self._frame), strict=True)
        for effect, (step, rate, factor) in enumerate(atoms):
            factors = factor_at(factor, self.points)
            for member, (moving, resting) in enumerate((ends, ends[::-1])):
                origin = moving - step * self._period
                exists, before = self._patches(origin, resting)
                rise = self._gauge[origin[exists]] - self._gauge[moving[exists]]
                gains[exists, :, effect, member] = np.exp(math.log(rate) + rise) * factors[origin[exists]]
                columns[exists, :, effect, member] = self._unknowns(before)
        starts = np.arange(0, gains.size + 1, 2 * len(steps), dtype=np.int32)
        rows = sparse.csr_array((gains.ravel(), columns.ravel(), starts), self._shape)
        rows.eliminate_zeros()
        rows.sum_duplicates()
        return rows

    def _unknowns(self, patches: Integers) -> Integers:
        return patches[:, None] * self.modes + np.arange(self.modes)

    def _patches(self, here: Integers, there: Integers) -> tuple[np.ndarray, Integers]:
        """Which pairs of cells are on the mesh, and their patches. C is symmetric."""
        high, low = np.maximum(here, there), np.minimum(here, there)
        exists = (low >= 0) & (high < self._cell_count)
        return exists, self._starts[(high - low)[exists] // self._period] + high[exists]

    def _transport(self) -> Iterator[Entries]:
        """v S′, with the value at the upwind vertex taken from the neighbour. Nothing flows into the mesh."""
        within, from_upwind = self.element.transport(self._frame.speed)
        side = 1 if self._frame.speed > 0 else -1
        rows, sizes = self._unknowns(self._own)[:, :, None], self._sizes[self.cells, None, None]
        yield rows, rows.transpose(0, 2, 1), within / sizes
        exists, upwind = self._patches(self.cells + side, self.partners + side)
        yield rows[exists], self._unknowns(upwind)[:, None], from_upwind / sizes[exists]
