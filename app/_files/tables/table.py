"""A table's cells, and the account of what became of each line."""

import numbers
import re
from collections.abc import Mapping, Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tunedwaves._files.tables import summaries
from tunedwaves._files.tables.account import close_account, listed, on_lines
from tunedwaves._files.tables.headings import Heading, answers_to, is_named, parse
from tunedwaves._files.tables.numerals import decimal_mark, is_missing, is_number, plain_numbers, to_number
from tunedwaves._files.tables.parts import Hints, Parts
from tunedwaves._files.tables.rows import Row
from tunedwaves._files.tables.selection import cells_meant, spelt_alike
from tunedwaves._files.tables.vocabulary import Meaning
from tunedwaves._files.text import suggestion
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

type Choice = str | int
type Rows = NDArray[np.intp]

# What a column holds is judged from this many of its rows.
_SAMPLE = 1000
# A whole number this many times the largest fraction below it is more likely a heading.
_OUTLIER = 5
_SHORT_WORD = re.compile(r"\n([^\n0-9]{1,12}+)(?=\n)")


class Table:
    """A `grid` of text, whose rows stood on the `lines`. `header` is empty if the table has none."""

    def __init__(self, source: str, parts: Parts, hints: Hints, mark: str | None, skip_missing: bool) -> None:
        self.source, self.header, self.doubts, self.parts = source, parts.header, parts.doubts, parts
        self._hints, self._given_mark, self._skip_missing = hints, mark, skip_missing
        self.width, self.lines_given = len(parts.rows[0].cells), hints.wanted is not None
        self.lines = np.array([row.line for row in parts.rows])
        self.grid = np.array([row.cells for row in parts.rows], dtype=object)
        self.chosen_by: list[int] = []  # The columns that `where` names.
        self._numbers: dict[tuple[int, bool], Floats] = {}
        self._samples: dict[int, Floats] = {}
        if parts.bulk:
            order = np.argsort(lines := np.concatenate([self.lines, parts.bulk.lines]), kind="stable")
            self.lines, self.grid = lines[order], np.concatenate([self.grid, parts.bulk.cells])[order]
            if hints.wanted:
                self._drop(np.flatnonzero(~hints.wanted(self.lines)), "not in lines")

    def _drop(self, rows: Rows, why: str) -> None:
        self.parts.skipped[why] += self.lines[rows].tolist()
        self.lines, self.grid = np.delete(self.lines, rows), np.delete(self.grid, rows, axis=0)
        self._samples.clear()
        self._numbers.clear()

    def take_header(self) -> None:
        """The first row, for a caller that needs a header although its cells may be numbers."""
        self.header, self.parts.header_line = self.grid[0].tolist(), int(self.lines[0])
        self.lines, self.grid = self.lines[1:], self.grid[1:]
        self.doubts[:] = [doubt for doubt in self.doubts if "header=true" not in doubt]

    def select(self, where: list[tuple[Choice, list[Any]]], exclude: list[tuple[Choice, list[Any]]]) -> None:
        def matching(choice: Choice, values: list[Any], *, needed: bool) -> Rows:
            cells = dict.fromkeys(self.cells(column := self.column(choice)))
            mark = self._mark_for(".") or ","
            meant = {k: v for value in values for k, v in cells_meant(value, cells, mark).items()}
            for text in (text for text, found in meant.items() if not found):
                fault = f"no row has {text!r} in {self.label(column)}; {suggestion(text, [*cells][:_SAMPLE])}"
                if needed:
                    raise InputError(f"{self.source}: {fault}")
                self.doubts.append(f"nothing was excluded, as {fault}")
            self.chosen_by += [column] * needed
            found = set().union(*meant.values())
            if near := spelt_alike(found, cells):
                self.doubts.append(
                    f"{listed(map(repr, near))} in {self.label(column)} did not match, but may be another "
                    f"spelling; list it in {'where' if needed else 'exclude'} too, or mend it"
                )
            return self.rows_with(column, found)

        if where or exclude:
            kept = np.full(len(self.lines), len(where))
            for condition in where:
                kept[matching(*condition, needed=True)] -= 1
            for condition in exclude:
                kept[matching(*condition, needed=False)] = 1
            if kept.all():
                raise InputError(f"{self.source}: where and exclude leave none of its rows")
            self._drop(np.flatnonzero(kept), "by where or exclude")

    def name(self, column: int) -> str:
        return self.header[column] if self.header else ""

    def heading(self, column: int) -> Heading:
        return parse(self.name(column))

    def label(self, column: int) -> str:
        """How messages refer to the column."""
        return f"column {column + 1}" + (f" ({self.name(column)[:60]!r})" if self.name(column) else "")

    def cells(self, column: int, most: int | None = None) -> list[str]:
        return self.grid[:most, column].tolist()

    def spelling(self, column: int) -> Choice:
        """How the user can choose the column."""
        name = self.name(column)
        plain = re.fullmatch(r"[^\W\d][\w. -]*", name) and self.header.count(name) == 1
        return name if plain else column + 1

    def words(self, column: int) -> set[str]:
        """The distinct cells that are no plain numbers. Far from the ends, only short ones without digits."""
        ends = {*self.grid[:_SAMPLE, column], *self.grid[-_SAMPLE:, column]}
        found = {cell for cell in ends if cell.strip("0123456789.eE+-") or not cell[-1:].isdigit()}
        if len(self.lines) > 2 * _SAMPLE and found:
            found.update(_SHORT_WORD.findall("\n".join(self.cells(column))))
        return found

    def rows_with(self, column: int, cells: Set[str]) -> Rows:
        return np.flatnonzero(np.fromiter(map(cells.__contains__, self.cells(column) if cells else ()), bool))

    def last_rows(self, count: int) -> list[Row]:
        return list(map(Row, self.lines[-count:].tolist(), self.grid[-count:].tolist()))

    @property
    def overview(self) -> str:
        """A sentence for the user who must choose a column."""
        if self.header:
            return f"Its columns are: {', '.join(name[:60] for name in self.header[:30])}"
        samples = {column + 1: self.sample(column) for column in self.numeric[:30]}
        spans = (f"{number} ({each.min():.3g} to {each.max():.3g})" for number, each in samples.items())
        return (
            f"It has {self.width} column{'s' * (self.width > 1)} and no header, so choose by number, from 1. "
            f"Those with numbers are: {', '.join(spans) or 'none'}"
        )

    def refusal(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {cause}")

    @cached_property
    def filled(self) -> list[int]:
        """The columns but for empty ones, and for the nameless row numbers that pandas and R write."""

        def counts_rows(column: int) -> bool:
            nameless = bool(self.header) and self.name(column) in ("", "Unnamed: 0")
            return column == 0 < self.width - 2 and nameless and all(map(str.isdigit, self.cells(0, _SAMPLE)))

        return [c for c in range(self.width) if any(self.grid[:, c]) and not counts_rows(c)]

    def sample(self, column: int) -> Floats:
        """Some of the column's numbers, roughly read. None if it holds more text than numbers."""
        if column not in self._samples:
            cells = [c for c in self.cells(column, _SAMPLE) if c[-1:].isdigit() or not is_missing(c)]
            if (values := plain_numbers(cells)) is None:
                values = np.array([value for cell in cells if (value := self._rough(cell)) is not None])
            self._samples[column] = values if 2 * len(values) >= len(cells) else np.empty(0)
        return self._samples[column]

    def _rough(self, cell: str) -> float | None:
        try:
            return to_number(cell, ".")
        except ValueError:
            return None

    @cached_property
    def numeric(self) -> list[int]:
        return [column for column in self.filled if self.sample(column).size]

    @cached_property
    def textual(self) -> list[int]:
        return sorted({*self.filled} - {*self.numeric})

    def matching(self, name: str) -> list[int]:
        """The columns of this name. One with a unit in words counts only if there is no other."""
        found = [index for index, cell in enumerate(self.header) if answers_to(cell, name)]
        return found or [index for index, cell in enumerate(self.header) if is_named(cell, name)]

    def find(self, name: str) -> int | None:
        """The index of the column of this name, if there is one."""
        found = self.matching(name)
        if len(found) > 1:
            exact = [index for index in found if self.header[index] == name]
            if len(exact) != 1:
                raise InputError(
                    f"{self.source}: several columns are named {name!r}; choose by its whole name or by its "
                    f"number out of {listed(map(self.label, found))}"
                )
            return exact[0]
        return found[0] if found else None

    def column(self, choice: Choice) -> int:
        """The index of a column that the user chose by name, or by number from 1."""
        if isinstance(choice, bool) or not isinstance(choice, str | numbers.Real):
            raise InputError(f"a column is chosen by its name or number, not by {choice!r}")
        way, text = re.fullmatch(r"(?:(name|number):)?(.*)", str(choice).strip(), re.S).groups()  # type: ignore[union-attr]
        if way != "name" and re.fullmatch(r"-?[0-9]{1,9}(\.0)?", text):
            number = int(float(text))
            named = None if way or text not in self.header else self.header.index(text)
            if named is None or 1 <= number <= self.width:
                index = checks.whole(f"{self.source}: a column's number", number, 1, self.width) - 1
                if named not in (None, index):
                    self.doubts.append(
                        f"{text} was taken to mean {self.label(index)}, though another column is named so; "
                        f"choose number:{text} or name:{text}"
                    )
                return index
        if (found := self.find(text)) is not None:
            return found
        hint = suggestion(text, self.header) if self.header else "it has no header, so choose by number"
        raise InputError(f"{self.source} has no column {text!r}; {hint}")

    def keep_rows(self, used: Sequence[int]) -> None:
        """Refuse a row of totals, and drop the rows that lack a value if that was asked for."""
        if not self.lines_given and (total := summaries.plain_total(self.last_rows(3))):
            raise InputError(
                f"{self.source}, line {total[0]}: {total[1]!r} marks a summary, not data; delete it, or name "
                f"the rows of data with lines, as in lines={self.lines[0]}-{total[0] - 1}"
            )
        for column in used if self._skip_missing else ():
            self._drop(self.lacking(column), "missing a value")
        if not len(self.lines):
            raise InputError(f"{self.source}: every row lacks a value in {listed(map(self.label, used))}")

    def lacking(self, column: int) -> Rows:
        return np.flatnonzero([not cell[-1:].isdigit() and is_missing(cell) for cell in self.cells(column)])

    @cached_property
    def _shown_mark(self) -> str | None:
        cells = set(self.grid[:_SAMPLE].ravel().tolist())
        return decimal_mark(cells) if any("," in cell or cell.count(".") > 1 for cell in cells) else "."

    def _mark_for(self, cell: str) -> str | None:
        """1.234 is a decimal unless the table shows decimal commas, and 1,234 only if it does."""
        if self._given_mark:
            return self._given_mark
        own = "," if "," in cell else "."
        return own if (self._shown_mark or ".") == own else None

    def numbers(self, column: int, *, percent: bool = False, gaps: bool = False) -> Floats:
        """With `percent`, a cell without that sign is read as if it had one. Call `keep_rows` first."""
        if (column, percent) not in self._numbers:
            self._numbers[column, percent] = self._read(column, percent, gaps)
        return self._numbers[column, percent]

    def _read(self, column: int, percent: bool, gaps: bool) -> Floats:
        cells = self.cells(column)
        written = [cell + "e-2" for cell in cells] if percent else cells
        if self._mark_for(".") == "." and (plain := plain_numbers(written)) is not None:
            return plain
        values = np.full(len(cells), np.nan)
        for index, cell in enumerate(cells):
            try:
                values[index] = to_number(cell + "%" * (percent and "%" not in cell), self._mark_for(cell))
            except ValueError as error:
                if gaps and is_missing(cell):
                    continue
                name = self.name(column)[:60]
                place = f"column {name}" if name and not is_number(name) else self.label(column)
                raise self.refusal(index, f"in {place}, {_fault(cell, error)}") from None
        return values

    def check_rows(self, values: Mapping[int, Floats], *, ordered: bool = False) -> None:
        """Doubt the rows that do not look like the others. `values` are those of the used columns.

        In `ordered` rows, one that equals a mean or a sum does so by design.
        """
        if not self.lines_given and (found := self._summaries(values, ordered)):
            first, lines = min(found), self.lines[[*found]]
            # What follows a summary at the foot is most likely more of it.
            end = first if first >= max(len(self.lines) - summaries.BLOCK, 2) else None
            others = on_lines(np.setdiff1d(self.lines[:end], lines)).partition(" ")[2].replace(", ", ",")
            example = f"lines={others}, or " if others and "more" not in others else ""
            self.doubts.append(
                f"what may be a summary on {on_lines(lines)} was read as data: line {self.lines[first]} "
                f"{found[first]}; give exclude, or name the rows of data with lines, as in "
                f"{example}lines={self.lines[0]}- for all"
            )
        if self._hints.header is None and not self.header and self._starts_with_names(values, ordered):
            self.doubts.append(
                f"line {self.lines[0]} was read as data, but may be a header made of numbers; "
                "give header=true or header=false"
            )

    def _summaries(self, values: Mapping[int, Floats], ordered: bool) -> dict[int, str]:
        """Row → why it looks like a summary."""
        unused, columns, first = (
            [c for c in range(self.width) if c not in values],
            [*values.values()],
            min(values),
        )
        labels = {c for c in unused if c < first or self.heading(c).meanings == {Meaning.LABEL}}
        labels |= {*self.textual[:1]} - {*values}
        last = self.last_rows(summaries.CONTEXT)
        found = {} if ordered else dict(summaries.by_arithmetic(last, sorted(labels), columns))
        for column in unused:
            for word in summaries.marked(self.words(column), names_rows=column in labels):
                rows = self.rows_with(column, {word}).tolist()
                # A label that most rows bear says how each was measured.
                if 2 * len(rows) <= max(len(self.lines), 3):
                    found |= {
                        r: f"is labelled {word[:40]!r}" for r in rows if summaries.suits(word, columns[0][r])
                    }
        return found

    def _starts_with_names(self, values: Mapping[int, Floats], ordered: bool) -> bool:
        if len(self.lines) < 2:
            return False
        first = self.grid[0].tolist()
        counted = self.width > 1 and first in ([str(i + base) for i in range(self.width)] for base in (0, 1))
        if ordered:
            points = next(iter(values.values()))
            return counted and points[1] <= points[0]
        if first == ["0"]:  # The name that pandas gives a lone column, unless the list rises from there.
            return bool((np.diff(values[0]) < 0).any()) and self.cells(0).count("0") == 1
        fractions = {c: each for c, each in values.items() if first[c].isdigit() and (each[1:] % 1).any()}
        return any(counted or each[0] > _OUTLIER * np.abs(each[1:]).max() for each in fractions.values())

    def account(self, used: Mapping[str, int], facts: Mapping[str, str]) -> str:
        """Call it last: it also warns of the doubts. `used` gives the column of each quantity."""
        columns = ", ".join(f"{role} from {self.label(column)}" for role, column in used.items())
        unused = [self.name(c)[:30] or f"column {c + 1}" for c in self.filled if c not in used.values()]
        parts = self.parts
        rows = [f"{len(self.lines)} used, on {on_lines(self.lines)}"]
        rows += [f"header on line {parts.header_line}" if self.header else "no header"]
        skipped = [
            f"{len(lines)} {part} ({on_lines(lines)})" for part, lines in parts.skipped.items() if lines
        ]
        lines = {
            "columns": columns + (f"; not used: {listed(unused, 20)}" if unused else ""),
            "rows": "; ".join([*rows, f"skipped: {', '.join(skipped) or 'none'}"]),
        }
        return close_account(self.source, lines | dict(facts), self.doubts)


def _fault(cell: str, error: ValueError) -> str:
    if is_missing(cell):
        cause = f"{cell!r} is not a number" if cell else "the cell is empty"
        return f"{cause}; missing=skip leaves such rows out"
    if cell == "=FORMULA":
        return "a formula has no value yet; open the workbook in a spreadsheet program and save it"
    advice = "" if is_number(cell) else "; write a number there, or name the rows of data with lines"
    return f"{cell[:40]!r} {error}{advice}"
