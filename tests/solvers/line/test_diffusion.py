"""Order 1 for diffusion: exact facts, an independent solver, units and the honesty of the errors."""

import math
import warnings

import numpy as np
import pytest
from collocation import Collocation
from scipy.integrate import simpson
from scipy.special import airye

import tunedwaves as tw
from tunedwaves.meshes.grading import extended, split
from tunedwaves.solvers.line.result import log_w_with_tails

ADAPTATION = tw.Model(kernel=tw.Diffusion(1))
INVASION = tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(1))


# Computed by methods that share nothing with this package.
@pytest.mark.parametrize(
    ("model", "speed", "log_size", "log_w"),
    [
        (ADAPTATION, 6, 14.612480768, -51.160186865),
        (ADAPTATION, 30, 1154.8717082, -5656.0904375),
        (INVASION, 1.9, 7.3722439025, -10.076121408),
        (INVASION, 1.999, 90.826959119, -100.2549186),
    ],
)
def test_known_values(model, speed, log_size, log_w):
    wave = tw.solve(model, speed=speed)
    assert wave.log_mean_size == pytest.approx(log_size, abs=1e-6)
    assert wave.log_w(0) == pytest.approx(log_w, abs=1e-5)
    assert math.isinf(wave.mean_size) == (log_size > 710)


def test_the_density_has_its_closed_form_and_its_mean():
    wave = tw.solve(tw.Model(kernel=tw.Diffusion(2), offspring_variance=30), speed=5, rtol=1e-8)
    x = np.linspace(*wave.window, 4001)
    assert np.ptp(wave.log_density(x) - wave.log_w(x) + 5 * x / 2) < 1e-6
    assert simpson(wave.fixation_probability(x) * wave.density(x), x=x) == pytest.approx(1, abs=1e-7)
    assert simpson(x * wave.density(x), x=x) == pytest.approx(30, abs=1e-6 * wave.mean_size)
    assert simpson(wave.density(x), x=x) == pytest.approx(wave.mean_size, rel=1e-7)


def test_w_is_an_airy_function_behind_the_tip():
    wave, x = tw.solve(ADAPTATION, speed=10), np.linspace(-15, 20, 50)
    z = 25 - x
    assert np.ptp(wave.log_w(x) - 5 * x - np.log(airye(z)[0]) + 2 / 3 * z**1.5) < 1e-5


def seeded_case(seed):
    random = np.random.default_rng(seed)
    rtol = 10.0 ** -random.integers(2, 10)
    if seed % 3 == 0:
        return tw.Linear(), float(np.exp(random.uniform(np.log(0.1), np.log(20)))), rtol
    growth = tw.Step(1) if seed % 3 == 1 else tw.Logistic(1, float(np.exp(random.uniform(-3, 2))))
    return growth, 2 - float(np.exp(random.uniform(np.log(0.002), np.log(1.5)))), rtol


def twin_of(growth, speed):
    """The solver's own answer is only the first guess, on a longer mesh."""
    model = tw.Model(growth=growth, kernel=tw.Diffusion(1))
    known = tw.solve(model, speed=speed)._steady.first
    breaks = extended(known.log_w.breaks, 1.1 * known.log_w.ends[0], known.log_w.ends[1] + 0.1)
    breaks = split(breaks, np.ceil(np.diff(breaks) * speed / 25).astype(int))
    return model, Collocation(growth, speed, breaks, lambda x: log_w_with_tails(known.frame, known.log_w, x))


@pytest.mark.parametrize("seed", range(24))
def test_the_errors_are_honest(seed):
    growth, speed, rtol = seeded_case(seed)
    model, twin = twin_of(growth, speed)
    wave = tw.solve(model, speed=speed, rtol=rtol)
    # The twin's own rounding error.
    noise = 3e-10
    error = abs(wave.log_mean_size - twin.log_mean_size(growth._size_weight))
    assert wave.errors["log_mean_size"] <= rtol
    assert error <= min(rtol, 3 * wave.errors["log_mean_size"]) + noise
    x = np.linspace(*wave.window, 300)
    assert (
        np.abs(wave.log_w(x) - twin.log_w(x)).max() <= min(10 * rtol, 3 * wave.errors["log_w"]) + 10 * noise
    )
    assert np.abs(wave.log_density(x) - twin.log_density(x)).max() <= 100 * rtol


@pytest.mark.parametrize("seed", range(24, 36))
def test_the_errors_of_the_spectrum_are_honest(seed):
    growth, speed, rtol = seeded_case(seed)
    speed = speed if seed % 3 == 0 else max(speed, 1.5)
    model, twin = twin_of(growth, speed)
    found = tw.spectrum(model, speed=speed, order=2 + seed % 2, count=1 + (seed % 3 == 0), rtol=rtol)
    exact = twin.eigenvalues(found.order, len(found.eigenvalues))
    allowed = (
        np.minimum(rtol * np.abs(exact), 3 * found.errors["eigenvalues"]) + 1e-10 * np.abs(exact) + 1e-13
    )
    assert (np.abs(found.eigenvalues - exact) <= allowed).all()


