"""The fixation experiment."""

import json

import numpy as np
import pytest
from scipy import stats

import tunedwaves as tw
from tunedwaves._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

STAIRS = tw.Model(kernel=tw.Staircase(0.01, 1))


@pytest.mark.parametrize(("options", "target"), [({}, 0.2), ({"label": "uniform", "order": 2}, 0.5)])
def test_a_label_fixes_as_often_as_its_share(options, target):
    result = tw.fixation(STAIRS, speed=0.8, target=target, starts=20, runs=50, time_step=0.12, **options)
    assert abs(result.probability - target) < 4 * result.errors["probability"] < 0.08
    assert result.coverage >= 0.8
    posterior = stats.beta(result.fixed[0] + 1, 50 - result.fixed[0] + 1)
    assert result.intervals[0] == pytest.approx(posterior.interval(0.95))


def test_the_label_is_logistic_and_meets_its_target():
    def weight(x):
        return np.logaddexp(0, 4 * (x - 3)) / 8

    result = tw.fixation(
        STAIRS, speed=0.8, weight=weight, width=0.3, target=0.37, starts=5, runs=1, threshold=0.1
    )
    u = weight(result.x)
    assert np.vecdot(u, result.labelled) / np.vecdot(u, result.density) == pytest.approx(0.37, abs=1e-10)
    logistic = 1 / (1 + np.exp((result.positions[:, None] - result.x) / 0.3))
    assert result.labelled == pytest.approx(result.density * logistic)


def two_walker_prediction(wave, x, density, labelled):
    """Two walkers drawn from u·c replace each other at the rate w/3, and the winner's label fixes."""
    step, w = 0.05, wave.w(x)
    walk = np.exp(-((x - x[:, None] + wave.speed * step) ** 2) / (4 * step)) * w * np.exp(step * x / 2)
    walk /= walk.sum(axis=1, keepdims=True)
    rates, wins = (w[:, None] + w) / 3, np.full((len(x), len(x)), 0.5)
    for _ in range(1000):
        wins += -np.expm1(-step * rates / 2) * (w[:, None] / 3 / rates - wins)
        wins = walk @ wins @ walk.T
        wins += -np.expm1(-step * rates / 2) * (w[:, None] / 3 / rates - wins)
    return 2 * np.vecdot((w * labelled) @ wins, w * density) / (density @ w) ** 2


def test_at_order_2_a_label_on_the_tip_fixes_more_often_than_its_share():
    model = tw.Model(kernel=tw.Diffusion(1))
    result = tw.fixation(model, speed=3, order=2, width=0.05, starts=24, runs=100, time_step=0.08)
    wave = tw.solve(model, speed=3, window=result.x[0, [0, -1]])
    predicted = two_walker_prediction(wave, result.x[0], result.density, result.labelled).mean()
    assert abs(result.probability - predicted) < 4 * result.errors["probability"]
    assert result.probability > 0.5 + 2 * result.errors["probability"]
    assert "Above order 1" in result.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": "nose"}, "tip"),
        ({"label": "uniform", "width": 1}, "no width"),
        ({"target": 1}, "target"),
        ({"starts": 0}, "starts"),
        ({"starts": 10**4, "runs": 10**4}, "max_updates"),
        ({"weight": lambda x, t: x}, "steady"),
        ({"variant": tw.Model(kernel=tw.Staircase(1, -1))}, "never fixes"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(tw.InputError, match=message):
        tw.fixation(STAIRS, speed=0.8, **options)


def test_the_command_prints_saves_and_draws(tmp_path, capsys):
    words = "fixation --kernel staircase:rate=0.01,effect=1 --speed 0.8 --starts 2 --runs 10 --json"
    words += " --time-step 0.2"
    assert main([*words.split(), "--out", str(tmp_path / "a.nc"), "--plot", str(tmp_path / "a.png")]) == 0
    assert json.loads(capsys.readouterr().out)["probability"] == tw.load(tmp_path / "a.nc").fixed.sum() / 20
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_a_start_half_way_between_two_sites_does_not_hang_on_rounding():
    resident, mutator = (tw.Model(kernel=tw.Staircase(rate, 1)) for rate in (0.01, 0.05))
    options = {"variant": mutator, "label": "uniform", "starts": 4, "runs": 64, "time_step": 0.12}
    for speed in (0.8, 0.8 + 1e-9, 0.8 + 2e-9, 0.8 + 3e-9):
        # The third start lies half a period on. One site off, it would fix in an eighth of the runs.
        assert abs(tw.fixation(resident, speed=speed, **options).fixed[2] - 32) < 14


@pytest.mark.parametrize("growth", [tw.Linear(), tw.Step(1)])
def test_at_a_fixed_size_a_neutral_label_fixes_with_its_share(growth):
    model = tw.Model(growth=growth, kernel=tw.Diffusion(1))
    trial = tw.fixation(model, fixed_size=30, label="uniform", target=0.25, starts=8, runs=25)
    assert trial.labelled.sum(axis=1) == pytest.approx(0.25 * trial.density.sum(axis=1))
    assert abs(trial.probability - 0.25) < 3.5 * trial.errors["probability"]


def test_at_a_fixed_size_the_tip_fixes_about_as_the_tuned_wave_says():
    trial = tw.fixation(tw.Model(kernel=tw.Diffusion(1)), fixed_size=1000, target=0.3, starts=8, runs=20)
    assert np.median(trial.labelled.sum(axis=1) / trial.density.sum(axis=1)) < 0.03
    assert abs(trial.probability - 0.3) < 3.5 * trial.errors["probability"]
    assert "only about" in trial.notes[-1]
