"""The time to read a table of effects: against its rows and columns, and against pandas."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas

import tunedwaves as tw
from tunedwaves.models.kernels import Kernel


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _predict(kernel: Kernel) -> None:
    tw.predict(tw.Model(kernel=kernel, offspring_variance=1), fixed_size=1e5, progress=False)


def _compare(path: Path, rows: int, columns: int) -> None:
    effects = np.random.default_rng(0).exponential(0.003, (rows, columns))
    pandas.DataFrame(effects).add_prefix("s_").to_csv(path, index=False, float_format="%.9f")
    kernels = []
    options = {"effect_column": "s_0", "rate_column": "none", "total_rate": 1e-5}
    reading = _seconds(lambda: kernels.append(tw.read_effects(path, **options)))
    ours = reading + _seconds(lambda: _predict(kernels[0]))
    rival = _seconds(lambda: pandas.read_csv(path)) + _seconds(lambda: _predict(tw.Exponential(1e-5, 0.003)))
    print(
        f"{rows:>7} rows, {columns:>4} columns: read in {reading:.2f} s, and with predict {ours:.2f} s: "
        f"{ours / rival:.1f} times read_csv and a predict for an Exponential"
    )


def main() -> None:
    _predict(tw.Exponential(1e-5, 0.003))
    with tempfile.TemporaryDirectory() as folder:
        for shape in ((100_000, 1), (1_000_000, 1), (100, 200), (100, 2000)):
            _compare(Path(folder, "effects.csv"), *shape)
