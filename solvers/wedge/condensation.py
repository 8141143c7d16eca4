"""A direct solve on the wedge by static condensation: only unknowns on the cells' boundaries reach PETSc."""

import math
from collections.abc import Callable

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.wedge.forms import lagrange
from tunedwaves.meshes.wedge import Wedge
from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.solvers.petsc import PetscScope, check_converged, direct_solver

# Cell matrices are made and condensed in batches of this many entries, which fit a processor's cache.
_BATCH = 250_000


class Skeleton:
    """The unknowns on vertices, edges and faces, numbered across the ranks as DOLFINx shares them out."""

    def __init__(self, wedge: Wedge, degree: int) -> None:
        space = dolfinx.fem.functionspace(wedge.mesh, lagrange(wedge.order, degree))
        self.comm: MPI.Comm = wedge.mesh.comm
        self.nodes = space.dofmap.list.shape[1]
        # Basix numbers a cell's interior last.
        self.width = self.nodes - math.comb(degree - 1, wedge.order)
        dofs, index_map = space.dofmap.list[:, : self.width], space.dofmap.index_map
        kept = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=bool)
        kept[dofs] = True
        self.owned = int(kept[: index_map.size_local].sum())
        local = np.cumsum(kept) - 1
        numbers = dolfinx.la.vector(index_map, dtype=np.int64)
        numbers.array[:] = local + (self.comm.exscan(self.owned) or 0)
        numbers.scatter_forward()
        self.local = local[dofs]
        self.rows = numbers.array[dofs].astype(PETSc.IntType)
        self.ghosts = numbers.array[index_map.size_local :].astype(PETSc.IntType)

    def vector(self) -> PETSc.Vec:
        return PETSc.Vec().createGhost(self.ghosts, (self.owned, None), comm=self.comm)

    def add_up(self, cells: Integers | slice, values: Floats, vector: PETSc.Vec) -> None:
        with vector.localForm() as local:
            local.array[:] = np.bincount(self.local[cells].ravel(), values.ravel(), local.getSize())
        vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def on_cells(self, vector: PETSc.Vec) -> Floats:
        vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        with vector.localForm() as local:
            return local.array_r[self.local]


class CondensedSolver:
    """One factorisation of the operator whose cell matrices `matrices(cells)` gives, for many loads."""

    def __init__(
        self, scope: PetscScope, wedge: Wedge, degree: int, matrices: Callable[[slice], Floats]
    ) -> None:
        self._skeleton = skeleton = Skeleton(wedge, degree)
        self._matrices = matrices
        self._load, self._solution = scope.own(skeleton.vector()), scope.own(skeleton.vector())
        count, step = len(wedge.intervals), max(_BATCH // skeleton.nodes**2, 1)
        self._batches = [slice(start, start + step) for start in range(0, count, step)]
        self._interiors = np.empty((count, skeleton.nodes - skeleton.width, skeleton.width))
        matrix = scope.own(self._preallocate())
        self._condense(matrix)
        # PETSc's own factors take longer to make than those of MUMPS, but are quicker to apply.
        small = skeleton.comm.size == 1 and wedge.order == 2 and skeleton.owned < 30_000
        self._ksp = direct_solver(scope, skeleton.comm, matrix, "moment_", small=small)

    def _preallocate(self) -> PETSc.Mat:
        skeleton = self._skeleton
        # A row has at most the unknowns of the cells that meet there. Most rows are whole on their own rank.
        skeleton.add_up(slice(None), np.full(skeleton.local.shape, float(skeleton.width)), self._load)
        entries = self._load.array_r.astype(PETSc.IntType)
        own_cells = skeleton.local[(skeleton.local < skeleton.owned).all(axis=1)]
        elsewhere = entries - skeleton.width * np.bincount(own_cells.ravel(), minlength=skeleton.owned)
        limits = skeleton.owned, self._load.getSize() - skeleton.owned
        counts = np.minimum(entries, limits[0]), np.minimum(elsewhere, limits[1]).astype(PETSc.IntType)
        sizes = self._load.getSizes()
        matrix = PETSc.Mat().createAIJ(
            (sizes, sizes), nnz=counts if skeleton.owned else 0, comm=skeleton.comm
        )
        # A rank without rows would not get this by default, and would then wait in another collective.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        return matrix

    def _condense(self, matrix: PETSc.Mat) -> None:
        edge = self._skeleton.width
        for cells in self._batches:
            blocks = self._matrices(cells)
            self._interiors[cells] = -np.linalg.solve(blocks[:, edge:, edge:], blocks[:, edge:, :edge])
            schur = blocks[:, :edge, :edge] + blocks[:, :edge, edge:] @ self._interiors[cells]
            rows = self._skeleton.rows[cells]
            matrix.setValuesRCV(rows, rows, schur.reshape(len(rows), -1), PETSc.InsertMode.ADD)
        matrix.assemble()

    def solve_boundaries(self, cells: Integers | slice, loads: Floats) -> Floats:
        """The values on every cell's boundary, for loads that vanish at the interior nodes of `cells`."""
        self._skeleton.add_up(cells, loads[:, : self._skeleton.width], self._load)
        self._ksp.solve(self._load, self._solution)
        check_converged(self._ksp, "the solve for the moment")
        return self._skeleton.on_cells(self._solution)

    def fill(self, boundaries: Floats) -> Floats:
        """All nodal values of cells that carry no interior load."""
        return np.hstack([boundaries, np.matvec(self._interiors, boundaries)])

    def through_boundaries(self, matrices: Callable[[slice], Floats]) -> Floats:
        """For a matrix on each cell's nodal values, the one that does the same before `fill`."""
        edge = self._skeleton.width
        condensed = np.empty((len(self._interiors), matrices(slice(0)).shape[1], edge))
        for cells in self._batches:
            blocks = matrices(cells)
            condensed[cells] = blocks[..., :edge] + blocks[..., edge:] @ self._interiors[cells]
        return condensed
