"""The finite-element space on an interval, and the PETSc vectors and matrices that belong to it."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.compiler import CompiledForm
from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.assembler import assembler_for
from tunedwaves.fem.line.forms import LOCAL
from tunedwaves.fem.line.jump_term import Blocks
from tunedwaves.meshes.dolfinx_internals import assemble_into_blocks
from tunedwaves.models.arrays import Floats, Integers


class LineSpace:
    """Unknowns are numbered cell by cell from the left, as the coefficients of a Piecewise are."""

    def __init__(self, breaks: Floats, degree: int, comm: MPI.Comm) -> None:
        self.breaks, self.degree, self.comm = breaks, degree, comm
        self.cell_count, self.modes = len(breaks) - 1, degree + 1
        self._assembler = assembler_for(self, breaks, degree, comm)
        self.interval = self._assembler.interval
        self.owned, self.cell_sizes = self.interval.owned, np.diff(breaks)
        self._sizes = (len(self.owned) * self.modes, self.cell_count * self.modes)

    def set_field(self, name: str, field: Piecewise) -> None:
        values = (field if field.degree == self.degree else field.with_degree(self.degree)).coefficients
        self._assembler.fields[name][self._assembler.dofs] = values[self.interval.local_cells]

    def set_constants(self, values: Mapping[str, float | Piecewise]) -> None:
        """A coefficient of the kernel may be a field."""
        for name, value in values.items():
            if isinstance(value, Piecewise):
                self.set_field(LOCAL + name, value)
            else:
                self._assembler.constants[name].fill(value)

    def unknowns_of(self, cells: Integers) -> Integers:
        return (cells[:, None] * self.modes + np.arange(self.modes)).astype(PETSc.IntType)

    def vector(self, coefficients: Floats | None = None) -> PETSc.Vec:
        vector = PETSc.Vec().createMPI(self._sizes, self.modes, self.comm)
        vector.array[:] = 0 if coefficients is None else coefficients[self.owned].ravel()
        return vector

    def share(self, vector: PETSc.Vec) -> Floats:
        """All coefficients on every rank. Jumps reach across ranks, and there are at most some thousands."""
        if self.comm.size == 1:
            return vector.array_r.reshape(self.cell_count, -1).copy()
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
        local_to_global = PETSc.LGMap().create(self._assembler.blocks, self.modes, self.comm)
        matrix.setLGMap(local_to_global, local_to_global)
        local_to_global.destroy()
        return matrix

    def assemble_vector(self, form: CompiledForm) -> Floats:
        """One row for each owned cell."""
        return self._assembler.vector(form)

    def assemble_matrix(self, matrix: PETSc.Mat, form: CompiledForm, blocks: Blocks | None) -> None:
        if matrix.assembled:
            matrix.zeroEntries()
        assemble_into_blocks(matrix, self._assembler.bound(form, 2))
        if blocks is not None and len(blocks.rows):
            rows, columns = (cells[:, None].astype(PETSc.IntType) for cells in (blocks.rows, blocks.columns))
            matrix.setValuesBlockedRCV(rows, columns, blocks.values.reshape(len(rows), -1), addv=True)
        matrix.assemble()
