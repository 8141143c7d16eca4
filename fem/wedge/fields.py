"""Polynomials on the cells of a wedge: reference tables, and the form in which a finished moment is kept."""

import math
from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from tunedwaves.fem.pair.fields import Scaled
from tunedwaves.fem.wedge.forms import lagrange
from tunedwaves.fem.wedge.gauge import Gauge
from tunedwaves.meshes.wedge import SIMPLICES, fractions_of, locate, reference_points_of
from tunedwaves.models.arrays import Floats


def mode_count(order: int, degree: int) -> int:
    return math.comb(degree + order, order)


def modes_at(fractions: Floats, degree: int) -> Floats:
    """The orthonormal polynomials of a cell, lowest degrees first, with one row for each point."""
    if fractions.shape[1] == 0:
        return np.ones((len(fractions), 1))
    cell, points = SIMPLICES[fractions.shape[1]], reference_points_of(fractions)
    return basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, points).T


def shapes_at(fractions: Floats, degree: int) -> Floats:
    """The Lagrange basis of a cell, with one row for each point."""
    return modes_at(fractions, degree) @ nodes_to_modes(fractions.shape[1], degree).T


@cache
def nodes(order: int, degree: int) -> Floats:
    """The fractions at a cell's nodes. The wedge of order 0 is one point."""
    return fractions_of(lagrange(order, degree).basix_element.points) if order else np.empty((1, 0))


@cache
def modes_at_nodes(order: int, degree: int) -> Floats:
    return modes_at(nodes(order, degree), degree)


@cache
def nodes_to_modes(order: int, degree: int) -> Floats:
    """Multiplies rows of nodal values from the right."""
    return np.linalg.inv(modes_at_nodes(order, degree)).T


@cache
def quadrature(order: int, exactness: int) -> tuple[Floats, Floats]:
    """The fractions and weights of a rule on the unit cell."""
    if order == 0:
        return np.empty((1, 0)), np.ones(1)
    points, weights = basix.make_quadrature(SIMPLICES[order], exactness)
    return fractions_of(points), weights


@cache
def projection(order: int, exactness: int, degree: int) -> Floats:
    """Takes rows of values at the points of a rule to the nodal values of the nearest polynomial."""
    fractions, weights = quadrature(order, exactness)
    return weights[:, None] * modes_at(fractions, degree) @ modes_at_nodes(order, degree).T


@cache
def change_of_degree(order: int, given: int, wanted: int) -> Floats:
    """Takes rows of nodal values of one degree to the values at the nodes of another."""
    return shapes_at(nodes(order, wanted), given).T


@cache
def top_modes_along(order: int, degree: int, slot: int) -> Floats:
    """Takes rows of nodal values to numbers whose norm is the size of the top two modes along a slot."""
    slopes = lagrange(order, degree).tabulate(1, reference_points_of(nodes(order, degree)))[1:]
    along = slopes[slot] - (slopes[slot - 1] if slot else 0)
    derivative = modes_at_nodes(order, degree).T @ along.T @ nodes_to_modes(order, degree)
    times = max(degree - 1, 1)
    top = slice(mode_count(order, times - 1), None)
    power = np.linalg.matrix_power(derivative, times)[top, : mode_count(order, degree - times)]
    # The same derivative of the Legendre polynomial of that degree.
    unit = math.factorial(2 * times) / math.factorial(times)
    return nodes_to_modes(order, degree)[:, top] @ power / unit


@dataclass(frozen=True, eq=False)
class WedgeField:
    """The symmetric function R = S·exp(Γ). Each cell has a row of the modes of S, and a relative error."""

    gauge: Gauge
    order: int
    degree: int
    modes: Floats
    errors: Floats

    def at(self, points: Floats) -> Scaled:
        """R at each row of `points`."""
        cells, fractions = locate(self.gauge.breaks, points)
        values = np.empty(len(points))
        for start in range(0, len(points), 4096):
            part = slice(start, start + 4096)
            values[part] = np.vecdot(self.modes[cells[part]], modes_at(fractions[part], self.degree))
        return Scaled(self.gauge(points), values, self.errors[cells] * np.abs(values))

    def log(self, points: Floats) -> tuple[Floats, Floats]:
        """ln R and its error. Where S is not positive they are NaN and infinity."""
        found = self.at(points)
        values = np.where(found.value > 0, found.value, np.nan)
        return np.log(values) + found.log_scale, np.where(found.value > 0, found.error / values, np.inf)
