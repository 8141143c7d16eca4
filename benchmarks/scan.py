"""Solves 200 seeded, realistic models from their mean size, and checks each against an exact identity."""

import time
import warnings
from dataclasses import replace

import numpy as np

import tunedwaves as tw


def realistic_model(seed: int) -> tuple[tw.Model, float]:
    """A model and a size: N from 1e4 to 1e12, rates from 1e-9 to 1e-2, effects from 0.001 to 0.1."""
    random = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    def part(sign: int):
        rate, effect = spread(1e-9, 1e-2), sign * spread(1e-3, 0.1)
        match random.integers(4):
            case 0:
                return tw.Staircase(rate, effect)
            case 1:
                return tw.Exponential(rate, effect)
            case 2:
                return tw.Gamma(rate, effect, spread(0.3, 5))
        effects = [sign * spread(1e-3, 0.1) for _ in range(random.integers(2, 9))]
        return tw.Tabulated(effects, rate * random.dirichlet(np.ones(len(effects))))

    signs = [(1,), (1, -1), (1, -1), (1, 1, -1)][random.integers(4)]
    return tw.Model(kernel=sum(map(part, signs)), offspring_variance=1), spread(1e4, 1e12)


def mean_fitness_misfit(wave: tw.Wave) -> float:
    """∫x c dx = b at order 1. The misfit is measured against the width of the wave.

    A short mesh lacks the bulk. There the identity says that the size is the same for every tilt.
    """
    first = wave._steady.first
    if first.tilt:
        return abs(replace(first, tilt=1.2 * first.tilt).log_size - first.log_size)
    x, widths = first.quadrature[0], first.signed_widths
    mean = np.average(x, weights=widths * np.exp(first.sampled_log_shape - first.sampled_log_shape.max()))
    return abs(mean - np.exp(-first.log_size)) * wave._units.length / wave.fitness_variance**0.5


def main(seeds=range(200)) -> None:
    seconds, misfits, short = [], [], 0
    for seed in seeds:
        model, size = realistic_model(seed)
        start = time.process_time()
        try:
            with warnings.catch_warnings(action="ignore"):
                wave = tw.solve(model, mean_size=size)
        except (tw.InputError, tw.ConvergenceError) as error:
            print(f"seed {seed}: {model.kernel!r}, N = {size:g}: {type(error).__name__}: {error}", flush=True)
            continue
        seconds.append(time.process_time() - start)
        misfits.append(mean_fitness_misfit(wave))
        short += any("rtol" in note for note in wave.notes)
    print(f"{len(seconds)} of {len(seeds)} models were solved, {short} with a warning about accuracy")
    median, most, longest = np.quantile(seconds, [0.5, 0.9, 1])
    print(f"seconds: median {median:.2f}, nine in ten under {most:.1f}, at most {longest:.0f}")
    print(f"largest misfit of the mean fitness, in widths of the wave: {max(misfits):.1e}")
