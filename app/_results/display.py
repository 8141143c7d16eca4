"""Numbers as a text table, an HTML table or strict JSON."""

import html
import json
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

# Rows of cells, the header first.
type Table = list[tuple[str, ...]]

_LONGEST_LIST = 24
_WIDTH = 100
# A number that has no error is shown whole if it is short enough to have been typed, and else roughly.
_TYPED_DIGITS, _DIGITS_WITHOUT_ERROR = 8, 4


def _builtin(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _plain(value: Any) -> Any:
    value = _builtin(value)
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, complex):
        return [_plain(value.real), _plain(value.imag)]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else repr(value)


def strict_json(value: Any) -> str:
    """A complex number becomes [re, im], and one that is not finite becomes null."""
    return json.dumps(_plain(value), allow_nan=False)


def _rounded(value: float, error: Any) -> str:
    if not math.isfinite(value) or not value or error == 0:
        return f"{value:.12g}"
    if not isinstance(error, float) or not math.isfinite(error):
        typed = float(f"{value:.{_TYPED_DIGITS}g}") == value
        digits = _TYPED_DIGITS if typed else _DIGITS_WITHOUT_ERROR
    else:
        # Down to the first digit of the error, or to its second after a 1, where one alone is too coarse.
        place = math.floor(math.log10(error) - math.log10(2) + 1e-12)
        digits = min(math.floor(math.log10(abs(value))) + 1 - place, 12)
    # A number that is smaller than its error still shows its sign and size.
    short = f"{value:.{max(digits, 1)}g}"
    # Rounding must not turn 1234 into 1.2e+03, nor pad 1.2e+08 with zeros that look like digits.
    return f"{float(short):.12g}" if abs(value) < 1e6 else short


def cell(value: Any, error: Any = None) -> str:
    """A number with the digits that its absolute error supports. An error of 0 says that it is exact."""
    if isinstance(value, complex):
        real = cell(value.real, error)
        return f"{real} {'-+'[value.imag > 0]} {cell(abs(value.imag), error)}i" if value.imag else real
    if isinstance(value, float):
        return _rounded(value, error)
    return "" if value is None else str(value)


def _rows(name: str, value: Any, error: Any) -> Iterator[tuple[str, ...]]:
    value, error = _builtin(value), _builtin(error)
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _rows(f"{name}.{key}", item, error.get(key) if isinstance(error, Mapping) else None)
    elif isinstance(value, list | tuple):
        if not value or len(value) > _LONGEST_LIST:
            yield name, f"({len(value) or 'no'} values)", ""
            return
        paired = isinstance(error, list | tuple) and len(error) == len(value)
        for index, item in enumerate(value):
            yield from _rows(f"{name}[{index}]", item, error[index] if paired else error)
    elif value is not None:
        known = isinstance(error, float) and 0 < error < math.inf
        yield name, cell(value, error), f"{error:.1e}" if known else ""


def summary_table(summary: Mapping[str, Any], errors: Mapping[str, Any]) -> Table:
    """One row for each number, rounded to its error."""
    rows = [row for name, value in summary.items() for row in _rows(name, value, errors.get(name))]
    return [("quantity", "value", "error"), *rows]


def column_table(columns: Mapping[str, Any]) -> Table:
    """Columns of one length, side by side."""
    rows = zip(*columns.values(), strict=True)
    return [tuple(columns), *(tuple(cell(_builtin(value)) for value in row) for row in rows)]


def printable(text: str) -> str:
    # Text from a file must not steer the terminal.
    return "".join(letter if letter.isprintable() else " " for letter in text)


def as_text(heading: str, table: Table, notes: Sequence[str]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = textwrap.wrap(heading, _WIDTH, subsequent_indent="    ")
    lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    for note in notes:
        lines += textwrap.wrap(f"Note: {note}", _WIDTH, subsequent_indent="      ")
    return "\n".join(map(printable, lines))


def as_html(heading: str, table: Table, notes: Sequence[str]) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        inner = "".join(f'<{tag} style="text-align:left">{html.escape(text)}</{tag}>' for text in cells)
        return f"<tr>{inner}</tr>"

    body = "".join(row(cells, "td") for cells in table[1:])
    return (
        f"<div><p><b>{html.escape(heading)}</b></p>"
        f"<table><thead>{row(table[0], 'th')}</thead><tbody>{body}</tbody></table>"
        + "".join(f"<p>Note: {html.escape(note)}</p>" for note in notes)
        + "</div>"
    )
