"""Order 1 for kernels with jumps."""

import math
import warnings

import numpy as np
import pytest
from scipy.integrate import quad

import tunedwaves as tw
from benchmarks.scan import mean_fitness_misfit, realistic_model

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")


def solve(kernel, growth=None, **arguments):
    return tw.solve(tw.Model(kernel=kernel, growth=growth or tw.Linear()), **arguments)


# Computed by methods that share nothing with this package.
@pytest.mark.parametrize(
    ("kernel", "speed", "log_size", "log_w"),
    [
        (tw.Exponential(0.001, 1), 5, 14.712795918, -18.796075984),
        (tw.Staircase(0.001, 1), 0.4952, 15.533121248, -29.198714353),
        (tw.Staircase(0.01, 1) + tw.Staircase(1, -0.5), 0.6, 10.766671848, -22.391958502),
        (tw.Staircase(6, -1), -1, 4.230356778, -16.569100403),
        (tw.Diffusion(1) + tw.Drift(-7), -1, 14.612480768, -51.160186865),
    ],
)
def test_known_values(kernel, speed, log_size, log_w):
    wave = solve(kernel, speed=speed)
    assert wave.log_mean_size == pytest.approx(log_size, abs=1e-6)
    assert wave.log_w(0) == pytest.approx(log_w, abs=1e-5)


# x, u and c from Lukas Geyrhofer's adaptivewaves (CC0), whose lattice error in ln N is the last number.
@pytest.mark.parametrize(
    ("rate", "speed", "rows", "lattice_error"),
    [
        (10, 80, [(0, 6.2016e-16, 1.3008e5), (23, 2.9424e-7, 2739.9), (45, 5.1336, 0.0067729)], 0.0007),
        (0.1, 5.28423, [(0, 1.4036e-5, 232.93), (5, 0.0056135, 20.918), (10, 3.4602, 0.020132)], 0.003),
        (0.001, 5, [(0, 1.8589e-9, 7.8326e5), (7, 1.6017e-5, 5824.8), (14, 5.9583, 0.0072266)], 0.58),
    ],
)
def test_the_authors_profiles_are_met_to_their_lattice_error(rate, speed, rows, lattice_error):
    wave, (x, u, c) = solve(tw.Exponential(rate, 1), speed=speed), np.transpose(rows)
    assert math.log(c[0]) - wave.log_density(0) == pytest.approx(lattice_error, rel=0.15)
    assert np.abs(np.log(c) - wave.log_density(x)).max() < 2 * lattice_error
    assert np.abs(np.log(u / wave.fixation_probability(x))).max() < 2.5 * lattice_error


def test_the_exponential_kernel_conserves_the_flux_of_ancestors():
    rate, mean, speed = 0.1, 1.5, 6
    wave = solve(tw.Exponential(rate, mean), speed=speed, window=(-30, 70))

    def smoothed(function, x):
        return quad(lambda y: math.exp(-abs(y - x) / mean) / mean * function(y), *sorted(ends(x, function)))[
            0
        ]

    def ends(x, function):
        return (x, 70) if function == wave.w else (-30, x)

    for x in (0, 6, 12):
        forward = rate * mean * smoothed(wave.w, x) * smoothed(wave.density, x)
        assert speed * wave.w(x) * wave.density(x) == pytest.approx(forward, rel=1e-5)


def test_small_frequent_jumps_tend_to_diffusion():
    def gap(step, growth, speed):
        rate = 1 / step**2
        jumps = solve(tw.Staircase(rate, step) + tw.Staircase(rate, -step), growth, speed=speed)
        return jumps.log_mean_size - solve(tw.Diffusion(1), growth, speed=speed).log_mean_size

    for growth, speed in ((tw.Linear(), 6), (tw.Logistic(1, 1), 1.9)):
        assert gap(0.02, growth, speed) / gap(0.002, growth, speed) == pytest.approx(100, rel=0.01)


def test_one_sided_jumps_tend_to_diffusion_with_drift():
    limit = solve(tw.Diffusion(0.5) + tw.Drift(1000), speed=1004)
    assert solve(tw.Staircase(1e6, 1e-3), speed=1004).log_mean_size == pytest.approx(
        limit.log_mean_size, rel=4e-3
    )


