"""`tunedwaves paper` writes its files, and judges claims by what it measures."""

import csv
import json

import numpy as np
import pytest
from ranks import answers_on_ranks
from scipy.special import ai_zeros

from tunedwaves._cli.main import main
from tunedwaves._paper import (
    claims,
    coalescence,
    command as paper,
    figures,
    fixation,
    invasion,
    spectra,
    speed_and_size,
    study,
)
from tunedwaves._paper.claims import Verdict

HOLDS, FAILS, UNDECIDED = Verdict


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(study, "SHORT", study.Effort(replicates=32, duration=15, starts=4, runs=10))


def redrawn(number, folder, capsys):
    """The verdicts, once the pictures are known to be there."""
    assert main(["paper", "--out", str(folder), "--only", str(number), "--json"]) == 0
    assert (folder / f"figure{number}.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / f"figure{number}.pdf").read_bytes().startswith(b"%PDF")
    assert all(path.name.startswith(f"figure{number}") for path in folder.iterdir())
    return [claim["verdict"] for claim in json.loads(capsys.readouterr().out)["claims"]]


def table(folder, name):
    return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)


def test_the_help_lists_every_figure():
    assert list(paper._TITLES) == list(figures.RECIPES)


@pytest.mark.parametrize(
    ("gap", "error", "small", "zero"),
    [
        (0.001, 0.002, HOLDS, HOLDS),
        (-0.03, 0.002, HOLDS, FAILS),
        (0.1, 0.01, FAILS, FAILS),
        (0.0, 0.1, UNDECIDED, UNDECIDED),
        (0.06, 0.03, UNDECIDED, UNDECIDED),
    ],
)
def test_noise_alone_neither_proves_nor_refutes_a_claim(gap, error, small, zero):
    assert claims.within(0.05, gap, error) == small
    assert claims.vanishes(gap, error, 0.02) == zero


@pytest.mark.parametrize(("value", "verdict"), [(4, HOLDS), (1, UNDECIDED), (-1, UNDECIDED), (-4, FAILS)])
def test_a_sign_must_be_clear_at_every_point(value, verdict):
    assert claims.positive(np.array([10, value]), np.ones(2)) == verdict


def test_a_power_law_is_judged_at_the_largest_sizes():
    log_sizes = np.geomspace(2, 1e4, 20)
    values = (log_sizes + 5) ** 3
    assert claims.power_law("", log_sizes, values, 3).verdict == HOLDS
    assert claims.power_law("", log_sizes, values, 2.9).verdict == FAILS
    assert claims.power_law("", log_sizes[:8], values[:8], 3).verdict == FAILS


def test_the_first_moment(brief, tmp_path, capsys):
    verdicts = redrawn(1, tmp_path, capsys)
    assert FAILS not in verdicts and verdicts[2:] == [HOLDS, HOLDS]
    profiles = table(tmp_path, "figure1_profiles")
    for speed in np.unique(profiles["speed"]):
        wave = profiles[profiles["speed"] == speed]
        assert np.trapezoid(wave["w"] / 2 * wave["density"], wave["x"]) == pytest.approx(1, abs=1e-4)
        # At order 1, c goes as w exp(−vx).
        ratio = np.log(wave["density"] / wave["w"]) + speed * wave["x"]
        assert np.ptp(ratio) < 1e-4


def test_the_second_moment(brief, tmp_path, capsys):
    simulated, *solved = redrawn(2, tmp_path, capsys)
    assert simulated != FAILS and solved == [FAILS, HOLDS, HOLDS, HOLDS]
    # From an independent solver, as are the reference values of the wedge's tests.
    sizes = table(tmp_path, "figure2_sizes")[:3]
    assert list(sizes["speed"]) == [6, 10, 20]
    assert sizes["log_mean_size_2"][[0, 2]] == pytest.approx([14.5833454, 352.6261833], abs=study.RTOL)
    gaps = np.expm1(sizes["log_mean_size_1"] - sizes["log_mean_size_2"])
    assert gaps == pytest.approx([0.0296, 0.0225, 0.0197], abs=1e-4)
    maps = table(tmp_path, "figure2_maps")
    assert maps["correlation"][maps["x"] == maps["y"]] == pytest.approx(1)


@pytest.mark.parametrize("number", [3, 4])
def test_a_few_runs_leave_fixation_undecided(number, brief, tmp_path, capsys):
    assert redrawn(number, tmp_path, capsys) == [UNDECIDED, UNDECIDED]
    start = table(tmp_path, f"figure{number}_start")
    assert np.allclose(start["labelled"], start["density"] / 2) == (number == 4)
    assert len(table(tmp_path, f"figure{number}_intervals")) == 2 * 4
    # At order 1 the label's share of ⟨u|c⟩ is 1/2, where w goes as the mean density times exp(vx).
    u = start["mean_density"] * np.exp(fixation._SPEED * start["x"])
    assert u @ start["labelled"] / (u @ start["density"]) == pytest.approx(0.5, abs=0.02)
    pooled = table(tmp_path, f"figure{number}_pooled")
    assert (abs(pooled["probability"] - 0.5) < 4 * pooled["error"]).all()


