"""An earlier release as a baseline: its source comes from the history of this checkout."""

import io
import os
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

COMMITS = {"0.1.0": "ca8169c", "0.2.0": "0cf742d"}
PARTS = ["fem", "meshes", "models", "simulation", "solvers"]


@contextmanager
def release_environment(version="0.1.0"):
    """Environment variables under which `import tunedwaves` gives that release."""
    command = ["git", "archive", COMMITS[version], "app", *PARTS]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if done.returncode:
        raise SystemExit(f"This benchmark needs a git clone whose history holds commit {COMMITS[version]}.")
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        folder = Path(name)
        archive.extractall(folder, filter="data")
        package = (folder / "app").rename(folder / "tunedwaves")
        for part in PARTS:
            (folder / part).rename(package / part)
        yield os.environ | {"PYTHONPATH": name}
