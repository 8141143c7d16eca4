"""The plain rows in the middle of a long table, which are split in one go.

Only its two ends and its odd lines are told apart one by one, so that a million rows take under a second.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tunedwaves._files.tables.rows import SPACE, Lines

# So many lines at each end show the header, the shape of the rows and any summaries.
_END = 300


@dataclass(frozen=True)
class Bulk:
    lines: NDArray[np.int64]
    cells: NDArray[np.object_]


def all_lines(text: str, skip: int) -> Lines:
    return list(enumerate(text.split("\n"), 1))[skip:]


def ends_of(text: str, skip: int) -> tuple[Lines, str, Lines]:
    """The first lines, the text of the middle, and the last lines. A short table has only the first."""
    *head, rest = text.split("\n", skip + _END)
    middle, *tail = rest.rsplit("\n", _END)
    if len(tail) < _END:
        return all_lines(text, skip), "", []
    last = list(enumerate(tail, len(head) + middle.count("\n") + 2))
    return list(enumerate(head, 1))[skip:], middle + "\n", last


def _plain_rows(separator: str, width: int) -> re.Pattern[str]:
    """A run of rows that hold a digit and `width` cells, and nothing like a comment or a quoted separator."""
    if separator == SPACE:
        cell, gap, margin = r'(?:[^\s"#]++|"[^\s"#]++")', r"[ \t]++", r"[ \t]*+"
    else:
        bare, gap, margin = rf'[^\n"#{separator}]*+', re.escape(separator), ""
        cell = rf'(?>"{bare}"|{bare})'
    row = rf"{margin}{cell}(?:{gap}{cell}){{{width - 1}}}{margin}"
    return re.compile(rf"(?:(?=[^\n0-9%/]*+[0-9]){row}\n)*+")


def take_bulk(middle: str, first: int, separator: str, width: int) -> tuple[Bulk, Lines]:
    """The plain rows of the text, whose first line has the number `first`, and its other lines."""
    pattern, runs, odd = _plain_rows(separator, width), [], []
    place, line, quoting = 0, first, False
    while place < len(middle):
        if not quoting and (run := pattern.match(middle, place)):
            runs.append(run[0])
            place, line = run.end(), line + run[0].count("\n")
        if place < len(middle):
            end = middle.index("\n", place)
            odd.append((line, middle[place:end]))
            quoting ^= odd[-1][1].count('"') % 2 == 1
            place, line = end + 1, line + 1
    text = "".join(runs).replace('"', "")
    cells = text.split() if separator == SPACE else text.replace("\n", separator).split(separator)[:-1]
    if separator != SPACE and (" " in text or not text.isascii() or ("\t" in text and separator != "\t")):
        cells = list(map(str.strip, cells))
    lines = np.delete(np.arange(first, line), np.array([number - first for number, _ in odd], dtype=int))
    return Bulk(lines, np.array(cells, dtype=object).reshape(-1, width)), odd
