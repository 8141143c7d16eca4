"""Dense finite-element matrices for a window of a few dozen cells, where a prediction must take milliseconds.

The elements, the upwinding and the interior penalty are those of `line`. The unknown is w itself, held at
each cell's Gauss points, so the matrices depend on neither w nor the speed and are assembled once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import polynomial

from tunedwaves.models.arrays import Floats, Integers, gauss, gauss_on

NODES = 5
# Column j holds the powers of Lagrange's polynomial j, on a cell from 0 to 1.
_LAGRANGE = np.linalg.inv(polynomial.polyvander(gauss(NODES)[0], NODES - 1))


def _basis(local: Floats, derivative: int = 0) -> Floats:
    powers = polynomial.polyder(_LAGRANGE, derivative) if derivative else _LAGRANGE
    return polynomial.polyvander(local, len(powers) - 1) @ powers


_ENDS, _END_SLOPES = (_basis(np.array([0.0, 1.0]), order) for order in (0, 1))
_SLOPES = _basis(gauss(NODES)[0], 1)
_TOP_MODE = _LAGRANGE[-1] / math.comb(2 * NODES - 2, NODES - 1)


@dataclass(frozen=True, eq=False)
class Window:
    """Cells between `breaks`. The first `outside` of them lie behind the window, and only receive from it.

    Each matrix takes values at all the points to an operator's values at the points `inside`.
    """

    breaks: Floats
    outside: int

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        return gauss_on(self.breaks[:-1], self.breaks[1:], NODES)

    @property
    def points(self) -> Floats:
        return self._rule[0].ravel()

    @property
    def weights(self) -> Floats:
        return self._rule[1].ravel()

    @property
    def inside(self) -> slice:
        return slice(self.outside * NODES, None)

    def _cell_of(self, x: Floats) -> Integers:
        return np.searchsorted(self.breaks[1:-1], x)

    def _local(self, x: Floats, cells: Integers) -> Floats:
        return (x - self.breaks[cells]) / np.diff(self.breaks)[cells]

    def evaluate(self, values: Floats, x: Floats) -> Floats:
        """The function with these values inside, made continuous. It is 0 behind them, and level ahead."""
        breaks, powers = self.breaks[self.outside :], _LAGRANGE @ values.reshape(-1, NODES).T
        # Each vertex takes the mean of its two values, so that nothing jumps as an effect changes.
        gaps = np.append(-2 * powers[0, 0], powers[:, :-1].sum(axis=0) - powers[0, 1:]) / 2
        powers[0] += gaps
        powers[1] -= gaps + np.append(gaps[1:], 0)
        x = np.clip(x, breaks[0], breaks[-1])
        cells = np.searchsorted(breaks[1:-1], x)
        local = (x - breaks[cells]) / np.diff(breaks)[cells]
        return np.asarray(polynomial.polyval(local, powers[:, cells], tensor=False), dtype=float)

    def roughness(self, values: Floats) -> Floats:
        """At each point inside: the highest Legendre mode in its cell, which estimates the error."""
        return np.repeat(np.abs(values.reshape(-1, NODES) @ _TOP_MODE), NODES)

    def _strong(self, weak: Floats) -> Floats:
        return weak[self.inside] / self.weights[self.inside, None]

    def _in_cells(self, blocks: Floats) -> Floats:
        count, cells = len(blocks), np.arange(len(blocks))
        matrix = np.zeros((count, NODES, count, NODES))
        matrix[cells, :, cells] = blocks
        return matrix.reshape(count * NODES, -1)

    def _at_vertices(self, left: Floats, right: Floats) -> Floats:
        """One row for each inner vertex, from what the cells to its left and right contribute."""
        vertices = np.arange(len(self.breaks) - 2)
        rows = np.zeros((len(vertices), len(vertices) + 1, NODES))
        rows[vertices, vertices], rows[vertices, vertices + 1] = left, right
        return rows.reshape(len(vertices), -1)

    @cached_property
    def _jump(self) -> Floats:
        """The value to the left of each vertex, less that to its right."""
        return self._at_vertices(_ENDS[1], -_ENDS[0])

    def _penalty(self, strengths: Floats) -> Floats:
        return self._jump.T @ (strengths[:, None] * self._jump)

    @cached_property
    def slope(self) -> Floats:
        """w′, with the mean of the two values at each vertex."""
        within = self._in_cells(np.tile(gauss(NODES)[1][:, None] * _SLOPES, (len(self.breaks) - 1, 1, 1)))
        return self._strong(within - self._at_vertices(_ENDS[1], _ENDS[0]).T @ self._jump / 2)

    def moving(
        self, diffusion: float, effects: Floats, rates: Floats
    ) -> Callable[[float], tuple[Floats, Floats]]:
        """For any speed v: the operator M† − v∂, and its derivative in v.

        M†w = D w″ + Σ μ(y) [w(x + y) − w(x)]. Jumps far shorter than a cell act as a drift, and upwind it
        themselves. That is undone, and the net drift is upwinded, since more would let waves run backwards.
        """
        sizes = np.diff(self.breaks)
        # By the trace inequality, such a jump still damps a little more than is taken back here.
        short = rates * np.exp(-(NODES**2) / 2 * np.outer(1 / sizes[:-1] + 1 / sizes[1:], np.abs(effects)))
        weak = self._jumps(effects, rates) + self._penalty(short @ np.abs(effects) / 2)
        still, drifts = (
            self._strong(weak + diffusion * self._curvature() if diffusion else weak),
            short @ effects,
        )

        @cache
        def upwinded(signs: tuple[float, ...]) -> tuple[Floats, Floats]:
            halves = np.array(signs) / 2
            return still + self._strong(self._penalty(halves * drifts)), -self.slope - self._strong(
                self._penalty(halves)
            )

        def at(speed: float) -> tuple[Floats, Floats]:
            constant, change = upwinded(tuple(np.sign(speed - drifts)))
            return constant + speed * change, change

        return at

    def _curvature(self) -> Floats:
        sizes = np.diff(self.breaks)[:, None]
        stiffness = self._in_cells(_SLOPES.T * gauss(NODES)[1] @ _SLOPES / sizes[..., None])
        mean_slope = self._at_vertices(_END_SLOPES[1] / sizes[:-1], _END_SLOPES[0] / sizes[1:]) / 2
        penalty, coupling = NODES**2 * (1 / sizes[:-1, 0] + 1 / sizes[1:, 0]), self._jump.T @ mean_slope
        return coupling + coupling.T - stiffness - self._penalty(penalty)

    def _jumps(self, effects: Floats, rates: Floats) -> Floats:
        """Exact, on the pieces where x and x + y keep their cells. No jump passes the last cell."""
        own, count = self.breaks[self.outside :], len(self.breaks) - 1
        shifted = np.clip(self.breaks - effects[:, None], own[0], own[-1])
        cuts = np.sort(np.hstack([np.tile(own, (len(effects), 1)), shifted]))
        jumps, pieces = np.nonzero(np.diff(cuts))
        low, high = cuts[jumps, pieces], cuts[jumps, pieces + 1]
        middle, effect = (low + high) / 2, effects[jumps]
        effect = effect * (middle + effect < own[-1])
        origins, targets = self._cell_of(middle), self._cell_of(middle + effect)
        x, widths = gauss_on(low, high, NODES)
        tests = _basis(self._local(x, origins[:, None])) * (widths * rates[jumps, None])[..., None]
        landings = np.maximum(self._local(x + effect[:, None], targets[:, None]), 0)
        blocks, first = tests.swapaxes(1, 2) @ _basis(landings), (origins * count * NODES + targets) * NODES
        places = first[:, None, None] + count * NODES * np.arange(NODES)[:, None] + np.arange(NODES)
        gain = np.bincount(places.ravel(), blocks.ravel(), (count * NODES) ** 2).reshape(count * NODES, -1)
        return gain - np.diag(rates.sum() * self.weights)
