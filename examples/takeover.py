"""A mutator in an adapting Wright-Fisher population: its odds, and how long its fate stays open.

It mutates ten times as fast as the resident, pays 0.2% for that, and starts as 0.2% of the population.
Writes takeover.png.
"""

import numpy as np

import tunedwaves as tw

resident = tw.Model(kernel=tw.Staircase(rate=1e-4, effect=0.01), offspring_variance=1)
mutator = tw.Model(kernel=tw.Staircase(rate=1e-3, effect=0.01), offspring_variance=1)

wave = tw.transient(
    resident,
    speed=6e-5,
    times=np.arange(0, 2001, 100),
    order=2,
    variants={"mutator": mutator},
    costs={"mutator": 0.002},
    start={"resident": 0.998, "mutator": 0.002},
    rtol=1e-2,
)

chance = wave.mean_shares["mutator"][-1]
print(f"The mutator takes over with probability {chance:.2f}; a neutral label would with 0.002.")

# The mean of p(1 − p), where p is the mutator's share in one population, is 0 once every fate is decided.
undecided = wave.share_moments[:, 0, 1] / wave.share_moments[0, 0, 1]
print(f"Half of that uncertainty is gone by generation {np.interp(-0.5, -undecided, wave.times):.0f}.")

# The speed is held, so the populations that the mutator wins need fewer individuals to keep it up.
for name, probabilities in wave.mean_shares.items():
    size = np.exp(wave.log_type_sizes[name][-1]) / probabilities[-1]
    print(f"Where the {name} has won, the mean size is about {size:.3g}.")

wave.plot("takeover.png")
