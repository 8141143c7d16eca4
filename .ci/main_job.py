"""Checks a bare installed copy: every module imports, and two ranks solve the paper's wave."""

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
with tempfile.TemporaryDirectory() as folder:
    solve = [
        "solve",
        "--kernel",
        "diffusion:D=1",
        "--speed",
        "6",
        "--order",
        "2",
        "--json",
        "--out",
        "wave.nc",
        "--plot",
        "wave.png",
    ]
    output = subprocess.check_output(
        [programs / "mpiexec", "-n", "2", command, *solve], cwd=folder, timeout=900
    )
    answer, saved = json.loads(output), tw.load(Path(folder, "wave.nc"))
assert answer["ranks"] == 2
for name, value in EXPECTED.items():
    assert math.isclose(answer[name], value, rel_tol=1e-6) and getattr(saved, name) == answer[name], answer

for module in pkgutil.walk_packages(tw.__path__, "tunedwaves."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
print("The installed copy solves the paper's wave on two ranks.")
