"""The weak form of a moment equation on the wedge, and the matrices of its cells.

The operator is a sum over the coordinates, and each term's coefficient depends on that coordinate alone.
Every cell is the unit Kuhn simplex, stretched along its axes. So DOLFINx assembles each term once on the unit
cell, for each Legendre mode of its coefficient, and all cell matrices come from one matrix product.
"""

from collections.abc import Mapping
from functools import cache, cached_property

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from tunedwaves.fem.compiler import CompiledForm
from tunedwaves.fem.fields import basis
from tunedwaves.meshes.wedge import SIMPLICES, Wedge, abstract_domain, create_wedge, fractions_of, grouped
from tunedwaves.models.arrays import Floats, Integers

type Expression = ufl.core.expr.Expr
# The name of a term → the Legendre modes of its coefficient, indexed by axis, interval and mode.
type Coefficients = Mapping[str, Floats]

# A term this small beside a cell's largest changes its matrix by no more than rounding does.
_NEGLIGIBLE = 1e-14
# So many matrices are made at once, which fit a processor's cache.
_BATCH = 24


def diffusion(a: Expression, moment: Expression, test: Expression) -> Expression:
    """−Σⱼ ∂ⱼ(aⱼ ∂ⱼS)"""
    return ufl.dot(ufl.elem_mult(a, ufl.grad(moment)), ufl.grad(test))


def drift(a: Expression, moment: Expression, test: Expression) -> Expression:
    """−Σⱼ aⱼ ∂ⱼS"""
    return -ufl.dot(a, ufl.grad(moment)) * test


def flux(a: Expression, moment: Expression, test: Expression) -> Expression:
    """−Σⱼ ∂ⱼ(aⱼ S)"""
    return moment * ufl.dot(a, ufl.grad(test))


def decay(a: Expression, moment: Expression, test: Expression) -> Expression:
    """Σⱼ aⱼ S"""
    return sum(a) * moment * test


def ridge(source: Expression, test: Expression) -> ufl.Form:
    """2 δ(xⱼ − xₖ) source. Half falls on the wedge's side, and ds is √2 times the other coordinates' dx."""
    return source * test / np.sqrt(2) * ufl.ds(1)


# Each term, and the number of derivatives in it.
_TERMS = {"diffusion": (diffusion, 2), "drift": (drift, 1), "flux": (flux, 1), "decay": (decay, 0)}


@cache
def lagrange(order: int, degree: int) -> ufl.AbstractFiniteElement:
    variant = basix.LagrangeVariant.gll_warped
    return basix.ufl.element("Lagrange", SIMPLICES[order], degree, variant)


@cache
def coefficient_element(order: int, degree: int) -> ufl.AbstractFiniteElement:
    # Compact rules on tetrahedra end at 15, and the next compiles for a minute. 2p − 1 keeps the order.
    exactness = 2 * degree + 2 if order < 3 else max(min(2 * degree + 2, 15), 2 * degree - 1)
    return basix.ufl.quadrature_element(SIMPLICES[order], (order,), "default", exactness)


@cache
def operator_form(order: int, degree: int) -> CompiledForm:
    """Each term has a subdomain of its own, so that it can be assembled alone."""
    domain = abstract_domain(order)
    space = ufl.FunctionSpace(domain, lagrange(order, degree))
    rates = ufl.FunctionSpace(domain, coefficient_element(order, degree))
    moment, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    a = ufl.Coefficient(rates)
    terms = [term(a, moment, test) * ufl.dx(tag) for tag, (term, _) in enumerate(_TERMS.values())]
    return CompiledForm(sum(terms[1:], terms[0]), {"a": a})


@cache
def ridge_form(order: int, degree: int) -> CompiledForm:
    space = ufl.FunctionSpace(abstract_domain(order), lagrange(order, degree))
    return CompiledForm(ridge(ufl.TrialFunction(space), ufl.TestFunction(space)), {})


@cache
def _unit_space(order: int, degree: int) -> dolfinx.fem.FunctionSpace:
    mesh = create_wedge(MPI.COMM_SELF, np.array([0.0, 1.0]), order).mesh
    return dolfinx.fem.functionspace(mesh, lagrange(order, degree))


def _unit_matrix(form: dolfinx.fem.Form, space: dolfinx.fem.FunctionSpace) -> Floats:
    dofs = space.dofmap.list[0]
    return dolfinx.fem.assemble_matrix(form).to_dense()[np.ix_(dofs, dofs)]


