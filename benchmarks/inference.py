"""Whether the intervals of `infer` hold, and what they cost beside rejection sampling.

Each data set is twelve replicates, assayed ten times, whose rate and mean effect are drawn from the prior.
Draws docs/figures/calibration.png.
"""

import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import stats

import tunedwaves as tw
from tunedwaves._inference import forward
from tunedwaves._inference.problem import Problem
from tunedwaves._results import style
from tunedwaves.solvers.inference.search import Search

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "calibration.png"
FREE = {"rate": (1e-7, 3e-5), "mean": (0.004, 0.025)}
MODEL = tw.Model(kernel=tw.Exponential(1e-6, 0.01), offspring_variance=1)
DILUTION, TIMES, NOISE = tw.SerialDilution(1e8, 1024), np.arange(100.0, 1001, 100), 0.005
# Rejection sampling keeps this many draws, which place the ends of an interval to about 2% of the posterior.
KEPT = 100


def _data(fitness):
    return tw.Trajectories(TIMES, fitness, dilution=DILUTION, noise=NOISE)


def simulated(rng):
    """A point of the prior's unit box, and data for it."""
    blank = _data(np.zeros((12, len(TIMES))))
    model = Problem.of(MODEL, blank, FREE).at(truth := rng.random(2))[0]
    fitness = forward.replicates(model, blank, TIMES, 12, rng)["fitness"]
    return truth, _data(fitness + rng.normal(0, NOISE, fitness.shape))


def _posterior(data, seed):
    problem = Problem.of(MODEL, data, FREE)
    model = forward.Forward(problem, seed, 1)
    search = Search(model.observed, [*problem.priors.values()], seed)
    while points := search.next_points():
        search.add(points, list(map(model.moments, points)))
    return search.posterior()


def calibrate(cases):
    """The rank of each truth in its posterior. The fits share the replicates of the points they visit."""
    simulate, pools = forward.replicates, {}

    def shared(model, *rest):
        return pools.get(model) or pools.setdefault(model, simulate(model, *rest))

    with mock.patch.object(forward, "replicates", shared):
        fits = [_posterior(data, seed) for seed, (_, data) in enumerate(cases)]
    ranks = np.array([(fit.draws < truth).mean(axis=0) for fit, (truth, _) in zip(fits, cases, strict=True)])
    widths = np.median([_widths(fit.draws) for fit in fits], axis=0)
    for name, column, width in zip(FREE, ranks.T, widths, strict=True):
        print(
            f"{name}: {np.mean(abs(column - 0.5) < 0.45):.1%} of {len(fits)} intervals hold the truth; "
            f"median width {width:.0%} of the prior's; "
            f"the ranks are uniform with p = {stats.kstest(column, 'uniform').pvalue:.2f}"
        )
    print(f"p_value is below 0.05 for {np.mean([fit.p_value < 0.05 for fit in fits]):.1%}")
    return ranks


def _draw(figure, ranks):
    for axes, name, column in zip(style.panels(figure, 2), FREE, ranks.T, strict=True):
        axes.axhspan(*stats.binom.interval(0.95, len(ranks), 0.1), color=style.GREY, alpha=0.2, lw=0)
        axes.hist(column, np.linspace(0, 1, 11), rwidth=0.9)
        axes.set(xlabel=f"share of the posterior below the true {name}", ylabel="data sets")


def _widths(draws):
    return np.ptp(np.quantile(draws, [0.05, 0.95], axis=0), axis=0)


def race(cases, rng, most=8000):
    """Rejection sampling gets the same simulator and summaries, and keeps the draws nearest to the data."""
    start = time.process_time()
    fits = [tw.infer(MODEL, data, free=FREE, progress=False) for _, data in cases]
    ours, start = (time.process_time() - start) / len(cases), time.process_time()
    points, sets = zip(*(simulated(rng) for _ in range(most)), strict=True)
    each = (time.process_time() - start) / most
    spans = np.log([high / low for low, high in FREE.values()])
    widths = np.array([_widths(np.log([*fit.samples.values()]).T) / spans for fit in fits])
    print(f"infer: {ours:.1f} s for each fit. Rejection sampling: {1000 * each:.1f} ms for each draw")
    every, distances = np.array([data.fitness for data in sets]), []
    for _, data in cases:
        summarise = forward._summaries(data, data)["fitness"]
        drawn = summarise(every)
        distances.append((((drawn - summarise(data.fitness)) / drawn.std(axis=0)) ** 2).sum(axis=1))
    for count in most // 2 ** np.arange(5)[::-1]:
        theirs = [_widths(np.array(points)[np.argsort(row[:count])[:KEPT]]) for row in distances]
        ratios = np.median(theirs / widths, axis=0)
        print(f"{count:>6} draws, {count * each:5.1f} s: widths × {ratios[0]:.2f} and × {ratios[1]:.2f}")


def main():
    warnings.simplefilter("ignore", tw.ModelWarning)
    rng = np.random.default_rng(2)
    cases = [simulated(rng) for _ in range(200)]
    ranks = calibrate(cases)
    style.render(lambda figure: _draw(figure, ranks), FIGURE)
    race(cases[:8], rng)
