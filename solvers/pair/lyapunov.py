"""B X + X Bᵀ + Q = 0, by Smith's doubling, with the rows of every square matrix shared among ranks.

With the Cayley transform K = (σ + B)/(σ − B), X = Σ_k Kᵏ Q′ Kᵀᵏ, and each squaring of K doubles the number
of terms. So stiff, slow and barely damped periodic modes cost only their logarithm. Matrix products, unlike
a Schur form, also keep the relative accuracy of entries that differ by many orders of magnitude.
"""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.pair.rows import Rows
from tunedwaves.models.arrays import Floats

# A mode that outlasts this many doublings decays by no more than rounding.
_MOST_DOUBLINGS = 44
# A power this small adds its square to the sum. One this large comes from a mode that grows.
_NEGLIGIBLE, _UNBOUNDED = 1e-10, 1e30
# Products of smaller entries would be subnormal numbers, which are slow.
_TINY = 1e-140


class UnstableError(ArithmeticError):
    """The discrete operator has a mode that does not decay, so its mesh is too coarse."""


@dataclass(frozen=True)
class History:
    """Own rows of Kᵀᵏ p for all k, compressed, and for each doubling the map that unfolds them.

    The columns times their transpose solve the adjoint equation, Bᵀ Y + Y B + p pᵀ = 0.
    """

    columns: Floats
    unfoldings: list[Floats]


class Lyapunov:
    def __init__(self, generator: Floats, rows: Rows, shift: float) -> None:
        self._rows, self._shift = rows, shift
        self._resolvent = _flushed(rows.inverse(shift * rows.identity() - generator))
        power = 2 * shift * self._resolvent - rows.identity()
        self._powers: list[Floats] = []
        while (size := rows.comm.allreduce(np.abs(power).max(initial=0), MPI.MAX)) > _NEGLIGIBLE:
            if size > _UNBOUNDED or len(self._powers) == _MOST_DOUBLINGS:
                raise UnstableError
            self._powers.append(power)
            power = _flushed(rows.product(power, power))

    def history(self, functional: Floats, weights: Floats, tolerance: float) -> History:
        """What X·functional needs, for any Q. It is compressed to `tolerance` in the norm of the weights."""
        rows, unfoldings = self._rows, []
        columns = (2 * self._shift) ** 0.5 * rows.transposed_product(
            self._resolvent, functional[rows.own, None]
        )
        for power in reversed(self._powers):
            columns = np.hstack([columns, rows.transposed_product(power, columns)])
            unfolding = _row_space(rows.comm, weights[rows.own, None] * columns, tolerance)
            columns = columns @ unfolding.T
            unfoldings.append(unfolding)
        return History(columns, unfoldings[::-1])

    def contract(self, history: History, sourced: Floats) -> Floats:
        """This rank's rows of X·functional, from its rows of Q·history.columns."""
        for power, unfolding in zip(self._powers, history.unfoldings, strict=True):
            early, late = np.hsplit(sourced @ unfolding, 2)
            sourced = early + self._rows.product(power, late)
        return (2 * self._shift) ** 0.5 * self._rows.product(self._resolvent, sourced)[:, 0]

    def solve(self, source: Floats) -> Floats:
        """This rank's rows of X, from its rows of Q."""
        rows, times = self._rows, self._rows.product

        def congruent(factor: Floats, middle: Floats) -> Floats:
            return _flushed(times(factor, rows.transpose(_flushed(times(factor, rows.transpose(middle))))))

        solution = 2 * self._shift * congruent(self._resolvent, source)
        for power in self._powers:
            solution += congruent(power, solution)
        return solution


def _flushed(matrix: Floats) -> Floats:
    matrix[np.abs(matrix) < _TINY] = 0
    return matrix


def _row_space(comm: MPI.Comm, rows: Floats, tolerance: float) -> Floats:
    """From the triangle of a QR factorisation, which ranks merge two at a time."""

    def merged(*parts: Floats) -> Floats:
        return np.linalg.qr(np.vstack(parts), mode="r")

    triangle, kept = comm.reduce(merged(rows) if len(rows) else rows, merged), None
    if triangle is not None:
        _, sizes, directions = np.linalg.svd(triangle, full_matrices=False)
        kept = directions[sizes >= tolerance * sizes[0]]
    return comm.bcast(kept)
