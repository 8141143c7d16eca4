"""What `evolve` costs as N grows, beside two rivals; the settling time; and the diffusion of a front.

`python -m benchmarks.experiments FILE.py` takes the lineages' rival from a file of your own instead, whose
`evolve(terms, final_size, factor, strength, cycles, replicates, rng)` gives fitness as [0][time, replicate].
"""

import math
import runpy
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import tunedwaves as tw
from benchmarks import lineages, slim
from benchmarks.timing import least_time, verdict

RATE, MEAN, STRENGTH, FACTOR = 7.5e-5, 0.007, 10, 100


def model_of(kernel, **more):
    return tw.Model(kernel=kernel, offspring_variance=1, **more)


LENSKI = model_of(tw.Exponential(RATE, MEAN), epistasis=tw.DiminishingReturns(STRENGTH))


def timed(model, **options):
    return least_time(lambda: tw.evolve(model, progress=False, **options), 2)


def with_error(values):
    return f"{np.mean(values):.4f} ± {np.std(values, ddof=1) / math.sqrt(len(values)):.4f}"


def against_size():
    seconds = timed(LENSKI, dilution=tw.SerialDilution(5e8, FACTOR), times=[50_000])[1]
    print(f"Lenski's twelve populations through 50,000 generations: {seconds:.2f} s, {verdict(seconds < 2)}")
    print(
        "\nCost at 1e12 over that at 1e5 (target 3): 12 and 200 replicates, fixed size and diluted 100-fold"
    )
    for name, model in {
        "Lenski's": LENSKI,
        "one effect": model_of(tw.Staircase(1e-5, 0.01)),
        "exponential": model_of(tw.Exponential(1e-5, 0.01)),
        "rare exponential": model_of(tw.Exponential(1e-7, 0.01)),
        "gains and costs": model_of(tw.Exponential(1e-5, 0.005) + tw.Gamma(1e-3, -0.02, 0.3)),
    }.items():
        cells = []
        for replicates in 12, 200:
            for option, size in ("fixed_size", float), ("dilution", lambda n: tw.SerialDilution(n, FACTOR)):
                given = {"times": [500, 2000], "replicates": replicates}
                small, large = (timed(model, **given, **{option: size(n)})[1] for n in (1e5, 1e12))
                cells.append(f"{large / small:4.1f} ({large:.2f} s)")
        print(f"  {name:18}", *cells, flush=True)


def beside_lineages(path, cycles=300, replicates=12):
    print(f"\nLenski's model, {replicates} replicates of {cycles} cycles, beside one entry for each genotype")
    random = np.random.default_rng(0)
    if path:
        sys.path.insert(0, str(Path(path).parent))
        outside = runpy.run_path(path)["evolve"]
    for size in 5e6, 5e7, 5e8:
        dilution, start = tw.SerialDilution(size, FACTOR), time.process_time()
        if path:
            terms = [{"type": "Exponential", "rate": RATE, "mean": MEAN}]
            theirs = outside(terms, size, FACTOR, STRENGTH, [cycles], replicates, random)[0][-1]
        else:
            given = RATE, MEAN, STRENGTH, dilution.bottleneck, FACTOR, cycles, random
            theirs = [lineages.evolve(*given)[0] for _ in range(replicates)]
        spent = time.process_time() - start
        ours, seconds = timed(LENSKI, dilution=dilution, times=[cycles * dilution.generations])
        print(
            f"  final size {size:.0e}: here {with_error(ours.fitness)} in {seconds:.3f} s, there "
            f"{with_error(theirs)} in {spent:.2f} s: {spent / seconds:.1f} times as fast",
            flush=True,
        )


def beside_slim(rate=1e-4, effect=0.02, generations=1000):
    print(f"\nOne effect, 12 replicates of {generations} generations, beside SLiM")
    for size, runs in (1e3, 12), (1e4, 12), (1e5, 2):
        found = [slim.mean_fitness(size, rate, effect, generations, 1, seed + 1) for seed in range(runs)]
        spent = 12 * np.mean([seconds for _, seconds in found])
        ours, seconds = timed(model_of(tw.Staircase(rate, effect)), fixed_size=size, times=[generations])
        print(
            f"  N = {size:.0e}: here {with_error(ours.fitness)} in {seconds:.3f} s, SLiM "
            f"{with_error([each for each, _ in found])} in {spent:.1f} s: {spent / seconds:.0f} times",
            flush=True,
        )


def settling():
    print("\nThe predicted settling time over that of 2,000 replicates")
    gains = (
        tw.Staircase(1e-5, 0.01),
        tw.Exponential(1e-5, 0.003),
        tw.Gamma(1e-4, 0.002, 3),
        tw.Diffusion(1e-10),
    )
    for kernel in (
        *gains,
        tw.Staircase(0.02, -0.001),
        tw.Staircase(1e-4, 0.004) + tw.Exponential(2e-3, -0.004),
    ):
        ratios = []
        for size in 1e4, 1e6, 1e9:
            found = tw.predict(model_of(kernel), fixed_size=size, method="theory")
            times = np.linspace(0, 2 * found.settling_time, 21)
            run = tw.evolve(found.model, fixed_size=size, times=times, replicates=2000, progress=False)
            speeds, goal = np.diff(run.mean_fitness) / times[1], found.speed - 0.1 * abs(found.speed)
            k = int(np.argmax(speeds > goal))
            reached = times[1] * (k - 0.5 + (goal - speeds[k - 1]) / (speeds[k] - speeds[k - 1]))
            ratios.append(f"{found.settling_time / reached if k else math.nan:.2f}")
        print(f"  {kernel!r:80}", *ratios, flush=True)


def fronts():
    print("\nStep(1) with Diffusion(1): the front's diffusion constant, and the limit with L = ln(Ns/b)")
    model = replace(model_of(tw.Diffusion(1)), growth=tw.Step(1))
    for size in 1e2, 1e4, 1e6, 1e9, 1e12:
        log = math.log(size)
        run = tw.evolve(model, fixed_size=size, times=[max(3 * log**3, 4000)], replicates=24, progress=False)
        found, error, law = run.diffusion_constant, run.errors["diffusion_constant"], run.diffusion_law
        print(
            f"  N = {size:.0e}: {found:.3g} ± {error:.1g}, which is {found / law:.2f} of the limit, and "
            f"{found / law * (1 + 3 * math.log(log) / log) ** 3:.2f} of it with L + 3 ln L for L",
            flush=True,
        )


def main(path=None):
    warnings.simplefilter("ignore")
    against_size()
    beside_lineages(path)
    beside_slim() if slim.installed() else print(slim.MISSING)
    settling()
    fronts()


if __name__ == "__main__":
    main(*sys.argv[1:2])
