"""When an adaptive loop (solve, estimate, mark, refine) ends without having met its tolerance, and why."""

import math
from collections.abc import Callable
from dataclasses import dataclass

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

    def stops(self, excess: float, breaks: Floats, finer: Floats) -> bool:
        return self.stalls(excess) or np.array_equal(breaks, finer) or self.refuses(finer)

    def failure(self, rtol: float, state: str, advice: str = "") -> ConvergenceError:
        return ConvergenceError(
            f"rtol {rtol:g} was not reached: {state}, and {self.reason}. Ask for a larger rtol{advice}"
        )
