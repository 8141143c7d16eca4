"""Order 1 for costs over many decades, lethals among them."""

import math
import warnings

from mpi4py import MPI

import numpy as np
import pytest
from scipy import stats

import tunedwaves as tw
from benchmarks.distributions import PUBLISHED
from tunedwaves.solvers.line.adaptive import solve_first_order
from tunedwaves.solvers.steady.rough_wave import rough_wave_at_speed

pytestmark = pytest.mark.filterwarnings("error")

GAMMA = tw.Gamma(rate=0.1, mean=-0.06, shape=0.2)
LETHAL = tw.Staircase(0.002, -1)


def model(kernel):
    return tw.Model(kernel=kernel, offspring_variance=1)


@pytest.mark.parametrize(
    ("kernel", "size"),
    [
        (GAMMA, 1e4),
        (tw.Tabulated([-1e-4, -1e-3, -1e-2, -0.1], [5e-4] * 4), 1e4),
        (tw.Staircase(1e-5, 0.01) + LETHAL, 1e8),
        (tw.Diffusion(1e-9) + LETHAL, 1e6),
    ],
    ids=repr,
)
def test_the_transform_gives_what_a_mesh_over_the_whole_population_does(kernel, size):
    speed = tw.solve(model(kernel), mean_size=size, rtol=1e-2).speed
    short = rough_wave_at_speed(model(kernel), speed, 1e-6, MPI.COMM_WORLD).first
    whole = solve_first_order(short.frame, 1e-4, MPI.COMM_WORLD)
    assert short.tilt and not whole.tilt
    assert np.ptp(short.log_w.breaks) < np.ptp(whole.log_w.breaks) / 10
    assert short.log_size == pytest.approx(whole.log_size, abs=1e-6)
    assert short.variance == pytest.approx(whole.variance, rel=1e-5)


# The speeds of Wright–Fisher populations of these sizes, with standard errors of at most 2.4%.
@pytest.mark.parametrize(
    ("name", "simulated"),
    [
        ("gamma, shape 0.2", -1.446e-5),
        ("gamma with lethals", -5.637e-4),
        ("gamma, shape 0.186", -1.942e-5),
        ("lognormal", -3.016e-4),
        ("five bins", -4.277e-4),
    ],
)
def test_a_published_distribution_brackets_its_simulated_speed(name, simulated):
    # A population of fixed size N moves like the tuned wave with a mean size between N and e·N.
    kernel, size = PUBLISHED[name]
    wave = tw.solve(model(kernel), mean_size=size, rtol=1e-3)
    assert wave.speed < simulated < tw.solve(model(kernel), mean_size=math.e * size, rtol=1e-3).speed
    assert wave.unknowns < 300
    assert wave.window[0] < -2 * math.sqrt(min(wave.fitness_variance, 0.03))


def test_a_law_of_scipys_is_the_kernel_that_it_spells():
    for own, law, speed in (
        (tw.Exponential(0.01, -0.001), stats.expon(scale=0.001), -3e-6),
        (GAMMA, stats.gamma(0.2, scale=0.3), -1.8e-5),
    ):
        spelt = tw.Distribution(own.rate, law, sign=-1)
        sizes = [tw.solve(model(kernel), speed=speed).mean_size for kernel in (own, spelt)]
        assert sizes[1] == pytest.approx(sizes[0], rel=1e-6)


@pytest.mark.parametrize("cost", [1, 30, 1e4])
def test_a_lethal_only_shifts_the_wave_and_adds_its_carriers(cost):
    mild, rate = tw.Exponential(0.01, -0.001), LETHAL.rate
    plain, lethal = (tw.solve(model(k), speed=-3e-6) for k in (mild, mild + tw.Staircase(rate, -cost)))
    assert plain.mean_size == pytest.approx(2737.57346, rel=1e-6)
    assert lethal.tip - plain.tip == pytest.approx(rate, rel=1e-6)
    assert lethal.log_mean_size - plain.log_mean_size == pytest.approx(rate / cost, rel=1e-3, abs=1e-6)
    assert lethal.fitness_variance - plain.fitness_variance == pytest.approx(rate * cost, rel=1e-3)
    assert lethal.substitution_rate == pytest.approx(plain.substitution_rate, rel=1e-6)
    x = np.linspace(-0.005, 0.007, 5)
    assert lethal.log_density(x + rate) == pytest.approx(plain.log_density(x), abs=1e-4)
    assert lethal.unknowns <= 1.2 * plain.unknowns


def test_the_mesh_does_not_grow_with_the_range_of_the_costs():
    def unknowns(largest):
        law = stats.loguniform(1e-6, largest)
        kernel = tw.Distribution(0.01 * math.log(largest / 1e-6), law, sign=-1)
        return tw.solve(model(kernel), mean_size=1e4, rtol=1e-3).unknowns

    assert unknowns(2) <= 2 * unknowns(0.02)


