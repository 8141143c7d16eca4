"""The nonlocal parts of a moment equation: the contraction to one order less, and the ridge that it feeds.

A contracted moment is held as one row of nodal values for each cell of the lower wedge, in its own gauge.
"""

import math
from functools import cache

import numpy as np

from tunedwaves.fem.fields import Piecewise, gauss_basis
from tunedwaves.fem.wedge.fields import nodes, projection, quadrature, shapes_at
from tunedwaves.fem.wedge.forms import unit_ridge_matrix
from tunedwaves.fem.wedge.gauge import Gauge, at_fractions
from tunedwaves.meshes.wedge import Cells, axes_of, grouped
from tunedwaves.models.arrays import Floats, gauss_on

# Smaller factors change nothing, and their products would be subnormal numbers, which are slow.
_LEAST_LOG = -150.0
# Quadrature follows an exponent that changes by up to this much in one interval.
_WIDEST_SPAN = 1000.0


def _exp(logs: Floats) -> Floats:
    return np.exp(np.maximum(logs, _LEAST_LOG))


@cache
def _lower_rule(order: int, degree: int, extra: int = 0) -> tuple[Floats, Floats]:
    """Points in a cell of the lower wedge, and the projection from values at them to nodal values."""
    exactness = 2 * degree + 2 + extra
    return quadrature(order - 1, exactness)[0], projection(order - 1, exactness, degree)


@cache
def _lines(order: int, degree: int, slot: int, count: int, extra: int) -> tuple[Floats, Floats]:
    """Gauss points on the line along a slot over each lower point, and the weighted Lagrange basis there."""
    others = _lower_rule(order, degree, extra)[0]
    bounds = np.pad(others, ((0, 0), (1, 1)), constant_values=(1, 0))
    along, weights = gauss_on(bounds[:, slot + 1], bounds[:, slot], count)
    fractions = np.insert(np.repeat(others, count, axis=0), slot, along.ravel(), axis=1)
    return along, weights[..., None] * shapes_at(fractions, degree).reshape(*along.shape, -1)


def _gauss_count(exponents: Floats, degree: int) -> int:
    """Enough points for a polynomial times the exponential of any of these rows of modes."""
    span = np.ptp(exponents @ gauss_basis(8, exponents.shape[-1] - 1).T, axis=-1).max()
    return degree + 8 * math.ceil(0.4 * math.sqrt(min(span, _WIDEST_SPAN)) + 0.1)


class Contraction:
    """r(x₁ … xₙ₋₁) = ∫ weight(z) R(x₁ … xₙ₋₁, z) dz over some cells, by dense blocks."""

    def __init__(
        self, cells: Cells, degree: int, gauge: Gauge, log_weight: Piecewise, factor: Piecewise | None = None
    ) -> None:
        """The weight is exp(log_weight) times a `factor`, which may vanish or be negative."""
        order = cells.order
        # Where families are compact, a cell's share of r has layers at its edges for the projection to see.
        spread = np.abs(gauge.spread.coefficients[:, 1]).max() * 12**0.5
        extra = 8 * int(0.55 * math.sqrt(min(spread, _WIDEST_SPAN)))
        points, self._projection = _lower_rule(order, degree, extra)
        self._cells = cells
        self.shape = (cells.count ** (order - 1), self._projection.shape[1])
        above = np.stack([cells.cells_above(slot) for slot in range(order)], axis=1)
        self._targets = (above[..., None] * self.shape[1] + np.arange(self.shape[1])).ravel()
        exponents = np.repeat(
            log_weight.with_degree(max(log_weight.degree, gauge.degree)).coefficients[None], order, axis=0
        )
        exponents[..., : gauge.degree + 1] += gauge.modes(order)
        count = _gauss_count(exponents, degree)
        terms = at_fractions(gauge.modes(order), points.T), at_fractions(gauge.modes(order - 1), points.T)
        self._slots = []
        for slot in range(order):
            along, shapes = _lines(order, degree, slot, count, extra)
            logs = at_fractions(exponents, along)
            # Each line's largest factor is taken out, since the other coordinates' gauge offsets it.
            peaks = logs.max(axis=-1)
            weights = _exp(logs - peaks[..., None])
            if factor is not None:
                weights *= at_fractions(factor.coefficients, along)
            lines = weights.reshape(-1, *along.shape).swapaxes(0, 1) @ shapes
            rows = cells.axes[:, slot] * cells.count + cells.intervals[:, slot]
            scales = _exp(peaks.reshape(-1, len(points))[rows] + _gauge_gained(cells, slot, *terms))
            self._slots.append((lines.swapaxes(0, 1).copy(), rows, scales * cells.widths[:, slot, None]))
        self._alike = [grouped(rows) for _, rows, _ in self._slots]

    def blocks(self, part: slice = slice(None)) -> Floats:
        """For each cell, the matrix from its nodal values to its share of the lower cells above it."""
        shares = [
            (self._projection.T * scales[part, None]) @ lines[rows[part]]
            for lines, rows, scales in self._slots
        ]
        return np.concatenate(shares, axis=1)

    def add_up(self, shares: Floats) -> Floats:
        """What these cells add to r, from the products of `blocks`. The caller sums over the ranks."""
        return (
            np.bincount(self._targets, shares.ravel(), math.prod(self.shape))
            .reshape(self.shape)
            .astype(float)
        )

    def transposed(self, functional: Floats) -> Floats:
        """The weights of these cells' nodal values in a linear functional of r."""
        return np.vecmat(
            functional.ravel()[self._targets].reshape(len(self._cells.intervals), -1), self.blocks()
        )

    def __call__(self, values: Floats) -> Floats:
        """What these cells, with these nodal values, add to r."""
        shares = np.empty((len(values), len(self._slots), self.shape[1]))
        for slot, (lines, _, scales) in enumerate(self._slots):
            for row, part in self._alike[slot]:
                shares[part, slot] = values[part] @ lines[row].T * scales[part] @ self._projection
        return self.add_up(shares)


