"""The wedge's mesh, forms, ridge and contraction, against exact integrals and a manufactured solution."""

import itertools
import math

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.wedge.contraction import Contraction, Ridge
from tunedwaves.fem.wedge.fields import nodes, top_modes_along
from tunedwaves.fem.wedge.forms import CellMatrices
from tunedwaves.fem.wedge.gauge import Gauge
from tunedwaves.fem.wedge.operator import gauged
from tunedwaves.meshes.wedge import Cells, create_wedge, locate, unknown_count
from tunedwaves.solvers.petsc import PetscScope, direct_solver
from tunedwaves.solvers.wedge.condensation import Condensed

UNEVEN = np.array([0, 0.2, 0.55, 1.0])


def node_positions(cells, degree):
    """By cell, node and slot."""
    return cells.breaks[cells.intervals][:, None] + cells.widths[:, None] * nodes(cells.order, degree)


def in_gauge(function, cells, degree, gauge):
    x = node_positions(cells, degree)
    return function(x) * np.exp(-gauge(x.reshape(-1, cells.order)).reshape(x.shape[:2]))


def sloping_gauge(breaks):
    return Gauge(*(Piecewise.project(f, breaks, 2) for f in (np.square, lambda x: 1 - x, lambda x: x / 3)))


@pytest.mark.parametrize("order", [2, 3])
def test_cells_tile_the_wedge_and_match_the_mesh(order):
    wedge = create_wedge(MPI.COMM_SELF, UNEVEN, order)
    corners = wedge.mesh.geometry.x[wedge.mesh.geometry.dofmaps[0]][..., :order]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(order)
    assert volumes.sum() == pytest.approx(1 / math.factorial(order))
    assert np.array_equal(locate(UNEVEN, corners.mean(axis=1))[0], wedge.numbers)
    space = dolfinx.fem.functionspace(wedge.mesh, ("Lagrange", 3))
    assert space.dofmap.index_map.size_global == unknown_count(3, order, 3)


def test_scaled_cell_matrices_equal_plain_assembly():
    wedge, degree = create_wedge(MPI.COMM_SELF, UNEVEN, 2), 2
    flat = Gauge(*[Piecewise.project(np.zeros_like, UNEVEN, 1)] * 3)
    fields = (Piecewise.linear(UNEVEN, each) for each in (0.7 + UNEVEN, 2 - 3 * UNEVEN, 1 + UNEVEN))
    blocks = CellMatrices(wedge, degree, gauged(flat, 2, degree, *fields))()
    at_nodes = -np.sort(-node_positions(wedge, degree)).transpose(2, 0, 1)
    trial, test = (lambda x: x[0] * x[1] + x[1]), (lambda x: x[0] ** 2 - x[1])

    x = ufl.SpatialCoordinate(wedge.mesh)
    u, q = trial(x), test(x)
    terms = (
        (0.7 + x[j]) * u.dx(j) * q.dx(j) - (2 - 3 * x[j]) * u.dx(j) * q + (1 + x[j]) * u * q for j in range(2)
    )
    plain = dolfinx.fem.assemble_scalar(dolfinx.fem.form(sum(terms) * ufl.dx))
    assert np.einsum("ci,cij,cj", test(at_nodes), blocks, trial(at_nodes)) == pytest.approx(plain, rel=1e-12)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_contraction_integrates_across_the_ridges(order):
    # R = exp(largest coordinate) has kinks there, and ∫exp(2z) R dz is known.
    breaks, degree = np.linspace(0, 1, 6) ** 1.2, 6
    gauge, cells = sloping_gauge(breaks), Cells.all(breaks, order)
    contraction = Contraction(cells, degree, gauge, Piecewise.linear(breaks, 2 * breaks))
    values = in_gauge(lambda x: np.exp(x.max(axis=-1)), cells, degree, gauge)

    def exact(top):
        return np.exp(top) * np.expm1(2 * top) / 2 + (np.e**3 - np.exp(3 * top)) / 3

    lower = Cells.all(breaks, order - 1)
    expected = in_gauge(lambda x: exact(x.max(axis=-1)), lower, degree, gauge) if order > 1 else [[exact(0)]]
    np.testing.assert_allclose(contraction(values), expected, rtol=2e-6)
    np.testing.assert_allclose(
        contraction.add_up(np.matvec(contraction.blocks(), values)), contraction(values)
    )


