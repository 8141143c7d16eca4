"""Open models and habitats that change, against changes of frame and a lattice."""

import json
import math
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tunedwaves as tw
from tunedwaves._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

PATCH = tw.Model(growth=tw.Optimum(2, 1.5), kernel=tw.Diffusion(1))
QUICK = {"speed": 0.5, "times": [0, 0.5, 1], "rtol": 1e-3}


def rising(x):
    return 1 + 0.5 * np.tanh(x / 2)


@pytest.mark.parametrize(
    ("model", "order", "distance"),
    [
        (PATCH, 1, 9),
        (PATCH, 2, 1),
        (tw.Model(growth=tw.Logistic(1, 1), kernel=tw.Diffusion(1)), 1, 1),
    ],
)
def test_a_habitat_that_moves_is_a_frame_that_speeds_up(model, order, distance):
    def place(t):
        return distance * np.sin(np.pi * t / 6) ** 2

    options, g = {"times": [0, 1.5, 3], "order": order, "rtol": 1e-2 if order == 2 else 1e-4}, model.growth
    moved = tw.transient(model, speed=1, control=lambda x, t: g(x - place(t)) - g(x), **options)
    sped = tw.transient(model, speed=lambda t: 1 + distance * np.pi / 6 * np.sin(np.pi * t / 3), **options)
    x = np.array([0.0, 1.0])
    for row, time in enumerate(moved.times):
        assert moved.density(x + place(time))[row] == pytest.approx(sped.density(x)[row], rel=1e-3)
    # An invasion's individuals count by the model's own law, which stays behind.
    if not isinstance(g, tw.Logistic):
        assert moved.log_mean_size == pytest.approx(sped.log_mean_size, abs=1e-4)
    assert moved.size_cv2 == pytest.approx(sped.size_cv2, abs=1e-4)


def on_a_lattice(growth, factor, drift, rate, speed, times, spacing):
    """ln N at the times, by the method of lines. Jumps are of 1, and all moves quicken as 1 + t/2."""
    x = np.arange(-8, 8, spacing) + spacing / 2
    up, down, jump = (np.eye(len(x), k=k) for k in (1, -1, round(1 / spacing)))
    one = np.eye(len(x))
    moves = (up + down - 2 * one) / spacing**2 + drift * (up - down) / (2 * spacing) + rate * (jump - one)

    moves, transport = factor(x)[:, None] * moves, speed * (up - down) / (2 * spacing)

    def backward(t):
        return (1 + t / 2) * moves - transport + np.diag(growth(x, t))

    def steady(t):
        w = np.full(len(x), 5.0)
        for _ in range(30):
            w = np.linalg.solve(np.diag(2 * w) - backward(t), w**2)
        return w

    accuracy = {"rtol": 1e-7, "atol": 1e-10, "dense_output": True}
    w = solve_ivp(lambda t, w: w**2 - backward(t) @ w, times[::-2], steady(times[-1]), **accuracy).sol
    shape = np.linalg.svd(backward(0).T - np.diag(steady(0)))[2][-1]
    c = solve_ivp(
        lambda t, c: backward(t).T @ c - w(t) * c, times[::2], shape / (w(0) @ shape / 2), **accuracy
    )
    return np.log(c.sol(times).sum(axis=0))


def test_modulated_moves_and_a_passing_barrier_give_the_sizes_of_a_lattice():
    def barrier(x, t):
        return -2 * math.sin(math.pi * t) ** 2 * (-1 < x < 2)

    kernel = tw.Modulated(tw.Diffusion(1) + tw.Drift(0.3) + tw.Staircase(0.2, 1), rising)
    options = QUICK | {"rtol": 1e-4, "control": barrier, "rate_factor": lambda t: 1 + t / 2}
    wave = tw.transient(tw.Model(growth=PATCH.growth, kernel=kernel), **options)

    def growth(x, t):
        return PATCH.growth(x) + barrier(0, t) * (np.abs(x - 0.5) < 1.5)

    coarse, fine = (
        on_a_lattice(growth, rising, 0.3, 0.2, 0.5, [0, 0.5, 1], spacing) for spacing in (0.25, 0.125)
    )
    assert wave.log_mean_size == pytest.approx(fine + (fine - coarse) / 3, abs=1e-4)
    assert np.ptp(wave.log_mean_size) > 0.1


