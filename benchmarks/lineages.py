"""A rival of `evolve` that shares nothing with it: serial dilution with an entry for every genotype."""

import numpy as np


def evolve(rate, mean, strength, bottleneck, factor, cycles, random):
    """One population with exponential gains. Its mean fitness and mean number of mutations at the end."""
    span, (fitness, carried), cells = np.log2(factor), np.zeros((2, 1)), np.array([bottleneck])
    for _ in range(cycles):
        growth = np.exp((fitness - fitness.max()) * span)
        growth *= bottleneck / (cells @ growth)
        # Each mutant arises at some time, and leaves copies in the transfer. Only those that leave any are
        # kept: a copy proposes its mutant, from gains that are tilted to cover its growth.
        tilt = 1 / (1 - mean * span)
        parents = np.repeat(np.arange(len(cells)), random.poisson(cells * growth * rate * span * tilt))
        drawn, left = random.exponential(mean * tilt, len(parents)), span * random.random(len(parents))
        gains = drawn * np.exp(-strength * fitness[parents])
        copies = 1 + random.poisson(
            2 ** (left - span) * growth[parents] ** (left / span) * np.exp(gains * left)
        )
        kept = random.random(len(parents)) * copies < np.exp(gains * left - drawn * span)
        old = random.poisson(cells * growth * np.exp(-rate * span))
        alive, parents = old > 0, parents[kept]
        fitness = np.append(fitness[alive], fitness[parents] + gains[kept])
        carried = np.append(carried[alive], carried[parents] + 1)
        cells = np.append(old[alive], copies[kept])
    return np.average(fitness, weights=cells), np.average(carried, weights=cells)