@pytest.mark.parametrize("order", [1, 2])
def test_units_only_rescale_the_answer(order):
    unit, length = tw.solve(ADAPTATION, speed=3, order=order), 1e-3
    small = tw.solve(tw.Model(kernel=tw.Diffusion(1e-9), offspring_variance=1), speed=3e-6, order=order)
    assert small.mean_size == pytest.approx(unit.mean_size / 2 / length, rel=1e-9)
    assert small.w(2 * length) == pytest.approx(unit.w(2) * length, rel=1e-9)
    assert small.density(length) == pytest.approx(unit.density(1) / 2 / length**2, rel=1e-9)
    assert small.fitness_variance == pytest.approx(unit.fitness_variance * length**2, rel=1e-9)


def test_an_invasion_scales_with_its_own_length():
    unit = tw.solve(tw.Model(growth=tw.Logistic(1, 0.5), kernel=tw.Diffusion(1)), speed=1.8)
    other = tw.solve(tw.Model(growth=tw.Logistic(0.01, 15), kernel=tw.Diffusion(9)), speed=1.8 * 0.3)
    assert other.mean_size == pytest.approx(100 * unit.mean_size, rel=1e-9)
    assert other.tip == pytest.approx(30 * unit.tip, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "speed", "order"),
    [(ADAPTATION, 0.3, 1), (ADAPTATION, 25, 1), (INVASION, 1.99, 1), (ADAPTATION, 3, 2)],
)
def test_a_mean_size_gives_back_its_speed(model, speed, order):
    found = tw.solve(
        model, mean_size=tw.solve(model, speed=speed, order=order, rtol=1e-8).mean_size, order=order
    )
    assert abs(found.speed - speed) <= 3 * found.errors["speed"] + 1e-8 * speed <= 3e-6 * speed


def test_beyond_the_window_values_follow_the_tails_and_warn():
    wave, wide = (tw.solve(ADAPTATION, speed=6, window=window) for window in (None, (-60, 50)))
    x = np.array([-60, -30, 25, 50])
    for name in ("log_w", "log_density"):
        with pytest.warns(tw.AccuracyWarning, match="outside the window"):
            tail = getattr(wave, name)(x)
        with warnings.catch_warnings(action="error"):
            assert tail == pytest.approx(getattr(wide, name)(x), rel=0.01)


@pytest.mark.parametrize("options", [{"domain": (-9, 13)}, {"mesh": np.linspace(-20, 17, 10), "degree": 4}])
def test_a_poor_mesh_is_measured_and_warned_of(options):
    with pytest.warns(tw.AccuracyWarning, match="log_mean_size"):
        wave = tw.solve(ADAPTATION, speed=6, **options)
    assert wave.errors["log_mean_size"] == pytest.approx(abs(wave.log_mean_size - 14.612480768), rel=0.01)


def test_min_unknowns_is_met():
    wave = tw.solve(ADAPTATION, speed=6, min_unknowns=3000)
    assert 3000 <= wave.unknowns < 3600
    assert wave.log_mean_size == pytest.approx(14.612480768, abs=1e-8)


def test_an_unreachable_tolerance_says_what_was_reached():
    with pytest.raises(tw.ConvergenceError, match=r"error of the mean size is \d\.\de-1"):
        tw.solve(ADAPTATION, speed=6, rtol=1e-15)


@pytest.mark.parametrize(
    ("model", "arguments", "cause"),
    [
        (INVASION, {"speed": 2}, "0 < speed < 2"),
        (ADAPTATION, {"speed": 0}, "speed > 0"),
        (ADAPTATION, {"speed": math.nan}, "finite"),
        (ADAPTATION, {"speed": 1e4}, "can be solved are"),
        (ADAPTATION, {}, "exactly one"),
        (ADAPTATION, {"speed": 1, "mean_size": 10}, "exactly one"),
        (ADAPTATION, {"mean_size": -1}, "greater than 0"),
        (INVASION, {"mean_size": 1}, "too small"),
        (ADAPTATION, {"speed": 1, "order": 4}, "spectrum and simulate"),
        (ADAPTATION, {"speed": 1, "rtol": 0}, "rtol"),
        (ADAPTATION, {"speed": 6, "domain": (-10, 5)}, "ahead of the wave's tip"),
        (ADAPTATION, {"speed": 6, "mesh": [0, 2, 1]}, "larger than the last"),
        (ADAPTATION, {"speed": 6, "min_unknowns": 10**9}, "max_unknowns lifts"),
        ("diffusion", {"speed": 1}, "expected a Model"),
    ],
)
def test_an_impossible_request_names_its_cause(model, arguments, cause):
    with pytest.raises(tw.InputError, match=cause):
        tw.solve(model, **arguments)


def test_order_one_has_no_second_moment():
    wave = tw.solve(ADAPTATION, speed=2)
    assert wave.size_cv2 is None
    with pytest.raises(tw.InputError, match="order=2"):
        wave.correlation(0, 1)
