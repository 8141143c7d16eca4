"""How the time to read a table of effects grows with its rows."""

import tempfile
import time
from pathlib import Path

import numpy as np

import tunedwaves as tw


def _seconds(folder: str, rows: int) -> float:
    path = Path(folder, "effects.csv")
    table = np.random.default_rng(0).uniform(size=(rows, 2)) * [0.1, 1e-8]
    np.savetxt(path, table, fmt="%.6g", delimiter=",", header="effect,rate", comments="")
    start = time.process_time()
    tw.read_effects(path)
    return time.process_time() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        times = {rows: _seconds(folder, rows) for rows in (1_000, 10_000, 100_000)}
    for rows, seconds in times.items():
        growth = f", {seconds / times[rows // 10]:.1f} times the last" if rows // 10 in times else ""
        print(f"{rows:>7} rows: {seconds:.3f} s{growth}")
