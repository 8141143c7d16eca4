"""The unknowns on the cells' vertices, edges and faces, and PETSc's vectors and matrices on them."""

import math

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.wedge.fields import change_of_degree
from tunedwaves.fem.wedge.forms import lagrange
from tunedwaves.meshes.wedge import Wedge
from tunedwaves.models.arrays import Floats, Integers


class Skeleton:
    """The ranks own the unknowns as DOLFINx shares them out. A cell has `width` of them, of its `nodes`."""

    def __init__(self, wedge: Wedge, degree: int) -> None:
        space = dolfinx.fem.functionspace(wedge.mesh, lagrange(wedge.order, degree))
        self.comm: MPI.Comm = wedge.mesh.comm
        self.order, self.degree, self.nodes = wedge.order, degree, space.dofmap.list.shape[1]
        # Basix numbers a cell's interior last.
        self.width = self.nodes - math.comb(degree - 1, wedge.order)
        dofs, index_map = space.dofmap.list[:, : self.width], space.dofmap.index_map
        kept = _in_sweep_order(wedge, dofs, index_map.size_local)
        self.owned = len(kept)
        local = np.arange(index_map.size_local + index_map.num_ghosts) - index_map.size_local + self.owned
        local[kept] = np.arange(self.owned)
        numbers = dolfinx.la.vector(index_map, dtype=np.int64)
        numbers.array[:] = local + (self.comm.exscan(self.owned) or 0)
        numbers.scatter_forward()
        self.local = local[dofs]
        self.rows = numbers.array[dofs].astype(PETSc.IntType)
        self.ghosts = numbers.array[index_map.size_local :].astype(PETSc.IntType)

    def vector(self) -> PETSc.Vec:
        return PETSc.Vec().createGhost(self.ghosts, (self.owned, None), comm=self.comm)

    def add_up(self, cells: Integers | slice, values: Floats, vector: PETSc.Vec) -> None:
        """Set `vector` to the sum of these cells' rows of values, over all ranks."""
        with vector.localForm() as local:
            local.array[:] = np.bincount(self.local[cells].ravel(), values.ravel(), local.getSize())
        vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def insert(self, values: Floats, vector: PETSc.Vec) -> None:
        """Set `vector` from every cell's nodal values of a continuous function."""
        with vector.localForm() as local:
            local.array[self.local] = values[:, : self.width]

    def on_cells(self, vector: PETSc.Vec) -> Floats:
        vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        with vector.localForm() as local:
            return local.array_r[self.local]

    def matrix(self) -> PETSc.Mat:
        """An empty matrix with room for all cells' blocks."""
        vector = self.vector()
        self.add_up(slice(None), np.ones(self.local.shape), vector)
        meeting, sizes = vector.array_r.astype(np.int64), vector.getSizes()
        vector.destroy()
        # A row has the unknowns of the cells that meet there, and each shares a facet with an earlier one.
        entries = self.width * meeting - math.comb(self.degree + self.order - 1, self.degree) * (meeting - 1)
        # Most rows are whole on their own rank.
        own_cells = self.local[(self.local < self.owned).all(axis=1)]
        elsewhere = self.width * (meeting - np.bincount(own_cells.ravel(), minlength=self.owned))
        counts = np.minimum(entries, self.owned), np.minimum(elsewhere, sizes[1] - self.owned)
        nnz = tuple(part.astype(PETSc.IntType) for part in counts) if self.owned else 0
        matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=nnz, comm=self.comm)
        # A rank without rows would not get this by default, and would then wait in another collective.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        return matrix

    def add_blocks(self, cells: slice, blocks: Floats, matrix: PETSc.Mat) -> None:
        rows = self.rows[cells]
        matrix.setValuesRCV(rows, rows, blocks.reshape(len(rows), -1), PETSc.InsertMode.ADD)

    def from_degree(self, lower: "Skeleton") -> Floats:
        """Takes one cell's unknowns of a lower degree to those of this one, from the left."""
        weights = change_of_degree(self.order, lower.degree, self.degree)[: lower.width, : self.width].T
        return np.where(np.abs(weights) > 1e-11, weights, 0)

    def interpolation(self, lower: "Skeleton") -> PETSc.Mat:
        """The same for the whole mesh."""
        place = np.empty(self.owned + len(self.ghosts), np.int64)
        place[self.local.ravel()] = np.arange(self.local.size)
        cells, nodes = np.divmod(place[: self.owned], self.width)
        weights = self.from_degree(lower)
        rows, columns = np.nonzero((weights != 0)[nodes])
        starts = np.searchsorted(rows, np.arange(self.owned + 1)).astype(PETSc.IntType)
        entries = starts, lower.rows[cells[rows], columns], weights[nodes[rows], columns]
        return PETSc.Mat().createAIJ(((self.owned, None), (lower.owned, None)), csr=entries, comm=self.comm)


def _in_sweep_order(wedge: Wedge, dofs: Integers, owned: int) -> Integers:
    """This rank's own unknowns, from the rear of the wave to its front, so that a sweep follows the drift."""
    meeting = np.bincount(dofs.ravel(), minlength=owned)[:owned]
    heights = np.repeat(wedge.intervals.sum(axis=1), dofs.shape[1])
    kept = np.flatnonzero(meeting)
    return kept[np.argsort(np.bincount(dofs.ravel(), heights)[kept] / meeting[kept], kind="stable")]
