"""Timing that other work on the machine disturbs little."""

import time


def least_time(work, repeats=7):
    """The result, and the least processor time of some calls. The first call may compile, so it is extra."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, min(times[1:])


def verdict(met):
    return "met" if met else "MISSED"