def test_a_control_that_ignores_x_is_one_of_time_and_a_steady_one_is_a_growth_law():
    model = tw.Model(kernel=tw.Diffusion(1))
    local = tw.transient(model, control=lambda x, t: -2.0 * (0 < t < 0.7), **QUICK)
    plain = tw.transient(model, control=lambda t: -2.0 * (0 < t < 0.7), **QUICK)
    assert local.log_mean_size == pytest.approx(plain.log_mean_size, abs=1e-4)
    assert local.control == pytest.approx(plain.control)
    steady = tw.transient(model, control=np.vectorize(lambda y, _: 2 - y**2 / 4.5 - y), **QUICK)
    assert steady.log_mean_size == pytest.approx(tw.solve(PATCH, speed=0.5).log_mean_size, abs=1e-4)


def test_labels_in_two_patches_decay_as_the_slowest_mode():
    law = tw.GrowthTable([-8, -3, 0, 3, 8], [-9, 1.5, -1, 1.5, -9])
    model = tw.Model(growth=law, kernel=tw.Diffusion(1))
    labels = tw.diversity(model, speed=0, times=[0, 30, 31], rtol=1e-4)
    slowest = tw.spectrum(model, speed=0, count=1).eigenvalues[0].real
    assert np.diff(labels.log_heterozygosity)[-1] == pytest.approx(2 * slowest, rel=1e-3)


def test_a_variant_of_an_open_model_has_the_odds_of_its_steady_w():
    variant = tw.Model(growth=tw.Optimum(2, 1.5), kernel=tw.Modulated(tw.Diffusion(1), rising))
    unfit = tw.Model(growth=tw.Optimum(0.1, 1.5), kernel=tw.Diffusion(1))
    start = {"resident": 1, "variant": 1, "unfit": 1}
    race = tw.transient(PATCH, variants={"variant": variant, "unfit": unfit}, start=start, **QUICK)
    x = np.linspace(-12, 12, 2001)
    with warnings.catch_warnings(action="ignore", category=tw.AccuracyWarning):
        odds = np.trapezoid(tw.solve(variant, speed=0.5).w(x) / 2 * tw.solve(PATCH, speed=0.5).density(x), x)
    assert race.mean_shares["variant"] == pytest.approx(odds / (1 + odds), rel=1e-3)
    assert not race.mean_shares["unfit"].any()


@pytest.mark.parametrize(
    ("control", "message"),
    [
        (lambda x, t: -1.0 * (x > t), "jump in x that moves"),
        (lambda x, t: np.where(0.3 < t < 0.35, np.nan, x), "finite"),
        (lambda t, x: x, r"as \(x, t\)"),
        (lambda x, t: -3 * t + 0 * x, "no wave for the parameters at the final time"),
    ],
)
def test_a_control_that_cannot_be_followed_is_refused(control, message):
    with pytest.raises(tw.InputError, match=message):
        tw.transient(PATCH, control=control, **QUICK)


def test_the_command_takes_a_shape_and_its_result_loads(tmp_path, capsys):
    (tmp_path / "shape.csv").write_text("x,factor\n-1,0\n1,1\n")
    (tmp_path / "gamma.csv").write_text("time,gamma\n0,0\n1,-1\n")
    words = (
        "transient --growth optimum:height=2,width=1.5 --kernel diffusion:D=1 --speed 0.5 --rtol 1e-3 --json"
    )
    files = f"--control {tmp_path}/gamma.csv --control-shape {tmp_path}/shape.csv --out {tmp_path}/wave.nc"
    assert main(f"{words} --times 0 0.5 1 {files}".split()) == 0
    wave = tw.transient(PATCH, control=lambda x, t: -t * np.clip((x + 1) / 2, 0, 1), **QUICK)
    assert json.loads(capsys.readouterr().out)["log_mean_size"] == pytest.approx(wave.log_mean_size, abs=1e-4)
    loaded = tw.load(tmp_path / "wave.nc")
    assert loaded.log_w([-30.0, 0.0, 30.0]) == pytest.approx(wave.log_w([-30.0, 0.0, 30.0]), rel=1e-2)
    assert loaded.plot(tmp_path / "wave.png").axes
