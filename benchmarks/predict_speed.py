"""What a fixed size costs in `predict` and `solve`, against `solve` of release 0.1.0 at rtol=1e-2."""

import json
import math
import signal
import subprocess
import sys
import time
import warnings

import numpy as np

import tunedwaves as tw
from benchmarks.baseline import release_environment
from benchmarks.timing import verdict

# From isolated sweeps to ratchets, in kernels that the release has too: the size, and terms by name.
POPULATIONS = [
    (1e6, [("Staircase", 1e-5, 0.01)]),
    (1e6, [("Staircase", 4e-9, 0.01)]),
    (1e8, [("Staircase", 1e-9, 0.01)]),
    (1e10, [("Staircase", 1e-9, 0.01)]),
    (1e7, [("Staircase", 1e-3, 0.004)]),
    (3e3, [("Staircase", 2e-3, 0.001)]),
    (1e7, [("Exponential", 2e-8, 0.003)]),
    (1e8, [("Exponential", 1e-5, 0.003)]),
    (1e6, [("Gamma", 1e-5, 0.004, 2)]),
    (2e4, [("Staircase", 0.02, -0.002)]),
    (1e4, [("Gamma", 0.01, -0.001, 0.7)]),
    (1e6, [("Staircase", 1e-5, 0.01), ("Staircase", 2e-3, -0.005)]),
    (1e6, [("Exponential", 1e-5, 0.003), ("Exponential", 1e-3, -0.004)]),
]
# The release is stopped after this many seconds, which leaves its median as it is.
PATIENCE = 4


def _give_up(*_):
    raise TimeoutError


def seconds(verb, patience=0, **options):
    """Of processor time for each population. The first runs twice, since it may compile."""
    signal.signal(signal.SIGVTALRM, _give_up)
    warnings.simplefilter("ignore")
    times = []
    for size, terms in POPULATIONS[:1] + POPULATIONS:
        first, *rest = (getattr(tw, name)(*numbers) for name, *numbers in terms)
        model, start = tw.Model(kernel=sum(rest, first), offspring_variance=1), time.process_time()
        signal.setitimer(signal.ITIMER_VIRTUAL, patience * bool(times))
        try:
            getattr(tw, verb)(model, fixed_size=size, **options)
            times.append(time.process_time() - start)
        except (TimeoutError, tw.ConvergenceError):
            times.append(math.inf)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return times[1:]


def main():
    script = f"from {__name__} import *; print(json.dumps(seconds('solve', PATIENCE, rtol=1e-2)))"
    with release_environment() as environment:
        done = subprocess.run(
            [sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, check=True
        )
    release, predict, solve = (
        json.loads(done.stdout),
        seconds("predict", progress=False),
        seconds("solve", rtol=1e-2),
    )
    print("  0.1.0  predict   solve  seconds of processor time")
    for (size, terms), *times in zip(POPULATIONS, release, predict, solve, strict=True):
        print(*(f"{each:7.2f}" for each in times), f"  N = {size:g}", *terms)
    print(*(f"{np.median(each):7.2f}" for each in (release, predict, solve)), "  median")
    gain, spread = np.median(release) / np.median(predict), max(solve) / np.median(solve)
    print(f"predict is {gain:.1f} times as fast as the release's solve (target 3: {verdict(gain >= 3)})")
    print(f"The slowest solve takes {spread:.1f} times the median (target 8: {verdict(spread <= 8)})")
