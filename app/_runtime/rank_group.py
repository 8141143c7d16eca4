"""Independent jobs, shared among ranks without the finite-element stack."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tunedwaves._runtime import ranks
from tunedwaves._runtime.agreement import check_agreement
from tunedwaves._runtime.stack import start_mpi
from tunedwaves.models.errors import ConvergenceError, InputError


class RankGroup:
    """The ranks of a communicator, or this process alone if MPI is not in use.

    Pass a verb's `arguments` too, so that ranks which disagree on them are refused. That is collective.
    """

    def __init__(self, comm: Any, **arguments: object) -> None:
        if comm is None and ranks.launched():
            start_mpi()
        self._comm = ranks.running_world() if comm is None else comm
        if self._comm is not None and not hasattr(self._comm, "allgather"):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}")
        self.rank: int = 0 if self._comm is None else self._comm.rank
        self.size: int = 1 if self._comm is None else self._comm.size
        if arguments:
            check_agreement(self._comm, arguments)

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
