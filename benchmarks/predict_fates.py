"""The fates of single mutations among spread effects, against the line of descent of simulated populations.

The mutations that fix are counted by their effect, in classes of at least `LEAST` mutations each.
"""

import numpy as np

import tunedwaves as tw
from tunedwaves.simulation.populations.survey import Survey

POPULATIONS = [
    (1e5, tw.Exponential(1e-6, 0.003)),
    (1e7, tw.Exponential(3e-8, 0.003)),
    (1e7, tw.Exponential(1e-7, 0.003)),
    (1e5, tw.Exponential(1e-5, 0.003)),
    (1e7, tw.Exponential(1e-6, 0.003)),
    (1e8, tw.Exponential(1e-5, 0.002)),
    (1e5, tw.Exponential(1e-3, 0.002)),
    (1e6, tw.Gamma(1e-5, 0.001, 0.3)),
    (1e7, tw.Gamma(1e-4, 0.001, 0.3)),
    (1e8, tw.Gamma(1e-6, 0.006, 4)),
    (2e3, tw.Exponential(2e-3, 0.002)),
    (1e6, tw.Exponential(1e-5, 0.003) + tw.Exponential(1e-3, -0.003)),
    (1e4, tw.Exponential(0.01, -0.001)),
    (3e3, tw.Exponential(0.005, -0.002)),
]
UPDATES, LEAST, CLASSES = 3e8, 400, 6
# The simulator's lattice blurs moves by fewer sites than this.
NEAREST = 2


def simulated(model, size):
    """Moves on a lattice and its spacing, how often the line of descent made each, and anyone's chance to."""
    survey = Survey(model, size, samples=2, seed=1, rtol=0.01)
    schedule, counts, updates, index = survey.schedule(1e4, least_gap=2), 0, 0, 0
    while updates < UPDATES:
        history = survey.run(index, schedule)
        counts, updates, index = counts + history.displacements, updates + history.updates, index + 1
    law = survey.grid.law
    sites = law.lowest + np.arange(len(counts))
    return sites, survey.grid.spacing, counts, law.chances


def classes(model, size, sites, spacing, counts, chances):
    """The mean effect, the odds, and the predicted odds over those, with the noise of that ratio."""
    odds = tw.predict(model, fixed_size=size, method="theory").relative_fixation(sites * spacing)
    # A step of the simulator can hold several mutations, so the chances are normalised again.
    neutral, clear = counts.sum() * chances / (chances @ odds), np.abs(sites) >= NEAREST
    effects, counts, neutral, predicted = (
        each[clear] for each in (sites * spacing, counts, neutral, neutral * odds)
    )
    least, start = max(LEAST, counts.sum() / 10**3), 0
    for end in range(1, len(counts) + 1):
        total, left = counts[start:end].sum(), counts[end:].sum()
        if (total >= least and left >= LEAST) or end == len(counts):
            chosen = slice(start, end)
            mean = np.average(effects[chosen], weights=counts[chosen])
            yield mean, total / neutral[chosen].sum(), predicted[chosen].sum() / total, total**-0.5
            least, start = min(2 * total, counts.sum() / CLASSES), end


def main(simulate=simulated):
    misses = []
    for size, kernel in POPULATIONS:
        model = tw.Model(kernel=kernel, offspring_variance=1)
        found = list(classes(model, size, *simulate(model, size)))
        misses += [abs(ratio - 1) for *_, ratio, _ in found]
        print(f"N = {size:g}, {kernel!r}")
        print("".join(f"  {odds:8.3g}: {ratio - 1:+4.0%} ±{noise:.0%}" for _, odds, ratio, noise in found))
    print(
        f"{len(misses)} classes, as simulated odds: miss ± noise. Median miss {np.median(misses):.1%}, "
        f"worst {max(misses):.0%}, within 10%: {np.mean(np.array(misses) <= 0.1):.0%}"
    )