def test_a_tuned_wave_is_slower_than_a_fixed_size(brief, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(speed_and_size, "_SPEEDS", (2.0, 3.0))
    monkeypatch.setattr(speed_and_size, "_SHOWN_SPEED", 3.0)
    monkeypatch.setattr(study, "SHORT", study.Effort(replicates=32, duration=30, starts=1, runs=1))
    verdicts = redrawn(5, tmp_path, capsys)
    assert verdicts[:2] == [HOLDS, HOLDS] and FAILS not in verdicts[:-2] and verdicts[-1] == HOLDS
    line, runs = table(tmp_path, "figure5_solver"), table(tmp_path, "figure5_simulation")
    [at_6] = line[line["speed"] == 6]
    assert (at_6["log_mean_size"], at_6["size_cv2"]) == pytest.approx((14.5833454, 1.0526207), rel=study.RTOL)
    # The cutoff theory for diffusion is v³ = 24 ln N.
    assert at_6["cutoff_speed"] == pytest.approx(np.cbrt(24 * 14.5833454), rel=1e-5)
    solved = np.interp(runs["speed"], line["speed"], line["log_mean_size"])
    assert (abs(runs["log_mean_size"] - solved) < 4 * runs["log_mean_size_error"]).all()


def test_decay_in_adaptation_reaches_its_asymptotes(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(coalescence, "_SPEEDS", np.array([4, 6, *coalescence._SPEEDS[-3:]]))
    assert main(["paper", "--out", str(tmp_path / "new" / "folder"), "--only", "6"]) == 0
    assert "does not hold  The approximation approaches τ₀" in capsys.readouterr().out
    with (tmp_path / "new" / "folder" / "figure6_claims.csv").open(encoding="utf-8") as file:
        assert [row["verdict"] for row in csv.DictReader(file)] == [HOLDS, HOLDS, HOLDS, FAILS]
    # A fast wave's tip is a wall, so its modes are those of Airy's equation.
    first, second = ai_zeros(2)[0]
    times = table(tmp_path / "new" / "folder", "figure6_times")
    assert times["tau_1"][-1] == pytest.approx(1 / (first - second), rel=0.005)


def test_an_invasion_reaches_its_asymptotes(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(invasion, "_LAGS", np.array([1, 0.1, 0.02, *invasion._LAGS[-3:]]))
    assert redrawn(7, tmp_path, capsys) == [HOLDS, HOLDS, HOLDS, HOLDS, FAILS]
    times = table(tmp_path, "figure7_times")
    assert np.isnan(times["tau_1"][0])
    # Between two walls, the first two modes are 3π²/L² apart, and 2 − v = π²/L².
    assert times["tau_1"][-1] == pytest.approx(1 / (3 * (2 - times["speed"][-1])), rel=0.005)


def test_only_the_slowest_mode_remembers_the_order(tmp_path, capsys, monkeypatch):
    ends = {name: (model, speeds[[0, -1]]) for name, (model, speeds) in spectra._CASES.items()}
    monkeypatch.setattr(spectra, "_CASES", ends)
    assert redrawn(8, tmp_path, capsys) == [HOLDS, FAILS, HOLDS]
    # The second mode of a fast wave is that of Airy's equation, at any order.
    modes, (first, second) = table(tmp_path, "figure8_adaptation"), ai_zeros(2)[0]
    fast = modes[(modes["speed"] == modes["speed"].max()) & (modes["mode"] == 1) & (modes["order"] > 1)]
    assert len(fast) > 1 and fast["eigenvalue_real"] == pytest.approx(second - first, rel=0.05)


def test_ranks_share_the_points_and_hear_of_each_warning():
    script = """
import warnings
from mpi4py import MPI
from tunedwaves._paper.study import Effort, Study

study = Study(Effort(replicates=32, duration=2, starts=1, runs=1))

def point(index):
    warnings.warn(f"point {index}")
    run = study.simulate(study.stream(5, index), speed=2, comm=study.alone)
    return MPI.COMM_WORLD.rank, run.mean_size

with warnings.catch_warnings(record=True) as caught:
    ranks, sizes = zip(*study.share(point, range(3)))
answer = ranks, sizes, [str(each.message) for each in caught if "point" in str(each.message)]
"""
    [(_, sizes, _)] = answers_on_ranks(1, script)
    assert len(set(sizes)) == 3
    assert answers_on_ranks(2, script) == [[[0, 1, 0], sizes, ["point 0", "point 1", "point 2"]]] * 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--out"),
        (["--out", "new", "--only", "9"], "invalid choice"),
        (["--out", "new", "--seed", "-1"], "seed"),
        (["--out", "file"], "cannot make the folder"),
        (["--out", "."], "figure8.pdf"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, cause, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    (tmp_path / "figure8.pdf").mkdir()
    assert main(["paper", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} == {"file", "figure8.pdf"}
