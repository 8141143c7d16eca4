"""Checks a bare installed copy: every module imports, and two ranks solve a wave and predict a population."""

import importlib
import json
import math
import pkgutil
import subprocess
import sys
import tempfile
from pathlib import Path

import tunedwaves as tw

# Computed by methods that share no code with the package.
EXPECTED = {"log_mean_size": 14.5833454, "size_cv2": 1.0526207124}

programs = Path(sys.executable).parent
command = programs / "tunedwaves"
subprocess.run([command, "--version"], check=True)


def on_two_ranks(words, folder=None):
    launch = [programs / "mpiexec", "-n", "2", command, *words.split(), "--json"]
    return json.loads(subprocess.check_output(launch, cwd=folder, timeout=900))


with tempfile.TemporaryDirectory() as folder:
    solve = "solve --kernel diffusion:D=1 --speed 6 --order 2 --out wave.nc --plot wave.png"
    answer, saved = on_two_ranks(solve, folder), tw.load(Path(folder, "wave.nc"))
assert answer["ranks"] == 2
for name, value in EXPECTED.items():
    assert math.isclose(answer[name], value, rel_tol=1e-6) and getattr(saved, name) == answer[name], answer

# The simulator is compiled from sources in the package, and shares no code with the theory.
population = "--kernel staircase:rate=1e-5,effect=0.01 --offspring-variance 1 --fixed-size 1e8"
predicted, simulated = (on_two_ranks(f"{verb} {population}") for verb in ("predict", "genealogies"))
assert math.isclose(predicted["speed"], simulated["speed"], rel_tol=0.05), (predicted, simulated)

for module in pkgutil.walk_packages(tw.__path__, "tunedwaves."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
print("The installed copy solves, predicts and simulates on two ranks.")
