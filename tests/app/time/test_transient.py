"""Waves in time, against identities, steady solutions and changes of frame."""

from dataclasses import replace

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves.solvers.time.ripples import Ripple, lost_ripples

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

DIFFUSION = tw.Model(kernel=tw.Diffusion(1))
EXPONENTIAL = tw.Model(kernel=tw.Exponential(1, 1))
STAIRS = tw.Model(kernel=tw.Staircase(1e-3, 0.02), offspring_variance=1)
INVASION = tw.Model(kernel=tw.Diffusion(1), growth=tw.Step(1))


def pulse(t):
    return np.sin(np.pi * t / 4) ** 2


def bell(x):
    return np.exp(-(x**2))


def test_a_pulse_gives_the_sizes_of_an_independent_solution_within_the_stated_errors():
    wave = tw.transient(DIFFUSION, speed=4, control=pulse, times=[0, 2, 4])
    # From the project's reference cases, which share no method with the product. They hold to about 1e-8.
    gaps = np.abs(wave.log_mean_size - [5.7005839234, 6.4984387144, 6.7981370578])
    assert (gaps < wave.errors["log_mean_size"] + 1e-8).all()
    assert wave.errors["log_mean_size"].max() < 1e-6
    assert wave.errors["space"] + wave.errors["time"] == pytest.approx(wave.errors["log_mean_size"])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (INVASION, {"speed": 1.5, "control": lambda t: -2.0 * (1 < t < 2), "rtol": 1e-4}),
        (DIFFUSION, {"speed": ([0, 2], [2, 2.5]), "order": 2}),
        (STAIRS, {"speed": 2e-4, "rate_factor": ([0, 100], [1, 3]), "times": [0, 50, 100]}),
    ],
)
def test_the_constraint_stays_one(model, options):
    wave = tw.transient(model, **{"times": [0, 1.5, 2.5], "rtol": 1e-3} | options)
    assert wave.constraint == pytest.approx(1, abs=1e-4)
    assert np.ptp(wave.log_mean_size) > 0.02
    x = np.linspace(wave.windows.min(), wave.windows.max(), 4001)
    assert np.trapezoid(wave.fixation_probability(x) * wave.density(x), x) == pytest.approx(1, abs=3e-4)


@pytest.mark.parametrize(
    ("model", "speed", "order", "start", "duration"),
    [
        (DIFFUSION, 3, 1, ([-3, -2], [5, 1]), 30),
        (DIFFUSION, 2, 2, bell, 25),
        (EXPONENTIAL, 3, 2, bell, 20),
        (INVASION, 1.5, 1, lambda x: x < 1, 100),
    ],
)
def test_any_start_relaxes_to_the_steady_wave(model, speed, order, start, duration):
    wave = tw.transient(model, speed=speed, order=order, start=start, times=[0, duration], rtol=1e-3)
    steady = tw.solve(model, speed=speed, order=order, rtol=1e-5)
    assert abs(wave.log_mean_size[0] - steady.log_mean_size) > 0.3
    assert wave.log_mean_size[-1] == pytest.approx(steady.log_mean_size, abs=1e-4)
    x = np.linspace(0.1, steady.tip, 5)
    assert wave.density(x)[-1] == pytest.approx(steady.density(x), rel=1e-3)
    if order == 2:
        assert wave.size_cv2 == pytest.approx([0, steady.size_cv2], abs=1e-4)


def test_a_lattice_kernel_keeps_a_start_periodic():
    model, period = tw.Model(kernel=tw.Staircase(0.1, 1)), 1.0
    times = [0, 12, 12 + period / 2, 12 + period]
    wave = tw.transient(model, speed=1 / period, start=lambda x: bell(x / 0.3), times=times, rtol=1e-3)
    x = np.linspace(0, 1, 9)
    density = wave.density(x)
    assert density[3] == pytest.approx(density[1], abs=1e-2 * density[1].max())
    assert np.abs(density[2] - density[1]).max() > 0.5 * density[1].max()

    # Had long steps damped the ripple away, the error would have to cover it.
    steady = tw.transient(model, speed=1 / period, times=[0], rtol=1e-2)
    damped = replace(
        wave._trajectory, snapshots=wave._trajectory.snapshots[:1] + steady._trajectory.snapshots
    )
    ripple = np.abs(wave.log_density(x)[3] - steady.log_density(x)[0]).max()
    watched = wave._problem, [Ripple(wave._problem, 0)]
    assert ripple / 2 < lost_ripples(damped, *watched)["log_density"][1, 0] < 2 * ripple
    assert lost_ripples(wave._trajectory, *watched)["log_density"].max() < 1e-3


