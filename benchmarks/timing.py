"""Timing that other work on the machine disturbs little."""

import resource
import sys
import time


def least_time(work, repeats=7):
    """The result, and the least processor time of some calls. The first call may compile, so it is extra."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, min(times[1:])


def peak_bytes(who=resource.RUSAGE_SELF):
    """The largest resident memory so far. Linux counts it in KiB, and macOS in bytes."""
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def verdict(met):
    return "met" if met else "MISSED"
