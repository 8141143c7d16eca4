"""A sweep agrees with single solves, survives its failures, and resumes."""

import csv
import io
import json
import pickle
import signal
import sys

import numpy as np
import pytest
from ranks import answers_on_ranks, run

import tunedwaves as tw
from tunedwaves._cli.main import main
from tunedwaves._results.saved import checkpoint
from tunedwaves._studies.sweep import plan
from tunedwaves.models.parameters import with_parameters

DIFFUSION = tw.Model(kernel=tw.Diffusion(D=1))
STAIRCASE = tw.Model(kernel=tw.Staircase(1e-5, 0.01), offspring_variance=1)
COMMAND = ["sweep", "--kernel", "diffusion:D=1"]


@pytest.fixture
def solves(monkeypatch):
    """The options of each solve that a sweep makes."""
    calls = []
    monkeypatch.setattr(
        plan, "solve", lambda model, **options: calls.append(options) or tw.solve(model, **options)
    )
    return calls


def test_continuation_changes_no_number_beyond_its_error(solves):
    sizes = np.geomspace(1e8, 3e8, 4)
    table = tw.sweep(STAIRCASE, mean_size=sizes)
    assert [call["_start"] is not None for call in solves] == [False, True, False, True]
    assert np.array_equal(table.mean_size, sizes)
    for size, speed, error in zip(sizes, table["speed"], table.errors["speed"], strict=True):
        wave = tw.solve(STAIRCASE, mean_size=size)
        assert abs(speed - wave.speed) <= error + wave.errors["speed"] < 2e-6 * speed


@pytest.mark.filterwarnings("ignore:.*fixation probability at the tip")
def test_a_grid_of_parameters_obeys_the_scaling_laws():
    table = tw.sweep(DIFFUSION, speed=[2, 8], vary={"D": [1, 8], "offspring_variance": [2, 1]})
    assert table.D.tolist() == [1] * 4 + [8] * 4
    sizes = table.mean_size.reshape(2, 2, 2)
    assert sizes[:, 0] == pytest.approx(2 * sizes[:, 1], rel=1e-6)
    # Speeds scale as D^(2/3), and sizes as D^(-1/3).
    assert sizes[1, :, 1] == pytest.approx(sizes[0, :, 0] / 2, rel=1e-6)


@pytest.mark.parametrize("order", [1, 2, 7])
def test_the_decay_times_are_those_of_the_spectrum(order):
    table = tw.sweep(DIFFUSION, speed=3, order=order, count=2, rtol=1e-4)
    times = tw.spectrum(DIFFUSION, speed=3, order=order, count=3).times
    assert [table.time_1[0], table.time_2[0]] == pytest.approx(times[np.isfinite(times)][:2], rel=1e-4)
    assert ("size_cv2" in table, "mean_size" in table) == (order == 2, order < 7)


def test_fixed_sizes_are_solved_at_order_2():
    table = tw.sweep(DIFFUSION, fixed_size=[1000], rtol=1e-3)
    assert table.speed[0] == pytest.approx(tw.solve(DIFFUSION, fixed_size=1000, rtol=1e-3).speed)
    assert "approximation" in table.notes[0]


def test_a_failing_point_is_marked_and_the_rest_go_on(tmp_path):
    with pytest.warns(tw.AccuracyWarning, match="4 of 6 points there is a failure") as caught:
        table = tw.sweep(DIFFUSION, speed=[2, -1, 3], vary={"D": [-1, 1]})
    assert len(caught) == 1
    assert table.solved.tolist() == [False] * 3 + [True, False, True]
    assert np.array_equal(np.isfinite(table.mean_size), table.solved)
    assert "D must be greater than 0" in table.failure[0]
    assert "no wave at speed -1" in table.failure[4]
    table.save(tmp_path / "table.nc")
    for copy in (tw.load(tmp_path / "table.nc"), pickle.loads(pickle.dumps(table))):
        assert copy._json() == table._json()
    assert len(table.plot(tmp_path / "table.png").axes[0].lines) == 3