def test_a_fine_table_tends_to_the_exponential():
    exact, gaps = solve(tw.Exponential(0.1, 1), speed=3).log_mean_size, []
    for count in (150, 600):
        effects = (np.arange(count) + 0.5) * 30 / count
        gaps.append(solve(tw.Tabulated(effects, 3 / count * np.exp(-effects)), speed=3).log_mean_size - exact)
    assert abs(gaps[1]) < 1e-4
    assert abs(gaps[1]) < abs(gaps[0]) / 10


def test_a_users_density_is_the_kernel_that_it_spells():
    spelt = tw.Density(lambda y: math.exp(-2 * y) / math.sqrt(y), support=(0, 30), rate=0.1)
    exact = solve(tw.Gamma(0.1, 0.25, 0.5), speed=1)
    assert solve(spelt, speed=1).log_mean_size == pytest.approx(exact.log_mean_size, abs=2e-6)


def test_rare_mutations_fix_one_at_a_time():
    # At order 1 a mutant of effect s fixes with probability s/b, so that v = N μ E[s²]/b.
    model = tw.Model(kernel=tw.Exponential(1e-9, 0.1), offspring_variance=1)
    assert tw.solve(model, mean_size=1e4).speed == pytest.approx(1e4 * 1e-9 * 2 * 0.1**2, rel=2e-3)


def test_the_search_for_a_speed_crosses_zero():
    model = tw.Model(kernel=tw.Staircase(0.01, -0.001) + tw.Staircase(1e-3, 0.001), offspring_variance=1)
    assert tw.solve(model, mean_size=1e4).speed < 0 < tw.solve(model, mean_size=1e8).speed


@pytest.mark.parametrize("seed", [4, 9, 11, 29, 31, 34, 42, 43, 54, 64])
def test_realistic_models_converge_and_keep_the_exact_identities(seed):
    model, size = realistic_model(seed)
    with warnings.catch_warnings(action="error", category=tw.AccuracyWarning):
        wave = tw.solve(model, mean_size=size)
    assert wave.mean_size == pytest.approx(size, rel=1e-6)
    assert mean_fitness_misfit(wave) < 1e-6


@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(
    ("kernel", "growth", "speed"),
    [
        (tw.Staircase(1e-4, 1), None, 0.02),
        (tw.Staircase(6, -1), None, -0.2),
        (tw.Tabulated([-1, 0.37, 1], [0.1, 0.01, 1e-4]), None, 0.2),
        (tw.Staircase(1, 1) + tw.Staircase(1, -0.7), tw.Step(1), 1.9),
        (tw.Exponential(1, 0.5) + tw.Diffusion(0.1), tw.Logistic(1, 0.3), 1.9),
    ],
)
def test_the_errors_cover_the_distance_to_a_finer_solve(kernel, growth, speed, rtol):
    wave, finer = (solve(kernel, growth, speed=speed, rtol=each) for each in (rtol, 1e-9))
    for name in ("log_mean_size", "tip", "substitution_rate"):
        assert abs(getattr(wave, name) - getattr(finer, name)) <= 3 * wave.errors[name] + finer.errors[name]
    x = np.linspace(*np.clip(wave.window, *finer.window), 500)
    assert np.abs(wave.log_w(x) - finer.log_w(x)).max() <= 10 * rtol


@pytest.mark.parametrize(
    ("kernel", "arguments", "cause"),
    [
        (tw.Staircase(1, 1), {"speed": 1}, "mean displacement"),
        (tw.Staircase(1, -1), {"speed": 0.1}, "slower than the drift"),
        (tw.Drift(1), {"speed": 0.5}, "drift alone"),
        (tw.Staircase(1, 1) + tw.Staircase(5, -1), {"speed": 0}, "only as a limit"),
        (tw.Staircase(6, -1), {"mean_size": 1e8}, "all but never clicks"),
        (tw.Staircase(1, 1), {"speed": 2, "order": 3}, "spectrum and simulate"),
    ],
)
def test_a_wave_that_does_not_exist_is_refused(kernel, arguments, cause):
    with pytest.raises(tw.InputError, match=cause):
        solve(kernel, **arguments)


def test_strong_selection_is_warned_of_and_weak_selection_is_not():
    with warnings.catch_warnings(action="error"):
        tw.solve(tw.Model(kernel=tw.Staircase(1e-5, 0.01), offspring_variance=1), mean_size=1e8)
    with pytest.warns(tw.ModelWarning, match="fixation probability at the tip"):
        strong = tw.solve(tw.Model(kernel=tw.Staircase(1e-5, 0.4), offspring_variance=1), mean_size=1e8)
    assert "fixation probability" in strong.notes[0]
