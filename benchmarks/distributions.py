"""Order 1 by mean size at rtol 1e-3, for distributions as people publish them, against a staircase."""

from scipy import stats

import tunedwaves as tw
from benchmarks.timing import least_time, verdict
from tunedwaves.models.frame import _cumulant_table

# Each with its population size.
PUBLISHED = {
    "gamma, shape 0.2": (tw.Gamma(0.1, -0.06, 0.2), 1e4),
    "gamma with lethals": (tw.Gamma(0.63, -0.0131, 0.186) + tw.Staircase(0.00189, -1), 12378),
    "gamma, shape 0.186": (tw.Gamma(0.1, -0.0131, 0.186), 12378),
    "lognormal": (tw.Distribution(0.63, stats.lognorm(s=4.58, scale=0.00063), sign=-1), 1e4),
    "five bins": (
        tw.Histogram([-1, -0.01, -1e-3, -1e-4, -1e-5, 0], [0.0554, 0.192, 0.14, 0.0624, 0.18]),
        1e4,
    ),
    "gamma, rare": (tw.Gamma(2e-4, -0.012, 0.3), 1e3),
}
_MOST_TIMES = 10


def _measure(kernel, size):
    model = tw.Model(kernel=kernel, offspring_variance=1)

    def solve():
        # Or the repeats would find the kernel's tables made.
        _cumulant_table.cache_clear()
        return tw.solve(model, mean_size=size, rtol=1e-3)

    wave, seconds = least_time(solve, 3)
    return seconds, wave.unknowns


def main():
    staircase, unknowns = _measure(tw.Staircase(1e-5, 0.01), 1e8)
    print("kernel                     ms  unknowns  staircases")
    print(f"  {'staircase':20}{1e3 * staircase:7.0f}  {unknowns:8}")
    for name, case in PUBLISHED.items():
        seconds, unknowns = _measure(*case)
        ratio = seconds / staircase
        print(
            f"  {name:20}{1e3 * seconds:7.0f}  {unknowns:8}  {ratio:10.1f}"
            f"  (target {_MOST_TIMES}, {verdict(ratio <= _MOST_TIMES)})",
            flush=True,
        )
    print("costs spread evenly in their logarithm up to 1, at the rate 0.02 for each decade; N = 1e4")
    for decades in (4, 8, 16):
        kernel = tw.Distribution(0.02 * decades, stats.loguniform(10.0**-decades, 1), sign=-1)
        seconds, unknowns = _measure(kernel, 1e4)
        print(
            f"  {decades:2} decades{1e3 * seconds:17.0f}  {unknowns:8}  {seconds / staircase:10.1f}",
            flush=True,
        )
