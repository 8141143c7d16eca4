"""The account of a table is printed and saved, `inspect` shows it, and no output replaces an input."""

import json
import os
import pickle
import shutil
from pathlib import Path

import pytest
from matplotlib.image import imread

import tunedwaves as tw
from tunedwaves._cli.main import main

SAMPLES = Path(__file__).parents[3] / "format_1"
TEXT = "Table 1\nsite,cost (%),count\n7,1,30\n9,NA,5\n12,4,10\n"
OPTIONS = {"effect_column": 2, "rate_column": "count", "total_rate": 0.002, "sign": -1, "missing": "skip"}
SPEC = "table:file=costs.csv," + ",".join(f"{name}={value}" for name, value in OPTIONS.items())
ACCOUNT = """Read from costs.csv:
  columns     effect from column 2 ('cost (%)'), rate from column 3 ('count'); not used: site
  rows        2 used, on lines 3, 5; header on line 2; skipped: 1 title (line 1), 1 missing a value
              (line 4)
  units       effects × 0.01 (%), with the sign turned round; rates shares of total_rate
  total rate  0.002: 0.002 deleterious
  effects     mean -0.0175, from -0.04 to -0.01"""
SOLVE = ["solve", "--speed", "-1e-7", "--rtol", "1e-2"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("costs.csv").write_text(TEXT)
    lines = [f"{name} = {json.dumps(value)}" for name, value in OPTIONS.items()]
    Path("model.toml").write_text("\n".join(["[[kernel]]", 'type = "table"', 'file = "costs.csv"', *lines]))


def test_python_and_a_model_file_give_one_account():
    kernel = tw.read_effects("costs.csv", **OPTIONS)
    assert kernel.account == tw.read_model("model.toml").kernel.account == ACCOUNT
    assert pickle.loads(pickle.dumps(kernel + tw.Diffusion(1))).account == ACCOUNT
    assert (2 * kernel).account.endswith("all rates × 2")


def test_the_account_is_printed_saved_and_shown(capsys):
    more = ["--kernel", "staircase:rate=1e-5,effect=0.01", "--speed", "5e-5", "--rtol", "1e-2"]
    assert not main(["solve", "--kernel", SPEC, *more, "--out", "wave.nc"])
    assert ACCOUNT in capsys.readouterr().out
    assert tw.load("wave.nc").accounts == (ACCOUNT,)
    assert not main(["show", "wave.nc"])
    assert ACCOUNT in capsys.readouterr().out


def test_a_file_of_format_1_keeps_the_accounts_of_its_kernel_and_its_control():
    effects, control = tw.load(SAMPLES / "transient_with_tables.nc").accounts
    assert "mean 0.4, from 0.3 to 0.5" in effects and "between -0.1 and 0" in control


@pytest.mark.parametrize("source", [SPEC, "model.toml"])
def test_inspect_shows_the_account_and_the_distribution(capsys, source):
    assert not main(["inspect", source, "--plot", "costs.png"])
    printed = capsys.readouterr().out
    assert printed.startswith(ACCOUNT)
    assert [line.count("#") for line in printed.splitlines()[-2:]] == [13, 40]
    assert imread("costs.png").std() > 0.05


def test_inspect_takes_bins_without_a_rate_and_tables_against_time(capsys):
    Path("bins.csv").write_text("lo,hi,count\n0,0.01,3\n0.01,0.1,1\n")
    assert not main(["inspect", "bins.csv", "--edge-columns", "lo,hi", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert found["tables"][0]["share"] == pytest.approx([0.75, 0.25]) and "total_rate" in found["notes"][0]
    Path("control.csv").write_text("time,control\n0,0\n5,-0.1\n")
    assert not main(["inspect", "control.csv", "--json"])
    assert json.loads(capsys.readouterr().out)["tables"][0]["control"] == [0, -0.1]


@pytest.mark.parametrize(
    "command",
    [
        [*SOLVE, "--kernel", SPEC, "--export", "inner/../costs.csv"],
        [*SOLVE, "--kernel", SPEC, "--export", "soft.csv"],
        [*SOLVE, "--model", "model.toml", "--export", "hard.csv"],
        [*SOLVE, "--model", "model.toml", "--out", "./model.toml"],
        ["simulate", "--kernel", SPEC, "--speed", "-1e-7", "--checkpoint", "costs.csv"],
        ["inspect", SPEC, "--plot", "soft.png"],
        ["show", "wave.csv", "--export", "./wave.csv"],
        ["plot", "wave.png"],
    ],
    ids=lambda command: f"{command[0]} {command[-1]}",
)
def test_no_output_replaces_an_input(capsys, command):
    os.mkdir("inner")
    os.link("costs.csv", "hard.csv")
    for suffix in ("csv", "png"):
        os.symlink("costs.csv", f"soft.{suffix}")
        shutil.copy(SAMPLES / "spectrum.nc", f"wave.{suffix}")
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    assert main(command) == 2
    assert "an input of the command" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before
