"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all. Each is a module with `main()`."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

BENCHMARKS = [
    "line",
    "work_precision",
    "startup",
    "kernels",
    "distributions",
    "search",
    "moments",
    "resolution",
    "jump_moments",
    "reading",
    "fixed_size",
    "predict_accuracy",
    "predict_fates",
    "predict_speed",
    "predict_rivals",
    "predict_fit",
    "transient",
    "simulator",
    "genealogies",
    "experiments",
    "inference",
    "recombining_accuracy",
    "recombining_rivals",
    "recombining_fit",
    "scan",
]


def main() -> int:
    choices = ", ".join(BENCHMARKS)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure speed and memory.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"out of {choices} (default: all)")
    names = parser.parse_args().names or BENCHMARKS
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]}; the choices are {choices}")
    environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)
    failed = []
    for name in names:
        print(f"\n== {name} ==", flush=True)
        # In a process of its own, a benchmark inherits no warm cache, peak memory or running MPI.
        command = [sys.executable, "-c", f"from benchmarks.{name} import main; main()"]
        if subprocess.run(command, cwd=Path(__file__).parents[1], env=environment).returncode:
            failed.append(name)
    if failed:
        print(f"\nFailed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