def test_the_steady_wave_of_order_2_stays_as_the_triangles_give_it():
    wave = tw.transient(DIFFUSION, speed=3, order=2, times=[0, 1], bins=np.linspace(-2, 5, 8))
    steady, x = tw.solve(DIFFUSION, speed=3, order=2), np.linspace(-1.5, 4.5, 7)
    assert (np.abs(wave.log_mean_size - steady.log_mean_size) < wave.errors["log_mean_size"]).all()
    assert wave.size_cv2 == pytest.approx(steady.size_cv2, abs=1e-6)
    gaps = np.abs(wave.correlation() - steady.correlation(x[:, None], x, bin_width=1)).max(axis=(1, 2))
    assert (gaps < wave.errors["correlation"] + 1e-4).all()
    sizes = np.sqrt(np.diag(wave.moment()[1]))
    gaps = np.abs(wave.covariance()[1] - steady.covariance(x[:, None], x, bin_width=1))
    assert (gaps / np.outer(sizes, sizes)).max() < wave.errors["moment"][1] < 0.02


@pytest.mark.parametrize(
    ("model", "speed", "order"), [(DIFFUSION, 3, 1), (tw.Model(kernel=tw.Staircase(1, 1)), 2, 2)]
)
def test_a_control_on_linear_growth_is_a_change_of_speed(model, speed, order):
    """x + γ(t) is the fitness in a frame that moves at v − γ′."""

    def control(t):
        return t**2 * (2 - t) ** 2 * (t - 1)

    def slower(t):
        return speed - (5 * t**4 - 20 * t**3 + 24 * t**2 - 8 * t)

    options = {"times": [0, 0.5, 1.5, 2], "order": order, "rtol": 1e-2}
    raised = tw.transient(model, speed=speed, control=control, **options)
    moved = tw.transient(model, speed=slower, **options)
    allowed = raised.errors["log_mean_size"] + moved.errors["log_mean_size"]
    assert (np.abs(raised.log_mean_size - moved.log_mean_size) < allowed).all()
    assert np.ptp(raised.log_mean_size) > 30 * allowed.max()
    assert raised.density(1.0)[1] == pytest.approx(moved.density(1 + control(0.5))[1], rel=1e-3)


def test_rate_factors_scale_the_terms_that_they_name():
    def model(diffusion, jumps, drift):
        return tw.Model(kernel=tw.Diffusion(diffusion) + tw.Staircase(jumps, 0.5) + tw.Drift(drift))

    # The change comes so late that the start knows nothing of it.
    late = [0, 15, 15, 30]
    factors = {1: (late, [3, 3, 0.5, 0.5]), 2: (late, [1, 1, 0, 0])}
    wave = tw.transient(model(0.5, 1, 0.3), speed=3, rate_factor=factors, times=[0, 30], rtol=1e-3)
    steady = [tw.solve(each, speed=3).log_mean_size for each in (model(0.5, 3, 0.3), model(0.5, 0.5, 0))]
    assert wave.log_mean_size == pytest.approx(steady, abs=1e-3)


def test_the_mesh_follows_a_tip_that_moves_far():
    wave = tw.transient(DIFFUSION, speed=3, control=([0, 6, 40], [0, -12, -12]), times=[0, 40], rtol=1e-3)
    steady = tw.solve(DIFFUSION, speed=3)
    assert wave.log_mean_size[-1] == pytest.approx(steady.log_mean_size, abs=1e-3)
    assert wave.w(steady.tip + 12)[-1] == pytest.approx(steady.w(steady.tip), rel=1e-3)


def test_units_and_the_origin_of_time_change_nothing():
    length, options = 1e-3, {"rtol": 1e-3, "order": 2}
    unit = tw.transient(DIFFUSION, speed=2, control=0.5, start=bell, times=[0, 1], bins=[0, 1, 2], **options)
    small = tw.transient(
        tw.Model(kernel=tw.Diffusion(length**3), offspring_variance=1),
        speed=2 * length**2,
        control=0.5 * length,
        start=lambda x: bell(x / length),
        times=np.array([5, 6]) / length,
        bins=np.array([0, 1, 2]) * length,
        **options,
    )
    assert small.mean_size == pytest.approx(unit.mean_size / (2 * length), rel=1e-4)
    assert small.moment() == pytest.approx(unit.moment() / (2 * length**2) ** 2, rel=1e-3)