@cache
def unit_ridge_matrix(order: int, degree: int, slot: int) -> Floats:
    """The ridge form on the facet of the unit cell where this slot's coordinate equals the next one's."""
    space = _unit_space(order, degree)
    facet = {dolfinx.fem.IntegralType.exterior_facet: [(1, np.array([0, slot + 1], np.int32))]}
    return _unit_matrix(ridge_form(order, degree).bind(space.mesh, [space, space], {}, facet), space)


@cache
def _unit_matrices(order: int, degree: int, layout: tuple[tuple[str, int], ...]) -> Floats:
    """A flat matrix of the unit cell for each of `_terms(layout)` and each slot."""
    space = _unit_space(order, degree)
    rates = dolfinx.fem.functionspace(space.mesh, coefficient_element(order, degree))
    a = dolfinx.fem.Function(rates)
    fractions = fractions_of(rates.element.interpolation_points)
    forms = {}
    for name, _ in layout:
        cells = [(tag, np.zeros(int(each == name), np.int32)) for tag, each in enumerate(_TERMS)]
        subdomains = {dolfinx.fem.IntegralType.cell: cells}
        forms[name] = operator_form(order, degree).bind(space.mesh, [space, space], {"a": a}, subdomains)
    matrices = []
    for name, mode in _terms(layout):
        for slot in range(order):
            values = basis(fractions[:, slot], mode)[:, mode]
            a.x.array.reshape(-1, order)[rates.dofmap.list[0]] = np.outer(values, np.eye(order)[slot])
            matrices.append(_unit_matrix(forms[name], space).ravel())
    return np.array(matrices)


def _terms(layout: tuple[tuple[str, int], ...]) -> list[tuple[str, int]]:
    """Each term with each mode of its coefficient, lowest modes first. `layout` counts each term's modes."""
    return sorted(((name, mode) for name, count in layout for mode in range(count)), key=lambda term: term[1])


class CellMatrices:
    """The operator's matrix on any of this rank's cells, with the test functions weighted by interval."""

    def __init__(
        self, wedge: Wedge, degree: int, coefficients: Coefficients, test_weights: Floats | float = 1.0
    ) -> None:
        layout = tuple((name, modes.shape[2]) for name, modes in coefficients.items())
        self._wedge, self._units = wedge, _unit_matrices(wedge.order, degree, layout)
        self.degree, self.size = degree, lagrange(wedge.order, degree).dim
        widths = np.diff(wedge.breaks)
        self._volumes = (widths * test_weights)[wedge.intervals].prod(axis=1)
        weights = [coefficients[name][..., mode] / widths ** _TERMS[name][1] for name, mode in _terms(layout)]
        self._weights = np.stack(weights, axis=-1)
        # The high modes of a short interval are rounding noise, and leaving them out shortens the product.
        felt = np.abs(self._weights) > _NEGLIGIBLE * np.abs(self._weights).max(axis=-1, keepdims=True)
        self._counts = len(weights) - felt[..., ::-1].argmax(axis=-1)
        self._weights *= np.arange(len(weights)) < self._counts[..., None]

    def __call__(self, cells: slice = slice(None)) -> Floats:
        places = self._wedge.axes[cells], self._wedge.intervals[cells]
        count, volumes = self._counts[places].max(initial=0), self._volumes[cells]
        weights = self._weights[places][..., :count].swapaxes(1, 2).reshape(len(volumes), -1)
        flat = (weights * volumes[:, None]) @ self._units[: weights.shape[1]]
        return flat.reshape(-1, self.size, self.size)

    def times(self, values: Floats) -> Floats:
        """Each cell's matrix times its nodal values. Cells with an interval in common share that term."""
        order, products = self._wedge.order, np.zeros_like(values)
        weights = self._weights.reshape(-1, self._weights.shape[2])
        for slot, groups in enumerate(self._alike):
            for start in range(0, len(groups), _BATCH):
                batch = groups[start : start + _BATCH]
                rows = [row for row, _ in batch]
                count = self._counts.ravel()[rows].max()
                terms = weights[rows, :count] @ self._units[slot : count * order : order]
                for term, (_, cells) in zip(terms, batch, strict=True):
                    products[cells] += values[cells] @ term.reshape(self.size, self.size).T
        products *= self._volumes[:, None]
        return products

    def laplacian(self) -> tuple[Floats, Floats]:
        """The mean diffusion alone: a weight for each cell and slot, and a matrix for each slot."""
        weights = self._weights[self._wedge.axes, self._wedge.intervals, 0] * self._volumes[:, None]
        return weights, self._units[: self._wedge.order].reshape(-1, self.size, self.size)

    @cached_property
    def _alike(self) -> list[list[tuple[int, Integers]]]:
        return [grouped(rows) for rows in (self._wedge.axes * self._wedge.count + self._wedge.intervals).T]
