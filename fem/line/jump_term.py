"""The gain by jumps, ∫∫ q(x) μ(y) exp(E(x ± y) − E(x)) f(x ± y) dy dx, between every two cells.

UFL has no nonlocal terms, so this one is integrated here, with cuts wherever x or x ± y meets a vertex.
The exponent E is ln w in the equation for w (sign +), and the gauge in the forward operator (sign −).
A factor on the rates is taken where the jump starts: at x for w, and at x − y in the forward operator.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tunedwaves.fem.fields import Piecewise, basis, gauss_basis
from tunedwaves.fem.line.jump_rules import Rule, compress, graded_effects, rule_on
from tunedwaves.models.arrays import Floats, Integers, expand_ranges, gauss_on
from tunedwaves.models.curves import Curve
from tunedwaves.models.densities import Continuous
from tunedwaves.models.frame import factor_at
from tunedwaves.models.kernels import Jumps

# Larger exponents arise only in Newton steps that are then rejected.
_LARGEST_EXPONENT = 200.0
# The largest change of the exponent across a cell that its own Gauss rule follows.
_STEEP = 25.0

# From the points of the row and of the column.
type LogFactor = Callable[[Floats, Floats], Floats]


def reach_ahead(jumps: tuple[Jumps, ...]) -> float:
    """How far beyond the mesh the jumps still see w."""
    return max((min(part._support[1], 40 / part._poles[1] or np.inf) for part in jumps), default=0.0)


@dataclass(frozen=True)
class Blocks:
    """Dense blocks of a matrix, by cell. Repeated ones add up."""

    rows: Integers
    columns: Integers
    values: Floats

    @staticmethod
    def join(parts: list["Blocks"]) -> "Blocks":
        arrays = zip(*((part.rows, part.columns, part.values) for part in parts), strict=True)
        return Blocks(*map(np.concatenate, arrays))

    def within(self, cell_count: int) -> "Blocks":
        kept = self.columns < cell_count
        return Blocks(self.rows[kept], self.columns[kept], self.values[kept])


class _Shifts:
    """Pairs of cells between which the kernel is not smooth: a Gauss rule in x for each effect."""

    def __init__(
        self,
        breaks: Floats,
        degree: int,
        rows: Integers,
        columns: Integers,
        shifts: Floats,
        log_rates: Floats,
        log_factor: LogFactor | None,
    ) -> None:
        low = np.maximum(breaks[rows], breaks[columns] - shifts)
        high = np.minimum(breaks[rows + 1], breaks[columns + 1] - shifts)
        kept = high > low
        rows, columns, shifts, log_rates = rows[kept], columns[kept], shifts[kept], log_rates[kept]
        taken, present = _batches(rows * len(breaks) + columns)
        self.rows, self.columns = rows[taken[:, 0]], columns[taken[:, 0]]
        x, widths = gauss_on(low[kept][taken], high[kept][taken], degree + 4)
        shape = len(taken), taken.shape[1] * (degree + 4)
        logs = np.where(present, log_rates[taken], -np.inf)
        self._log_weights = (np.log(widths) + logs[..., None]).reshape(shape)
        if log_factor is not None:
            self._log_weights += log_factor(x, x + shifts[taken, None]).reshape(shape)
        sizes = np.diff(breaks)

        def basis_at(points: Floats, cells: Integers) -> Floats:
            local = (points.reshape(shape) - breaks[cells, None]) / sizes[cells, None]
            return basis(local, degree).transpose(0, 2, 1)

        self._here, self._there = basis_at(x, self.rows), basis_at(x + shifts[taken, None], self.columns)

    def weigh(self, exponent: Floats) -> None:
        rise = exponent[self.columns, None, :] @ self._there - exponent[self.rows, None, :] @ self._here
        self._weights = np.exp(np.minimum(rise[:, 0] + self._log_weights, _LARGEST_EXPONENT))

    def totals(self) -> Floats:
        return (self._here @ self._weights[..., None])[..., 0]

    def blocks(self, *, derivative: bool) -> list[Blocks]:
        weighted = self._here * self._weights[:, None, :]
        parts = [Blocks(self.rows, self.columns, weighted @ self._there.transpose(0, 2, 1))]
        if derivative:
            parts.append(Blocks(self.rows, self.rows, -(weighted @ self._here.transpose(0, 2, 1))))
        return parts


def _batches(keys: Integers) -> tuple[Integers, NDArray[np.bool_]]:
    """Runs of equal keys, cut into rows of one length: the index in each place, and whether it is no padding.

    A few long matrix products are much faster than many short ones.
    """
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    stops = np.append(starts[1:], len(keys))[: len(starts)]
    lengths = np.arange(1, 25)
    batch_counts = -((starts - stops) // lengths[:, None])
    best = int(np.argmin(batch_counts.sum(axis=1) * (lengths + 2)))
    runs, place = expand_ranges(np.zeros_like(starts), batch_counts[best])
    index = (starts[runs] + place * lengths[best])[:, None] + np.arange(lengths[best])
    return np.minimum(index, stops[runs, None] - 1), index < stops[runs, None]


class _SmoothPairs:
    """Pairs of cells between which a density is smooth: the product of the two cells' Gauss rules."""

    def __init__(
        self,
        breaks: Floats,
        degree: int,
        rows: Integers,
        columns: Integers,
        part: Continuous,
        sign: int,
        log_factor: LogFactor | None,
    ) -> None:
        self.rows, self.columns = rows, columns
        self._basis = gauss_basis(degree + 4, degree)
        x, widths = gauss_on(breaks[:-1], breaks[1:], degree + 4)
        logs = np.log(widths)
        density = part._log_density(sign * (x[columns, None, :] - x[rows, :, None]))
        self._log_weights = density + logs[columns, None, :] + logs[rows, :, None]
        if log_factor is not None:
            self._log_weights += log_factor(x[rows, :, None], x[columns, None, :])

    def weigh(self, exponent: Floats) -> None:
        values = exponent @ self._basis.T
        logs = self._log_weights + values[self.columns, None, :]
        logs -= values[self.rows, :, None]
        self._weights = np.exp(np.clip(logs, -_LARGEST_EXPONENT, _LARGEST_EXPONENT, out=logs), out=logs)
        self._row_sums = self._weights @ np.ones(len(self._basis))

    def totals(self) -> Floats:
        return self._row_sums @ self._basis

    def blocks(self, *, derivative: bool) -> list[Blocks]:
        parts = [Blocks(self.rows, self.columns, self._basis.T @ self._weights @ self._basis)]
        if derivative and len(self.rows):
            rows, starts = np.unique(self.rows, return_index=True)
            sums = np.add.reduceat(self._row_sums, starts)
            parts.append(Blocks(rows, rows, -(self._basis.T * sums[:, None, :]) @ self._basis))
        return parts


