"""What `predict` costs on the judged populations, against release 0.2.0."""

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
from benchmarks.populations import populations
from benchmarks.timing import verdict

# A prediction is stopped after this many seconds, which leaves the median as it is.
PATIENCE = 0.5


def _give_up(*_):
    raise TimeoutError


def seconds(patience=0.0, method="auto"):
    """Of processor time for each population. The first runs twice, since it may load and compile."""
    signal.signal(signal.SIGVTALRM, _give_up)
    warnings.simplefilter("ignore")
    times, cases = [], list(populations(fitted=False))
    for each in cases[:1] + cases:
        start = time.process_time()
        signal.setitimer(signal.ITIMER_VIRTUAL, patience * bool(times))
        try:
            tw.predict(each.model, fixed_size=each.size, method=method, progress=False)
            times.append(time.process_time() - start)
        except TimeoutError:
            times.append(math.inf)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return times[1:]


def main():
    script = f"from {__name__} import *; print(json.dumps(seconds(PATIENCE)))"
    with release_environment("0.2.0") as environment:
        done = subprocess.run(
            [sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, check=True
        )
    release, now, theory = (
        np.median(json.loads(done.stdout)),
        np.median(seconds(PATIENCE)),
        seconds(0, "theory"),
    )
    gain, spread = release / now, np.percentile(theory, 99) / np.median(theory)
    print(f"The median of {len(theory)} takes {now:.3f} s of processor time, and {release:.3f} s in 0.2.0")
    print(f"That is {gain:.1f} times as fast (target 5: {verdict(gain >= 5)})")
    print(f"Theory's slowest in a hundred takes {spread:.1f} medians (target 20: {verdict(spread <= 20)})")
