"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tunedwaves._runtime import ranks


@contextmanager
def progress(description: str, total: float, *, show: bool = True) -> Iterator[Callable[[float], object]]:
    """A bar on rank 0's standard error, for work that lasts. Call what it gives with each amount done.

    with progress("sweep", len(points)) as advance:
        for point in points:
            ...
            advance(1)
    """
    if not (show and ranks.is_first()):
        yield lambda amount: None
        return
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
