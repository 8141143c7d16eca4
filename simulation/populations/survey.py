"""Runs independent histories of a population until their means are precise enough.

Histories are numbered, each has its own random numbers, and they are summed in order. So the result does
not depend on who ran which, nor on where a run was interrupted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model
from tunedwaves.simulation.populations.engine import Engine, History, Schedule
from tunedwaves.simulation.populations.pilot import BURN_IN, Pilot, pair_time_of
from tunedwaves.simulation.statistics import Measurement, jackknife

# On one core, roughly. An update is the work of one class or one lineage in one step.
UPDATES_PER_MINUTE = 5e9
# Histories are summed in this many groups, whose spread gives the errors. Fewer than the least give none.
GROUPS, LEAST_HISTORIES = 64, 16
# The longest and the shortest history after its burn-in, in pair times, and the memory that it should take.
_LONGEST, _SHORTEST, _MEMORY = 400.0, 12.0, 3e7
# The rtol down to which the errors of the usual step and spacing are smaller than the noise.
_USUAL_RTOL, _FINEST = 0.01, 3.0
# The most by which the number of histories grows before their errors are looked at again.
_MOST_GROWTH = 16
SUMS = ("trees", "time", "advance", "variance", "substitutions", "ancestor_time", "updates")


class Survey:
    """The sums over the first `done` histories, of `wanted` so far."""

    def __init__(self, model: Model, size: float, samples: int, seed: int, rtol: float) -> None:
        self._engine = Engine()
        fineness = min(max(math.sqrt(_USUAL_RTOL / rtol), 1), _FINEST)
        self.pilot = Pilot.of(model, size, fineness, self._engine)
        self.grid = self.pilot.grid
        self._begin(model, samples, seed)

    def _begin(self, model: Model, samples: int, seed: int) -> None:
        self.model, self.samples, self._seed = model, samples, seed
        self.done, self.sums = 0, np.zeros((GROUPS, len(SUMS) + samples - 1))
        self.wanted, self._left = LEAST_HISTORIES, 1.0

    @property
    def tree_updates(self) -> float:
        """About what one tree costs. Under strong selection most lineages last for much of a pair time."""
        waves = min(self.pilot.bearings.variance * self.pilot.bearings.pair_time**2 / 10, 1)
        length = 2 * math.log(self.samples) + waves * self.samples / 2
        return 3 * length * min(self.pilot.steps, self.pilot.updates / 10) + 8 * self.samples

    @property
    def pair_time_updates(self) -> float:
        """About what one pair time and one tree cost."""
        return self.pilot.updates + self.tree_updates

    @property
    def resolution(self) -> tuple[float, float]:
        """Histories can be added up only if they share these."""
        return self.grid.time_step, self.grid.spacing

    def updates_of(self, schedule: Schedule) -> float:
        steps = schedule.burn_in + schedule.gap * schedule.trees
        return self.pilot.updates * steps / self.pilot.steps + self.tree_updates * schedule.trees

    def schedule(self, pair_times: float, least_gap: float = 1 / 8) -> Schedule:
        """For a run of about this length. Trees are spaced so that they cost about as much as the history."""
        pilot = self.pilot
        gap = math.ceil(pilot.steps * min(max(self.tree_updates / pilot.updates, least_gap), 2))
        length = max(min(pair_times / LEAST_HISTORIES, _LONGEST, _MEMORY / pilot.memory), _SHORTEST)
        return Schedule(
            math.ceil(BURN_IN * pilot.steps), gap, math.ceil(length * pilot.steps / gap), self.samples
        )

    def run(self, index: int, schedule: Schedule) -> History:
        seed = np.random.SeedSequence(self._seed, spawn_key=(index,)).generate_state(1, np.uint64)
        while (history := self._engine.run(self.grid.rules, schedule, int(seed[0]) >> 1)).unfinished:
            schedule = replace(schedule, burn_in=2 * schedule.burn_in)
        return history

    def add(self, history: History) -> None:
        grid, schedule = self.grid, history.schedule
        step, spacing = grid.time_step, grid.spacing
        self.sums[self.done % GROUPS] += (
            schedule.trees,
            schedule.trees * schedule.gap * step,
            history.advance * spacing,
            history.variance * spacing**2 * step,
            history.displacements @ grid.law.mutations,
            history.ancestor_time * step,
            history.updates,
            *history.lengths * step,
        )
        self.done += 1

    def extend(self, excess: float, max_updates: float) -> None:
        """Want more histories, if the errors are `excess` times too large. Early errors are rough."""
        if excess > 1:
            affordable = max_updates / self.column("updates").sum()
            self.wanted = max(
                int(self.done * min(1.1 * excess**2 + 0.1, _MOST_GROWTH, affordable)), self.done
            )

    def new_share(self, count: int) -> float:
        """The share of a progress bar for the last `count` histories. More may yet be wanted."""
        ahead = self.wanted - self.done
        share = self._left * count / (count + ahead + self.wanted / 4) if ahead else self._left
        self._left -= share
        return share

    def column(self, name: str) -> Floats:
        return self.sums[: self.done, SUMS.index(name)]

    def per_tree(self, function: Callable[[Floats], Floats]) -> Measurement:
        """A function of the mean branch lengths, which lie along its argument's last axis."""
        return estimate(function, self.column("trees"), self.sums[: self.done, len(SUMS) :])

    def numbers(self) -> dict[str, Measurement]:
        grid, time, bearings = self.grid, self.column("time"), self.pilot.bearings
        adapts = self.model.growth._is_fitness
        speed = estimate(lambda advance: advance + grid.speed, time, self.column("advance"))
        if adapts and bearings.variance * bearings.pair_time**2 < 1:
            # Fisher's theorem gives the speed without the noise of drift, which may be most of it here.
            offset = grid.speed + grid.carried_effect
            fisher = estimate(lambda variance: variance + offset, time, self.column("variance"))
            speed = min(speed, fisher, key=lambda each: float(each.error))
        found = {
            "speed": speed,
            "substitution_rate": estimate(
                lambda rate: rate + grid.substitution_rate, time, self.column("substitutions")
            ),
            "pair_time": self.per_tree(pair_time_of),
            "ancestor_time": estimate(lambda mean: mean, self.column("trees"), self.column("ancestor_time")),
        }
        if adapts:
            found["fitness_variance"] = Measurement(
                np.maximum(speed.value - grid.mean_effect, 0), speed.error
            )
        return found


