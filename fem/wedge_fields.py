"""Polynomials on the cells of a wedge: reference tables, and the form in which a finished moment is kept."""

import math
from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from tunedwaves.fem.wedge_forms import lagrange
from tunedwaves.fem.wedge_gauge import Gauge
from tunedwaves.meshes.wedge import SIMPLICES, fractions_of, locate, reference_points_of
from tunedwaves.models.arrays import Floats


def mode_count(order: int, degree: int) -> int:
    return math.comb(degree + order, order)


def modes_at(fractions: Floats, degree: int) -> Floats:
    """The orthonormal polynomials of a cell, lowest degrees first, with one row for each point."""
    cell, points = SIMPLICES[fractions.shape[1]], reference_points_of(fractions)
    return basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, points).T


def shapes_at(fractions: Floats, degree: int) -> Floats:
    """The Lagrange basis of a cell, with one row for each point."""
    return lagrange(fractions.shape[1], degree).tabulate(0, reference_points_of(fractions))[0]


@cache
def nodes(order: int, degree: int) -> Floats:
    return fractions_of(lagrange(order, degree).basix_element.points)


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
    points, weights = basix.make_quadrature(SIMPLICES[order], exactness)
    return fractions_of(points), weights


@cache
def projection(order: int, exactness: int, degree: int) -> Floats:
    """Takes rows of values at the points of a rule to the modes of the nearest polynomial."""
    fractions, weights = quadrature(order, exactness)
    return weights[:, None] * modes_at(fractions, degree)


@dataclass(frozen=True, eq=False)
class WedgeField:
    """The symmetric function R = S·exp(Γ). Each cell has a row of the modes of S, and a relative error."""

    gauge: Gauge
    order: int
    degree: int
    modes: Floats
    errors: Floats

    def log(self, points: Floats) -> tuple[Floats, Floats]:
        """ln R at each row of `points`, and its error. Where S is not positive they are NaN and infinity."""
        cells, fractions = locate(self.gauge.breaks, points)
        values = np.empty(len(points))
        for start in range(0, len(points), 4096):
            part = slice(start, start + 4096)
            values[part] = np.vecdot(self.modes[cells[part]], modes_at(fractions[part], self.degree))
        positive = values > 0
        logs = np.log(np.where(positive, values, np.nan)) + self.gauge(points)
        return logs, np.where(positive, self.errors[cells], np.inf)
