"""The wedge x₁ ≥ … ≥ xₙ, cut into Kuhn simplices by one set of breaks along every axis.

With m intervals the wedge has exactly mⁿ cells. A cell is a tuple of intervals (i₁, …, iₙ): it holds the
points that have a coordinate at the fraction tₖ of interval iₖ, with 1 ≥ t₁ ≥ … ≥ tₙ ≥ 0. We call k a slot,
to tell it from the axis on which that coordinate lies.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from tunedwaves.meshes.dolfinx_internals import destinations
from tunedwaves.models.arrays import Floats, Integers

SIMPLICES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def abstract_domain(order: int) -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("Lagrange", SIMPLICES[order], 1, shape=(order,)))


def fractions_of(reference_points: Floats) -> Floats:
    """The fractions tₖ at points of the reference simplex."""
    return np.cumsum(reference_points[:, ::-1], axis=1)[:, ::-1]


def reference_points_of(fractions: Floats) -> Floats:
    return np.ascontiguousarray(-np.diff(fractions, axis=1, append=0))


def unknown_count(count: int, order: int, degree: int) -> int:
    """The number of Lagrange nodes in a wedge with `count` intervals along an axis."""
    return math.comb(count * degree + order, order)


def cell_numbers(intervals: Integers, count: int) -> Integers:
    return intervals @ count ** np.arange(intervals.shape[1])[::-1]


def cell_intervals(numbers: Integers, count: int, order: int) -> Integers:
    return numbers[:, None] // count ** np.arange(order)[::-1] % count


def axes_of(intervals: Integers) -> Integers:
    """For each slot of each cell, how many coordinates are larger than its own."""
    return np.argsort(np.argsort(-intervals, axis=1, kind="stable"), axis=1)


def grouped(rows: Integers) -> list[tuple[int, Integers]]:
    """Each row, and the cells that use it."""
    places = np.argsort(rows, kind="stable")
    used, starts = np.unique(rows[places], return_index=True)
    return list(zip(used.tolist(), np.split(places, starts)[1:], strict=True))


def locate(breaks: Floats, points: Floats) -> tuple[Integers, Floats]:
    """The cell and the fractions of each point, whose coordinates may come in any order."""
    intervals = np.searchsorted(breaks[1:-1], points, side="right")
    fractions = np.clip((points - breaks[intervals]) / np.diff(breaks)[intervals], 0, 1)
    slots = np.argsort(-fractions, axis=1, kind="stable")
    cells = cell_numbers(np.take_along_axis(intervals, slots, axis=1), len(breaks) - 1)
    return cells, np.take_along_axis(fractions, slots, axis=1)


@dataclass(frozen=True, eq=False)
class Cells:
    """Some cells of a wedge, with one row of intervals for each."""

    breaks: Floats
    intervals: Integers

    @staticmethod
    def all(breaks: Floats, order: int) -> "Cells":
        count = len(breaks) - 1
        return Cells(breaks, cell_intervals(np.arange(count**order), count, order))

    @property
    def order(self) -> int:
        return self.intervals.shape[1]

    @property
    def count(self) -> int:
        """The number of intervals along an axis."""
        return len(self.breaks) - 1

    @cached_property
    def axes(self) -> Integers:
        return axes_of(self.intervals)

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.breaks)[self.intervals]

    @property
    def numbers(self) -> Integers:
        return cell_numbers(self.intervals, self.count)

    def cells_above(self, slot: int) -> Integers:
        """The cells of the wedge of one order less over which these cells lie, seen along a slot."""
        return cell_numbers(np.delete(self.intervals, slot, axis=1), self.count)

    def ridge_cells(self, slot: int) -> Integers:
        """The cells in which this slot's coordinate can equal the next one's, on facet slot + 1."""
        return np.flatnonzero(self.intervals[:, slot] == self.intervals[:, slot + 1])


@dataclass(frozen=True, eq=False)
class Wedge(Cells):
    """A distributed mesh, and this rank's cells of it."""

    mesh: dolfinx.mesh.Mesh


def create_wedge(comm: MPI.Comm, breaks: Floats, order: int) -> Wedge:
    """Each rank makes, and keeps, one slab of cells. The mesh is the same on any number of ranks."""
    count = len(breaks) - 1
    slabs = np.array_split(_slab_order(count, order), comm.size)
    intervals = cell_intervals(slabs[comm.rank], count, order)
    mesh = _mesh(comm, breaks, _corners(intervals))
    local = mesh.topology.original_cell_index - sum(map(len, slabs[: comm.rank]))
    return Wedge(breaks, intervals[local], mesh)


def create_upright_wedge(comm: MPI.Comm, breaks: Floats, order: int) -> dolfinx.mesh.Mesh:
    """The same cells, for other programs. Those whose corners come in a left-handed order are turned."""
    count = len(breaks) - 1
    slab = np.array_split(_slab_order(count, order), comm.size)[comm.rank]
    corners = _corners(cell_intervals(slab, count, order))
    inside_out = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    corners[inside_out, :2] = corners[inside_out, 1::-1]
    return _mesh(comm, breaks, corners)


def _mesh(comm: MPI.Comm, breaks: Floats, corners: Integers) -> dolfinx.mesh.Mesh:
    order = corners.shape[2]
    lattice = cell_intervals(np.arange(len(breaks) ** order), len(breaks), order)
    inside = np.all(np.diff(lattice, axis=1) <= 0, axis=1)
    vertices = (np.cumsum(inside) - 1)[cell_numbers(corners.reshape(-1, order), len(breaks))]
    points = breaks[np.array_split(lattice[inside], comm.size)[comm.rank]]

    def stay(_comm: object, _parts: int, _types: object, _cells: object) -> object:
        return destinations(np.full(len(corners), comm.rank))

    return dolfinx.mesh.create_mesh(
        comm, vertices.reshape(-1, order + 1), abstract_domain(order), points, stay if comm.size > 1 else None
    )


def _slab_order(count: int, order: int) -> Integers:
    """All cells, by the sum of their intervals. Planes across the diagonal are the wedge's shortest cuts."""
    return np.argsort(np.indices((count,) * order).sum(axis=0).ravel(), kind="stable")


def _corners(intervals: Integers) -> Integers:
    """The breaks at each corner of each cell. From one corner to the next, one slot crosses its interval."""
    order = intervals.shape[1]
    by_slot = intervals[:, None, :] + np.tri(order + 1, order, -1, dtype=np.int64)
    return -np.sort(-by_slot, axis=2)
