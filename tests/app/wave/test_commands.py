"""`solve` and `spectrum` on the command line and on several ranks."""

import json
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from ranks import run

from tunedwaves._cli.main import main

DIFFUSION = ["--kernel", "diffusion:D=1"]
YEAST = ["--kernel", "staircase:rate=1e-5,effect=0.01", "--offspring-variance", "1", "--speed", "4.952e-5"]


def answer(capsys, *arguments):
    assert not main([*arguments, "--json"])
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_the_papers_case_on_two_ranks(tmp_path):
    picture = tmp_path / "wave.png"
    options = [*DIFFUSION, "--speed", "6", "--order", "2", "--json", "--plot", picture]
    done = run(2, sys.executable, "-m", "tunedwaves", "solve", *options)
    found = json.loads(done.stdout)
    assert (found["ranks"], done.returncode) == (2, 0)
    assert found["log_mean_size"] == pytest.approx(14.5833454, abs=1e-6)
    assert found["size_cv2"] == pytest.approx(1.0526207, abs=1e-6)
    assert imread(picture).std() > 0.1


def test_a_size_beyond_a_float_is_null(capsys):
    found = answer(capsys, "solve", *DIFFUSION, "--speed", "30")
    assert found["mean_size"] is None
    assert found["log_mean_size"] == pytest.approx(1154.8717082, abs=1e-6)


def test_fates_on_the_command_line(capsys, tmp_path):
    variant = ["--variant-kernel", "staircase:rate=1e-3,effect=0.01", "--neutral-cost"]
    found = answer(
        capsys, "solve", *YEAST, "--effect", "0.01", *variant, "--plot", str(tmp_path / "wave.png")
    )
    assert found["relative_fixation_by_effect"] == pytest.approx({"0.01": 495.2}, rel=1e-5)
    assert found["relative_fixation"] == pytest.approx(231503.256, rel=1e-5)
    assert 0.03 < found["neutral_cost"] < 0.05


@pytest.mark.parametrize(("speed", "count"), [("1.9", 3), ("0.5", 0)])
def test_a_spectrum_is_printed_and_drawn(capsys, tmp_path, speed, count):
    picture = tmp_path / "spectrum.png"
    found = answer(
        capsys, "spectrum", *DIFFUSION, "--growth", "step:s=1", "--speed", speed, "--plot", str(picture)
    )
    assert np.reshape(found["eigenvalues"], (-1, 2)).shape == (count, 2)
    assert imread(picture).std() > 0.05


def test_the_exit_status_tells_bad_input_from_a_failed_solve(capsys):
    assert main(["solve", *DIFFUSION, "--growth", "step:s=1", "--speed", "2"]) == 2
    assert main(["solve", *DIFFUSION, "--speed", "6", "--rtol", "1e-15"]) == 1
    assert capsys.readouterr().out == ""
