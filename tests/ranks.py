"""Runs a script or a command on several MPI ranks."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

BIN = Path(sys.executable).parent
MPIEXEC = shutil.which("mpiexec", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")


def run(ranks, *command, timeout=300, env=None, **options):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run(
        [*launcher, *map(str, command)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | (env or {}),
        **options,
    )


def answers_on_ranks(ranks, script, **options):
    """The value of the variable `answer` that the script leaves on each rank."""
    report = (
        "\nimport json; from mpi4py import MPI\n"
        "answers = MPI.COMM_WORLD.gather(answer)\n"
        "if answers: print(json.dumps(answers))"
    )
    done = run(ranks, sys.executable, "-c", script + report, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
