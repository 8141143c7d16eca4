"""Reads a measured distribution of effects: a list, effects with rates, or a histogram."""

import re

import numpy as np

from tunedwaves._files.atomic import PathLike
from tunedwaves._files.tables.table import MAX_MEGABYTES, MAX_ROWS, Table, read_table
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.kernels import Tabulated

_COUNTS = ("count", "weight", "frequency")
_LIKE_A_WEIGHT = re.compile(r"rate|count|freq|weight|prob|densit|number|fraction|share|^(n|u|mu|µ|μ)$", re.I)
_NO_COLUMN = "none"


def _effect_column(table: Table, choice: str | int | None) -> int:
    if choice is not None:
        return table.column(choice)
    found = table.find("effect")
    if found is not None:
        return found
    if table.width == 1 and not any("fitness" in name.lower() for name in table.header):
        return 0
    raise InputError(f"{table.source} has no column named effect: give effect_column. {table.layout}")


def _rate_column(table: Table, choice: str | int | None, effect: int) -> int | None:
    """None if every row is equally likely."""
    if choice is not None:
        return None if str(choice).lower() == _NO_COLUMN else table.column(choice)
    for name in ("rate", *(_COUNTS if table.width == 2 else ())):
        if (found := table.find(name)) is not None:
            return found
    others = [name for index, name in enumerate(table.header) if index != effect]
    if table.width > 1 and (not table.header or any(map(_LIKE_A_WEIGHT.search, others))):
        raise InputError(
            f"{table.source} has no column named rate: give rate_column, or rate_column={_NO_COLUMN} "
            f"if every row is equally likely. {table.layout}"
        )
    return None


def _from_fitness(table: Table, fitness: Floats, conversion: bool | str) -> Floats:
    linear = conversion == "linear"
    impossible = np.flatnonzero(fitness < 0 if linear else fitness <= 0)
    if impossible.size:
        value = fitness[impossible[0]]
        hint = (
            "is negative" if value else "has no logarithm; relative_fitness=linear reads it as the effect -1"
        )
        raise table.refusal(impossible[0], f"the relative fitness {value:g} {hint}")
    return fitness - 1 if linear else np.log(fitness)


def _rates(table: Table, column: int | None, total_rate: float | None, time_scale: float) -> Floats:
    rates = np.ones(len(table.rows)) if column is None else table.numbers(column)
    if (rates < 0).any():
        raise table.refusal(int(np.argmax(rates < 0)), "a rate or a count must not be negative")
    if total_rate is not None:
        shares = rates / (rates.max() or 1)
        return total_rate * shares / (shares.sum() or 1)
    named = column is not None and column == table.find("rate")
    if column is None or column in map(table.find, _COUNTS) or not (named or (rates % 1).any()):
        raise InputError(
            f"{table.source} says how common each effect is, but not how often mutations occur: "
            "give total_rate, the rate of all its rows together"
        )
    return rates * time_scale


def read_effects(
    file: PathLike,
    *,
    effect_column: str | int | None = None,
    rate_column: str | int | None = None,
    total_rate: float | None = None,
    time_scale: float = 1.0,
    relative_fitness: bool | str = False,
    separator: str | None = None,
    decimal: str | None = None,
    skip_rows: int = 0,
    max_rows: int = MAX_ROWS,
    max_megabytes: float = MAX_MEGABYTES,
) -> Tabulated:
    """The kernel in a text table. Columns named `effect` and `rate` need no options.

    effect_column, rate_column: a name, or a number from 1. With `rate_column="none"` all rows weigh the same.
    total_rate: the rate of all rows together, per unit of the model's time. A list or a histogram needs it.
    time_scale: how many of the file's time units make one of the model's. It multiplies effects and rates.
    relative_fitness: the column holds W, where 1 is neutral. True or "log" takes ln W, and "linear" W − 1.
    separator, decimal, skip_rows: for a file whose layout cannot be told for certain.
    max_rows, max_megabytes: the limits on the file's size.
    """
    total = None if total_rate is None else checks.parameter("total_rate", total_rate)
    scale = checks.parameter("time_scale", time_scale)
    if not isinstance(relative_fitness, bool | str) or relative_fitness not in (False, True, "log", "linear"):
        raise InputError(f"relative_fitness must be true, false, log or linear, not {relative_fitness!r}")
    table = read_table(
        file,
        ["effect", "rate", *(name for name in (effect_column, rate_column) if isinstance(name, str))],
        separator=separator,
        decimal=decimal,
        skip_rows=skip_rows,
        max_rows=max_rows,
        max_megabytes=max_megabytes,
    )
    # Alone, a column of fitness is the one meant once the user has said how to convert it.
    effect = 0 if relative_fitness and table.width == 1 else _effect_column(table, effect_column)
    rate = _rate_column(table, rate_column, effect)
    if rate == effect:
        raise InputError(f"{table.source}: effects and rates cannot both be in column {effect + 1}")
    effects = table.numbers(effect)
    if relative_fitness:
        effects = _from_fitness(table, effects, relative_fitness)
    with np.errstate(over="ignore"):
        effects, rates = effects * scale, _rates(table, rate, total, scale)
    try:
        return Tabulated(effects, rates)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
