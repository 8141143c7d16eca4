"""What was read from a table, in a few lines of text that kernels and saved results keep."""

import textwrap
from collections.abc import Iterable, Mapping

import numpy as np

from tunedwaves._results.display import printable
from tunedwaves.models.errors import ModelWarning, warn

_MOST_LISTED, _WIDTH = 8, 100


def listed(items: Iterable[str], most: int = _MOST_LISTED) -> str:
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def on_lines(lines: Iterable[int]) -> str:
    """Such as "line 3" or "lines 2-5, 9"."""
    numbers = np.sort(lines if isinstance(lines, np.ndarray) else np.fromiter(lines, int))
    firsts, lasts = numbers[np.diff(numbers, prepend=-1) > 1], numbers[np.diff(numbers, append=2**62) > 1]
    spans = (f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts.tolist(), lasts.tolist(), strict=True))
    return f"line{'s' * (len(numbers) > 1)} {listed(spans)}"


def close_account(source: str, facts: Mapping[str, str], doubts: list[str]) -> str:
    """The account as text. Its doubts are given as one warning too."""
    if doubts:
        warn(printable(f"{source}: {'. Also, '.join(doubts)}"), ModelWarning)
    lines = [f"Read from {source}:"]
    for label, text in [*facts.items(), *(("doubt", doubt) for doubt in doubts)]:
        lines += textwrap.wrap(
            text, _WIDTH, initial_indent=f"  {label:<11} ", subsequent_indent=" " * 14, break_on_hyphens=False
        )
    return "\n".join(map(printable, lines))
