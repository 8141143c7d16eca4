"""Order 2 for kernels with jumps, against identities, limits and other discretisations."""

from functools import cache, partial

from mpi4py import MPI

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import tunedwaves as tw
from tunedwaves.fem.pair.rows import Rows
from tunedwaves.models.arrays import gauss_on
from tunedwaves.solvers.limits import Memory
from tunedwaves.solvers.pair import ridge_system
from tunedwaves.solvers.pair.lyapunov import Lyapunov, UnstableError

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

CASES = {
    "staircase": (tw.Model(kernel=tw.Staircase(0.001, 1)), 0.4952),
    "exponential": (tw.Model(kernel=tw.Exponential(0.1, 1)), 5.28423),
    "ratchet": (tw.Model(kernel=tw.Staircase(6, -1)), -1.0),
    "mixed": (tw.Model(kernel=tw.Staircase(0.01, 1) + tw.Exponential(0.1, -0.5)), 0.6),
    "no lattice": (tw.Model(kernel=tw.Tabulated([1, -(0.5**0.5)], [0.01, 0.1])), 0.6),
    "diffusing": (tw.Model(kernel=tw.Diffusion(1) + tw.Exponential(0.3, -0.5)), 3.0),
    "invasion": (tw.Model(growth=tw.Step(1), kernel=tw.Exponential(0.5, 1) + tw.Exponential(0.5, -1)), 2.0),
}


@cache
def wave_of(name, rtol=1e-6):
    model, speed = CASES[name]
    return tw.solve(model, speed=speed, order=2, rtol=rtol)


def rule(*edges, pieces=12):
    cuts = np.interp(np.linspace(0, len(edges) - 1, pieces * (len(edges) - 1) + 1), range(len(edges)), edges)
    return [each.ravel() for each in gauss_on(cuts[:-1], cuts[1:], 12)]


def test_doubling_agrees_with_a_schur_form():
    random, size = np.random.default_rng(1), 12
    spin = random.normal(size=(size, size))
    generator = 30 * (spin - spin.T) - np.diag(np.geomspace(1e-3, 1, size))
    source, functional = random.normal(size=(size, size)), random.normal(size=size)
    lyapunov = Lyapunov(generator, Rows(MPI.COMM_SELF, np.array([0, size])), 1.0)
    right = solve_continuous_lyapunov(generator, -source)
    history = lyapunov.history(functional, np.ones(size), 1e-13)
    assert lyapunov.solve(source) == pytest.approx(right, abs=1e-9)
    assert history.columns @ history.columns.T == pytest.approx(
        solve_continuous_lyapunov(generator.T, -np.outer(functional, functional)), abs=1e-9
    )
    assert lyapunov.contract(history, source @ history.columns) == pytest.approx(right @ functional, abs=1e-9)
    with pytest.raises(UnstableError):
        Lyapunov(-generator, Rows(MPI.COMM_SELF, np.array([0, size])), 1.0)


# From lattice computations that share no code with this package, extrapolated to a spacing of 0.
@pytest.mark.parametrize(
    ("name", "log_size", "cv2", "tolerance"),
    [("staircase", 15.489304648, 1.215954389, 1e-8), ("exponential", 7.1154531215, 1.4433646552, 1e-6)],
)
def test_the_numbers_are_those_of_another_method(name, log_size, cv2, tolerance):
    assert (wave_of(name).log_mean_size, wave_of(name).size_cv2) == pytest.approx(
        (log_size, cv2), abs=tolerance
    )


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
def test_rare_jumps_leave_the_moments_of_diffusion():
    plain, jumping = (
        tw.solve(tw.Model(kernel=kernel), speed=6, order=2)
        for kernel in (tw.Diffusion(1), tw.Diffusion(1) + tw.Staircase(1e-13, 1))
    )
    x, y = np.array([0, 0, 10, -5, 11]), np.array([0, 11, 11, 4, 11])
    assert jumping.log_mean_size == pytest.approx(plain.log_mean_size, abs=1e-7)
    assert jumping.size_cv2 == pytest.approx(plain.size_cv2, rel=1e-6)
    assert jumping.log_density(x) == pytest.approx(plain.log_density(x), abs=1e-5)
    assert jumping.log_moment(x, y) == pytest.approx(plain.log_moment(x, y), abs=1e-4)
    for width in (None, 0.7):
        assert jumping.correlation(x, y, width) == pytest.approx(plain.correlation(x, y, width), abs=1e-4)
    assert jumping.singular_part(3.0) == 0


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
@pytest.mark.parametrize("name", ["staircase", "ratchet", "exponential", "diffusing", "invasion"])
def test_the_parts_of_the_moment_contract_to_the_density(name):
    wave = wave_of(name)
    (low, high), u, spacing = wave.window, wave.fixation_probability, wave.lattice_spacing
    for x in wave.tip * np.array([0.3, 0.9, 1.1]):
        y, widths = rule(low, 0, x, high)
        total = widths @ (wave.moment(x, y) * u(y))
        steps = range(int((x - high) / spacing), int((x - low) / spacing) + 1) if spacing else [0]
        total += sum(wave.singular_part(x, step) * u(x - step * (spacing or 0)) for step in steps)
        assert total == pytest.approx(wave.density(x), rel=1e-5)


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
@pytest.mark.parametrize("name", ["staircase", "ratchet", "exponential", "mixed", "no lattice"])
def test_the_covariances_of_all_bins_add_up_to_the_variance_of_the_size(name):
    wave = wave_of(name)
    edges = np.linspace(*wave.window, 10)
    centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    variance = wave.covariance(centres[:, None], centres, width).sum() * width**2
    assert variance / wave.mean_size**2 == pytest.approx(wave.size_cv2, rel=1e-6)


