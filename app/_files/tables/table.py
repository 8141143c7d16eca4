"""A lenient reader for any table of numbers. What it cannot read for certain, it refuses by line.

table = read_table(path, names=("time", "control"))
times = table.numbers(table.column("time"))
"""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves._files.atomic import PathLike
from tunedwaves._files.tables import rows as splitting
from tunedwaves._files.tables.headers import answers_to, header_and_data
from tunedwaves._files.tables.numerals import decimal_mark, to_number
from tunedwaves._files.tables.rows import SEPARATORS, Row
from tunedwaves._files.text import read_text, suggestion
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

MAX_ROWS, MAX_MEGABYTES = 1_000_000, 100.0

_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Table:
    """Rows of one width, as text. `header` is empty if the file has none."""

    source: str
    header: list[str]
    rows: list[Row]
    given_mark: str | None

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    @property
    def layout(self) -> str:
        """A sentence for the user who must choose a column."""
        if self.header:
            return f"Its columns are: {', '.join(self.header[:30])}"
        return f"It has {self.width} columns and no header, so choose by number, from 1"

    def refusal(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.rows[row].line}: {cause}")

    def find(self, name: str) -> int | None:
        """The index of the column of this name, if there is one."""
        found = [index for index, cell in enumerate(self.header) if answers_to(cell, name)]
        if len(found) > 1:
            found = [index for index in found if self.header[index] == name]
            if len(found) != 1:
                raise InputError(f"{self.source}: several columns are named {name!r}; choose one by number")
        return found[0] if found else None

    def column(self, choice: str | int) -> int:
        """The index of a column that the user chose by name, or by number from 1."""
        if isinstance(choice, str) and re.fullmatch(r"-?[0-9]{1,9}", choice.strip()):
            choice = int(choice)
        if isinstance(choice, numbers.Integral):
            return checks.whole(f"{self.source}: a column's number", choice, 1, self.width) - 1
        if not isinstance(choice, str):
            raise InputError(f"a column is chosen by its name or number, not by {choice!r}")
        if (index := self.find(choice)) is not None:
            return index
        hint = suggestion(choice, self.header) if self.header else "it has no header, so choose by number"
        raise InputError(f"{self.source} has no column {choice!r}; {hint}")

    @cached_property
    def _shown_mark(self) -> str | None:
        return decimal_mark(cell for row in self.rows[:1000] for cell in row.cells)

    def _mark_for(self, cell: str) -> str | None:
        """1.234 is a decimal unless the table shows decimal commas, and 1,234 only if it does."""
        if self.given_mark:
            return self.given_mark
        own = "," if "," in cell else "."
        return own if (self._shown_mark or ".") == own else None

    def numbers(self, column: int) -> Floats:
        name = self.header[column] if self.header else ""
        values = np.empty(len(self.rows))
        for index, row in enumerate(self.rows):
            cell = row.cells[column]
            # A heading such as "effect (%)" holds for each of its cells.
            text = f"{cell}%" if "%" in name and "%" not in cell else cell
            try:
                values[index] = to_number(text, self._mark_for(cell))
            except ValueError as error:
                cause = f"{cell[:40]!r} {error}" if cell else "the cell is empty"
                raise self.refusal(index, f"in column {name or column + 1}, {cause}") from None
        return values


def _choice(option: str, value: object, choices: dict[str, str]) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str) or choices.get(value.lower(), value) not in choices.values():
        raise InputError(f"{option} must be one of {', '.join(choices)}, not {value!r}")
    return choices.get(value.lower(), value)


def read_table(
    path: PathLike,
    names: Sequence[str],
    *,
    separator: str | None = None,
    decimal: str | None = None,
    skip_rows: int = 0,
    max_rows: int = MAX_ROWS,
    max_megabytes: float = MAX_MEGABYTES,
) -> Table:
    """Read a table whose header, if it has one, is expected to hold one of the `names`."""
    chosen, mark = _choice("separator", separator, SEPARATORS), _choice("decimal", decimal, _MARKS)
    skip, limit = checks.whole("skip_rows", skip_rows, 0), checks.whole("max_rows", max_rows, 1)
    text = read_text(path, max_megabytes)
    too_long = InputError(f"{path} has more than {limit} rows; raise max_rows to read it")
    if text.count("\n") > 2 * limit + skip + 1000:
        raise too_long
    content, comments = splitting.content_and_comments(text, skip)
    if content and (declared := re.fullmatch(r'"?sep=([,;|\t])"? *', content[0][1], re.I)):
        chosen, content = chosen or declared[1], content[1:]
    if not content:
        raise InputError(f"{path} has no rows")
    if len(content) > limit + 100:
        raise too_long
    try:
        separators = [chosen] if chosen else splitting.likely_separators(content, mark)
        header, rows = header_and_data(content, comments, names, separators)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    if len(rows) > limit:
        raise too_long
    return Table(str(path), header, rows, mark)
