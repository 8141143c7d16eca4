"""A distributed mesh of an interval, in which each rank owns one run of neighbouring cells."""

from functools import cache

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from tunedwaves.meshes.dolfinx_internals import destinations
from tunedwaves.models.arrays import Floats, Integers


@cache
def _geometry() -> ufl.AbstractFiniteElement:
    return basix.ufl.element("Lagrange", "interval", 1, shape=(1,))


def abstract_interval() -> ufl.Mesh:
    """The domain of forms that are compiled before any mesh exists."""
    return ufl.Mesh(_geometry())


def first_cells(count: int, ranks: int) -> Integers:
    """Where each rank's run of cells starts, and where the last ends. A run may be empty."""
    return np.arange(ranks + 1) * count // ranks


class Interval:
    """The cells between `breaks`. They are numbered from left to right, whatever the number of ranks."""

    def __init__(self, breaks: Floats, comm: MPI.Comm) -> None:
        self.breaks, self.comm = breaks, comm
        self.starts = first_cells(len(breaks) - 1, comm.size)
        self.owned = np.arange(self.starts[comm.rank], self.starts[comm.rank + 1])
        cells = np.stack([self.owned, self.owned + 1], axis=1)
        points = breaks[:, None] if comm.rank == 0 else np.empty((0, 1))
        partitioner = self._destinations if comm.size > 1 else None
        self.mesh = dolfinx.mesh.create_mesh(comm, cells, abstract_interval(), points, partitioner)
        # The number of each cell on this rank, ghosts included, in DOLFINx's own order.
        self.local_cells = np.asarray(self.mesh.topology.original_cell_index)

    def move_to(self, breaks: Floats) -> None:
        """Give the same cells other ends."""
        self.breaks, geometry = breaks, self.mesh.geometry
        geometry.x[:, 0] = breaks[geometry.input_global_indices]

    def _destinations(self, *_: object) -> object:
        """Each cell stays here, and is a ghost on the rank that owns a neighbour."""
        neighbours = np.clip(self.owned[:, None] + [0, -1, 1], 0, len(self.breaks) - 2)
        ranks = np.searchsorted(self.starts, neighbours, side="right") - 1
        wanted = (ranks != self.comm.rank) | [True, False, False]
        return destinations(ranks[wanted], wanted.sum(axis=1))