def test_a_bin_holds_the_ridge_and_the_regular_part():
    wave, (x, widths) = wave_of("exponential"), rule(9.0, 10.0, pieces=1)
    behind, inner = gauss_on(np.full_like(x, 9), x, 12)
    regular = 2 * widths @ (wave.moment(x[:, None], behind) * inner).sum(axis=1)
    assert wave.moment(9.5, 9.5, bin_width=1) == pytest.approx(
        regular + widths @ wave.singular_part(x), rel=1e-4
    )


def test_a_lattice_has_nothing_between_its_ridges():
    wave = wave_of("staircase")
    assert wave.lattice_spacing == 1
    assert wave.moment(0.0, 1.0) == wave.moment(0.0, 0.5, bin_width=0.2) == 0
    assert wave.singular_part(1.0, 2) == pytest.approx(wave.singular_part(-1.0, -2))
    assert wave.moment(1.0, 0.0, bin_width=1e-4) * 1e-4 == pytest.approx(wave.singular_part(1.0, 1), rel=1e-6)


def test_the_parts_scale_with_the_units():
    scaled = tw.solve(
        tw.Model(kernel=tw.Staircase(1e-5, 0.01), offspring_variance=1), speed=4.952e-5, order=2
    )
    wave = wave_of("staircase")
    assert scaled.lattice_spacing == pytest.approx(0.01)
    assert scaled.correlation(0, 0.035, 0.01) == pytest.approx(wave.correlation(0, 3.5, 1), abs=1e-5)
    ratios = [each.singular_part(s, 1) / each.density(s) ** 2 / s for each, s in ((scaled, 0.01), (wave, 1))]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-5)


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
def test_a_fine_table_tends_to_its_density():
    effects, widths = rule(0, 40, pieces=20)
    table = tw.solve(
        tw.Model(kernel=tw.Tabulated(effects, 0.1 * widths * np.exp(-effects))), speed=5.28423, order=2
    )
    wave = wave_of("exponential")
    assert (table.log_mean_size, table.size_cv2) == pytest.approx(
        (wave.log_mean_size, wave.size_cv2), abs=1e-5
    )
    assert table.correlation(0, 10, 3) == pytest.approx(wave.correlation(0, 10, 3), abs=1e-3)


def test_an_invasion_agrees_with_a_stepping_stone_process():
    """The sites are at rest and the frame moves past them, so that no lattice blurs the edge of the size."""
    speed, ticks, random = 1.1, 50, np.random.default_rng(1)
    model = tw.Model(growth=tw.Step(1), kernel=tw.Staircase(0.5, 1) + tw.Staircase(0.5, -1))
    wave = tw.solve(model, speed=speed, order=2, rtol=1e-4)
    x, step = np.arange(-5.0, 10) - (np.arange(ticks)[:, None] + 0.5) / ticks, 1 / (speed * ticks)
    u, counts, sizes = wave.fixation_probability(x), np.tile(wave.density(x[0]), (200, 1)), []
    for _ in range(60):
        for here, weight in zip(x, u, strict=True):
            padded = np.pad(counts, ((0, 0), (1, 1)), mode="edge")
            counts = counts + step * ((padded[:, 2:] + padded[:, :-2]) / 2 - counts + (here > 0) * counts)
            counts = step * random.gamma(random.poisson(counts / step))
            counts /= (counts @ weight)[:, None]
            sizes.append(counts @ (here > 0))
        counts = np.pad(counts[:, 1:], ((0, 0), (0, 1)))
    sizes = np.array(sizes[10 * ticks :])
    variances = ((sizes / sizes.mean() - 1) ** 2).mean(axis=0)
    assert sizes.mean() == pytest.approx(wave.mean_size, rel=0.03)
    assert variances.mean() == pytest.approx(wave.size_cv2, abs=4 * variances.std() / 200**0.5)


