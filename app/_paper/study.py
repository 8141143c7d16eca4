"""What the figures share: the paper's two models, the length of the simulations, and the ranks."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tunedwaves as tw
from tunedwaves._runtime.progress import progress
from tunedwaves._runtime.rank_group import RankGroup

type Columns = dict[str, NDArray[Any]]
# All that a figure and its claims are made from. Each table becomes a CSV file.
type Tables = dict[str, Columns]

ADAPTATION = tw.Model(kernel=tw.Diffusion(D=1))
INVASION = tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(D=1))
INVASION_LIMIT = INVASION.speed_range[1]
# Far finer than a picture or a fitted exponent can show.
RTOL = 1e-4


@dataclass(frozen=True)
class Effort:
    """Simulations average `replicates` over a `duration`. A fixation experiment has `starts` of `runs`."""

    replicates: int
    duration: float
    starts: int
    runs: int


SHORT = Effort(replicates=128, duration=60, starts=20, runs=100)
FULL = Effort(replicates=384, duration=120, starts=50, runs=200)


@dataclass(frozen=True)
class Study:
    """The numbers depend on the `effort` and the `seed`, and not on the number of ranks."""

    effort: Effort
    seed: int = 0

    @property
    def alone(self) -> Any:
        """The communicator for work that one rank does by itself."""
        from mpi4py import MPI

        return MPI.COMM_SELF

    def stream(self, figure: int, index: int) -> int:
        """A seed of its own for each simulation, so that no two share their noise."""
        return int(np.random.SeedSequence([self.seed, figure, index]).generate_state(1)[0] >> 1)

    def simulate(self, seed: int, **options: Any) -> tw.Simulation:
        """Of adaptation. It is collective unless the options hold a `comm`."""
        length: dict[str, Any] = {"replicates": self.effort.replicates, "duration": self.effort.duration}
        return tw.simulate(ADAPTATION, seed=seed, **(length | options))

    def share[T, R](self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Collective: the work on each item, done by one rank alone. Every rank gets results and warnings."""
        group = RankGroup(None)
        mine = group.mine(list(items))

        def do_mine() -> dict[int, tuple[R, list[Warning | str]]]:
            done = {}
            with progress("points", len(mine)) as advance:
                for index, item in mine.items():
                    with warnings.catch_warnings(record=True) as caught:
                        done[index] = work(item), [each.message for each in caught]
                    advance(1)
            return done

        outcomes = group.merge(do_mine)
        for _, messages in outcomes:
            for message in messages:
                warnings.warn(message, stacklevel=2)
        return [result for result, _ in outcomes]


def columns_of(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def stacked(parts: Sequence[Mapping[str, Any]]) -> Columns:
    """Tables one below the other. A single value stands for a whole column of its table."""
    full = [dict(zip(part, np.broadcast_arrays(*part.values()), strict=True)) for part in parts]
    return {name: np.concatenate([part[name].ravel() for part in full]) for name in parts[0]}


def where(columns: Columns, **wanted: float) -> Columns:
    """The rows that have these values."""
    chosen = np.all([columns[name] == value for name, value in wanted.items()], axis=0)
    return {name: values[chosen] for name, values in columns.items()}
