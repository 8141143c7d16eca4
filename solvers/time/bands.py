"""Products and solves with a banded matrix for many columns at once.

PETSc's sparse routines take such columns one by one. Here each operation is a product of dense blocks.
"""

from itertools import pairwise

import numpy as np

from tunedwaves.models.arrays import Floats

# Narrower blocks would spend their time in Python.
_NARROWEST = 16


class Bands:
    """Cuts a matrix into blocks as wide as its band, so that each is coupled to its two neighbours alone.

    The columns that it acts on are the rows of an array.
    """

    def __init__(self, size: int, width: int) -> None:
        count = max(size // max(width, _NARROWEST), 1)
        edges = (np.arange(count + 1) * size // count).tolist()
        self._blocks = [slice(*ends) for ends in pairwise(edges)]
        self._reaches = [slice(edges[max(i - 1, 0)], edges[min(i + 2, count)]) for i in range(count)]

    def multiply(self, matrix: Floats, columns: Floats, out: Floats) -> None:
        for block, reach in zip(self._blocks, self._reaches, strict=True):
            np.matmul(columns[:, reach], matrix[block, reach].T, out=out[:, block])

    def solve(self, matrix: Floats, columns: Floats, out: Floats) -> None:
        """By elimination from block to block, which needs no pivoting for a shifted dissipative operator."""
        couplings, first = [], self._blocks[0]
        inverse = np.linalg.inv(matrix[first, first])
        np.matmul(columns[:, first], inverse.T, out=out[:, first])
        for before, block in pairwise(self._blocks):
            couplings.append(inverse @ matrix[before, block])
            lower = matrix[block, before]
            inverse = np.linalg.inv(matrix[block, block] - lower @ couplings[-1])
            np.matmul(columns[:, block] - out[:, before] @ lower.T, inverse.T, out=out[:, block])
        for (block, after), coupling in zip(list(pairwise(self._blocks))[::-1], couplings[::-1], strict=True):
            out[:, block] -= out[:, after] @ coupling.T