def test_the_warnings_of_a_point_are_kept():
    invasion = tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(1))
    with pytest.warns(tw.AccuracyWarning, match="1 of 2 points there is a warning"):
        table = tw.sweep(invasion, speed=[1.0, 1.9], order=5, count=2)
    assert "continuum" in table.warning[0]
    assert np.isnan(table.time_2).tolist() == [True, False]


def test_each_kind_of_parameter_can_be_changed():
    density = tw.Density(lambda y: 1.0, (0, 0.1), rate=1e-5)
    kernel = tw.Staircase(1, 2) + tw.Staircase(3, -4) + tw.Tabulated([1, 2], [1, 3]) + density
    model = tw.Model(growth=tw.Logistic(1, 2), kernel=kernel)
    assert with_parameters(model, {"width": 5}).growth == tw.Logistic(1, 5)
    assert with_parameters(model, {"staircase2.rate": 5}).kernel.terms[:2] == (
        kernel.terms[0],
        tw.Staircase(5, -4),
    )
    assert with_parameters(model, {"table.rate": 8}).kernel.terms[2].rates == (2, 6)
    assert with_parameters(model, {"density.rate": 3}).kernel.terms[3]._total_rate == pytest.approx(3)
    with pytest.raises(tw.InputError, match=r"staircase1\.rate, staircase2\.rate"):
        with_parameters(model, {"rate": 5})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "exactly one"),
        ({"speed": []}, "one or more"),
        ({"speed": [1, np.nan]}, "finite"),
        ({"speed": 1, "vary": {"rate": [1]}}, r"it has diffusion\.D"),
        ({"speed": 1, "vary": {"D": [1], "diffusion.D": [2]}}, "same parameter"),
        ({"speed": 1, "vary": "D"}, "must map"),
        ({"speed": 1, "order": 4}, "up to order 3"),
        ({"speed": range(1000), "vary": {"D": range(1000)}}, "max_points"),
        ({"speed": 1, "checkpoint": "no/such/folder"}, "cannot write"),
    ],
)
def test_bad_input_is_refused(options, cause):
    with pytest.raises(tw.InputError, match=cause):
        tw.sweep(DIFFUSION, **options)


