"""Order 1 by mean size, against one solve at the speed that it finds."""

from functools import partial

import numpy as np

import tunedwaves as tw
from benchmarks.distributions import PUBLISHED
from benchmarks.timing import least_time, verdict

_WRIGHT_FISHER = partial(tw.Model, offspring_variance=1)
CASES = {
    "diffusion": (tw.Model(kernel=tw.Diffusion(1)), 1e8),
    "diffusion, slow": (tw.Model(kernel=tw.Diffusion(1)), 100),
    "invasion": (tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(1)), 1e6),
    "staircase": (_WRIGHT_FISHER(kernel=tw.Staircase(1e-5, 0.01)), 1e8),
    "exponential": (_WRIGHT_FISHER(kernel=tw.Exponential(1e-5, 0.005)), 1e8),
    "both signs": (_WRIGHT_FISHER(kernel=tw.Exponential(1e-5, 0.005) + tw.Staircase(1e-3, -0.02)), 1e7),
    "ratchet": (_WRIGHT_FISHER(kernel=tw.Staircase(0.05, -0.005)), 1e4),
    "gamma, shape 0.2": (_WRIGHT_FISHER(kernel=PUBLISHED["gamma, shape 0.2"][0]), 1e4),
}
_MOST_TIMES = 2.5


def main():
    print("model               rtol   by size, ms  at its speed  ratio")
    ratios = []
    for name, (model, size) in CASES.items():
        for rtol in (1e-3, 1e-6):
            by_size = partial(tw.solve, model, mean_size=size, rtol=rtol)
            at_speed = partial(tw.solve, model, speed=by_size().speed, rtol=rtol)
            # In turns, so that other work on the machine disturbs both alike.
            turns = [[least_time(work, 1)[1] for work in (by_size, at_speed)] for _ in range(6)]
            search, once = np.min(turns, axis=0)
            ratios.append(search / once)
            print(
                f"  {name:18}{rtol:.0e}  {1e3 * search:11.1f}  {1e3 * once:12.1f}  {ratios[-1]:5.2f}",
                flush=True,
            )
    print(
        f"median {np.median(ratios):.2f}, largest {max(ratios):.2f} "
        f"(target {_MOST_TIMES}, {verdict(max(ratios) <= _MOST_TIMES)})"
    )
