"""Shares the batches of a simulation among ranks, shows progress, and keeps a checkpoint."""

from functools import partial
from typing import Any

import numpy as np

from tunedwaves._results.saved.checkpoint import Checkpoint
from tunedwaves._runtime.progress import progress
from tunedwaves._runtime.rank_group import RankGroup
from tunedwaves.simulation.batch import Arrays, Batch, advance
from tunedwaves.simulation.plan import Plan

# The ranks meet after about this many updates of a site, which take a third of a second.
_UPDATES_PER_STAGE = 5e6


def settings(plan: Plan) -> list[object]:
    """All that steers a run but its models. Functions are known by eight digits of their values."""
    request, lattice = plan.request, plan.lattice
    x, times = lattice.x, np.linspace(0, plan.duration, 33).tolist()
    values: list[Any] = [
        x,
        [lattice.speed, lattice.time_step],
        *(f(x) for f in (*request.start, *request.fractions)),
    ]
    values += [u(x, time) for u in request.weights for time in times]
    if request.control is not None:
        values.append([request.control(time) for time in np.linspace(0, plan.duration, 1025)])
    if request.some_sizes is not None:
        values.append(request.some_sizes.ravel()[:: 1 + request.some_sizes.size // 10_000])
    counts = [plan.replicates, plan.burn_in_steps, plan.stride, plan.samples, plan.thinning]
    layout = [len(batch) for batch in plan.batches(plan.replicates)]
    return [
        request.seed,
        request.order,
        counts,
        layout,
        [[f"{v:.8g}" for v in row] for row in values],
    ]


def run(plan: Plan, group: RankGroup, checkpoint: Checkpoint | None, *, show: bool) -> list[Arrays]:
    """Collective: the final state of every batch."""
    saved = group.on_first(checkpoint.read) if checkpoint else None
    done, states = saved or (0, [])
    batches: dict[int, Batch] = {}

    def set_up() -> None:
        for index, replicates in group.mine(plan.batches(plan.replicates)).items():
            batches[index] = Batch(plan, index, replicates)
            if states:
                batches[index].restore(states[index])

    def current() -> list[Arrays]:
        return group.merge(lambda: {index: batch.state() for index, batch in batches.items()})

    def stage(first: int, last: int) -> bool:
        advance(plan, list(batches.values()), first, last)
        return checkpoint is not None and checkpoint.due

    group.gather(set_up)
    length = int(min(max(_UPDATES_PER_STAGE * group.size / (plan.replicates * plan.sites), 1), 2000))
    with progress("simulate", plan.steps - done, show=show) as report:
        for first in range(done, plan.steps, length):
            last = min(first + length, plan.steps)
            due = group.gather(partial(stage, first, last))[0]
            if checkpoint and (due or last == plan.steps):
                group.on_first(partial(checkpoint.write, (last, current())))
            report(last - first)
    return current()