@pytest.mark.parametrize("order", [1, 2])
def test_exchangeable_types_add_up_to_one(order):
    options = {
        "speed": 2,
        "times": [0, 1],
        "order": order,
        "rtol": 1e-3,
        "bins": [-1, 1, 3] if order == 2 else None,
    }
    whole = tw.transient(DIFFUSION, start=bell, **options)
    starts = {"resident": lambda x: bell(x) / (1 + np.exp(x)), "twin": lambda x: bell(x) / (1 + np.exp(-x))}
    parts = tw.transient(DIFFUSION, variants={"twin": DIFFUSION}, start=starts, **options)
    assert parts.log_mean_size == pytest.approx(whole.log_mean_size, abs=1e-4)
    assert parts.density(1.0, "resident") + parts.density(1.0, "twin") == pytest.approx(
        whole.density(1.0), rel=1e-4
    )
    assert sum(parts.mean_shares.values()) == pytest.approx(1)
    assert (np.ptp(parts.mean_shares["twin"]) < 1e-4) == (order == 1)
    if order == 2:
        assert parts.size_cv2 == pytest.approx(whole.size_cv2, abs=1e-4)
        assert sum(parts.moment(i, j) for i in (0, 1) for j in (0, 1)) == pytest.approx(
            whole.moment(), rel=1e-3
        )
        assert parts.size_moments.sum(axis=(1, 2)) == pytest.approx(whole.size_moments[:, 0, 0], rel=1e-4)


def test_a_share_of_the_steady_wave_fluctuates_with_it():
    start = {"resident": 0.7, "twin": 0.3}
    wave = tw.transient(
        DIFFUSION, speed=2, order=2, variants={"twin": DIFFUSION}, start=start, times=[0, 1], rtol=1e-3
    )
    assert wave.size_cv2 == pytest.approx(tw.solve(DIFFUSION, speed=2, order=2, rtol=1e-5).size_cv2, abs=1e-4)
    assert wave.share_moments[0] == pytest.approx(np.outer([0.7, 0.3], [0.7, 0.3]), abs=1e-6)
    assert wave.share_moments[1, 0, 1] < 0.18


@pytest.mark.parametrize("rate", [3e-3, 0.1])
def test_a_mutator_has_the_odds_of_the_steady_theory(rate):
    """The stronger one outruns the frame."""
    mutator = tw.Model(kernel=tw.Staircase(rate, 0.02), offspring_variance=1.5)
    wave = tw.transient(
        STAIRS,
        speed=2e-4,
        variants={"mutator": mutator},
        costs={"mutator": 1e-3},
        start={"resident": 1, "mutator": 1e-3},
        times=[0, 60],
        rtol=1e-4,
    )
    odds = wave.mean_shares["mutator"] / wave.mean_shares["resident"]
    assert odds == pytest.approx(
        1e-3 * tw.solve(STAIRS, speed=2e-4).relative_fixation(mutator, 1e-3), rel=2e-4
    )


def test_a_type_too_slow_to_keep_up_is_left_behind():
    slow = tw.Model(kernel=tw.Diffusion(1), growth=tw.Step(0.5))
    wave = tw.transient(
        INVASION,
        speed=1.5,
        variants={"slow": slow},
        start={"resident": 1, "slow": 1},
        times=[0, 40],
        rtol=1e-4,
    )
    assert (wave.mean_shares["slow"] == 0).all()
    assert (wave.w(3.0, "slow") == 0).all()
    assert np.diff(wave.log_type_sizes["slow"]) < -5
    assert wave.log_type_sizes["resident"] == pytest.approx(
        tw.solve(INVASION, speed=1.5).log_mean_size, abs=1e-4
    )


def test_a_steady_control_leaves_a_wave_of_very_rare_sweeps_as_it_is():
    model = tw.Model(kernel=tw.Staircase(1e-12, 0.01), offspring_variance=1)
    course = tw.transient(model, speed=1e-10, control=-1e-4, times=[0, 100], rtol=1e-3)
    assert course.log_mean_size == pytest.approx(tw.solve(model, speed=1e-10).log_mean_size, abs=1e-3)
