"""A column's numbers in plain units, by what its heading, its cells and the prose around it say."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tunedwaves._files.tables.account import listed
from tunedwaves._files.tables.headings import answers_to, is_named, parse, unit_in_prose
from tunedwaves._files.tables.table import Choice, Table
from tunedwaves._files.tables.vocabulary import FRACTIONS, Meaning
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

type Unit = float | str | None

_BASES = {"log10": 10.0, "log2": 2.0, "ln": math.e}
_PERCENT = 0.01
# Under a factor this small, cells this small seem to hold the factor already.
_SMALL = 1e-3
# "Per 100 generations" may be the model's own unit of time.
_PER_MANY = re.compile(r"(?:per|/) 10+$")
_SPEAKS_OF_VALUES = re.compile(r"\b(?:effects?|rates?|values?|units?|s)\b.* (?:in|as|are|is|x|×) ", re.I)
# Cells that may state a unit are sought in this many rows.
_SAMPLE = 200


def check_unit(option: str, unit: object) -> Unit:
    if isinstance(unit, str):
        if (word := unit.strip().lower()) in _BASES:
            return word
        if word not in FRACTIONS:
            raise InputError(f"{option} must be a number, percent, or {listed(_BASES)}, not {unit!r}")
        return FRACTIONS[word]
    return None if unit is None else checks.parameter(option, unit)


def check_sign(sign: object) -> int | None:
    if sign is not None and (
        isinstance(sign, bool) or not isinstance(sign, int | float | np.number) or abs(sign) != 1
    ):
        raise InputError(f"sign must be 1 or -1, not {sign!r}")
    return None if sign is None else 1 if sign == 1 else -1


def _give(option: str) -> str:
    return f"give {option}, the number that each cell is multiplied by (1 for none)"


@dataclass(frozen=True)
class Column:
    """A column that is used as a `role`, such as "effect". `choice` and `unit` are as the user gave them."""

    table: Table
    index: int
    role: str
    choice: Choice | None
    unit: Unit

    def doubt(self, what: str, settle: str | None = None) -> None:
        advice = settle or _give(f"{self.role}_unit")
        self.table.doubts.append(f"{self.table.label(self.index)} {what}; {advice}")

    def read(
        self, *, relative: bool = False, rescaled: float = 1.0, gaps: bool = False
    ) -> tuple[Floats, str]:
        """The values, and a few words on their unit.

        Of `relative` values only the ratios matter. `rescaled` is what the caller multiplies them by.
        With `gaps`, a missing value is NaN.
        """
        table, heading = self.table, self.table.heading(self.index)
        if isinstance(self.unit, str):
            with np.errstate(over="ignore"):
                return self._finite(
                    _BASES[self.unit] ** table.numbers(self.index, gaps=gaps)
                ), f"from its {self.unit}"
        factor, reason = self.unit or heading.factor, "given" if self.unit else listed(heading.units)
        if not self.unit and factor != 1 and "%" not in reason and math.isclose(factor, rescaled):
            self.doubt(f"is in {reason!r}, which time_scale seems meant to convert, so only that was applied")
            factor = 1
        values = table.numbers(self.index, percent=factor == _PERCENT, gaps=gaps)
        cells = table.cells(self.index)
        signs = ["%" in cell for cell in cells] if "%" in "".join(cells) else []
        if not self.unit:
            self._check_words(relative, rescaled)
            if factor != _PERCENT and any(signs) and np.nan_to_num(values)[~np.array(signs)].any():
                self.doubt("has a per cent sign in some cells only, and the others were read as they stand")
            if factor <= _SMALL and np.abs(values).max() < _SMALL and not relative:
                self.doubt(f"was multiplied by {factor:g}, though its cells may hold that factor already")
        if factor not in (1, _PERCENT):
            with np.errstate(over="ignore"):
                # 10 / 1e6 is the float nearest to 1e-5, and 10 × 1e-6 is not.
                divisor = float(f"{1 / factor:.15g}")
                values = self._finite(values / divisor if divisor.is_integer() else values * factor)
        said = f"× {factor:g} ({reason})" if factor != 1 else "from per cent" if any(signs) else "as written"
        return values, said + (f", per {heading.per}" if heading.per else "")

    def _finite(self, values: Floats) -> Floats:
        if np.isinf(values).any():
            row = int(np.isinf(values).argmax())
            raise self.table.refusal(row, f"the number is too large for this {self.role}_unit")
        return values

    def _check_words(self, relative: bool, rescaled: float) -> None:
        table, heading, option = self.table, self.table.heading(self.index), f"{self.role}_unit"
        # The natural logarithm of a fitness is an effect.
        if (
            heading.logarithm and self.role == "effect" and heading.means(Meaning.FITNESS)
        ) or heading.logarithm in ("lfc", "logfc"):
            if heading.logarithm not in ("ln", "log", "loge"):
                self.doubt(
                    "was read as it stands, but an effect is a natural logarithm",
                    f"give {option}: 0.693147 for log2, 2.302585 for log10, or 1",
                )
        elif heading.logarithm:
            self.doubt(
                "was read as it stands, but may hold logarithms", f"give {option}: {listed(_BASES)} or 1"
            )
        if heading.means(Meaning.CUMULATIVE) and self.role == "rate":
            self.doubt("may be a running sum", f"choose another column, or give {option}=1")
        if relative:
            return
        name = table.name(self.index)
        # Under any other name, or by the user's choice, the numbers may be wanted as they stand.
        found_by_us = self.choice is None and is_named(name, self.role) and not answers_to(name, self.role)
        if heading.scaled and rescaled == 1 and found_by_us:
            raise InputError(
                f"{table.source}: in the heading of {table.label(self.index)}, {heading.scaled[0]!r} "
                f"does not say for certain how the numbers were scaled; {_give(option)}"
            )
        # Whoever typed the name has seen its words, but may trust the reader with its unit.
        typed = isinstance(self.choice, str) and not re.fullmatch(r"(number:)?\d+", self.choice.strip())
        named = typed or name == self.role or (self.choice is not None and len(heading.name) == 1)
        if words := heading.scaled + heading.unclear + ([] if named else heading.unknown):
            self.doubt(f"has a heading in which {listed(map(repr, words))} could be a unit")
        elif self.role != "rate" and heading.per and any(map(_PER_MANY.match, heading.units)):
            self.doubt(f"was converted from {heading.units[0]!r} to per {heading.per}")
        elif self.choice is None and heading.means(Meaning.ERROR):
            self.doubt(f"may hold an error bar, not the {self.role}", f"give {self.role}_column")
        elif self.index == 0 and table.parts.header_mark == "%" and not table.parts.skipped["comment"]:
            self.doubt("has a % before its heading, which was taken for the mark of a comment")


def _remarks(table: Table, columns: list[Column]) -> Iterator[tuple[int, str]]:
    """The cells and headings of other columns that may speak of units, with their lines."""
    filled, textual = set(table.filled), set(table.textual)
    for index in sorted({*range(table.width)} - {column.index for column in columns}):
        if index not in filled or _SPEAKS_OF_VALUES.search(table.name(index)):
            yield table.parts.header_line, table.name(index)
        of_units = table.heading(index).means(Meaning.UNIT)
        cells = table.cells(index, _SAMPLE) if of_units or index in textual else []
        for line, cell in zip(table.lines, cells, strict=False):
            alone = bool(parse(cell).units) and parse(cell).is_unit and not re.search(r"\d", cell)
            if of_units or alone or _SPEAKS_OF_VALUES.search(cell[:_SAMPLE]):
                yield line, f"({cell})"


def check_units(table: Table, columns: list[Column]) -> None:
    """Doubt a unit that stands elsewhere than in a heading, and units of time that differ."""
    if any(column.unit for column in columns):
        return
    advice = _give(" or ".join(dict.fromkeys(f"{column.role}_unit" for column in columns)))
    applied = {table.heading(column.index).factor for column in columns}
    applied |= {_PERCENT for column in columns if "%" in table.grid[0, column.index]}
    for line, text in [*sorted(table.parts.prose), *_remarks(table, columns)]:
        if (unit := unit_in_prose(text)) and parse(unit).factor not in applied - {1}:
            table.doubts.append(f"line {line} mentions the unit {unit!r}, which was not applied; {advice}")
            break
    times = {column.role: table.heading(column.index).time_unit for column in columns}
    if len(set(times.values()) - {None}) > 1:
        stated = listed(f"{unit}s for the {role}" for role, unit in times.items() if unit)
        table.doubts.append(f"the units of time differ ({stated}), and were not converted; {advice}")