def _gauge_gained(cells: Cells, slot: int, with_it: Floats, without: Floats) -> Floats:
    """What the other coordinates' terms of Γ gain by the presence of this slot's, by cell and point."""
    intervals, axes = np.delete(cells.intervals, slot, axis=1), np.delete(cells.axes, slot, axis=1)
    others = np.arange(cells.order - 1)
    return (with_it[axes, intervals, others] - without[axes_of(intervals), intervals, others]).sum(axis=1)


@cache
def _unit_ridge(order: int, degree: int, slot: int) -> Floats:
    """Takes a source at the lower points to the load on the unit cell."""
    on_facet = shapes_at(np.delete(nodes(order, degree), slot, axis=1), degree)
    return _lower_rule(order, degree)[1] @ (unit_ridge_matrix(order, degree, slot) @ on_facet).T


@cache
def _at_lower_points(order: int, degree: int) -> Floats:
    return shapes_at(_lower_rule(order, degree)[0], degree).T


class Ridge:
    """The load of Σ_{j<k} 2 δ(xⱼ − xₖ) rate(xⱼ) r on some cells, where r is a contracted moment."""

    def __init__(
        self, cells: Cells, degree: int, gauge: Gauge, log_rate: Piecewise, test_weights: Floats | float = 1.0
    ) -> None:
        order = cells.order
        self._at_points = _at_lower_points(order, degree)
        self._facets = []
        for slot in range(order - 1):
            touching, fractions = cells.ridge_cells(slot), _lower_rule(order, degree)[0][:, slot]
            rates = _exp(
                at_fractions(log_rate.coefficients, fractions) - at_fractions(gauge.repeated, fractions)
            )
            areas = np.delete(cells.widths[touching], slot, axis=1).prod(axis=1, keepdims=True)
            areas *= np.broadcast_to(test_weights, cells.count)[cells.intervals[touching]].prod(axis=1)[
                :, None
            ]
            factors = rates[cells.intervals[touching, slot]] * areas
            self._facets.append(
                (cells.cells_above(slot)[touching], factors, _unit_ridge(order, degree, slot))
            )
        self.cells = np.concatenate([cells.ridge_cells(slot) for slot in range(order - 1)])

    def __call__(self, contracted: Floats) -> Floats:
        """One row of loads for each of `cells`, in which a cell with two ridge facets stands twice."""
        loads = [
            contracted[above] @ self._at_points * factors @ unit for above, factors, unit in self._facets
        ]
        return np.concatenate(loads)
