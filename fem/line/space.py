"""The finite-element space on an interval, and the PETSc vectors and matrices that belong to it."""

from collections.abc import Mapping

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.compiler import CompiledForm
from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.forms import CONSTANTS, FIELDS, element
from tunedwaves.fem.line.jump_term import Blocks
from tunedwaves.meshes.dolfinx_internals import assemble_into_blocks
from tunedwaves.meshes.interval import Interval
from tunedwaves.models.arrays import Floats, Integers


class LineSpace:
    """Unknowns are numbered cell by cell from the left, as the coefficients of a Piecewise are."""

    def __init__(self, breaks: Floats, degree: int, comm: MPI.Comm) -> None:
        self.breaks, self.degree, self.comm = breaks, degree, comm
        self.cell_count, self.modes = len(breaks) - 1, degree + 1
        self.interval = Interval(breaks, comm)
        self.owned = self.interval.owned
        mesh = self.interval.mesh
        self._space = dolfinx.fem.functionspace(mesh, element(degree))
        self._dofs = self._space.dofmap.list
        self._fields = {name: dolfinx.fem.Function(self._space) for name in FIELDS}
        self._constants = {name: dolfinx.fem.Constant(mesh, 0.0) for name in CONSTANTS}
        self._bound: dict[CompiledForm, dolfinx.fem.Form] = {}
        self._sizes = (len(self.owned) * self.modes, self.cell_count * self.modes)

    def set_field(self, name: str, field: Piecewise) -> None:
        values = field.with_degree(self.degree).coefficients
        self._fields[name].x.array[self._dofs] = values[self.interval.local_cells]

    def set_constants(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self._constants[name].value = value

    def unknowns_of(self, cells: Integers) -> Integers:
        return (cells[:, None] * self.modes + np.arange(self.modes)).astype(PETSc.IntType)

    def vector(self, coefficients: Floats | None = None) -> PETSc.Vec:
        vector = PETSc.Vec().createMPI(self._sizes, self.modes, self.comm)
        vector.array[:] = 0 if coefficients is None else coefficients[self.owned].ravel()
        return vector

    def share(self, vector: PETSc.Vec) -> Floats:
        """All coefficients on every rank. Jumps reach across ranks, and there are at most some thousands."""
        whole = np.empty((self.cell_count, vector.getSize() // self.cell_count))
        self.comm.Allgatherv(vector.array_r, (whole, np.diff(self.interval.starts) * whole.shape[1]))
        return whole

    def matrix(self, coupled: Integers) -> PETSc.Mat:
        """A block matrix with room for neighbours, and for `coupled` further cells in each owned row."""
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((self._sizes, self._sizes), self.modes)
        matrix.setType("baij")
        widest = (len(self.owned), self.cell_count - len(self.owned))
        matrix.setPreallocationNNZ([np.minimum(coupled + 3, most).astype(PETSc.IntType) for most in widest])
        # A rank without cells would not get this by default, and would then wait in another collective.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        numbers = np.empty(self._dofs.size, PETSc.IntType)
        numbers[self._dofs] = self.unknowns_of(self.interval.local_cells)
        local_to_global = PETSc.LGMap().create(numbers[:: self.modes] // self.modes, self.modes, self.comm)
        matrix.setLGMap(local_to_global, local_to_global)
        local_to_global.destroy()
        return matrix

    def assemble_vector(self, form: CompiledForm) -> Floats:
        """One row for each owned cell."""
        vector = dolfinx.fem.assemble_vector(self._bind(form, 1))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        order = np.argsort(self.interval.local_cells[: len(self.owned)])
        return vector.array[self._dofs[order]]

    def assemble_matrix(self, matrix: PETSc.Mat, form: CompiledForm, blocks: Blocks | None) -> None:
        if matrix.assembled:
            matrix.zeroEntries()
        assemble_into_blocks(matrix, self._bind(form, 2))
        if blocks is not None and len(blocks.rows):
            rows, columns = (cells[:, None].astype(PETSc.IntType) for cells in (blocks.rows, blocks.columns))
            matrix.setValuesBlockedRCV(rows, columns, blocks.values.reshape(len(rows), -1), addv=True)
        matrix.assemble()

    def _bind(self, form: CompiledForm, arguments: int) -> dolfinx.fem.Form:
        if form not in self._bound:
            values = self._fields | self._constants
            self._bound[form] = form.bind(self.interval.mesh, [self._space] * arguments, values)
        return self._bound[form]
