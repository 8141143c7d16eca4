"""Shares the histories of a survey among ranks, shows progress, and keeps a checkpoint."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tunedwaves._populations.genealogies.spectra import in_ranges
from tunedwaves._results.saved.checkpoint import Checkpoint
from tunedwaves._runtime.progress import progress
from tunedwaves._runtime.rank_group import RankGroup
from tunedwaves.models.errors import InputError
from tunedwaves.simulation.populations.engine import History, Schedule
from tunedwaves.simulation.populations.survey import LEAST_HISTORIES, UPDATES_PER_MINUTE, Survey

# The ranks meet after about this many updates, or this many histories, each.
_UPDATES_PER_STAGE, _HISTORIES_PER_STAGE = 3e7, 64
# The commonest alleles are the noisiest. They reach rtol in about this many pair times over rtol².
_PAIR_TIMES = 2.0


class Tracing:
    """Runs to `rtol`, or else for exactly `trees` trees. The first histories keep `keep` whole."""

    def __init__(self, survey: Survey, rtol: float, trees: int | None, keep: int, max_updates: float) -> None:
        self.survey, self._rtol, self._trees, self._keep = survey, rtol, trees, keep
        self._kept: list[list[Any]] = []
        if trees is None:
            affordable = UPDATES_PER_MINUTE / (4 * survey.pair_time_updates)
            usual = survey.schedule(min(_PAIR_TIMES / rtol**2, affordable))
            survey.wanted = max(LEAST_HISTORIES, math.ceil(keep / usual.trees))
        else:
            usual = survey.schedule(math.inf, least_gap=1)
            survey.wanted = max(min(trees, LEAST_HISTORIES), math.ceil(trees / usual.trees))
            usual = replace(usual, trees=math.ceil(trees / survey.wanted))
        self._usual, self._first_round = usual, survey.wanted
        if (updates := survey.wanted * survey.updates_of(usual)) > max_updates:
            raise InputError(
                f"this needs {updates:.1e} updates (about {updates / UPDATES_PER_MINUTE:.2g} minutes on one "
                f"core), above the limit of {max_updates:.1e}; ask for fewer trees or raise max_updates"
            )

    @property
    def settings(self) -> list[object]:
        """All that steers a run but its model, its size and its seed."""
        scales = [f"{value:.8g}" for value in self.survey.resolution]
        schedule = self._usual.burn_in, self._usual.gap, self._usual.trees, self._usual.samples
        return [self._rtol, self._trees, self._keep, *schedule, *scales]

    @property
    def relative_error(self) -> float:
        """The largest, of the pair time, the time to the common ancestor and the ranges of frequency."""
        numbers = self.survey.numbers()
        judged = numbers["pair_time"], numbers["ancestor_time"], self.survey.per_tree(in_ranges)
        return max(float(np.max((each.error + (each.value == 0)) / (each.value + 1e-300))) for each in judged)

    @property
    def kept(self) -> list[Any]:
        """Each tree's parents, times and leaves' positions, on the lattice's scales."""
        return [np.concatenate(part) for part in zip(*self._kept, strict=True)]

    def _schedule(self, index: int) -> Schedule:
        def share(total: int) -> int:
            return (total + self._first_round - 1 - index) // self._first_round * (index < self._first_round)

        trees, kept = self._usual.trees if self._trees is None else share(self._trees), share(self._keep)
        return replace(self._usual, trees=trees, kept=kept, keep_every=trees // max(kept, 1))

    def _work(self, indices: range) -> dict[int, History]:
        return {index: self.survey.run(index, self._schedule(index)) for index in indices}

    def _review(self, budget: float) -> None:
        if self._trees is None and self.survey.done == self.survey.wanted:
            self.survey.extend(self.relative_error / self._rtol, budget)

    def run(self, group: RankGroup, store: Checkpoint | None, budget: float, *, show: bool) -> None:
        """Collective. After the first round, no histories are added beyond a `budget` of updates."""
        survey = self.survey
        if store and (saved := group.on_first(store.read)):
            survey.done, survey.wanted, sums, self._kept = saved
            survey.sums[:] = sums
            # The limit on updates may have been raised.
            self._review(budget)
        each = min(math.ceil(_UPDATES_PER_STAGE / survey.updates_of(self._usual)), _HISTORIES_PER_STAGE)
        with progress("genealogies", 1, show=show) as report:
            while survey.done < survey.wanted:
                stage = range(survey.done, min(survey.done + each * group.size, survey.wanted))
                for history in group.merge(partial(self._work, stage[group.rank :: group.size])):
                    if history.schedule.kept or not survey.done:
                        self._kept.append([history.tree_parents, history.tree_times, history.tree_positions])
                    survey.add(history)
                self._review(budget)
                if store:
                    state = survey.done, survey.wanted, survey.sums, self._kept
                    group.on_first(partial(store.keep, state, last=survey.done == survey.wanted))
                report(survey.new_share(len(stage)))
