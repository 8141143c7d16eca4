"""A failure on any rank ends all ranks, with one message."""

import os
import signal
import sys
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any

from tunedwaves._runtime import ranks

# The largest tag that every MPI allows. Collectives cannot be used: the other ranks may be in one already.
_TAG = 32767
_PATIENCE_SECONDS = 2.0


def _all_ranks_failed(world: Any) -> bool:
    """Each failed rank tells rank 0, which answers only if it has failed too and hears from all."""
    # Lower ranks give up sooner, so that the first of those that failed is the one to speak.
    deadline = time.monotonic() + _PATIENCE_SECONDS * (1 + world.rank / world.size)

    def hear_from(rank: int) -> bool:
        while not world.iprobe(rank, _TAG):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return world.recv(source=rank, tag=_TAG)

    if world.rank > 0:
        world.isend(True, 0, _TAG).free()
        return hear_from(0)
    if not all(map(hear_from, range(1, world.size))):
        return False
    for rank in range(1, world.size):
        world.send(True, rank, _TAG)
    return True


def end_all_ranks(speak: Callable[[], object], status: int) -> None:
    """Call `speak` on one rank. Return if every rank has failed; otherwise abort them all with `status`."""
    world = ranks.running_world()
    if world is None or world.size == 1:
        if ranks.is_first():
            speak()
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    together = _all_ranks_failed(world)
    try:
        if world.rank == 0 or not together:
            speak()
            sys.stderr.flush()
    finally:
        if not together:
            # The launcher drops output that it has not yet passed on.
            time.sleep(0.1)
            world.Abort(status)


def guard_script() -> None:
    """Under mpiexec, share the cores fairly, and make an uncaught exception end every rank."""
    if not ranks.launched():
        return
    # For a BLAS that is loaded in the middle of a solve, as scipy's is.
    os.environ.setdefault("OPENBLAS_DEFAULT_NUM_THREADS", "1")
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > (os.cpu_count() or 1):
        # With more ranks than cores, one that waits must make way for the one that it waits for.
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "50")
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    show = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if ranks.running_world() is None:
            show(kind, error, trace)
        else:
            end_all_ranks(lambda: show(kind, error, trace), 1)

    sys.excepthook = hook
