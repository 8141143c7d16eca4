"""The cost of a step against that of its random numbers, and the memory of short and long runs."""

import time
import tracemalloc
from typing import Any

import numpy as np

import tunedwaves as tw
from tunedwaves._stochastic import inputs
from tunedwaves.simulation.batch import Batch, advance
from tunedwaves.simulation.plan import Plan
from tunedwaves.simulation.request import Request

_DIFFUSION = tw.Model(kernel=tw.Diffusion(1))
_INVASION = tw.Model(kernel=tw.Diffusion(1), growth=tw.Step(1))
_CASES: dict[str, tuple[tw.Model, dict[str, Any]]] = {
    "diffusion, v = 6": (_DIFFUSION, {"speed": 6.0}),
    "diffusion, v = 3": (_DIFFUSION, {"speed": 3.0}),
    "invasion, v = 1.9": (_INVASION, {"speed": 1.9}),
    "staircase": (tw.Model(kernel=tw.Staircase(1e-3, 1)), {"speed": 0.5}),
    "exponential": (tw.Model(kernel=tw.Exponential(0.1, 1)), {"speed": 5.0}),
    "diffusion, N = 1e6": (_DIFFUSION, inputs.held_size([_DIFFUSION], 1e6, None)),
    "invasion, N = 1e3": (_INVASION, inputs.held_size([_INVASION], 1e3, None)),
}
_STEPS = 300


class _TimedDraws:
    """A generator that adds up the time spent in its own methods."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random, self.seconds = random, 0.0

    def __getattr__(self, name: str) -> Any:
        def draw(*arguments: Any, **options: Any) -> Any:
            start = time.process_time()
            numbers = getattr(self._random, name)(*arguments, **options)
            self.seconds += time.process_time() - start
            return numbers

        return draw


def _step_cost(model: tw.Model, constraint: dict[str, Any]) -> str:
    plan = Plan.of(Request(models=[model], **constraint))
    replicates = plan.batches(plan.replicates)[0]
    batch = Batch(plan, 0, replicates)
    advance(plan, [batch], 0, plan.burn_in_steps)
    draws: Any = _TimedDraws(batch.random)
    start = time.process_time()
    for _ in range(_STEPS):
        plan.process.step(batch.population, draws)
    seconds = time.process_time() - start
    each = 1e9 * seconds / (_STEPS * plan.sites * len(replicates))
    return (
        f"{plan.sites:4} sites, {each:4.0f} ns a site, {seconds / draws.seconds:.2f} times its random numbers"
    )


def _peak_megabytes(duration: float) -> float:
    tracemalloc.start()
    tw.simulate(_DIFFUSION, speed=3, replicates=32, duration=duration, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    print("A step (target: at most 2 times its random numbers)")
    for name, case in _CASES.items():
        print(f"  {name:20}{_step_cost(*case)}", flush=True)
    short, long = _peak_megabytes(20), _peak_megabytes(200)
    print(f"Peak memory: {short:.1f} MB, and {long / short:.2f} times that in a run 10 times as long")