def test_the_command_prints_csv(capsys, tmp_path):
    path = tmp_path / "table.csv"
    assert main([*COMMAND, "--speed", "-1,1:2:3", "--vary", "D=1:4:3:log", "--out", str(path)]) == 0
    printed = capsys.readouterr().out
    rows = list(csv.DictReader(io.StringIO(printed)))
    assert [(float(row["D"]), float(row["speed"])) for row in rows] == [
        (D, speed) for D in (1, 2, 4) for speed in (-1, 1, 1.5, 2)
    ]
    assert [row["mean_size"] == "" for row in rows] == [row["failure"] != "" for row in rows]
    assert printed == path.read_text()
    assert main([*COMMAND, "--speed", "-1", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["mean_size"] == [None]


@pytest.mark.parametrize(
    "values", ["1:2", "1:2:1", "a", "0:1:3:log", "1:inf:3", "1:2:3:lin", "1:2:99999999999"]
)
def test_the_command_refuses_a_bad_range(values):
    assert main([*COMMAND, "--speed", values]) == 2


SCRIPT = """
import os, signal, numpy as np, tunedwaves as tw
from tunedwaves._results.saved import checkpoint
from tunedwaves._studies.sweep import plan
solved = []
def solve(model, **options):
    if len(solved) == {fatal}:
        os.kill(os.getpid(), signal.SIGKILL)
    solved.append(options["speed"])
    return tw.solve(model, **options)
plan.solve, checkpoint._SHARE = solve, np.inf
table = tw.sweep(tw.Model(kernel=tw.Diffusion(D=1)), speed=np.linspace(2, 2.5, 16), checkpoint="state")
answer = table._json(), len(solved)
"""


def test_a_killed_sweep_resumes_on_other_ranks_with_the_same_result(tmp_path):
    killed = run(1, sys.executable, "-c", SCRIPT.format(fatal=6), cwd=tmp_path)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    answers = answers_on_ranks(2, SCRIPT.format(fatal=-1), cwd=tmp_path)
    assert [count for _, count in answers] == [8, 4]
    assert {table for table, _ in answers} == {tw.sweep(DIFFUSION, speed=np.linspace(2, 2.5, 16))._json()}


def test_there_may_be_more_ranks_than_points():
    script = "import tunedwaves as tw; answer = tw.sweep(tw.Model(kernel=tw.Diffusion(1)), speed=2)._json()"
    assert answers_on_ranks(3, script) == [tw.sweep(DIFFUSION, speed=2)._json()] * 3


def test_a_checkpoint_serves_only_its_own_sweep(tmp_path, solves):
    path = tmp_path / "state"
    tables = [tw.sweep(DIFFUSION, speed=[2, 3], checkpoint=path)._json() for _ in range(2)]
    assert (tables[0], len(solves)) == (tables[1], 2)
    saved = path.read_bytes()
    with pytest.raises(tw.InputError, match="another model"):
        tw.sweep(tw.Model(kernel=tw.Diffusion(D=1.5)), speed=[2, 3], checkpoint=path)
    for options in ({"speed": [2, 4]}, {"mean_size": [2, 3]}, {"speed": [2, 3], "rtol": 1e-7}):
        with pytest.raises(tw.InputError, match="another set of options"):
            tw.sweep(DIFFUSION, checkpoint=path, **options)
    assert path.read_bytes() == saved
    for damaged in (saved[:-9], saved.replace(b"7.48", b"7.49"), b"[]", b"my notes"):
        path.write_bytes(damaged)
        with pytest.raises(tw.InputError, match="damaged"):
            tw.sweep(DIFFUSION, speed=[2, 3], checkpoint=path)


def test_a_full_disk_does_not_end_a_sweep(tmp_path, monkeypatch):
    def full(path):
        raise tw.InputError("No space left on device")

    monkeypatch.setattr(checkpoint, "atomic_write", full)
    with pytest.warns(UserWarning, match="not up to date"):
        assert tw.sweep(DIFFUSION, speed=[2, 3], checkpoint=tmp_path / "state").solved.all()


def test_every_part_of_a_model_is_carried_and_has_named_parameters():
    def model(height, effect, strength, rate):
        return tw.Model(
            growth=tw.Optimum(height, 2),
            kernel=tw.Diffusion(1) + tw.Modulated(tw.Staircase(1, effect), ([0, 1], [1, 2])),
            epistasis=tw.DiminishingReturns(strength),
            recombination=tw.GeneConversion(rate, 0.2),
        )

    values = {"height": 5, "effect": 6, "strength": 7, "geneconversion.rate": 0.8}
    assert with_parameters(model(1, 2, 3, 0.4), values) == model(*values.values())
    with pytest.raises(tw.InputError, match="epistasis"):
        tw.sweep(model(1, 2, 3, 0.4), speed=[1], vary={"strength": [1, 2]})


def test_speeds_and_sizes_together_give_the_offsets_of_a_moving_optimum(tmp_path):
    model = tw.Model(growth=tw.Optimum(0, 1), kernel=tw.Diffusion(1))
    table = tw.sweep(model, speed=[0, 2], mean_size=[75.17417782], vary={"width": [1.5]}, count=1)
    # The offset at speed 2 is from the project's reference cases, which share no method with the product.
    assert table["growth_offset"][1] == pytest.approx(1.6, abs=1e-5)
    raised = tw.Model(growth=tw.Optimum(table["growth_offset"][0], 1.5), kernel=model.kernel)
    assert tw.solve(raised, speed=0).mean_size == pytest.approx(75.17417782, rel=1e-4)
    assert table["time_1"][0] == pytest.approx(tw.spectrum(raised, speed=0, order=1).times[1], rel=1e-5)
    assert "offset" in table.plot(tmp_path / "offsets.png").axes[0].get_ylabel()
