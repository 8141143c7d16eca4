"""Progress bars, and signs of life from work whose length is not known."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from tunedwaves._runtime import ranks

# Of this process's own time, so that a busy machine or a compiler does not count. Each next wait is as long
# as all before it, which keeps a log short.
_QUIET_SECONDS = 10.0
_open_bars: list[str] = []


@contextmanager
def signs_of_life() -> Iterator[None]:
    """Rank 0 says on standard error that the work goes on, unless a bar shows it or was declined."""
    ended, start, clock = threading.Event(), time.process_time(), time.monotonic()

    def watch() -> None:
        due = _QUIET_SECONDS
        while not ended.wait(_QUIET_SECONDS / 10):
            if (spent := time.process_time() - start) > due and not _open_bars:
                advice = "; a larger rtol or a lower order ends sooner" * (due == _QUIET_SECONDS)
                print(
                    f"tunedwaves: still solving after {time.monotonic() - clock:.0f} s{advice}",
                    file=sys.stderr,
                )
                due = 2 * spent

    if ranks.is_first():
        # Under a tight limit on memory or threads, the solve matters more.
        with suppress(RuntimeError):
            threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def announce_wait(description: str, seconds: float, advice: str) -> None:
    """A line on rank 0's standard error, with or without a bar. A warning could be made to end the work."""
    from tqdm import tqdm

    if ranks.is_first():
        units = (("days", 86400), ("hours", 3600), ("minutes", 60))
        unit, length = next((each for each in units if seconds >= 2 * each[1]), ("seconds", 1))
        wait = f"{float(f'{seconds / length:.2g}'):,.0f} {unit}"
        tqdm.write(f"tunedwaves: at this pace, {description} needs about {wait} more. {advice}.", sys.stderr)


@contextmanager
def progress(description: str, total: float, *, show: bool = True) -> Iterator[Callable[[float], object]]:
    """A bar on rank 0's standard error, for work that lasts. Call what it gives with each amount done.

    with progress("sweep", len(points)) as advance:
        for point in points:
            ...
            advance(1)
    """
    _open_bars.append(description)
    try:
        if show and ranks.is_first():
            yield from _bar(description, total)
        else:
            yield lambda amount: None
    finally:
        _open_bars.pop()


def _bar(description: str, total: float) -> Iterator[Callable[[float], object]]:
    from tqdm import tqdm

    # A batch job's log keeps every redraw, so it gets few.
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    with tqdm(
        desc=description,
        total=total,
        file=sys.stderr,
        delay=1,
        mininterval=0.2 if watched else 5,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed}, {remaining} left",
    ) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n))
