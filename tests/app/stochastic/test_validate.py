"""The solver against the stochastic process."""

import json

import pytest

import tunedwaves as tw
from tunedwaves._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

STAIRS = tw.Model(kernel=tw.Staircase(0.01, 1))
INVASION = tw.Model(kernel=tw.Diffusion(1), growth=tw.Step(1))
QUANTITIES = {"log_mean_size", "size_cv2", "correlation", "fixation_probability"}


@pytest.mark.parametrize(
    ("model", "speed", "duration"),
    [
        (tw.Model(kernel=tw.Diffusion(1e-9), offspring_variance=1), 3e-6, 4e4),
        (STAIRS, 0.8, 150),
        (tw.Model(kernel=tw.Exponential(1, 1)), 9, 12),
        (INVASION, 1.5, 40),
    ],
    ids=["diffusion", "staircase", "exponential", "invasion"],
)
def test_solver_and_simulator_agree(model, speed, duration):
    check = tw.validate(model, speed=speed, replicates=96, duration=duration, fixation_runs=256)
    assert set(check.deviations) == QUANTITIES
    assert check.agrees, check
    assert check.errors["log_mean_size"] < 0.04
    assert check.solved["correlation"] < -8 * check.errors["correlation"]


def test_they_agree_on_the_variance_where_whole_fitness_classes_cross_a_step():
    stones = tw.Model(kernel=tw.Staircase(0.5, 1) + tw.Staircase(0.5, -1), growth=tw.Step(1))
    check = tw.validate(stones, speed=1.1, replicates=256, duration=45, fixation_runs=0)
    assert check.agrees, check
    assert check.errors["size_cv2"] < 0.003


def test_they_agree_on_a_mutator():
    mutator = tw.Model(kernel=tw.Staircase(0.05, 1))
    check = tw.validate(
        STAIRS, speed=0.8, order=1, variant=mutator, duration=10, fixation_runs=1024, time_step=0.12
    )
    assert check.agrees, check
    assert check.solved["relative_fixation"] > 1 + 8 * check.errors["relative_fixation"]


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
@pytest.mark.parametrize(("factor", "stretch", "agrees"), [(1, 1, True), (1.1, 1, False), (1, 1.1, False)])
def test_a_w_that_is_10_percent_wrong_is_caught(factor, stretch, agrees):
    u = tw.solve(INVASION, speed=1.7, order=2).fixation_probability
    options = {"replicates": 128, "duration": 40, "fixation_runs": 0}
    assert (
        tw.validate(INVASION, speed=1.7, weight=lambda x: factor * u(stretch * x), **options).agrees == agrees
    )


def test_the_command_exits_with_1_if_they_disagree(tmp_path, capsys):
    words = (
        "validate --kernel staircase:rate=0.01,effect=1 --speed 0.8 --order 1 --duration 5 --replicates 32"
    )
    command = [*words.split(), "--fixation-runs", "0"]
    assert main([*command, "--json", "--out", str(tmp_path / "a.nc"), "--plot", str(tmp_path / "a.png")]) == 0
    assert json.loads(capsys.readouterr().out)["deviations"] == tw.load(tmp_path / "a.nc").deviations
    assert (tmp_path / "a.png").stat().st_size > 10_000
    assert main([*command, "--tolerance", "1e-6"]) == 1
    assert "DISAGREE" in capsys.readouterr().out
