"""Reads any source into a Table, under the options that all tables share.

table = read_table(path, names=("time", "control"))
time, control = table.column("time"), table.column("control")
table.keep_rows([time, control])
times = table.numbers(time)
"""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from tunedwaves._files.tables import rows as splitting
from tunedwaves._files.tables.account import on_lines
from tunedwaves._files.tables.layout import arrange
from tunedwaves._files.tables.parts import Hints
from tunedwaves._files.tables.sources import Source, as_text
from tunedwaves._files.tables.table import Choice, Table
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError

MAX_ROWS, MAX_MEGABYTES = 1_000_000, 100.0

_MARKS = {"point": ".", "comma": ","}
# The separator is judged from this many of the last lines.
_SAMPLE = 1000


def _choice(option: str, value: object, choices: Mapping[str, str]) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str) or choices.get(value.lower(), value) not in choices.values():
        raise InputError(f"{option} must be one of {', '.join(choices)}, not {value!r}")
    return choices.get(value.lower(), value)


def _word(option: str, value: object, *words: str) -> str | None:
    return _choice(option, value, dict(zip(words, words, strict=True)))


def _wanted(lines: object) -> Callable[[int], bool] | None:
    if lines is None:
        return None
    if isinstance(lines, range):
        return lines.__contains__
    text = ",".join(map(str, lines)) if isinstance(lines, list | tuple | set | np.ndarray) else str(lines)
    spans = [re.fullmatch(r" *([0-9]{1,9}) *(-?) *([0-9]{0,9}) *", part) for part in text.split(",")]
    if not all(span and (span[2] or not span[3]) for span in spans):
        raise InputError(f"lines must be numbers and ranges of lines, such as 2-40,45-, not {text[:60]!r}")
    single = {int(span[1]) for span in spans if span and not span[2]}
    ranges = [(int(span[1]), int(span[3] or 10**9)) for span in spans if span and span[2]]
    return lambda line: line in single or any(low <= line <= high for low, high in ranges)


def read_table(
    source: Source,
    names: Sequence[object],
    *,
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
    """Read a table whose header, if it has one, is expected to hold one of the `names` that are text."""
    chosen, mark = _choice("separator", separator, splitting.SEPARATORS), _choice("decimal", decimal, _MARKS)
    skip, limit = checks.whole("skip_rows", skip_rows, 0), checks.whole("max_rows", max_rows, 1)
    skip_missing = _word("missing", missing, "refuse", "skip") == "skip"
    if header is not None and not isinstance(header, bool):
        header = checks.whole("header, if not true or false,", header, 1)
    wanted, comments = _wanted(lines), _word("comments", comments, "skip", "data")
    name, text, is_grid, known_header, hidden = as_text(source, sheet, limit, max_megabytes)
    expected = [each.removeprefix("name:") for each in names if isinstance(each, str)]
    hints = Hints(expected, known_header if header is None else header, comments, wanted)
    too_long = InputError(f"{name} has more than {limit} rows; raise max_rows to read it")
    if text.count("\n") > 2 * limit + skip + 1000 and not is_grid:
        raise too_long
    content, remarks, blank = splitting.content_and_comments(text, skip, marks=known_header is None)
    if content and (declared := re.fullmatch(r'"?sep=([,;|\t])"? *', content[0][1], re.I)):
        chosen, blank, content = chosen or declared[1], [content[0][0], *blank], content[1:]
    if not content and not remarks:
        raise InputError(f"{name} has no rows")
    if len(content) > limit + 100:
        raise too_long
    try:
        if is_grid or chosen:
            separators = ["\t" if is_grid else str(chosen)]
        else:
            numbered = any(re.search(r"\d", line) for _, line in content[-_SAMPLE:])
            sample = content if numbered else sorted(content + [each[:2] for each in remarks])
            separators = splitting.likely_separators(sample, mark)
        layout = arrange(content, remarks, separators, hints, is_grid=is_grid)
    except InputError as error:
        raise InputError(f"{name}, {error}") from None
    if len(layout.rows) > limit:
        raise too_long
    layout.skipped["blank"] += blank
    layout.skipped["by skip_rows"] += range(1, skip + 1)
    if wanted is None and (unseen := set(hidden) & {row.line for row in layout.rows}):
        layout.doubts.append(
            f"rows that are hidden or filtered out were read too, on {on_lines(unseen)}; name the rows of "
            f"data with lines, as in lines={layout.rows[0].line}- for all"
        )
    return Table(name, layout, hints, mark, skip_missing)