def test_the_costs_that_fix_add_up_to_the_speed():
    wave = tw.solve(model(tw.Tabulated([-1e-4, -1e-3, -1e-2, -0.1], [5e-4] * 4)), mean_size=1e4)
    effects, shares = wave.fixed_effects()
    assert -4e-8 < wave.speed < -3e-8
    assert wave.substitution_rate * (effects @ shares) == pytest.approx(wave.speed, rel=1e-5)


def test_a_strong_newcomer_counts_the_carriers_behind_the_mesh():
    # So far ahead that w = x − U, the odds are N̄ (effect − U) plus the mean fitness, which is 1.
    wave = tw.solve(model(tw.Exponential(0.01, -0.001) + LETHAL), speed=-3e-6, rtol=1e-4)
    with warnings.catch_warnings(action="ignore"):
        odds, error = wave.relative_fixation(3.0), wave.relative_fixation_error(3.0)
    assert odds == pytest.approx(wave.mean_size * (3 - LETHAL.rate / 3), abs=error + 1e-4 * odds)


@pytest.mark.parametrize(
    "kernel",
    [
        tw.Gamma(0.1, -9868, 0.15),
        tw.Histogram([-1000, -100, -10, -1, 0], [0.03, 0.02, 0.02, 0.03]),
        tw.Tabulated([-500, -50, -5, -0.5], [0.1] * 4),
        GAMMA + tw.Exponential(1e-6, 20),
    ],
    ids=repr,
)
def test_effects_in_units_of_the_size_are_named(kernel):
    with pytest.raises((tw.ModelWarning, tw.InputError), match="2Ns or 4Ns"):
        tw.solve(model(kernel), mean_size=1e4, rtol=0.1)


def test_what_needs_the_whole_of_a_lognormal_says_so():
    with pytest.raises(tw.InputError, match=r"too many decades.*order 1"):
        tw.solve(model(PUBLISHED["lognormal"][0]), speed=-3e-4, order=2)


def test_a_power_law_of_costs_is_the_same_with_its_tail_as_lethals():
    law = stats.lomax(0.5, scale=1e-4)
    ended = tw.Distribution(
        0.1 * law.cdf(10), stats.truncpareto(0.5, 1e5 + 1, loc=-1e-4, scale=1e-4), sign=-1
    )
    kernels = tw.Distribution(0.1, law, sign=-1), ended + tw.Staircase(0.1 * law.sf(10), -30)
    speeds = [tw.solve(model(kernel), mean_size=1e4, rtol=1e-4).speed for kernel in kernels]
    assert speeds[0] == pytest.approx(speeds[1], rel=1e-4)


@pytest.mark.parametrize(
    "law", [stats.cauchy(0, 0.001), stats.lomax(1.5), stats.lognorm(4.58, scale=0.00063)]
)
def test_gains_without_a_variance_are_refused(law):
    with pytest.raises(tw.InputError, match=r"no steady wave.*sign=-1"):
        tw.Distribution(1e-5, law)


def test_a_heavy_tail_of_gains_beside_wide_costs_is_solved_like_its_table():
    law = stats.lognorm(1, scale=1e-3)
    wave = tw.solve(model(GAMMA + tw.Distribution(1e-5, law)), speed=-3e-6, rtol=1e-3)
    edges = np.geomspace(1e-5, 0.3, 60)
    gains = tw.Tabulated(np.sqrt(edges[1:] * edges[:-1]), 1e-5 * np.diff(law.cdf(edges)))
    table = tw.solve(model(GAMMA + gains), speed=-3e-6, rtol=1e-2)
    assert wave.log_mean_size == pytest.approx(table.log_mean_size, abs=0.01)


def test_a_density_is_smooth_across_its_panels_but_not_across_a_step():
    low, high = np.array([0.45]), np.array([0.55])
    assert tw.Density(math.exp, (0, 1))._smooth_on(low, high).all()
    for function in (lambda y: 1 + (y > 0.5), lambda y: 1 + abs(y - 0.5)):
        assert not tw.Density(function, (0, 1))._smooth_on(low, high).any()


def test_frequent_lethals_leave_room_for_adaptation():
    gains = tw.Staircase(1e-5, 0.01)
    plain, lethal = (
        tw.solve(model(kernel), mean_size=size, rtol=1e-3)
        for kernel, size in ((gains, 1e8 / math.e), (gains + tw.Staircase(1, -1), 1e8))
    )
    assert lethal.unknowns < 2 * plain.unknowns
    # Only the share exp(−U) is free of them.
    assert lethal.speed == pytest.approx(plain.speed, rel=0.01)


def test_a_window_far_ahead_does_not_lengthen_the_rear():
    plain, ahead = (
        tw.solve(model(GAMMA), speed=-1.8e-5, rtol=1e-3, window=ends) for ends in (None, (0.2, 0.3))
    )
    assert ahead.window[1] >= 0.3
    assert ahead.window[0] > 1.5 * plain.window[0]
