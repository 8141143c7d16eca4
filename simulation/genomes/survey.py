"""Runs independent histories of whole genomes, as `populations.survey` does for classes of fitness.

A span of generations ends with a tree at each site, and so counts as that many steps. The means are over the
trees of everyone at all sites, after every span.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model
from tunedwaves.simulation.genomes.pilot import Pilot, TooLarge
from tunedwaves.simulation.genomes.population import SITES, SPAN, Population
from tunedwaves.simulation.populations import survey
from tunedwaves.simulation.populations.engine import Schedule
from tunedwaves.simulation.populations.pilot import pair_time_of
from tunedwaves.simulation.statistics import Measurement

# In pair times: the burn-in, the shortest and the longest history after it, and a usual survey.
_BURN_IN, _SHORTEST, _LONGEST, _USUAL = 6.0, 3.0, 100.0, 250.0
# Where no tree is kept: the pair times of a history, the fewest histories, and enough for their errors.
_MEASURED, _FEWEST, _ENOUGH = 15.0, 5, 10
# The most chances that the projection from the population to a sample may hold, which take 400 MB.
_MOST_CHANCES = 5e7


@dataclass(frozen=True, eq=False)
class History:
    """A row of the survey's sums, and the trees that were kept, in the real population's units."""

    schedule: Schedule
    sums: Floats
    tree_parents: Any
    tree_times: Floats
    tree_positions: Floats


class GenomeSurvey(survey.Survey):
    def __init__(self, model: Model, size: float, samples: int, seed: int, max_updates: float) -> None:
        self.scales = Pilot.of(model, size, samples, _USUAL, max_updates)
        self.rules = self.scales.rules
        if self.rules.size * samples > _MOST_CHANCES:
            raise TooLarge("a population that is small enough to simulate is too small for this sample")
        self._begin(model, samples, seed)

    @property
    def pair_time_updates(self) -> float:
        return self.scales.updates

    @property
    def resolution(self) -> tuple[float, float]:
        return self.rules.step, self.rules.pieces

    def updates_of(self, schedule: Schedule) -> float:
        return (schedule.burn_in + schedule.gap * schedule.trees) / SITES * SPAN * self.rules.updates

    def schedule(self, pair_times: float, least_gap: float = 1 / 8) -> Schedule:
        steps = self.scales.spans * SITES
        # The sites are partly independent, which saves about this much.
        length = min(max(pair_times / (SITES * survey.LEAST_HISTORIES), _SHORTEST), _LONGEST)
        gap = math.ceil(least_gap * steps)
        return Schedule(math.ceil(_BURN_IN * steps), gap, math.ceil(length * steps / gap), self.samples)

    @cached_property
    def _chances(self) -> Floats:
        """That a branch above each number of individuals (rows) is above each number of the sample."""
        logs = np.append(0, np.cumsum(np.log(np.arange(1, self.rules.size + 1))))

        def ways(total: Any, chosen: Any) -> Floats:
            return np.where(chosen <= total, logs[total] - logs[chosen] - logs[total - chosen], -np.inf)

        size, below, drawn = self.rules.size, np.arange(len(logs))[:, None], np.arange(1, self.samples + 1)
        return np.exp(
            ways(below, drawn) + ways(size - below, self.samples - drawn) - ways(size, self.samples)
        )

    def run(self, index: int, schedule: Schedule) -> Any:
        rules, random = (
            self.rules,
            np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(index,))),
        )
        population = Population(rules, int(random.integers(2**63)))
        population.live(math.ceil(schedule.burn_in / SITES))
        # Trees that reach back to the clone would be cut short, the more the deeper they are.
        while population.rooted < 0.9:
            population.live(1)
        population.forget()
        spans = 0
        nodes = schedule.kept, 2 * self.samples - 1
        parents, ages, fitness = (
            np.zeros(nodes, np.int32),
            np.zeros(nodes),
            np.zeros((nodes[0], self.samples)),
        )
        for tree in range(schedule.trees):
            population.live(more := math.ceil((tree + 1) * schedule.gap / SITES) - spans)
            spans += more
            kept, skipped = divmod(tree, schedule.keep_every)
            if kept < schedule.kept and not skipped:
                found = population.sample_tree(int(random.integers(SITES)), self.samples, random)
                parents[kept], ages[kept], fitness[kept] = found
        each = rules.step * schedule.trees / (spans * SITES)
        *lengths, stem = population.arrays["lengths"] @ self._chances * each
        sums = {
            "trees": schedule.trees,
            "time": spans * SPAN * rules.step,
            "advance": population.advance / rules.step,
            "substitutions": population.substitutions,
            "ancestor_time": population.root_times * each - stem,
            "updates": population.now * rules.updates,
        }
        row = np.array([*(sums.get(name, 0) for name in survey.SUMS), *lengths])
        return History(schedule, row, parents, ages * rules.step, fitness / rules.step)

    def add(self, history: Any) -> None:
        self.sums[self.done % survey.GROUPS] += history.sums
        self.done += 1

    def numbers(self) -> dict[str, Measurement]:
        def rate(name: str, per: str, known: float) -> Measurement:
            return survey.estimate(lambda mean: mean + known, self.column(per), self.column(name))

        speed, pressure = rate("advance", "time", self.rules.drift), self.model.kernel._cumulant(0.0, 1)
        speed = Measurement(speed.value + self.model.kernel._drift, speed.error)
        return {
            "speed": speed,
            "fitness_variance": Measurement(np.maximum(speed.value - pressure, 0), speed.error),
            "substitution_rate": rate("substitutions", "time", self.rules.fine_rate),
            "pair_time": self.per_tree(pair_time_of),
            "ancestor_time": rate("ancestor_time", "trees", 0),
        }

    def measure(
        self, shortfall: Callable[[], float], max_updates: float, advance: Callable[[float], object]
    ) -> None:
        """Run on this rank until the errors' `shortfall` is below 1, or the updates are used up."""
        affordable = max_updates / (self.pair_time_updates * survey.LEAST_HISTORIES) - _BURN_IN
        schedule = self.schedule(min(_MEASURED, affordable) * SITES * survey.LEAST_HISTORIES)
        self.wanted = min(max(int(max_updates / self.updates_of(schedule)), _FEWEST), _ENOUGH)
        while self.done < self.wanted:
            self.add(self.run(self.done, schedule))
            if self.done == self.wanted:
                self.extend(shortfall(), max_updates)
            advance(self.new_share(1))
