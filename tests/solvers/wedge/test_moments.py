"""The moments of orders 2 and 3 under diffusion."""

import itertools
import math
from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from ranks import answers_on_ranks

from tunedwaves.meshes.grading import split
from tunedwaves.models.arrays import gauss_on
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.growth import Linear, Logistic, Step
from tunedwaves.solvers.line.adaptive import solve_first_order
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.wedge import adaptive, limits, multigrid
from tunedwaves.solvers.wedge.adaptive import solve_wedge_moments
from tunedwaves.solvers.wedge.domain import WedgeDomain

# ln N̄ for an offspring variance of 2, and the CV², computed by methods that share nothing with this one.
REFERENCE = {
    (Linear(), 2): (1.9438265719, 0.89023357069),
    (Linear(), 6): (14.5833454, 1.0526207124),
    (Linear(), 20): (352.62618333, 1.2414477543),
    (Step(1), 1.9): (7.7210318814, 0.076981812884),
}


@cache
def first_order(growth, speed):
    return solve_first_order(Frame(growth, 1.0, (), speed), 1e-8, MPI.COMM_SELF, aim=1e-10)


def moments(growth, speed, order=2, rtol=1e-6, fields=True, **options):
    return solve_wedge_moments(
        first_order(growth, speed), order, rtol, MPI.COMM_SELF, MeshOptions(**options), fields=fields
    )


@cache
def triple():
    return moments(Linear(), 3, 3, 1e-3, fields=False)


def rule(breaks, *kinks):
    breaks = np.union1d(split(breaks, np.full(len(breaks) - 1, 3)), kinks)
    return (part.ravel() for part in gauss_on(breaks[:-1], breaks[1:], 16))


@pytest.mark.parametrize(("growth", "speed"), REFERENCE)
def test_reference_values(growth, speed):
    found, (log_size, cv2) = moments(growth, speed, rtol=1e-8), REFERENCE[growth, speed]
    assert found.log_mean_size + math.log(2) == pytest.approx(log_size, abs=1e-8)
    assert found.size_cv2 == pytest.approx(cv2, rel=1e-8)
    assert found.size_skewness is None
    assert speed > 6 or found.unknowns <= 20_000


def test_reference_values_at_order_three():
    found = triple()
    expected = {
        "log_mean_size": 3.80585296 - math.log(2),
        "size_cv2": 0.90914271,
        "size_skewness": 2.09478291,
    }
    for name, value in expected.items():
        assert abs(getattr(found, name) - value) <= found.errors[name] <= 1e-3 * value


@pytest.mark.parametrize("seed", range(6))
def test_estimates_are_honest(seed):
    random = np.random.default_rng(seed)
    growth = [Linear(), Step(1), Logistic(1, 10 ** random.uniform(-1.5, 0.7))][seed % 3]
    speed = 2 - 10 ** random.uniform(-3, 0.17) if seed % 3 else 10 ** random.uniform(-0.2, 1.3)
    exact = moments(growth, speed, rtol=1e-8)
    x, y = random.uniform(*exact.window, (2, 500))
    for rtol in (1e-2, 1e-5):
        found = moments(growth, speed, rtol=rtol)
        for name, scale in (("log_mean_size", 1), ("size_cv2", exact.size_cv2)):
            gap = abs(getattr(found, name) - getattr(exact, name))
            assert gap <= found.errors[name] + exact.errors[name]
            assert found.errors[name] <= rtol * scale
        (values, errors), (right, slack) = (each.log_moment_ratio(x, y) for each in (found, exact))
        assert np.all(np.abs(values - right) <= np.minimum(3 * errors + slack, 0.1 * rtol**0.5))


@pytest.mark.parametrize(
    ("growth", "speed", "low", "high"),
    [
        (Linear(), 6, -8, 17),
        (Linear(), 6, -17, 12.5),
        (Linear(), 0.7, -9, 14),
        (Step(1), 1, -6, 30),
        (Step(1), 1, -30, 9),
    ],
)
def test_estimates_cover_a_short_domain(growth, speed, low, high):
    exact, found = moments(growth, speed), moments(growth, speed, mesh=np.linspace(low, high, 15))
    assert abs(found.size_cv2 / exact.size_cv2 - 1) > 1e-5
    for name, error in found.errors.items():
        assert abs(getattr(found, name) - getattr(exact, name)) <= error


