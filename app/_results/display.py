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


def _digits(size: float, error: Any) -> int:
    """Significant digits down to the second of the error."""
    if not isinstance(error, float) or not 0 < error < math.inf or not 0 < size < math.inf:
        return 10
    return min(max(math.floor(math.log10(size)) - math.floor(math.log10(error)) + 2, 2), 12)


def _cell(value: Any, error: Any = None) -> str:
    if isinstance(value, complex):
        real = _cell(value.real, error)
        return f"{real} {'-+'[value.imag > 0]} {_cell(abs(value.imag), error)}i" if value.imag else real
    if isinstance(value, float):
        # Rounding to the error must not turn 1234 into 1.2e+03.
        return f"{float(f'{value:.{_digits(abs(value), error)}g}'):.12g}"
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
        known = isinstance(error, float) and math.isfinite(error)
        yield name, _cell(value, error), f"{error:.1e}" if known else ""


def summary_table(summary: Mapping[str, Any], errors: Mapping[str, Any]) -> Table:
    """One row for each number, rounded to its error."""
    rows = [row for name, value in summary.items() for row in _rows(name, value, errors.get(name))]
    return [("quantity", "value", "error"), *rows]


def column_table(columns: Mapping[str, Any]) -> Table:
    """Columns of one length, side by side."""
    rows = zip(*columns.values(), strict=True)
    return [tuple(columns), *(tuple(_cell(_builtin(value)) for value in row) for row in rows)]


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
        inner = "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{inner}</tr>"

    body = "".join(row(cells, "td") for cells in table[1:])
    return (
        f"<div><p><b>{html.escape(heading)}</b></p>"
        f"<table><thead>{row(table[0], 'th')}</thead><tbody>{body}</tbody></table>"
        + "".join(f"<p>Note: {html.escape(note)}</p>" for note in notes)
        + "</div>"
    )
