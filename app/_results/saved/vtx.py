"""Fields for ParaView, in the VTX format of ADIOS2."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tunedwaves._runtime.paths import atomic_write
from tunedwaves._runtime.stack import load_stack
from tunedwaves.models.errors import InputError


def _cells(shape: tuple[int, ...]) -> np.ndarray:
    index = np.arange(np.prod(shape)).reshape(shape)
    if len(shape) == 1:
        corners = [index[:-1], index[1:]]
    else:
        corners = [index[:-1, :-1], index[1:, :-1], index[:-1, 1:], index[1:, 1:]]
    return np.stack([corner.ravel() for corner in corners], axis=1)


def write_vtx(axes: Mapping[str, np.ndarray], fields: Mapping[str, np.ndarray], path: Path) -> None:
    """Real fields on a grid of one or two axes. Each rank holds all of them, so this is not collective."""
    shape = tuple(map(len, axes.values()))
    if min(shape) < 2:
        raise InputError(f"cannot export to {path}: ParaView needs two points or more along each axis")
    load_stack()
    from mpi4py import MPI

    import basix.ufl
    import dolfinx

    points = np.stack([grid.ravel() for grid in np.meshgrid(*axes.values(), indexing="ij")], axis=1)
    element = basix.ufl.element("P", ("interval", "quadrilateral")[len(shape) - 1], 1, shape=(len(shape),))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, _cells(shape), element, points.astype(float))
    space = dolfinx.fem.functionspace(mesh, ("P", 1))
    given_order = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]
    functions = []
    for name, values in fields.items():
        functions.append(dolfinx.fem.Function(space, name=name))
        functions[-1].x.array[space.dofmap.list] = np.ravel(values)[given_order]
    with atomic_write(path) as draft:
        try:
            with dolfinx.io.VTXWriter(MPI.COMM_SELF, draft, functions, engine="BP4") as writer:
                writer.write(0.0)
        except RuntimeError as error:
            raise InputError(f"cannot write {path}: {error}") from error