def test_estimate_covers_the_error_of_w():
    good = first_order(Linear(), 2)
    bad = replace(good, log_w=good.log_w.rescaled(length=1 + 1e-5), coarse=good)
    exact = moments(Linear(), 2)
    found = solve_wedge_moments(bad, 2, 1e-6, MPI.COMM_SELF, MeshOptions(mesh=exact.breaks))
    assert 1e-6 < abs(found.log_mean_size - exact.log_mean_size) <= found.errors["log_mean_size"]


def test_mean_density_meets_the_constraint_and_sums_to_the_size():
    first, found = first_order(Logistic(1, 1), 1.5), moments(Logistic(1, 1), 1.5)
    x, widths = rule(found.breaks)
    density = np.exp(first.log_shape(x) + found.log_ratio(x)) * widths
    assert density @ np.exp(first.log_w(x)) * 2 / 3 == pytest.approx(1, abs=1e-6)
    assert math.log(density @ first.frame.growth(x)) == pytest.approx(found.log_mean_size, abs=1e-6)


def test_three_point_function_is_symmetric_and_contracts_to_the_two_point_function():
    first, found = first_order(Linear(), 3), triple()
    assert np.ptp([found.log_moment_ratio(*p)[0] for p in itertools.permutations((-1, 2.5, 4))]) < 1e-12
    z, widths = rule(found.breaks, 1.0, 4.0)
    terms = np.exp(first.log_w(z) + first.log_shape(z) + found.log_moment_ratio(1.0, z, 4.0)[0]) / 2
    assert math.log(terms @ widths) == pytest.approx(found.log_moment_ratio(4.0, 1.0)[0], abs=1e-4)


def test_points_broadcast_and_have_no_bound_outside_the_mesh():
    values, errors = moments(Linear(), 2).log_moment_ratio([[0], [1e3]], [-1, 0, 1])
    assert values.shape == errors.shape == (2, 3)
    assert np.all(errors[0] < 1e-4)
    assert np.all(np.isinf(errors[1]))


def test_a_hopeless_fixed_mesh_reports_its_error():
    exact, found = moments(Linear(), 6), moments(Linear(), 6, degree=4, mesh=[-18, 0, 17])
    assert found.breaks.tolist() == [-18, 0, 17]
    assert not abs(found.log_mean_size - exact.log_mean_size) > 3 * found.errors["log_mean_size"]
    assert found.errors["log_mean_size"] > 0.01


def test_min_unknowns_is_met_closely():
    assert 15_000 <= moments(Linear(), 2, min_unknowns=15_000).unknowns < 17_000


def test_requests_past_a_limit_are_refused():
    with pytest.raises(InputError, match="max_unknowns is 100"):
        moments(Linear(), 2, max_unknowns=100)
    with pytest.raises(InputError, match=r"GB are free.*min_unknowns"):
        moments(Linear(), 2, 3, min_unknowns=10**12)
    with pytest.raises(InputError, match="spectrum and simulate"):
        moments(Linear(), 2, 4)
    with pytest.raises(InputError, match="increasing"):
        moments(Linear(), 2, mesh=[1, 0])
    with pytest.raises(InputError, match="within the domain"):
        moments(Linear(), 2, mesh=[-1e3, 0, 5])


def test_an_unreachable_tolerance_says_what_was_reached():
    with pytest.raises(ConvergenceError, match=r"relative error is \d\.\de-\d+ in the numbers"):
        moments(Linear(), 6, rtol=1e-13)


@pytest.mark.parametrize(
    ("growth", "speed", "order", "degree"),
    [(Linear(), 1.5, 2, 8), (Linear(), 20, 2, 12), (Step(1), 1, 2, 3), (Step(1), 1.5, 3, 4)],
)
def test_multigrid_agrees_with_factors_within_its_residual(monkeypatch, growth, speed, order, degree):
    domain, found = WedgeDomain(first_order(growth, speed), order), []
    breaks = domain.first_mesh(domain.ends(1e-3, 1e-2), 1e-3, 12)
    # Without this, a failure of multigrid would hide behind the factors that take over.
    monkeypatch.setattr(adaptive, "ConvergenceError", ())
    for fewest in (0, math.inf):
        monkeypatch.setitem(limits._FEWEST_FOR_MULTIGRID, order, fewest)
        allowed = limits.Limits.of(MPI.COMM_SELF, domain, degree, None)
        found.append(adaptive._solve_on(domain, breaks, allowed, degree - 1, 1e-6, MPI.COMM_SELF))
    bound = sum(each.solution.residual for each in found) * domain.amplification
    assert 0 < bound < 1e-7
    np.testing.assert_allclose(found[0].solution.sizes, found[1].solution.sizes, rtol=bound)


