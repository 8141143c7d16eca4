"""Shares the batches of a simulation among ranks, shows progress, and keeps a checkpoint."""

import importlib
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from tunedwaves._runtime import ranks
from tunedwaves._runtime.checkpoint import Checkpoint
from tunedwaves._runtime.progress import progress
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.simulation.batch import Arrays, Batch, advance
from tunedwaves.simulation.plan import Plan

# The ranks meet after about this many updates of a site, which take a third of a second.
_UPDATES_PER_STAGE = 5e6


class RankGroup:
    """The ranks of a communicator, or this process alone if MPI is not in use."""

    def __init__(self, comm: Any) -> None:
        if comm is None and ranks.launched():
            importlib.import_module("mpi4py.MPI")
        self._comm = ranks.running_world() if comm is None else comm
        if self._comm is not None and not hasattr(self._comm, "allgather"):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}")
        self.rank: int = 0 if self._comm is None else self._comm.rank
        self.size: int = 1 if self._comm is None else self._comm.size

    def mine[T](self, items: list[T]) -> dict[int, T]:
        return {index: item for index, item in enumerate(items) if index % self.size == self.rank}

    def gather[T](self, work: Callable[[], T]) -> list[T]:
        """Collective: what the work gives on each rank. If it fails on one, it fails on all."""
        outcome: Any
        try:
            outcome = work()
        except (InputError, ConvergenceError) as error:
            outcome = error
        outcomes = [outcome] if self.size == 1 else self._comm.allgather(outcome)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes

    def on_first[T](self, work: Callable[[], T]) -> T | None:
        return self.gather(lambda: work() if self.rank == 0 else None)[0]

    def merge[T](self, work: Callable[[], dict[int, T]]) -> list[T]:
        """Collective: the numbered items of all ranks, in order."""
        items = {index: item for part in self.gather(work) for index, item in part.items()}
        return [items[index] for index in sorted(items)]


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads only slow down products of matrices as small as these."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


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

    def stage(first: int, last: int) -> float:
        advance(plan, list(batches.values()), first, last)
        return time.monotonic() - last_saved

    group.gather(set_up)
    length = int(min(max(_UPDATES_PER_STAGE * group.size / (plan.replicates * plan.sites), 1), 2000))
    last_saved = time.monotonic()
    with progress("simulate", plan.steps - done, show=show) as report:
        for first in range(done, plan.steps, length):
            last = min(first + length, plan.steps)
            unsaved = group.gather(partial(stage, first, last))[0]
            if checkpoint and (unsaved >= checkpoint.seconds or last == plan.steps):
                group.on_first(partial(checkpoint.write, last, current()))
                last_saved = time.monotonic()
            report(last - first)
    return current()
