"""Doubts a column of effects that may follow another convention: fitnesses, costs, or the edges of bins."""

import re

import numpy as np
from numpy.typing import NDArray

from tunedwaves._files.tables.account import on_lines
from tunedwaves._files.tables.table import Rows, Table
from tunedwaves._files.tables.units import Column
from tunedwaves._files.tables.vocabulary import Meaning
from tunedwaves.models.arrays import Floats

_WILD_TYPE = re.compile(
    r"(wt|wild[ _-]?type|anc(estor|estral)?|ref(erence)?|parent(al)?|unmutated)([ _-]?\d+| ?\(.*\))?", re.I
)
_HARMFUL = re.compile(r"del(eterious)?\.|deleterious|harmful|costs?|costly|detrimental|negative|[-−]", re.I)
_SYMBOL_OF_HARM = re.compile(r"(?:s_|[uμµ]_?|mu_?)d(?:el)?", re.I)
# Relative fitnesses crowd within this distance of 1. Effects seldom come near.
_NEAR_ONE = 0.25
# Measured gains stay below the first, and the logarithm of a measured fitness above minus the second.
_LARGEST_GAIN, _LARGEST_COST = 0.5, 8.0


def check_not_edge(column: Column) -> None:
    """A column that continues another, row by row, holds the edges of bins."""
    table, values = column.table, column.table.sample(column.index)
    for other in table.numeric if len(values) > 1 and not column.unit else ():
        theirs = table.sample(other)
        if other != column.index and len(theirs) == len(values) and np.ptp(values):
            follows = np.array_equal(values[1:], theirs[:-1]) or np.array_equal(values[:-1], theirs[1:])
            if follows and (len(values) > 2 or table.heading(column.index).means(Meaning.EDGE)):
                pair = ",".join(str(each + 1) for each in sorted([column.index, other]))
                column.doubt(
                    "was read as effects, but may hold edges of bins",
                    f"give edge_columns={pair}, or effect_unit=1",
                )


def _labelled(table: Table, pattern: re.Pattern[str]) -> dict[int, Rows]:
    """Column → its rows that bear such a label."""
    found = {c: table.rows_with(c, {*filter(pattern.fullmatch, table.words(c))}) for c in table.textual}
    return {column: rows for column, rows in found.items() if rows.size}


def _wild_types(table: Table) -> dict[int, Rows]:
    # In a column of backgrounds, most rows bear the label.
    return {c: rows for c, rows in _labelled(table, _WILD_TYPE).items() if 2 * len(rows) <= len(table.lines)}


def check_no_wild_type(table: Table, matters: NDArray[np.bool_]) -> None:
    """A wild type is a control. It `matters` if it takes a share of the rate, or has an effect."""
    for column, rows in _wild_types(table).items():
        if column not in table.chosen_by and matters[rows].any():
            name, labels = table.spelling(column), sorted({*table.grid[rows, column]})
            table.doubts.append(
                f"the wild type on {on_lines(table.lines[rows])} was counted as a mutation; drop it with "
                f"exclude={{{name!r}: {labels}}} (as text, exclude={name}={','.join(labels)}), or keep it "
                f"with where={{{name!r}: 'any'}}"
            )


def check_neutral_point(column: Column, values: Floats, conversion: bool | str | None) -> None:
    """An effect is neutral at 0 and a relative fitness at 1. The values, or a wild type, tell which."""
    table, heading = column.table, column.table.heading(column.index)
    level = next((float(values[rows].mean()) for rows in _wild_types(table).values()), None)
    if conversion and not column.unit:
        if level is not None and abs(level - 1) > _NEAR_ONE / 2:
            column.doubt(f"was read as relative fitness, but the wild type has {level:g}")
        elif not values.max() > 1 - 2 * _NEAR_ONE or np.median(values) > 1 / _NEAR_ONE:
            column.doubt("was read as relative fitness, but its values are far from 1")
    elif conversion is None:
        offset = level is not None and abs(level) > max(np.ptp(values), _NEAR_ONE) / 2
        # Whatever the heading says, most gains are far smaller than this, and no cost is above 1.
        typical = np.median(np.abs(values))
        large = typical >= _NEAR_ONE and len(values) > 1 and not heading.means(Meaning.COST)
        named = heading.means(Meaning.FITNESS) and not (heading.means(Meaning.EFFECT) or heading.logarithm)
        large = (
            (large and not column.unit)
            or abs(typical - 1) < _NEAR_ONE
            or (named and values.max() > _NEAR_ONE)
        )
        odd = (values > _LARGEST_GAIN) | (
            values < -(1 if typical > 1 and not heading.logarithm else _LARGEST_COST)
        )
        if offset or (large and values.min() > -2 * _NEAR_ONE and typical < 1 + _NEAR_ONE):
            column.doubt(
                "was read as effects, for which 1 means +100%, but may hold fitnesses",
                "give relative_fitness=true (ln W) or linear (W − 1) if the wild type is at 1, or else false",
            )
        elif not column.unit and odd.any():
            row = odd.argmax()
            column.doubt(
                f"has {values[row]:g} on line {table.lines[row]}, which is huge for an effect. It may hold "
                "per cents or fitnesses, a slip, or a code for a missing value",
                "give effect_unit (1 for none) or relative_fitness, or drop such rows with exclude",
            )


def check_not_costs(column: Column, values: Floats) -> None:
    table, name = column.table, column.table.name(column.index)
    says_cost = table.heading(column.index).means(Meaning.COST) or name[:1] in ("-", "−", "|")
    says_cost |= bool(values.min() >= 0) and any(map(_SYMBOL_OF_HARM.fullmatch, table.header))
    if says_cost and values.sum() > 0:
        column.doubt("was read as gains in fitness, but may hold costs", "give sign=-1, or sign=1")
    elif values.min() >= 0:
        lines = [
            table.lines[row]
            for c, rows in _labelled(table, _HARMFUL).items()
            for signs in ["+" in table.words(c)]
            for row in rows[values[rows] > 0]
            if signs or table.grid[row, c] not in ("-", "−")
        ]
        lines += [
            line for line, text in table.parts.prose if re.search(r"\b(costs?|deleterious)\b", text, re.I)
        ]
        if lines:
            column.doubt(
                f"has no negative effect, though line {lines[0]} speaks of harm",
                "write costs as negative numbers, or give sign=-1 or sign=1",
            )
