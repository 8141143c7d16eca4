"""Dense matrices whose rows are shared among ranks. Their algebra goes by panels, so no rank holds one whole.

PETSc's product of two dense matrices gathers the second, and it has no parallel dense inverse of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.node_copy import node_copy
from tunedwaves.models.arrays import Floats, Integers

# Products with this many rows or columns run at the full speed of BLAS.
_PANEL = 128


@dataclass(frozen=True)
class Rows:
    """Each rank has the rows of the cells that it owns. Matrices are given and returned as those rows."""

    comm: MPI.Comm
    starts: Integers

    @property
    def own(self) -> slice:
        return slice(self.starts[self.comm.rank], self.starts[self.comm.rank + 1])

    @property
    def count(self) -> int:
        return int(self.starts[-1])

    def identity(self) -> Floats:
        return np.eye(self.own.stop - self.own.start, self.count, self.own.start)

    def gather(self, rows: Floats) -> Floats:
        """All rows of a few columns."""
        if self.comm.size == 1:
            return rows
        whole = np.empty((self.count, rows.shape[1]))
        self.comm.Allgatherv(np.ascontiguousarray(rows), (whole, np.diff(self.starts) * rows.shape[1]))
        return whole

    def finished(self, rows: Floats) -> Floats:
        """The whole matrix for a result, in one copy for each node."""
        return node_copy(self.comm, self.count, np.arange(self.own.start, self.own.stop), rows)

    def transpose(self, rows: Floats) -> Floats:
        if self.comm.size == 1:
            return rows.T
        return np.vstack(self.comm.alltoall(np.split(rows, self.starts[1:-1], axis=1))).T

    def product(self, left: Floats, right: Floats) -> Floats:
        if self.comm.size == 1:
            return left @ right
        product = np.empty((len(left), right.shape[1]))
        for panel in self._panels(0, right.shape[1]):
            product[:, panel] = left @ self.gather(right[:, panel])
        return product

    def transposed_product(self, left: Floats, right: Floats) -> Floats:
        """leftᵀ·right, for a square `left`."""
        if self.comm.size == 1:
            return left.T @ right
        product = np.empty(right.shape)
        for panel in self._panels(0, right.shape[1]):
            own = np.empty(right[:, panel].shape)
            self.comm.Reduce_scatter(left.T @ right[:, panel], own, np.diff(self.starts) * own.shape[1])
            product[:, panel] = own
        return product

    def inverse(self, rows: Floats) -> Floats:
        """By Gauss–Jordan exchanges. Pivots are sought along rows, which needs no messages."""
        if self.comm.size == 1:
            return np.linalg.inv(rows.T).T
        table, pivots = rows.copy(), np.empty(0, np.int64)
        for owner, ends in enumerate(pairwise(self.starts)):
            for panel in self._panels(*ends):
                local, mine = slice(panel.start - ends[0], panel.stop - ends[0]), owner == self.comm.rank
                columns, solved = self.comm.bcast(_exchanged(table[local], pivots) if mine else None, owner)
                factors, table[:, columns] = table[:, columns], 0
                table += factors @ solved
                if mine:
                    table[local] = solved
                pivots = np.append(pivots, columns)
        return self.transpose(self.transpose(table[:, pivots])[:, np.argsort(pivots)])

    def _panels(self, start: int, stop: int) -> Iterator[slice]:
        """None is larger than a rank's even share."""
        width = min(max(self.count // self.comm.size, 1), _PANEL)
        return (slice(first, min(first + width, stop)) for first in range(start, stop, width))


def _exchanged(panel: Floats, used: Integers) -> tuple[Integers, Floats]:
    """For y = panel·x: the best unused entries of x to solve for, and those in terms of y and the rest."""
    from scipy.linalg import lu

    free = np.setdiff1d(np.arange(panel.shape[1]), used)
    columns = free[np.argsort(lu(panel[:, free].T, p_indices=True, check_finite=False)[0])[: len(panel)]]
    others = -panel
    others[:, columns] = np.eye(len(panel))
    return columns, np.linalg.solve(panel[:, columns], others)
