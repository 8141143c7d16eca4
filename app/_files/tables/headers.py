"""Tells a table's titles, header and data apart, so that no row of data is taken for anything else."""

import re
import unicodedata
from collections.abc import Sequence

from tunedwaves._files.tables.numerals import is_number
from tunedwaves._files.tables.rows import SPACE, Lines, Row, split
from tunedwaves.models.errors import InputError

# A mistyped or missing number, which must not pass for a header.
_BROKEN_NUMBER = re.compile(r"[+\-−<>~(]?[.,]?\d\S*|[+-]?(?:na|nan|n/a|null|none|inf)|#.*[!?av]|[-?]", re.I)
_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|mean|average|median):?", re.I)


def _key(name: str) -> str:
    return re.sub(r"[\s_\-'\u200b]", "", unicodedata.normalize("NFKC", name).casefold())


def answers_to(cell: str, name: str) -> bool:
    """Plurals and a unit in brackets do not matter, unless the unit holds a factor."""
    bare = re.sub(r"[(\[](?:1/)?[^\d‰]*[)\]]$", "", _key(cell))
    return _key(name) in (_key(cell), bare, bare.removesuffix("s"))


def _numeric(row: Row) -> list[bool]:
    return [is_number(cell) for cell in row.cells]


def _first_data_row(rows: list[Row], names: Sequence[str], separator: str) -> int:
    typical = _numeric(rows[-1])
    named = None
    for index, row in enumerate(rows):
        numeric = _numeric(row)
        if _is_header(row, names):
            named = index
        elif named is not None and len(row.cells) >= len(rows[named].cells) and not any(numeric):
            # Under a known header, even a row without numbers is data.
            return index
        elif any(numeric) or all(_BROKEN_NUMBER.fullmatch(cell) for cell in row.cells if cell):
            # A title may hold a number, but does not look like the rows below.
            wordy = separator == SPACE and 2 * sum(numeric) < len(numeric) != len(typical)
            later = rows[index + 1 : index + 20]
            titled = numeric != typical and any(_is_header(row, names) for row in later)
            if named is not None or not (wordy or titled):
                return index
    return len(rows)


def _is_header(row: Row, names: Sequence[str]) -> bool:
    return not any(_numeric(row)) and any(answers_to(cell, name) for cell in row.cells for name in names)


def _filled(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _header(above: list[Row], comments: list[Row], first: Row, names: Sequence[str]) -> list[str]:
    """The row of names: a known one, even in a comment as numpy writes it, or else one that fits."""
    for row in above[-1:] + comments[-1:]:
        if _is_header(row, names) and (row in above or len(row.cells) == len(first.cells)):
            return row.cells
    fits = above and _filled(first.cells) <= len(above[-1].cells) <= len(first.cells)
    return above[-1].cells if fits else []


def _arrange(
    content: Lines, comments: Lines, names: Sequence[str], separator: str
) -> tuple[list[str], list[Row]]:
    """The header, and the rows of data at one width."""
    rows = split(content, separator)
    start = _first_data_row(rows, names, separator)
    if start == len(rows):
        raise InputError(f"line {rows[-1].line}: the table ends without a row of numbers")
    data = rows[start:]
    leading = [(number, line) for number, line in comments if number < data[0].line and '"' not in line]
    header = _header(rows[:start], split(leading, separator), data[0], names)
    # R writes no heading for its quoted row names.
    if header and len(header) + 1 == len(data[0].cells) and dict(content)[data[0].line].startswith('"'):
        header = ["", *header] if data[0].cells[-1] else header
    width = max(_filled(header), min(len(header), _filled(data[0].cells))) or _filled(data[0].cells)
    for line, cells in data:
        # Between spaces, a missing cell would shift the others.
        if any(cells[max(width, len(header)) :]) or (
            len(cells) < width and (separator == SPACE or not header)
        ):
            raise InputError(
                f"line {line}: it has {_filled(cells)} cells, but the "
                f"{'header' if header else 'first row'} has {width}"
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
    for line, cells in data[-3:]:
        if label := next(filter(_SUMMARY.fullmatch, cells), None):
            raise InputError(
                f"line {line}: {label!r} marks a summary, not data; delete it or start it with #"
            )
    return header[:width], data


def header_and_data(
    content: Lines, comments: Lines, names: Sequence[str], separators: list[str]
) -> tuple[list[str], list[Row]]:
    """By the first of the separators that gives rows of one width."""
    failures = []
    for separator in separators:
        try:
            return _arrange(content, comments, names, separator)
        except InputError as error:
            failures.append(error)
    raise failures[0]