@pytest.mark.parametrize(("growth", "speed"), [(Linear(), 3), (Step(1), 1.5)])
def test_the_solve_without_a_matrix_agrees_with_factors_within_its_residual(monkeypatch, growth, speed):
    domain, found = WedgeDomain(first_order(growth, speed), 2), []
    breaks = split(
        coarse := domain.first_mesh(domain.ends(1e-3, 1e-2), 1e-3, 12), np.full(len(coarse) - 1, 3)
    )
    allowed = limits.Limits.of(MPI.COMM_SELF, domain, 12, None)
    for method in (limits.Method.ONLY_MATRIX_FREE, limits.Method.FACTORS):
        monkeypatch.setattr(limits.Limits, "methods", lambda *_, method=method: [method])
        found.append(adaptive._solve_on(domain, breaks, allowed, 6, 1e-4, MPI.COMM_SELF))
    bound = sum(each.solution.residual for each in found) * domain.amplification
    assert 0 < bound < 1e-4
    (free, exact), lower = (each.solution.sizes for each in found), found[0].other.sizes
    assert np.abs(free / exact - 1).max() < min(bound, np.abs(lower / exact - 1).max() / 3)


def test_factors_take_over_where_multigrid_fails(monkeypatch):
    expected = moments(Linear(), 2)
    monkeypatch.setitem(limits._FEWEST_FOR_MULTIGRID, 2, 0)
    monkeypatch.setattr(multigrid, "_MOST_STEPS", 2)
    assert moments(Linear(), 2).size_cv2 == pytest.approx(expected.size_cv2, rel=1e-12)


def test_a_mesh_much_finer_than_needed_still_meets_the_reference():
    found, (log_size, cv2) = moments(Linear(), 2, min_unknowns=250_000), REFERENCE[Linear(), 2]
    assert abs(found.log_mean_size + math.log(2) - log_size) <= found.errors["log_mean_size"] < 1e-7
    assert abs(found.size_cv2 - cv2) <= found.errors["size_cv2"] < 1e-7


ON_RANKS = """
from mpi4py import MPI
from tunedwaves.models.frame import Frame
from tunedwaves.models.growth import Step
from tunedwaves.solvers.line.adaptive import solve_first_order
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.wedge import adaptive, limits

comm, answer = MPI.COMM_WORLD, []
fast, slow = (solve_first_order(Frame(Step(1), 1.0, (), speed), 1e-9, comm) for speed in (1.99, 1))
for fewest, first, order, breaks in [
    (0, fast, 2, None),
    (0, slow, 2, [0, 4]),
    (1e9, slow, 2, [0, 2, 4]),
    (0, slow, 3, [-6, 0, 2, 5, 10]),
]:
    limits._FEWEST_FOR_MULTIGRID[order] = fewest
    adaptive.ConvergenceError = ()
    options = MeshOptions(mesh=breaks, degree=breaks and 4)
    found = adaptive.solve_wedge_moments(first, order, 1e-6, comm, options)
    answer += [*found.breaks, found.log_mean_size, found.size_cv2, found.size_skewness or 0]
    answer.append(float(found.log_moment_ratio(1, 2)[0]))
limits.Limits.methods = lambda *_: [limits.Method.MATRIX_FREE]
for breaks in ([0, 1], [-1, 0, 1, 2, 3]):
    found = adaptive.solve_wedge_moments(slow, 2, 1e-6, comm, MeshOptions(mesh=breaks, degree=10))
    answer += [found.log_mean_size, found.log_moment_ratio(1, 0.5)[0].item()]
"""


@cache
def on_one_rank():
    return answers_on_ranks(1, ON_RANKS)[0]


@pytest.mark.parametrize("ranks", [2, 3, 4, 8])
def test_ranks_share_one_mesh_and_agree_even_without_cells(ranks):
    answers = answers_on_ranks(ranks, ON_RANKS)
    assert all(answer == answers[0] for answer in answers)
    np.testing.assert_allclose(answers[0], on_one_rank(), rtol=1e-8, atol=1e-8, equal_nan=False)
