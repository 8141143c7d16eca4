"""The cost of an order-1 solve at rtol 1e-6 with jumps, against diffusion.

The speeds give a mean size of about 1e8.
"""

from functools import partial

import numpy as np

import tunedwaves as tw
from benchmarks.timing import least_time, verdict

_RATE, _EFFECT = 1e-5, 0.01


def _table(rows):
    effects = np.random.default_rng(0).exponential(_EFFECT, rows)
    return tw.Tabulated(effects, np.full(rows, _RATE / rows))


def _measure(kernel, speed):
    """The time, the unknowns, and the error of ln N̄ against a finer solve of another degree."""
    model = tw.Model(kernel=kernel, offspring_variance=1)
    solve = partial(tw.solve, model, speed=speed)
    wave, seconds = least_time(solve, 4)
    return seconds, wave.unknowns, abs(wave.log_mean_size - solve(rtol=1e-8, degree=12).log_mean_size)


def main():
    # Each with its speed, and its target as a multiple of the time of another.
    cases = {
        "diffusion": (tw.Diffusion(_RATE * _EFFECT**2 / 2), 3.4e-6, None, None),
        "staircase": (tw.Staircase(_RATE, _EFFECT), 4.5e-5, 5, "diffusion"),
        "exponential": (tw.Exponential(_RATE, _EFFECT), 5e-4, 5, "diffusion"),
        "100 effects": (_table(100), 5e-4, None, None),
        "1,000 effects": (_table(1000), 5e-4, 20, "diffusion"),
        "10,000 effects": (_table(10_000), 5e-4, 10, "1,000 effects"),
    }
    print("kernel                  ms  unknowns  true error")
    times = {}
    for name, (kernel, speed, target, other) in cases.items():
        times[name], unknowns, error = _measure(kernel, speed)
        line = f"  {name:16}{1e3 * times[name]:8.1f}  {unknowns:8}  {error:10.1e}"
        if target:
            ratio = times[name] / times[other]
            line += f"  {ratio:.1f} times {other} (target {target}, {verdict(ratio <= target)})"
        print(line, flush=True)