class JumpTerm:
    """The rows of the `owned` cells. The rules suit exponents whose slopes are near those of `typical`."""

    def __init__(
        self,
        jumps: tuple[Jumps, ...],
        typical: Piecewise,
        owned: Integers,
        sign: int,
        factors: Sequence[Curve | None] = (),
    ) -> None:
        self._owned, self._modes = owned, typical.degree + 1
        parts = zip(jumps, factors or [None] * len(jumps), strict=True)
        self._pieces = [piece for part in parts for piece in _discretise(*part, typical, owned, sign)]

    @property
    def coupled(self) -> Integers:
        """How many cells each owned one reaches."""
        pairs = np.unique(np.concatenate([piece.rows << 32 | piece.columns for piece in self._pieces]))
        return np.bincount(np.searchsorted(self._owned, pairs >> 32), minlength=len(self._owned))

    def weigh(self, exponent: Floats) -> None:
        """Set the coefficients of E for the integrals that follow."""
        for piece in self._pieces:
            piece.weigh(exponent)

    def totals(self) -> Floats:
        """The term for f = 1, as one row for each owned cell."""
        totals = np.zeros((len(self._owned), self._modes))
        for piece in self._pieces:
            np.add.at(totals, np.searchsorted(self._owned, piece.rows), piece.totals())
        return totals

    def matrix(self) -> Blocks:
        return Blocks.join([part for piece in self._pieces for part in piece.blocks(derivative=False)])

    def derivative(self) -> Blocks:
        """The derivative of `totals` in E."""
        return Blocks.join([part for piece in self._pieces for part in piece.blocks(derivative=True)])


def _discretise(
    part: Jumps, factor: Curve | None, typical: Piecewise, owned: Integers, sign: int
) -> list[_Shifts | _SmoothPairs]:
    def at_start(here: Floats, there: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(factor_at(factor, here if sign > 0 else there))

    log_factor = None if factor is None else at_start
    breaks, degree = typical.breaks, typical.degree
    nearest, farthest = sorted(sign * end for end in part._support)
    first = np.maximum(np.searchsorted(breaks, breaks[owned] + nearest, side="right") - 1, 0)
    last = np.minimum(np.searchsorted(breaks, breaks[owned + 1] + farthest), len(breaks) - 1)
    index, columns = expand_ranges(first, last)
    rows = owned[index]
    # Between these four effects, the length over which two cells overlap is linear in the effect.
    corners = breaks[np.add.outer(columns, [0, 0, 1, 1])] - breaks[np.add.outer(rows, [0, 1, 0, 1])]
    corners = np.sort(sign * corners, axis=1)
    pieces: list[_Shifts | _SmoothPairs] = []
    if isinstance(part, Continuous):
        smooth = part._smooth_on(corners[:, 0], corners[:, 3])
        # Where the exponent is steep, only costs far below a cell's size count. A product rule misses them.
        steep = np.abs(typical.coefficients[:, 1]) * 12**0.5 > _STEEP
        smooth &= ~((np.abs(rows - columns) == 1) & (corners[:, 0] < 0) & (steep[rows] | steep[columns]))
        pieces.append(_SmoothPairs(breaks, degree, rows[smooth], columns[smooth], part, sign, log_factor))
        rows, columns, corners = rows[~smooth], columns[~smooth], corners[~smooth]
    rule = _rule_between(part, typical, rows, columns, corners, sign)
    pairs = rule.ranges // 3
    return [
        *pieces,
        _Shifts(breaks, degree, rows[pairs], columns[pairs], sign * rule.effects, rule.log_rates, log_factor),
    ]


def _rule_between(
    part: Jumps, typical: Piecewise, rows: Integers, columns: Integers, corners: Floats, sign: int
) -> Rule:
    sizes = np.diff(typical.breaks)
    slopes = typical.coefficients[:, 1] * 12**0.5 / sizes
    # As the effect changes, the smaller cell slides along the larger one.
    tilts = sign * slopes[np.where(sizes[rows] > sizes[columns], rows, columns)]
    low, high = corners[:, :3].ravel(), corners[:, 1:].ravel()
    wide = np.flatnonzero(high > low)
    cuts = graded_effects(np.abs(slopes).max(), sizes.max())
    rule = rule_on(part, low[wide], high[wide], typical.degree + 2, cuts)
    return compress(
        Rule(wide[rule.ranges], rule.effects, rule.log_rates), np.repeat(tilts, 3), typical.degree + 2
    )
