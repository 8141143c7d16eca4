"""Products and solves with the line's operator, for many columns at once.

PETSc's sparse routines take such columns one by one. Here each operation is a product of dense blocks.
The columns are the rows of an array, and the operator is given as the entries of one sparse pattern.
"""

from itertools import pairwise

import numpy as np

from tunedwaves.fem.pair.rows import Rows
from tunedwaves.models.arrays import Floats, Integers

# Narrower blocks would spend their time in Python.
_NARROWEST = 16
# With fewer blocks than this, the band is most of the matrix.
_FEWEST_BLOCKS = 6


class Bands:
    """Cuts a matrix into blocks as wide as its band, so that each is coupled to its two neighbours alone."""

    def __init__(self, size: int, rows: Integers, columns: Integers) -> None:
        count = _block_count(size, rows, columns)
        edges = np.arange(count + 1) * size // count
        low, high = edges[np.maximum(np.arange(count) - 1, 0)], edges[np.minimum(np.arange(count) + 2, count)]
        starts = np.append(0, np.cumsum(np.diff(edges) * (high - low)))
        block = np.searchsorted(edges, rows, side="right") - 1
        self._places = starts[block] + (rows - edges[block]) * (high - low)[block] + columns - low[block]
        self._entries = np.zeros(starts[-1])
        self._blocks = [slice(*ends) for ends in pairwise(edges.tolist())]
        self._reaches = [slice(*ends) for ends in zip(low.tolist(), high.tolist(), strict=True)]
        # Each block's rows, across its reach.
        self._strips = [
            self._entries[start:stop].reshape(-1, width)
            for start, stop, width in zip(starts, starts[1:], high - low, strict=False)
        ]

    def load(self, values: Floats) -> None:
        self._entries[self._places] = values

    def multiply(self, columns: Floats, out: Floats) -> None:
        for block, reach, strip in zip(self._blocks, self._reaches, self._strips, strict=True):
            np.matmul(columns[:, reach], strip.T, out=out[:, block])

    def factorise(self, shift: float) -> None:
        """`shift` times the identity, less the matrix. That is dissipative, so blocks need no pivoting."""
        self._factors: list[tuple[Floats, Floats, Floats]] = []
        coupling = np.empty((0, self._blocks[0].stop))
        for block, reach, strip in zip(self._blocks, self._reaches, self._strips, strict=True):
            start, stop = block.start - reach.start, block.stop - reach.start
            pivot = shift * np.eye(stop - start) - strip[:, start:stop] - strip[:, :start] @ coupling
            inverse = np.linalg.inv(pivot)
            coupling = inverse @ strip[:, stop:]
            self._factors.append((strip[:, :start].T, inverse.T, coupling.T))

    def solve(self, columns: Floats, out: Floats) -> None:
        steps = list(zip(self._blocks, self._reaches, self._factors, strict=True))
        for block, reach, (lower, inverse, _) in steps:
            source = columns[:, block] + out[:, reach.start : block.start] @ lower
            np.matmul(source, inverse, out=out[:, block])
        for block, reach, (_, _, coupling) in steps[-2::-1]:
            out[:, block] += out[:, block.stop : reach.stop] @ coupling


class Shared:
    """The same for long jumps, which fill the matrix. Each rank then keeps only its rows of the transpose."""

    def __init__(self, shares: Rows, rows: Integers, columns: Integers) -> None:
        self._shares, own = shares, shares.own
        self._mine = np.flatnonzero((columns >= own.start) & (columns < own.stop))
        self._places = columns[self._mine] - own.start, rows[self._mine]
        self._transposed = np.zeros((own.stop - own.start, shares.count))

    def load(self, values: Floats) -> None:
        self._transposed[self._places] = values[self._mine]

    def multiply(self, columns: Floats, out: Floats) -> None:
        out[:] = self._shares.product(columns, self._transposed)

    def factorise(self, shift: float) -> None:
        self._inverse = self._shares.inverse(shift * self._shares.identity() - self._transposed)

    def solve(self, columns: Floats, out: Floats) -> None:
        out[:] = self._shares.product(columns, self._inverse)


def _block_count(size: int, rows: Integers, columns: Integers) -> int:
    return max(size // max(int(np.abs(rows - columns).max()), _NARROWEST), 1)


def blocks_for(shares: Rows, rows: Integers, columns: Integers) -> Bands | Shared:
    if shares.comm.size > 1 and _block_count(shares.count, rows, columns) < _FEWEST_BLOCKS:
        return Shared(shares, rows, columns)
    return Bands(shares.count, rows, columns)