def manufactured_error(order, degree, count):
    """R = 2 + Σ_{j<k} |f(xⱼ) − f(xₖ)| has no flux at the ends. Its kinks are a ridge of strength −2 D f′.

    The diffusion constant, the drift and the decay all vary.
    """
    breaks = np.linspace(0, 1, count + 1) ** 1.1
    wedge, gauge = create_wedge(MPI.COMM_SELF, breaks, order), sloping_gauge(breaks)
    x = node_positions(wedge, degree)
    signs = (order - 1 - 2 * wedge.axes)[:, None]
    f, slope, curvature = -np.cos(np.pi * x), np.pi * np.sin(np.pi * x), np.pi**2 * np.cos(np.pi * x)
    exact = 2 + sum(np.abs(f[..., j] - f[..., k]) for j, k in itertools.combinations(range(order), 2))
    source = (
        (1 + x) * exact[..., None] - signs * (np.exp(x) * (curvature + slope) + (1 - 2 * x) * slope)
    ).sum(axis=-1)

    drift, decay = (Piecewise.linear(breaks, values) for values in (1 - 2 * breaks, 1 + breaks))
    diffusion = Piecewise.project(np.exp, breaks, degree + 1)
    mass = CellMatrices(wedge, degree, {"decay": np.full((order, wedge.count, 1), 1 / order)})()
    loads = np.matvec(mass, in_gauge(lambda _: source, wedge, degree, gauge))
    lower = Cells.all(breaks, order - 1)
    for slot in range(order - 1):
        # The strength depends on the repeated coordinate, which each kind of facet has in its own slot.
        strength = in_gauge(
            lambda y, k=slot: -2 * np.pi * np.sin(np.pi * y[..., k]) * np.exp(y[..., k]), lower, degree, gauge
        )
        ridge = Ridge(wedge, degree, gauge, Piecewise.linear(breaks, 0 * breaks))
        kinds = np.concatenate([np.full(len(wedge.ridge_cells(k)), k) for k in range(order - 1)])
        np.add.at(loads, ridge.cells[kinds == slot], ridge(strength)[kinds == slot])
    with PetscScope() as scope:
        matrices = CellMatrices(wedge, degree, gauged(gauge, order, degree, diffusion, drift, decay))
        operator, blocks = Condensed(scope, wedge, [degree], matrices), matrices()
        # The real equation loads only the cells' boundaries, so the interior loads are condensed here.
        skeleton, edge = operator.skeleton, operator.skeleton.width
        inner = np.linalg.solve(blocks[:, edge:, edge:], loads[:, edge:, None])[..., 0]
        condensed = loads[:, :edge] - np.matvec(blocks[:, :edge, edge:], inner)
        load, solution = scope.own(skeleton.vector()), scope.own(skeleton.vector())
        skeleton.add_up(slice(None), condensed, load)
        direct_solver(scope, MPI.COMM_SELF, operator.matrices[0], "", small=True).solve(load, solution)
        error = operator.fill(skeleton.on_cells(solution))
        error[:, edge:] += inner
    error -= in_gauge(lambda _: exact, wedge, degree, gauge)
    return math.sqrt(np.einsum("ci,cij,cj", error, mass, error))


@pytest.mark.parametrize(("order", "degree", "counts"), [(2, 3, (10, 20)), (2, 4, (8, 16)), (3, 4, (4, 8))])
def test_manufactured_solution_with_a_ridge_converges_at_the_designed_order(order, degree, counts):
    coarse, fine = (manufactured_error(order, degree, count) for count in counts)
    assert math.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.35)


def test_indicator_tells_the_rough_direction():
    fractions = nodes(3, 4)
    rough = [np.linalg.norm(fractions[:, 1] ** 4 @ top_modes_along(3, 4, slot)) for slot in range(3)]
    assert rough[1] > 1e-3
    assert max(rough[0], rough[2]) < 1e-12
