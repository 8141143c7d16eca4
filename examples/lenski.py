"""Lenski's long-term experiment with E. coli: twelve populations through 50,000 generations.

The parameters are those of the simulations of Good et al., Nature 551:45 (2017). The measurements are gains
per generation in the competition assays of Wiser, Ribeck and Lenski (2013); up to generation 20,000, they are
means over the six populations that never became mutators. Nothing is fitted here. Writes lenski.png.
"""

import numpy as np

import tunedwaves as tw

model = tw.Model(
    kernel=tw.Exponential(rate=7.5e-5, mean=0.007), epistasis=tw.DiminishingReturns(10), offspring_variance=1
)
measured = {500: 0.076, 2000: 0.148, 10_000: 0.224, 20_000: 0.255, 50_000: 0.31}

run = tw.evolve(
    model,
    dilution=tw.SerialDilution(final_size=5e8, factor=100),
    times=np.arange(0, 50_001, 100),
    replicates=12,
    measured=(list(measured), list(measured.values())),
)
for generation, gain in measured.items():
    mean, spread = run.mean_fitness[generation // 100], run.fitness_spread[generation // 100]
    print(
        f"generation {generation:6}: measured {gain:.3f}, simulated {mean:.3f} with a spread of {spread:.3f}"
    )
run.plot("lenski.png")
