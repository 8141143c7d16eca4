"""The product of a line's mesh with itself."""

from mpi4py import MPI

import dolfinx
import numpy as np

from tunedwaves.models.arrays import Floats


def create_square(comm: MPI.Comm, breaks: Floats) -> dolfinx.mesh.Mesh:
    count = len(breaks) - 1
    mesh = dolfinx.mesh.create_unit_square(
        comm, count, count, dolfinx.mesh.CellType.quadrilateral, ghost_mode=dolfinx.mesh.GhostMode.none
    )
    # DOLFINx numbers the corners of these cells clockwise, which swapping the axes undoes.
    mesh.geometry.x[:, :2] = breaks[np.rint(mesh.geometry.x[:, 1::-1] * count).astype(int)]
    return mesh
