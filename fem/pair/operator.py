"""The equation of order 2 in the tensor product of a line's space with itself.

With C = exp(G(x) + G(y)) Σ X_ij φ_i(x) φ_j(y), it reads B X + X Bᵀ + Q = 0. B is the operator A of the line
over its diagonal mass matrix. The source δ(x − y) c̄(x) is never smoothed: Q is a mass matrix weighted by c̄.
"""

from functools import cached_property

import numpy as np

from tunedwaves.fem.fields import Piecewise, gauss_basis
from tunedwaves.fem.line.jump_term import JumpTerm
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.pair.fields import Spread
from tunedwaves.fem.pair.rows import Rows
from tunedwaves.models.arrays import Floats, Integers, gauss, gauss_on
from tunedwaves.models.curves import Curve
from tunedwaves.models.kernels import Jumps

# Jumps, each with the factor of its rates.
type Jumping = list[tuple[Jumps, Curve | None]]

# Gauss points in a cell: enough for the polynomials times the exponential of a gauge.
_POINTS = 32


class PairSpace:
    """The first `modes` polynomials in each cell of the operator's space, times exp(gauge)."""

    def __init__(self, operator: ForwardOperator, modes: int) -> None:
        space = operator.space
        self.line, self.modes, self.gauge = space, modes, operator.gauge
        self.rows = Rows(space.comm, space.interval.starts * modes)
        self.sizes = np.diff(space.breaks)
        self.points = gauss_on(space.breaks[:-1], space.breaks[1:], _POINTS)[0]
        self._basis = gauss_basis(_POINTS, modes - 1)

    def generator(self, operator: ForwardOperator, log_w: Piecewise) -> Floats:
        """This rank's rows of B."""
        line, matrix = self.line, operator.create_matrix()
        operator.assemble(matrix, log_w, 2)
        starts, columns, values = matrix.getValuesCSR()
        matrix.destroy()
        dense = np.zeros((len(starts) - 1, line.cell_count * line.modes))
        dense[np.repeat(np.arange(len(dense)), np.diff(starts)), columns] = values
        blocks = dense.reshape(-1, line.modes, line.cell_count, line.modes)[:, : self.modes, :, : self.modes]
        return (blocks / self.sizes[line.owned, None, None, None]).reshape(-1, line.cell_count * self.modes)

    def gain(self, jumping: Jumping) -> Floats:
        """This rank's rows of what these jumps add to B where they land."""
        jumps, factors = zip(*jumping, strict=True)
        term = JumpTerm(jumps, self.gauge, self.line.owned, -1, factors)
        term.weigh(self.gauge.coefficients)
        blocks = term.matrix()
        values = blocks.values[:, : self.modes, : self.modes] / self.sizes[blocks.rows, None, None]
        return self.assembled(blocks.rows, blocks.columns, values)

    @cached_property
    def sampled_gauge(self) -> Floats:
        return self.gauge.at_gauss_points(_POINTS)

    def functional(self, values: Floats) -> Floats:
        """The vector that integrates a field's ratio against a function, given at `points`."""
        return ((values * gauss(_POINTS)[1]) @ self._basis * self.sizes[:, None]).ravel()

    def field(self, coefficients: Floats) -> Piecewise:
        return Piecewise(self.line.breaks, coefficients.reshape(-1, self.modes))

    def source(self, ratio: Floats) -> Floats:
        """The diagonal blocks of Q, for the mean density exp(gauge)·ratio."""
        values = self.field(ratio).at_gauss_points(_POINTS) * np.exp(-self.sampled_gauge)
        return self.multiplier(values / self.sizes[:, None])

    def multiplier(self, values: Floats) -> Floats:
        """The diagonal blocks that multiply a field by a function, given at `points`."""
        return (self._basis.T * (values * gauss(_POINTS)[1])[:, None, :]) @ self._basis

    def times(self, blocks: Floats, rows: Floats) -> Floats:
        """A block-diagonal matrix times another, as this rank's rows."""
        owned = self.line.owned
        return (blocks[owned] @ rows.reshape(len(owned), self.modes, rows.shape[1])).reshape(rows.shape)

    def diagonal(self, blocks: Floats) -> Floats:
        """This rank's rows of a block-diagonal matrix."""
        return self.times(blocks, self.rows.identity())

    def finished(self, fine: Floats, coarse: Floats) -> Spread:
        """A field for a result, from this rank's rows of it and of the same at a lower degree."""
        owned, cells = len(self.line.owned), len(self.sizes)
        gaps, fewer = fine.reshape(owned, self.modes, cells, self.modes).copy(), coarse.shape[1] // cells
        gaps[:, :fewer, :, :fewer] -= coarse.reshape(owned, fewer, cells, fewer)
        return Spread(
            self.gauge, self.rows.finished(fine), self.rows.finished(np.abs(gaps).reshape(fine.shape))
        )

    def assembled(self, rows: Integers, columns: Integers, blocks: Floats) -> Floats:
        """Own rows of the sum of all ranks' blocks, which are given by cell and may lie in any row."""
        comm, owned = self.rows.comm, self.line.owned
        owners = np.searchsorted(self.line.interval.starts, rows, side="right") - 1
        parcels = [[each[owners == rank] for each in (rows, columns, blocks)] for rank in range(comm.size)]
        total = np.zeros((len(owned), len(self.sizes), self.modes, self.modes))
        for cells, others, values in comm.alltoall(parcels) if comm.size > 1 else parcels:
            np.add.at(total, (np.searchsorted(owned, cells), others), values.reshape(-1, *total.shape[2:]))
        return total.transpose(0, 2, 1, 3).reshape(-1, self.rows.count)

    def truncated(self, rows: Floats, lower: "PairSpace") -> Floats:
        """Own rows of a field's projection on a space of lower degree."""
        blocks = rows.reshape(len(self.line.owned), self.modes, len(self.sizes), self.modes)
        return blocks[:, : lower.modes, :, : lower.modes].reshape(-1, lower.rows.count)
