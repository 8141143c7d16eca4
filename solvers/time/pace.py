"""Foresees a long solve from the pace of its steps."""

import time
from collections.abc import Callable

# A solve that is likely to last so many seconds is announced.
_LONG = 60.0
# Seconds of this process's own time over which a pace is taken. The short steps of a start are soon over.
_TRIAL = 2.0


class Pace:
    """Calls `announce` at most once, with the seconds that are likely to be left. It steers nothing."""

    def __init__(self, announce: Callable[[float], object]) -> None:
        self._announce, self._said, self._born = announce, False, time.monotonic()
        self.begin(1)

    def begin(self, passes_left: int) -> None:
        """A new pass. `passes_left` is the fewest that may end the solve, this one included."""
        self._passes_left = passes_left
        self._mark = time.process_time(), time.monotonic(), 0.0
        self._warm = False

    def see(self, share: float) -> None:
        """The share of the pass that is done."""
        (own, wall, before), now = self._mark, (time.process_time(), time.monotonic(), share)
        if self._said or now[0] - own < _TRIAL or share <= before:
            return
        left = (self._passes_left - share) * (now[1] - wall) / (share - before)
        # The first trial includes the set-up.
        if self._warm and now[1] - self._born + left > _LONG:
            self._said = True
            self._announce(left)
        self._mark, self._warm = now, True
