"""The two nonlocal parts of a moment equation: the contraction to one order less, and the ridge that it feeds.

A contracted moment is held as its values at the quadrature points of the lower wedge, one row for each cell.
"""

from collections.abc import Callable
from functools import cache

import dolfinx
import numpy as np

from tunedwaves.fem.wedge_fields import modes_at, nodes, projection, quadrature, shapes_at
from tunedwaves.fem.wedge_forms import lagrange, ridge_form
from tunedwaves.fem.wedge_gauge import Gauge
from tunedwaves.meshes.wedge import Wedge, axes_of
from tunedwaves.models.arrays import Floats, gauss_on

type Profile = Callable[[Floats], Floats]


def ridge_exactness(degree: int) -> int:
    return 2 * degree + 2


def ridge_points(order: int, degree: int) -> Floats:
    """The fractions, in a cell of the lower wedge, at which a contracted moment is held."""
    return quadrature(order - 1, ridge_exactness(degree))[0]


@cache
def _lines(order: int, degree: int, slot: int) -> tuple[Floats, Floats]:
    """Gauss points on the line along a slot over each ridge point, and the weighted Lagrange basis there."""
    others = ridge_points(order, degree)
    bounds = np.pad(others, ((0, 0), (1, 1)), constant_values=(1, 0))
    along, weights = gauss_on(bounds[:, slot + 1], bounds[:, slot], degree + 3)
    fractions = np.insert(np.repeat(others, degree + 3, axis=0), slot, along.ravel(), axis=1)
    return along, weights[..., None] * shapes_at(fractions, degree).reshape(*along.shape, -1)


class Contraction:
    """r(x₁ … xₙ₋₁) = ∫ weight(z) R(x₁ … xₙ₋₁, z) dz, with R and r each in its own gauge."""

    def __init__(self, wedge: Wedge, degree: int, gauge: Gauge, log_weight: Profile) -> None:
        order = wedge.order
        points = ridge_points(order, degree)
        self.shape = (wedge.count ** (order - 1), len(points))
        self._slots = []
        for slot in range(order):
            along, shapes = _lines(order, degree, slot)
            z = wedge.positions(along)
            logs = log_weight(z) + gauge.on_axes(order, z)
            logs = logs[wedge.axes[:, slot], wedge.intervals[:, slot]]
            logs += _gauge_gained(wedge, gauge, slot, points)[..., None]
            weights = np.exp(logs, out=logs) * wedge.widths[:, slot, None, None]
            targets = wedge.cells_above(slice(None), slot)[:, None] * len(points) + np.arange(len(points))
            self._slots.append((shapes.reshape(-1, shapes.shape[2]).T.copy(), weights, targets.ravel()))

    def __call__(self, values: Floats) -> Floats:
        """What this rank's cells, with these nodal values, add to r. The caller sums over the ranks."""
        total = np.zeros(self.shape[0] * self.shape[1])
        for shapes, weights, targets in self._slots:
            segments = np.einsum("cpq,cpq->cp", (values @ shapes).reshape(weights.shape), weights)
            total += np.bincount(targets, segments.ravel(), len(total))
        return total.reshape(self.shape)


def _gauge_gained(wedge: Wedge, gauge: Gauge, slot: int, points: Floats) -> Floats:
    """What the other coordinates' terms of Γ gain by the presence of this slot's, by cell and point."""
    x = wedge.positions(points.T)
    intervals, axes = np.delete(wedge.intervals, slot, axis=1), np.delete(wedge.axes, slot, axis=1)
    others = np.arange(wedge.order - 1)
    with_it = gauge.on_axes(wedge.order, x)[axes, intervals, others]
    return (with_it - gauge.on_axes(wedge.order - 1, x)[axes_of(intervals), intervals, others]).sum(axis=1)


@cache
def _onto_facet(order: int, degree: int, slot: int) -> Floats:
    """Takes values at the ridge points to the nodal values of their polynomial, constant along the slot."""
    lower = modes_at(np.delete(nodes(order, degree), slot, axis=1), degree)
    return lower @ projection(order - 1, ridge_exactness(degree), degree).T


class Ridge:
    """The load of Σ_{j<k} 2 δ(xⱼ − xₖ) rate(xⱼ) r, where r is a contracted moment, on this rank's cells."""

    def __init__(self, wedge: Wedge, degree: int, gauge: Gauge, log_rate: Profile) -> None:
        order = wedge.order
        space = dolfinx.fem.functionspace(wedge.mesh, lagrange(order, degree, broken=True))
        self._facets = []
        for slot in range(order - 1):
            cells = wedge.ridge_cells(slot)
            x = wedge.positions(ridge_points(order, degree)[:, slot])
            rates = np.exp(log_rate(x) - gauge.repeated(x))[wedge.intervals[cells, slot]]
            blocks = _facet_matrices(space, degree, cells, slot + 1) @ _onto_facet(order, degree, slot)
            self._facets.append((cells, wedge.cells_above(cells, slot), blocks * rates[:, None, :]))
        self.cells = np.concatenate([cells for cells, _, _ in self._facets])

    def __call__(self, contracted: Floats) -> Floats:
        """One row of loads for each of `cells`, in which a cell with two ridge facets stands twice."""
        return np.concatenate([np.matvec(blocks, contracted[above]) for _, above, blocks in self._facets])


def _facet_matrices(space: dolfinx.fem.FunctionSpace, degree: int, cells: np.ndarray, facet: int) -> Floats:
    """The ridge form on one facet of each cell. On a broken space the matrix has one dense block for each."""
    mesh, size = space.mesh, space.element.space_dimension
    facets = np.stack([cells, np.full_like(cells, facet)], axis=1).astype(np.int32).ravel()
    domains = {dolfinx.fem.IntegralType.exterior_facet: [(1, facets)]}
    form = ridge_form(mesh.topology.dim, degree).bind(mesh, [space, space], {}, domains)
    matrix = dolfinx.fem.assemble_matrix(form)
    dofs = space.dofmap.list[cells]
    columns = np.argsort(np.argsort(dofs, axis=1), axis=1)
    return matrix.data[matrix.indptr[dofs][:, :, None] + columns[:, None, :]].reshape(-1, size, size)
