"""Reads any source into a Table, under the options that all tables share.

table = read_table(path, names=("time", "control"))
time, control = table.column("time"), table.column("control")
table.keep_rows([time, control])
times = table.numbers(time)
"""

import inspect
from collections.abc import Mapping, Sequence

import numpy as np

from tunedwaves._files.tables import rows as splitting
from tunedwaves._files.tables.account import on_lines
from tunedwaves._files.tables.layout import arrange
from tunedwaves._files.tables.parts import Hints
from tunedwaves._files.tables.selection import Conditions, conditions, wanted_lines
from tunedwaves._files.tables.sources import Source, as_text
from tunedwaves._files.tables.table import Choice, Table
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError

MAX_ROWS, MAX_MEGABYTES = 1_000_000, 100.0

_MARKS = {"point": ".", "comma": ","}


def _choice(option: str, value: object, choices: Mapping[str, str]) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str) or choices.get(value.lower(), value) not in choices.values():
        raise InputError(f"{option} must be one of {', '.join(choices)}, not {value!r}")
    return choices.get(value.lower(), value)


def _word(option: str, value: object, *words: str) -> str | None:
    return _choice(option, value, dict(zip(words, words, strict=True)))


def read_table(
    source: Source,
    names: Sequence[object],
    headed: bool = False,
    *,
    where: Conditions = None,
    exclude: Conditions = None,
    sheet: Choice | None = None,
    missing: str = "refuse",
    header: bool | int | None = None,
    lines: object = None,
    comments: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    skip_rows: int = 0,
    max_rows: int = MAX_ROWS,
    max_megabytes: float = MAX_MEGABYTES,
) -> Table:
    """Read a table whose header, if it has one, is expected to hold one of the `names` that are text.

    A table that is `headed` has one, even if that is made of numbers.
    """
    chosen, mark = _choice("separator", separator, splitting.SEPARATORS), _choice("decimal", decimal, _MARKS)
    skip, limit = checks.whole("skip_rows", skip_rows, 0), checks.whole("max_rows", max_rows, 1)
    skip_missing = _word("missing", missing, "refuse", "skip") == "skip"
    if header is not None and not isinstance(header, bool):
        header = checks.whole("header, if not true or false,", header, 1)
    wanted, comments = wanted_lines(lines), _word("comments", comments, "skip", "data")
    kept, dropped = conditions("where", where), conditions("exclude", exclude)
    name, text, is_grid, known_header, hidden, doubts = as_text(source, sheet, limit, max_megabytes)
    expected = [each.removeprefix("name:") for each in names if isinstance(each, str)]
    header = known_header if header is None else header
    hints = Hints(expected, header, comments, wanted, is_grid, marks=known_header is None)
    too_long = InputError(f"{name} has more than {limit} rows; raise max_rows to read it")
    if text.count("\n") > 2 * limit + skip + 1000 and not is_grid:
        raise too_long
    try:
        parts = arrange(text.rstrip("\n"), skip, "\t" if is_grid else chosen, mark, hints)
    except InputError as error:
        raise InputError(f"{name}, {error}") from None
    parts.skipped["by skip_rows"] += range(1, skip + 1)
    parts.doubts += doubts
    table = Table(name, parts, hints, mark, skip_missing)
    if len(table.lines) > limit:
        raise too_long
    if headed and header is None and not table.header and len(table.lines) > 1:
        table.take_header()
    table.select(kept, dropped)
    if wanted is None and (unseen := table.lines[np.isin(table.lines, hidden)]).size:
        table.doubts.append(
            f"rows that are hidden or filtered out were read too, on {on_lines(unseen)}; name the rows of "
            f"data with lines, as in lines={table.lines[0]}- for all"
        )
    return table


OPTIONS = list(inspect.signature(read_table).parameters)[3:]