@pytest.mark.parametrize("name", CASES)
def test_the_errors_cover_the_distance_to_a_finer_solve(name):
    rough, fine = wave_of(name, 1e-3), wave_of(name)
    for number in ("log_mean_size", "size_cv2"):
        assert (
            abs(getattr(rough, number) - getattr(fine, number)) <= rough.errors[number] + fine.errors[number]
        )
        assert fine.errors[number] <= 1e-6 * (1 if number == "log_mean_size" else fine.size_cv2)


def test_what_is_infinite_or_unknown_is_refused():
    with pytest.raises(tw.InputError, match="bin_width"):
        wave_of("exponential").correlation(0, 1)
    with pytest.raises(tw.InputError, match="outside the window"):
        wave_of("exponential").moment(0, 1e3)
    with pytest.warns(tw.AccuracyWarning, match="no lattice"):
        wave_of("no lattice").singular_part(1.0)
    with pytest.warns(tw.AccuracyWarning, match="uncertain"):
        wave_of("mixed").moment(0, 1.01)
    with pytest.raises(tw.InputError, match="max_unknowns"):
        tw.solve(CASES["staircase"][0], speed=0.5, order=2, max_unknowns=1000)


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
@pytest.mark.parametrize("name", ["staircase", "exponential", "diffusing"])
def test_a_saved_wave_keeps_its_two_point_functions(name, tmp_path):
    wave = wave_of(name)
    wave.save(tmp_path / "wave.nc")
    loaded = tw.load(tmp_path / "wave.nc")
    assert loaded.correlation(1, 2, 1.5) == pytest.approx(wave.correlation(1, 2, 1.5), rel=1e-12)


def test_mutants_beyond_a_trough_still_count():
    # Deleterious mutants are a share U/s of the population, in peaks far behind a very narrow bulk.
    beneficial, rate, effect = tw.Staircase(4e-9, 0.00134), 2.4e-4, 0.0175
    pure, loaded = (
        tw.solve(tw.Model(kernel=kernel, offspring_variance=1), speed=1.7e-7, order=2, rtol=1e-3)
        for kernel in (beneficial, beneficial + tw.Staircase(rate, -effect))
    )
    assert loaded.log_mean_size - pure.log_mean_size == pytest.approx(rate / effect, rel=0.1)


@pytest.mark.filterwarnings("ignore:Not everything meets")
def test_a_density_that_refinement_gave_up_on_is_warned_of():
    solve = partial(tw.solve, tw.Model(kernel=tw.Staircase(0.1, 1)), speed=1.5, order=2)
    wave, x = solve(mesh=range(-6, 9, 2), degree=6), np.linspace(-3, 5, 30)
    assert np.abs(wave._steady.log_density(x) - solve().log_density(x)).max() > 1e-4
    for field in (wave.log_density, wave.density):
        with pytest.warns(tw.AccuracyWarning, match="mean density is uncertain"):
            field(x)


def test_factors_take_over_where_the_iteration_for_the_ridges_fails(monkeypatch):
    monkeypatch.setattr(ridge_system, "_MOST_STEPS", 1)
    factorised, x = wave_of.__wrapped__("ratchet", 1e-3), np.linspace(0, 4, 5)
    monkeypatch.undo()
    assert factorised.singular_part(x, 2) == pytest.approx(
        wave_of("ratchet", 1e-3).singular_part(x, 2), rel=1e-9
    )


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
def test_ridges_behind_many_rare_jumps_need_no_factors(monkeypatch):
    monkeypatch.delattr(ridge_system.RidgeSystem, "factorised")
    model = tw.Model(kernel=tw.Tabulated([0.004, -0.009], [2.6e-6, 6e-4]), offspring_variance=1)
    wave = tw.solve(model, speed=3e-6, order=2, rtol=1e-2)
    ridges = np.array([wave.singular_part(0.0, step) for step in range(10)])
    assert 0 < ridges.min() < 1e-6 * ridges.max()


def test_what_does_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("tunedwaves.solvers.limits.free_memory", lambda comm: Memory(1.5e8, "here"))
    with pytest.raises(tw.InputError, match=r"1,000,000 unknowns and about 1\.\d GB.* 0\.\d GB are free"):
        tw.solve(CASES["exponential"][0], speed=5, order=2, min_unknowns=10**6)
    with pytest.raises(tw.InputError, match=r"the ridges of order 2 need .* GB"):
        tw.solve(tw.Model(kernel=tw.Tabulated([1, 0.7, -0.4], [0.1, 0.2, 0.5])), speed=1.5, order=2)
