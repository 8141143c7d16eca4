"""The adaptive loop (solve, estimate, mark, refine), and when it ends without having met its tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError

# Why a mesh with these breaks is too large, if it is.
type Objection = Callable[[Floats], str | None]


def too_many(unknowns: int, limit: int | None) -> str | None:
    return f"{unknowns:,} unknowns, but max_unknowns is {limit:,}" if limit and unknowns > limit else None


@dataclass
class StoppingRule:
    """A loop ends when its mesh no longer changes or is too large, or when refinement has stalled.

    A round gains if it cuts the least excess so far by the factor `gain`. Refinement has stalled after
    `patience` rounds without a gain, or once the unknowns have grown by `idle_growth` without one.
    """

    objection: Objection
    gain: float = 0.7
    patience: float = 4
    idle_growth: float = math.inf
    # Each round at least halves the cells that matter, so this many reach the limits of a float.
    rounds: int = 30

    def __post_init__(self) -> None:
        self.reason = "refinement no longer helps"
        self.restart()

    def restart(self) -> None:
        """Forget the errors so far, since the problem itself has changed."""
        self._least, self._idle, self._unknowns = math.inf, 0, 0

    @property
    def gained(self) -> bool:
        return self._idle == 0

    def stalls(self, excess: float, unknowns: int = 0) -> bool:
        """Count a round whose error was `excess` times too large. While it is infinite, any round gains."""
        self.rounds, self._idle = self.rounds - 1, self._idle + 1
        if excess <= self.gain * self._least:
            self._least, self._idle, self._unknowns = excess, 0, unknowns
        return self.rounds <= 0 or self._idle >= self.patience or unknowns / self.idle_growth > self._unknowns

    def refuses(self, breaks: Floats) -> bool:
        if objection := self.objection(breaks):
            self.reason = f"the next mesh needs {objection}"
        return bool(objection)

    def stops(self, excess: float, breaks: Floats, finer: Floats, unknowns: int = 0) -> bool:
        return self.stalls(excess, unknowns) or np.array_equal(breaks, finer) or self.refuses(finer)

    def failure(self, rtol: float, state: str, advice: str = "") -> ConvergenceError:
        return ConvergenceError(
            f"rtol {rtol:g} was not reached: {state}, and {self.reason}. Ask for a larger rtol{advice}"
        )


@dataclass(frozen=True)
class Round[T]:
    """What one mesh gave: an `answer` whose error is `excess` times too large, and the way to a `finer` mesh.

    If no round meets the tolerance, the best is that of the least `rank`, and then of the least excess.
    """

    answer: T
    excess: float
    finer: Callable[[], Floats]
    unknowns: int = 0
    rank: Any = 0


def adapt[T](solve: Callable[[Floats], Round[T]], breaks: Floats, rule: StoppingRule) -> Round[T]:
    """The first round that meets its tolerance, or else the best. The `rule` then says why it stopped."""
    best = last = solve(breaks)
    while not last.excess <= 1:
        finer = last.finer()
        if rule.stops(last.excess, breaks, finer, last.unknowns):
            return best
        last = solve(breaks := finer)
        best = min(last, best, key=lambda each: (each.rank, np.nan_to_num(each.excess, nan=math.inf)))
    return last
