"""Shares replicates among ranks, shows progress, and keeps a checkpoint."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from tunedwaves._results.saved.checkpoint import Checkpoint
from tunedwaves._runtime.progress import announce_wait, progress
from tunedwaves._runtime.rank_group import RankGroup
from tunedwaves.models.arrays import Floats

# The ranks meet about this often, in seconds. After the second, a wait above the third is announced.
_STAGE, _SETTLED, _LONG_WAIT = 1.0, 5.0, 120.0

type Run = Callable[[int, range, Callable[[float], object]], Floats]


def run_replicates(
    run: Run, seed: int, count: int, group: RankGroup, store: Checkpoint | None, *, show: bool
) -> Floats:
    """Collective. Replicates lie along the second axis of what `run` gives, and of the result."""
    parts = (store and group.on_first(store.read)) or []
    done, each = sum(part.shape[1] for part in parts), 1
    left, begun, made, announced = max(count - done, 0), time.monotonic(), 0.0, False

    def report(amount: float) -> None:
        nonlocal made, announced
        advance(amount * group.size)
        made, spent = made + amount * group.size, time.monotonic() - begun
        if not announced and spent > _SETTLED and spent * (left - made) > _LONG_WAIT * made > 0:
            announced = True
            announce_wait("evolve", spent * (left / made - 1), "Fewer replicates or earlier times end sooner")

    def work(mine: range) -> tuple[Floats, float]:
        start = time.monotonic()
        return run(seed, mine, report), time.monotonic() - start

    with progress("evolve", left, show=show) as advance:
        while done < count:
            stage = min(each * group.size, count - done)
            first, last = (done - (-stage * rank // group.size) for rank in (group.rank, group.rank + 1))
            found, seconds = zip(*group.gather(partial(work, range(first, last))), strict=True)
            parts.extend(found)
            done, each = done + stage, each * (4 if max(seconds) < _STAGE / 4 else 1)
            if store:
                group.on_first(partial(store.keep, parts, last=done == count))
    return np.concatenate(parts, axis=1)[:, :count]
