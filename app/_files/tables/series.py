"""Reads one quantity against time or against x, such as the control or a growth law."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tunedwaves._files.tables.account import listed
from tunedwaves._files.tables.reader import MAX_MEGABYTES, MAX_ROWS, OPTIONS, read_table
from tunedwaves._files.tables.selection import Conditions
from tunedwaves._files.tables.sources import Source
from tunedwaves._files.tables.table import Choice, Table
from tunedwaves._files.tables.units import Column, Unit, check_sign, check_unit, check_units
from tunedwaves._files.tables.vocabulary import PLACEHOLDERS, Meaning
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.series import first_fall


class Quantity(NamedTuple):
    """It is found by its `names`, and the first names its options. Its `meanings` vouch for a column."""

    names: tuple[str, ...]
    meanings: tuple[Meaning, ...]

    @property
    def role(self) -> str:
        return self.names[0]


_TIME = Quantity(("time", "t", "generation"), (Meaning.TIME,))
_X = Quantity(("x",), (Meaning.POSITION, Meaning.FITNESS))
# What each table gives, and against what.
QUANTITIES = {
    "control": (_TIME, Quantity(("control", "gamma", "γ"), (Meaning.CONTROL,))),
    "speed": (_TIME, Quantity(("speed",), (Meaning.SPEED,))),
    "rate_factor": (_TIME, Quantity(("rate_factor",), (Meaning.FACTOR,))),
    "size": (_TIME, Quantity(("size", "N", "cells"), (Meaning.COUNT,))),
    "start": (_X, Quantity(("density",), (Meaning.DENSITY, Meaning.COUNT, Meaning.SHARE))),
    "growth": (_X._replace(meanings=(Meaning.POSITION,)), Quantity(("g", "growth"), (Meaning.FITNESS,))),
    "factor": (_X, Quantity(("factor",), (Meaning.FACTOR,))),
}


class Series(tuple[Floats, Floats]):
    """A pair (points, values), whose `account` says how it was read."""

    account = ""


def _find(table: Table, quantity: Quantity, choice: Choice | None, taken: Sequence[int | None]) -> int | None:
    if choice is not None:
        return table.column(choice)
    found = next((column for name in quantity.names if (column := table.find(name)) is not None), None)
    rivals = [
        column
        for column in table.numeric
        if column not in (found, *taken) and _vouches(table, column, quantity, strictly=True)
    ]
    if found is not None and rivals and len(table.filled) > 2:
        table.doubts.append(
            f"the {quantity.role} is from {table.label(found)}, though {listed(map(table.label, rivals))} "
            f"could be meant; give {quantity.role}_column"
        )
    return found


def _vouches(table: Table, column: int, quantity: Quantity, *, strictly: bool = False) -> bool:
    """Whether the name of the column is that of the quantity, or unless `strictly` names nothing else."""
    heading = table.heading(column)
    if heading.means(Meaning.ERROR):
        return False
    named = table.heading(column).names(*quantity.meanings)
    plain = all(word in PLACEHOLDERS or word.isdigit() for word in heading.name)
    return named or (plain and not strictly)


def _columns(table: Table, quantities: Sequence[Quantity], choices: Sequence[Choice | None]) -> list[int]:
    given = [None if choice is None else table.column(choice) for choice in choices]
    found = [
        _find(table, quantity, None, given) if column is None else column
        for quantity, column in zip(quantities, given, strict=True)
    ]
    if len(table.filled) == 2:
        for place in (0, 1):
            if found[place] is None:
                free = [column for column in table.filled if column not in found]
                # The order is that of the call, unless the names say otherwise.
                column = next(
                    (c for c in free if _vouches(table, c, quantities[place], strictly=True)), free[0]
                )
                found[place], role = column, quantities[place].role
                if not _vouches(table, column, quantities[place]):
                    table.doubts.append(
                        f"{table.label(column)} was read as the {role}; give {role}_column if it is that"
                    )
    columns = [column for column in found if column is not None]
    if len(set(columns)) < 2:
        first, second = (quantity.role for quantity in quantities)
        raise InputError(
            f"{table.source} needs one column named {first} and another named {second}, "
            f"or else give {first}_column and {second}_column. {table.overview}"
        )
    return columns


def settings_of(what: str) -> list[str]:
    """The options of `read_series`: those of its two columns, and those of any table."""
    own = [f"{quantity.role}_{kind}" for kind in ("column", "unit") for quantity in QUANTITIES[what]]
    return [*own, "sign", *OPTIONS]


def read_series(file: Source, what: str, *, sign: int | None = None, **options: Any) -> Series:
    """`what` is one of the QUANTITIES. The options are `settings_of(what)`."""
    quantities, sign = QUANTITIES[what], check_sign(sign)
    choices = [options.pop(f"{each.role}_column", None) for each in quantities]
    units = [check_unit(f"{each.role}_unit", options.pop(f"{each.role}_unit", None)) for each in quantities]
    table = read_table(file, [*quantities[0].names, *quantities[1].names, *choices], **options)
    indices = _columns(table, quantities, choices)
    across, along = columns = [
        Column(table, index, quantity.role, choice, unit)
        for index, quantity, choice, unit in zip(indices, quantities, choices, units, strict=True)
    ]
    table.keep_rows(indices)
    with np.errstate(all="ignore"):
        (points, points_said), (values, values_said) = across.read(), along.read(relative=what == "start")
        if (row := first_fall(points)) is not None:
            order = "earlier" if across.role == "time" else "smaller"
            raise table.refusal(row, f"the {across.role} is {order} than in the row before")
        table.check_rows({across.index: points, along.index: values}, ordered=True)
    check_units(table, columns)
    if sign == -1:
        values, values_said = 0.0 - values, f"{values_said}, with the sign turned round"
    series = Series((points, values))
    facts = {
        "units": f"{across.role} {points_said}; {along.role} {values_said}",
        across.role: f"from {points[0]:.4g} to {points[-1]:.4g}",
        along.role: f"between {values.min():.4g} and {values.max():.4g}",
    }
    series.account = table.account({column.role: column.index for column in columns}, facts)
    return series


def read_control(
    file: Source,
    *,
    time_column: Choice | None = None,
    control_column: Choice | None = None,
    time_unit: Unit = None,
    control_unit: Unit = None,
    sign: int | None = None,
    where: Conditions = None,
    exclude: Conditions = None,
    sheet: Choice | None = None,
    missing: str = "refuse",
    header: bool | int | None = None,
    lines: str | Sequence[int] | None = None,
    comments: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    skip_rows: int = 0,
    max_rows: int = MAX_ROWS,
    max_megabytes: float = MAX_MEGABYTES,
) -> Series:
    """The pair (times, values) of γ(t) in a table, with its `account`. The options are as for `read_effects`.

    Columns named `time` and `control` (or `t` and `gamma`), or just two without names, need no options.
    """
    return read_series(what="control", **locals())
