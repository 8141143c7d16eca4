"""A whole order-1 command against the import of DOLFINx, PETSc and SLEPc, and what --help imports."""

import os
import resource
import subprocess
import sys
import time

import numpy as np

from benchmarks.timing import verdict

_SOLVE = ["-m", "tunedwaves", "solve", "--kernel"]
_COMMANDS = {
    "importing the stack": ["-c", "import mpi4py.MPI, petsc4py.PETSc, slepc4py.SLEPc, dolfinx"],
    "solve, diffusion": [*_SOLVE, "diffusion:D=1", "--speed", "6"],
    "solve, staircase": [*_SOLVE, "staircase:rate=1e-5,effect=0.01", "--mean-size", "1e8"],
    "--help": ["-m", "tunedwaves", "--help"],
}
_HEAVY = {"mpi4py", "dolfinx", "petsc4py", "slepc4py", "scipy", "matplotlib", "xarray"}


def _clocks():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])


def _seconds(arguments):
    start = _clocks()
    # An installed package has its bytecode, so a checkout may write its own.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
    return _clocks() - start


def main():
    # In turns, so that a busy moment hurts all alike. The first round fills the caches.
    rounds = [[_seconds(arguments) for arguments in _COMMANDS.values()] for _ in range(6)]
    least = np.min(rounds[1:], axis=0)
    print("second run            seconds  ratio  processor  ratio")
    for name, (wall, used), ratios in zip(_COMMANDS, least, least / least[0], strict=True):
        target = f"  (target 2, {verdict(ratios[0] <= 2)})" * name.startswith("solve")
        print(f"  {name:20}{wall:7.2f}  {ratios[0]:5.2f}  {used:9.2f}  {ratios[1]:5.2f}{target}")
    command = [sys.executable, "-X", "importtime", *_COMMANDS["--help"]]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stderr.splitlines()
    heavy = _HEAVY & {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    print(f"  --help imports {', '.join(sorted(heavy)) or 'nothing heavy'} ({verdict(not heavy)})")
