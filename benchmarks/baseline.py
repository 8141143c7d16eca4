"""Release 0.1.0 as a baseline: its source comes from this checkout's history, and runs on the same stack."""

import io
import os
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

COMMIT = "ca8169c"
PARTS = ["fem", "meshes", "models", "simulation", "solvers"]


@contextmanager
def release_environment():
    """Environment variables under which `import tunedwaves` gives release 0.1.0."""
    command = ["git", "archive", COMMIT, "app", *PARTS]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if done.returncode:
        raise SystemExit(f"This benchmark needs a git clone whose history holds commit {COMMIT}.")
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        folder = Path(name)
        archive.extractall(folder, filter="data")
        package = (folder / "app").rename(folder / "tunedwaves")
        for part in PARTS:
            (folder / part).rename(package / part)
        yield os.environ | {"PYTHONPATH": name}
