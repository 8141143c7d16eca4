"""The objects of DOLFINx that assemble the forms of a line: its mesh, its space, and the bound forms.

Making them takes longer than solving a small problem. Lines with as many cells differ only in their
coordinates, so on one rank an assembler that is no longer in use passes to the next such line.
"""

import weakref
from collections import deque
from contextlib import suppress

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.compiler import CompiledForm
from tunedwaves.fem.line.forms import CONSTANTS, FIELDS, element
from tunedwaves.meshes.dolfinx_internals import in_cell_blocks
from tunedwaves.meshes.interval import Interval
from tunedwaves.models.arrays import Floats

# Each spare holds a few of MPI's limited communicators. With more cells, making one hardly counts.
_MOST_SPARES, _MOST_SPARE_CELLS = 16, 200


class Assembler:
    """`fields` and `constants` are the arrays that the forms read."""

    def __init__(self, breaks: Floats, degree: int, comm: MPI.Comm) -> None:
        self.interval, self.shape = Interval(breaks, comm), (len(breaks) - 1, degree)
        mesh, cells = self.interval.mesh, self.interval.local_cells
        space = dolfinx.fem.functionspace(mesh, element(degree))
        self._space, self.dofs = in_cell_blocks(space), space.dofmap.list
        blocks = self._space.dofmap.list[:, 0]
        # The cell of each local block, and the blocks of the owned cells from left to right.
        self.blocks = cells[np.argsort(blocks)].astype(PETSc.IntType)
        self._owned_blocks = blocks[np.argsort(cells[: len(self.interval.owned)])]
        functions = {name: dolfinx.fem.Function(space) for name in FIELDS}
        constants = {name: dolfinx.fem.Constant(mesh, 0.0) for name in CONSTANTS}
        self._values = functions | constants
        self.fields = {name: function.x.array for name, function in functions.items()}
        self.constants = {name: constant.value for name, constant in constants.items()}
        self._sums = dolfinx.la.vector(self._space.dofmap.index_map, degree + 1)
        self._bound: dict[CompiledForm, dolfinx.fem.Form] = {}

    def bound(self, form: CompiledForm, arguments: int) -> dolfinx.fem.Form:
        if form not in self._bound:
            self._bound[form] = form.bind(self.interval.mesh, [self._space] * arguments, self._values)
        return self._bound[form]

    def vector(self, form: CompiledForm) -> Floats:
        """One row for each owned cell, from left to right."""
        values = self._sums.array
        values.fill(0)
        dolfinx.fem.assemble_vector(values, self.bound(form, 1))
        self._sums.scatter_reverse(dolfinx.la.InsertMode.add)
        return values.reshape(-1, self.dofs.shape[1])[self._owned_blocks]

    def renew(self, breaks: Floats) -> None:
        self.interval.move_to(breaks)
        for values in (*self.fields.values(), *self.constants.values()):
            values.fill(0)


_spares: deque[Assembler] = deque(maxlen=_MOST_SPARES)


def assembler_for(user: object, breaks: Floats, degree: int, comm: MPI.Comm) -> Assembler:
    """One that is the `user`'s alone for as long as that lives."""
    shape = len(breaks) - 1, degree
    # Several ranks would have to agree on what has been collected as garbage.
    if comm.size > 1 or shape[0] > _MOST_SPARE_CELLS:
        return Assembler(breaks, degree, comm)
    # A finaliser may add a spare at any moment, so the search goes through a copy.
    assembler = next((each for each in _spares.copy() if each.shape == shape), None)
    if assembler is None:
        assembler = Assembler(breaks, degree, MPI.COMM_SELF)
    else:
        with suppress(ValueError):
            _spares.remove(assembler)
        assembler.renew(breaks)
    weakref.finalize(user, _spares.append, assembler)
    return assembler
