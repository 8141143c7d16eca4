"""What closes a moment's equation: its contraction r feeds the ridge, and the constraint scales r."""

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.wedge.contraction import Contraction, Ridge
from tunedwaves.fem.wedge.gauge import Gauge
from tunedwaves.fem.wedge.operator import Lineages
from tunedwaves.meshes.wedge import Cells, Wedge
from tunedwaves.models.arrays import Floats


def summed(comm: MPI.Comm, values: Floats) -> Floats:
    comm.Allreduce(MPI.IN_PLACE, values)
    return values


class Closure:
    """The map T from r through the ridge and the moment to its contraction has the leading eigenvalue 1.

    That is exact but for the discretisation, so (1 − T + start ⊗ norm) r = start is regular, and gives
    T r = r with norm·r = 1. `start` comes from `guess`, which holds the moment on this rank's cells.
    """

    def __init__(
        self, wedge: Wedge, degree: int, lineages: Lineages, gauge: Gauge, guess: Floats | None
    ) -> None:
        self.comm: MPI.Comm = wedge.mesh.comm
        self.levels = [*(Cells.all(wedge.breaks, lower) for lower in range(1, wedge.order)), wedge]
        *self.lower, self.contraction = (
            Contraction(cells, degree, gauge, lineages.log_ancestors) for cells in self.levels
        )
        self.ridge = Ridge(wedge, degree, gauge, lineages.log_ridge_rate, lineages.test_weights)
        self.norm = np.ones(1)
        for lower in self.lower:
            self.norm = lower.transposed(self.norm).ravel()
        start = np.ones(len(self.norm)) if guess is None else self.contracted(guess)
        self.start = start / (self.norm @ start)

    def contracted(self, values: Floats) -> Floats:
        """Collective: r, from the nodal values on this rank's cells."""
        return summed(self.comm, self.contraction(values)).ravel()

    def loads(self, contracted: Floats, width: int | None) -> Floats:
        """On the first `width` nodes of `ridge.cells`. The ridge loads no interior node."""
        return self.ridge(contracted.reshape(self.contraction.shape))[:, :width]
