"""Every use of DOLFINx beyond its public interface. Review them all before a new release is let in."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from tunedwaves.models.arrays import Integers

_REVIEWED = "0.11."
if not dolfinx.__version__.startswith(_REVIEWED):
    raise ImportError(f"this is DOLFINx {dolfinx.__version__}")


def destinations(ranks: Integers, counts: Integers | None = None) -> object:
    """What a partitioner returns: for each cell its owner, and then the ranks on which it is a ghost.

    Each cell takes `counts` of the `ranks`, or else one. `create_mesh` refuses the public AdjacencyList.
    """
    offsets = np.arange(len(ranks) + 1) if counts is None else np.append(0, np.cumsum(counts))
    return dolfinx.graph.adjacencylist(ranks.astype(np.int32), offsets.astype(np.int32))._cpp_object


def in_cell_blocks(space: dolfinx.fem.FunctionSpace) -> dolfinx.fem.FunctionSpace:
    """A discontinuous scalar space, with the unknowns of each cell as one block. PETSc adds those at once."""
    mesh, count = space.mesh, space.dofmap.list.shape[1]
    blocks = dolfinx.fem.functionspace(mesh, ("DG", 0, (count,))).dofmap._cpp_object
    inner = dolfinx.cpp.fem.FunctionSpace_float64(mesh._cpp_object, space.element._cpp_object, blocks)
    return dolfinx.fem.FunctionSpace(mesh, space.ufl_element(), inner)


def assemble_into_blocks(matrix: Any, form: dolfinx.fem.Form) -> None:
    """Add a form on such a space to a PETSc matrix, without finishing the assembly.

    The public function needs a module whose import takes longer than a solve.
    """
    data = dolfinx.fem.pack_constants(form), dolfinx.fem.pack_coefficients(form)
    dolfinx.cpp.fem.petsc.assemble_matrix(matrix, form._cpp_object, *data, [], unrolled=False)


def keep_only_symbols(compiled: Any) -> None:
    """`create_form` searches a compiled form's UFL for its symbols, more slowly than a line is solved.

    It needs nothing else of it, so their sum can stand in.
    """
    form = compiled.ufl_form
    symbols = *form.coefficients(), *ufl.algorithms.analysis.extract_constants(form)
    total = sum((symbol[(0,) * len(symbol.ufl_shape)] for symbol in symbols), ufl.as_ufl(1))
    compiled.ufl_form = total * ufl.dx(form.ufl_domain())