def estimate(function: Callable[[Floats], Floats], counts: Floats, sums: Floats) -> Measurement:
    if len(counts) > 1:
        return jackknife(function, counts, sums)
    value = function(sums / counts[0])[0]
    return Measurement(value, np.full(np.shape(value), np.inf))


@dataclass(frozen=True)
class Measured:
    """Means and their standard errors. `bias` is a further relative error, which is usually 0.

    The names are speed, substitution_rate, pair_time, ancestor_time and, for adaptation, fitness_variance.
    `converged` is False if `max_updates` ended the run first.
    """

    values: dict[str, float]
    errors: dict[str, float]
    bias: float
    converged: bool
    updates: float


def measure(
    model: Model,
    size: float,
    rtol: float = 0.01,
    seed: int = 0,
    progress: Callable[[float], object] | None = None,
    max_updates: float = UPDATES_PER_MINUTE,
) -> Measured:
    """Simulate until the speed, the variance and the pair time have standard errors of `rtol`.

    A speed near 0 is judged against 1 / pair_time². `progress` is called with shares that add up to 1.
    """
    survey = Survey(model, size, samples=8, seed=seed, rtol=rtol)
    affordable = max_updates / (4 * survey.pilot.updates)
    schedule = survey.schedule(min(0.15 / rtol**2, affordable))
    survey.wanted = min(max(int(max_updates / survey.updates_of(schedule)), 4), LEAST_HISTORIES)
    report = progress or (lambda share: None)
    while survey.done < survey.wanted:
        survey.add(survey.run(survey.done, schedule))
        if survey.done == survey.wanted:
            survey.extend(_relative_error(survey.numbers()) / rtol, max_updates)
        report(survey.new_share(1))
    numbers = survey.numbers()
    return Measured(
        {name: float(each.value) for name, each in numbers.items()},
        {name: float(each.error) for name, each in numbers.items()},
        survey.grid.bias,
        _relative_error(numbers) <= rtol,
        float(survey.column("updates").sum()),
    )


def _relative_error(numbers: dict[str, Measurement]) -> float:
    time, speed = numbers["pair_time"], numbers["speed"]
    errors = [time.error / time.value]
    if "fitness_variance" not in numbers:
        return float(max(*errors, speed.error / abs(speed.value)))
    errors.append(speed.error / max(abs(speed.value), time.value**-2))
    return float(max(*errors, speed.error / (numbers["fitness_variance"].value or 1)))
