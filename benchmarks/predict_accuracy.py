"""`predict` against the populations that had no part in its formulas, by regime. No noise is subtracted.

`python -m benchmarks.predict_accuracy PICTURE` draws the misses too.
"""

import math
import sys
import time
import warnings
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

import tunedwaves as tw
from benchmarks.populations import NAMES, Population, populations
from tunedwaves._results import style
from tunedwaves.models.bars import NINE_IN_TEN
from tunedwaves.solvers.population.forecast import TARGETS
from tunedwaves.solvers.population.theory import REGIMES

DRAWN = ("speed", "pair_time")


@dataclass(frozen=True)
class Trial:
    population: Population
    prediction: tw.Prediction
    seconds: float

    @classmethod
    def of(cls, population):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            prediction = tw.predict(population.model, fixed_size=population.size, progress=False)
        return cls(population, prediction, time.process_time() - start)

    def has(self, name):
        return name in self.population.measured and name in self.prediction.errors

    def miss(self, name):
        return self.population.miss(name, getattr(self.prediction, name))

    def bar(self, name):
        """The range in which the simulation's value should lie nine times in ten, with its own noise."""
        own = self.prediction.errors[name] / self.population.scale(name)
        return math.hypot(own, NINE_IN_TEN * self.population.noise(name))


def misses(trials, name):
    return np.abs([each.miss(name) for each in trials if each.has(name)])


def held(trials, name):
    return np.mean([abs(each.miss(name)) <= each.bar(name) for each in trials if each.has(name)])


def by_regime(trials):
    groups = {regime: [each for each in trials if each.prediction.regime == regime] for regime in REGIMES}
    return {regime: group for regime, group in groups.items() if group}


def tabulate(trials):
    print("Median miss / worst miss / bars that hold")
    print(f"{'regime':27} count theory", *(f"{name:>21}" for name in DRAWN))
    for regime, group in (by_regime(trials) | {"all": trials}).items():
        cells = (
            f"{np.median(misses(group, name)):7.1%} {misses(group, name).max():7.1%} {held(group, name):5.0%}"
            for name in DRAWN
        )
        print(
            f"{regime:27} {len(group):5} {sum(each.prediction.method == 'theory' for each in group):6}",
            *cells,
        )
    for name in NAMES:
        found, target = misses(trials, name), TARGETS.get(name, 0.1)
        print(
            f"{name}: median {np.median(found):.1%}, bars {held(trials, name):.0%}, worst {found.max():.1%}, "
            f"{(found <= target).sum()} of {len(found)} within {target:.0%}"
        )
    seconds = [each.seconds for each in trials]
    print(f"Processor time: median {np.median(seconds):.2f} s, longest {max(seconds):.1f} s")
    print("\nThe largest misses, against the targets")
    cases = [(each, name) for each in trials for name in DRAWN]
    for each, name in sorted(cases, key=lambda case: -abs(case[0].miss(case[1])) / TARGETS[case[1]])[:6]:
        population = each.population
        print(
            f"  {name} {each.miss(name):+.1%} (noise {population.noise(name):.1%}) "
            f"by {each.prediction.method}: N = {population.size:g}, {population.model.kernel!r}"
        )


def newcomers():
    lines = Path(__file__).with_name("newcomers.csv").read_text(encoding="utf-8").splitlines()
    found = defaultdict(list)
    for (size, rate, effect), rows in groupby(
        np.loadtxt(lines[3:], delimiter=","), lambda row: tuple(row[:3])
    ):
        model = tw.Model(kernel=tw.Staircase(rate, effect), offspring_variance=1)
        prediction = tw.predict(model, fixed_size=size, progress=False)
        for *_, own_effect, strength, _, simulated, noise in rows:
            variant = tw.Model(kernel=strength * model.kernel, offspring_variance=1)
            newcomer = (own_effect,) if strength == 1 else (variant, -own_effect)
            odds, error = (
                prediction.relative_fixation(*newcomer),
                prediction.relative_fixation_error(*newcomer),
            )
            bar = math.hypot(math.log1p(error / odds), NINE_IN_TEN * noise / simulated)
            found["mutations" if strength == 1 else "mutators"].append((math.log(odds / simulated), bar))
    print("\nOdds of fixation over the simulated ones")
    for kind, cases in found.items():
        logs, bars = np.transpose(cases)
        print(
            f"  {len(logs)} {kind}: {math.exp(logs.min()):.2f} to {math.exp(logs.max()):.2f}, "
            f"median miss {np.median(np.abs(logs)):.0%}, bars {np.mean(np.abs(logs) <= bars):.0%}"
        )


def draw(figure, trials):
    groups = by_regime(trials)
    for axes, name in zip(style.panels(figure, 2, 1), DRAWN, strict=True):
        start, limit = 0, 100 * TARGETS[name]
        axes.axhspan(-limit, limit, color=style.GREY, alpha=0.15, linewidth=0, label="target")
        centres = []
        for group in groups.values():
            for method, colour in (("theory", style.BLUE), ("simulation", style.VERMILION)):
                chosen = [
                    (at, each) for at, each in enumerate(group, start) if each.prediction.method == method
                ]
                x, y, bars = np.reshape(
                    [(at, each.miss(name), each.bar(name)) for at, each in chosen], (-1, 3)
                ).T
                label = None if start else f"by {method}"
                axes.errorbar(
                    x, 100 * y, 100 * bars, fmt="o", ms=3, elinewidth=0.7, color=colour, label=label
                )
            centres.append(start + (len(group) - 1) / 2)
            start += len(group) + 6
            axes.axvline(start - 3.5, color=style.GREY, linewidth=0.5)
        reach = max(2 * limit, 100 * (misses(trials, name).max() + TARGETS[name]))
        axes.set(ylabel=f"{name.replace('_', ' ')}: miss (%)", ylim=(-reach, reach), xlim=(-3.5, start - 3.5))
        axes.set_xticks(centres, [regime.replace(" ", "\n").replace("-", "-\n") for regime in groups], size=8)
    figure.axes[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
    figure.set_size_inches(10, 6)


def main(picture=None):
    trials = [Trial.of(each) for each in populations(fitted=False)]
    tabulate(trials)
    newcomers()
    if picture:
        style.render(lambda figure: draw(figure, trials), picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
