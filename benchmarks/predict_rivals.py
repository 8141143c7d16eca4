"""`predict` beside the simulator and SLiM, each run until its error bars are those of the prediction.

A simulation's cost goes as its bars to the power −2, so a shorter run is scaled to that accuracy.
SLiM is used if `slim` is on the path.
"""

import time

import numpy as np

import tunedwaves as tw
from benchmarks import slim
from benchmarks.timing import least_time
from tunedwaves.models.bars import NINE_IN_TEN
from tunedwaves.simulation.populations.survey import measure

SIZES = 10.0 ** np.arange(3, 13)
RATE, EFFECT = 1e-4, 0.01
KERNELS = {"one effect": tw.Staircase(RATE, EFFECT), "exponential": tw.Exponential(RATE, EFFECT / 3)}
# Generations for each size that SLiM can reach in some seconds, and the blocks that give its error.
GENERATIONS, BLOCKS = {1e3: 200_000, 1e4: 30_000}, 10


def beside_the_simulator(name, model):
    print(f"\n{name:11}  predict: seconds  bars of v, T₂  simulator: seconds    ratio  gap in v, T₂")
    measure(model, SIZES[0], rtol=0.1)
    for size in SIZES:
        found, ours = least_time(lambda size=size: tw.predict(model, fixed_size=size, progress=False), 1)
        start = time.process_time()
        run = measure(model, size, rtol=0.015)
        names, spent = ("speed", "pair_time"), time.process_time() - start
        theirs = spent * max(NINE_IN_TEN * run.errors[name] / found.errors[name] for name in names) ** 2
        bars = " ".join(f"{found.errors[name] / getattr(found, name):6.1%}" for name in names)
        gaps = " ".join(f"{getattr(found, name) / run.values[name] - 1:+6.1%}" for name in names)
        print(f"N = {size:<7.0e}  {ours:16.3f}  {bars}  {theirs:18.2f}  {theirs / ours:7.1f}  {gaps}")


def run_slim(size):
    """The speed, its standard error, and the processor time. The first block is the burn-in."""
    block = GENERATIONS[size] // BLOCKS
    fitness, spent = slim.mean_fitness(size, RATE, EFFECT, block, BLOCKS + 1)
    speeds = np.diff(fitness) / block
    return speeds.mean(), speeds.std(ddof=1) / np.sqrt(BLOCKS), spent


def beside_slim(model):
    print("\nSLiM, speed alone  simulated ± its bar  predicted  seconds  at predict's bar  times predict")
    for size in GENERATIONS:
        found, ours = least_time(lambda size=size: tw.predict(model, fixed_size=size, progress=False), 1)
        speed, error, spent = run_slim(size)
        theirs = spent * (NINE_IN_TEN * error / found.errors["speed"]) ** 2
        print(
            f"N = {size:<13.0e}  {speed:9.3e} ± {NINE_IN_TEN * error / speed:7.1%}  {found.speed:9.3e}  "
            f"{spent:7.1f}  {theirs:16.0f}  {theirs / ours:13.0f}"
        )


def main():
    models = {name: tw.Model(kernel=kernel, offspring_variance=1) for name, kernel in KERNELS.items()}
    for name, model in models.items():
        beside_the_simulator(name, model)
    if slim.installed():
        beside_slim(models["one effect"])
    else:
        print(slim.MISSING)
