"""The gain by jumps, ∫∫ q(x) μ(y) exp(E(x ± y) − E(x)) f(x ± y) dy dx, between every two cells.

UFL has no nonlocal terms, so this one is integrated here, with cuts wherever x or x ± y meets a vertex.
The exponent E is ln w in the equation for w (sign +), and the gauge in the forward operator (sign −).
"""

from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis, gauss_basis
from tunedwaves.fem.jump_rules import Rule, compress, rule_on
from tunedwaves.models.arrays import Floats, Integers, expand_ranges, gauss_on
from tunedwaves.models.densities import Continuous
from tunedwaves.models.kernels import Jumps

# Larger exponents arise only in Newton steps that are then rejected.
_LARGEST_EXPONENT = 200.0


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
    ) -> None:
        low = np.maximum(breaks[rows], breaks[columns] - shifts)
        high = np.minimum(breaks[rows + 1], breaks[columns + 1] - shifts)
        kept = high > low
        self.rows, self.columns = rows[kept], columns[kept]
        x, widths = gauss_on(low[kept], high[kept], degree + 4)
        self._log_weights = np.log(widths) + log_rates[kept, None]
        sizes = np.diff(breaks)
        self._here = basis((x - breaks[self.rows, None]) / sizes[self.rows, None], degree)
        there = x + (shifts[kept] - breaks[self.columns])[:, None]
        self._there = basis(there / sizes[self.columns, None], degree)
        self._starts = np.flatnonzero(np.diff(self.rows * len(breaks) + self.columns, prepend=-1))

    def weigh(self, exponent: Floats) -> None:
        rise = self._there @ exponent[self.columns, :, None] - self._here @ exponent[self.rows, :, None]
        weights = np.exp(np.minimum(rise[..., 0] + self._log_weights, _LARGEST_EXPONENT))
        self._weighted = (self._here * weights[..., None]).transpose(0, 2, 1)

    def totals(self) -> Floats:
        return self._weighted.sum(axis=2)

    def blocks(self, *, diagonal: bool) -> Blocks:
        products = self._weighted @ (self._here if diagonal else self._there)
        rows, columns = self.rows[self._starts], self.columns[self._starts]
        sums = np.add.reduceat(products, self._starts) if len(rows) else products
        return Blocks(rows, rows if diagonal else columns, sums)


class _SmoothPairs:
    """Pairs of cells between which a density is smooth: the product of the two cells' Gauss rules."""

    def __init__(
        self, breaks: Floats, degree: int, rows: Integers, columns: Integers, part: Continuous, sign: int
    ) -> None:
        self.rows, self.columns = rows, columns
        self._basis = gauss_basis(degree + 4, degree)
        x, widths = gauss_on(breaks[:-1], breaks[1:], degree + 4)
        logs = np.log(widths)
        density = part._log_density(sign * (x[columns, None, :] - x[rows, :, None]))
        self._log_weights = density + logs[columns, None, :] + logs[rows, :, None]

    def weigh(self, exponent: Floats) -> None:
        values = exponent @ self._basis.T
        logs = self._log_weights + values[self.columns, None, :]
        logs -= values[self.rows, :, None]
        self._weights = np.exp(np.clip(logs, -_LARGEST_EXPONENT, _LARGEST_EXPONENT, out=logs), out=logs)
        self._row_sums = self._weights @ np.ones(len(self._basis))

    def totals(self) -> Floats:
        return self._row_sums @ self._basis

    def blocks(self, *, diagonal: bool) -> Blocks:
        if not diagonal:
            return Blocks(self.rows, self.columns, self._basis.T @ self._weights @ self._basis)
        rows, starts = np.unique(self.rows, return_index=True)
        sums = np.add.reduceat(self._row_sums, starts) if len(rows) else self._row_sums
        return Blocks(rows, rows, (self._basis.T * sums[:, None, :]) @ self._basis)


class JumpTerm:
    """The rows of the `owned` cells. The rules suit exponents whose slopes are near those of `typical`."""

    def __init__(self, jumps: tuple[Jumps, ...], typical: Piecewise, owned: Integers, sign: int) -> None:
        self._owned, self._modes = owned, typical.degree + 1
        self._pieces = [piece for part in jumps for piece in _discretise(part, typical, owned, sign)]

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
        return Blocks.join([piece.blocks(diagonal=False) for piece in self._pieces])

    def derivative(self) -> Blocks:
        """The derivative of `totals` in E."""
        own = Blocks.join([piece.blocks(diagonal=True) for piece in self._pieces])
        return Blocks.join([self.matrix(), Blocks(own.rows, own.columns, -own.values)])


def _discretise(part: Jumps, typical: Piecewise, owned: Integers, sign: int) -> list[_Shifts | _SmoothPairs]:
    breaks, degree = typical.breaks, typical.degree
    nearest, farthest = sorted(sign * end for end in part._support)
    first = np.maximum(np.searchsorted(breaks, breaks[owned] + nearest, side="right") - 1, 0)
    last = np.minimum(np.searchsorted(breaks, breaks[owned + 1] + farthest), len(breaks) - 1)
    index, columns = expand_ranges(first, last)
    rows = owned[index]
    # Between these four effects, the length over which two cells overlap is linear in the effect.
    corners = breaks[columns[:, None] + [0, 0, 1, 1]] - breaks[rows[:, None] + [0, 1, 0, 1]]
    corners = np.sort(sign * corners, axis=1)
    pieces: list[_Shifts | _SmoothPairs] = []
    if isinstance(part, Continuous):
        smooth = part._smooth_on(corners[:, 0], corners[:, 3])
        pieces.append(_SmoothPairs(breaks, degree, rows[smooth], columns[smooth], part, sign))
        rows, columns, corners = rows[~smooth], columns[~smooth], corners[~smooth]
    rule = _rule_between(part, typical, rows, columns, corners, sign)
    pairs = rule.ranges // 3
    return [
        *pieces,
        _Shifts(breaks, degree, rows[pairs], columns[pairs], sign * rule.effects, rule.log_rates),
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
    rule = rule_on(part, low[wide], high[wide], typical.degree + 2)
    return compress(
        Rule(wide[rule.ranges], rule.effects, rule.log_rates), np.repeat(tilts, 3), typical.degree + 2
    )
