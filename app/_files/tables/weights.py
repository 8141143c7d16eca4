"""How common each row of a table of effects is. No numeric column that could say so is passed over."""

import re
from collections.abc import Collection

import numpy as np

from tunedwaves._files.tables.account import listed
from tunedwaves._files.tables.table import Choice, Table
from tunedwaves._files.tables.units import Column
from tunedwaves._files.tables.vocabulary import Meaning
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

_COUNTS = ("count", "weight", "frequency")
_LIKE_A_WEIGHT = re.compile(r"rate|count|freq|weight|prob|densit|number|fraction|share|^(n|u|mu|µ|μ)$", re.I)
_WEIGHTS = (Meaning.RATE, Meaning.COUNT, Meaning.SHARE, Meaning.DENSITY)
_NO_COLUMN = "none"
_CHOOSE = f"give rate_column, or rate_column={_NO_COLUMN} if every row is equally likely"
# Rounded shares add up to 1, or to 100, within this.
_ROUNDING = 0.02
# The chances of rare events add up to less.
_RARE = 0.05
# A letter in brackets, as µ, is the rate's symbol or else a prefix. Above this total, it may well be that.
_MICRO = 1e-3
# A column is a running sum if it rises this many times, with this correlation to another column.
_STEPS, _IN_STEP = 4, 0.9999


class NoTotalRate(InputError):
    """The table gives only the shape of a distribution."""


def _could_weigh(table: Table, column: int) -> bool:
    values, heading = table.sample(column), table.heading(column)
    if (values < 0).any() or (len(values) > 1 and not np.ptp(values)):
        return False
    # A letter vouches for nothing: p is a p-value or a probability, and w a fitness or a weight.
    if all(len(word) == 1 and not word.isdigit() for word in heading.name) and heading.name != ["s"]:
        return not _numbers_rows(column, values)
    if heading.means(Meaning.ERROR):
        return False
    if heading.means(*_WEIGHTS):
        return not (heading.means(Meaning.RATE) and heading.means(Meaning.FITNESS))  # A growth rate.
    # "site" numbers the rows, but "sites" counts something.
    plural = re.search(r"(?<!u)s\W*$|loci|^(#|no\.? |nr)", table.name(column), re.I)
    # Nor is a row numbered 0.3.
    fractions = heading.meanings == {Meaning.LABEL} and 0 < values.max() < 1
    counts = fractions or (heading.means(Meaning.LABEL) and plural)
    apart = [Meaning.LABEL, Meaning.POSITION, Meaning.TIME, Meaning.EDGE]
    # Whole numbers, or shares of 1, are seldom effects.
    if (values % 1).any() and abs(values.sum() - 1) > _ROUNDING / 10:
        apart += [Meaning.EFFECT, Meaning.COST, Meaning.FITNESS]
    return not _numbers_rows(column, values) and bool(
        counts or heading.unknown or heading.unclear or not heading.means(*apart)
    )


def _numbers_rows(column: int, values: Floats) -> bool:
    return column == 0 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def rate_column(table: Table, choice: Choice | None, taken: Collection[int]) -> int | None:
    """None if every row is equally likely."""
    if choice is not None:
        return None if str(choice).lower() == _NO_COLUMN else table.column(choice)
    others = [column for column in table.filled if column not in taken]
    # A column of counts that was left empty must not pass for no column.
    others = others or [column for name in _COUNTS for column in table.matching(name) if column not in taken]
    for name in ("rate", *(_COUNTS if len(others) == 1 else ())):
        if (found := table.find(name)) is not None:
            rivals = [
                column
                for column in others
                if column != found and table.sample(column).size and _could_weigh(table, column)
                if table.heading(column).means(Meaning.RATE)
                or re.search("count|weight|multipl|sites|loci", table.name(column), re.I)
            ]
            if rivals:
                table.doubts.append(
                    f"the rates are from {table.label(found)} alone, though "
                    f"{listed(map(table.label, rivals))} may weigh the rows too; give rate_column"
                )
            return found
    numeric = [column for column in others if table.sample(column).size]
    weighing, are_bins = [column for column in numeric if _could_weigh(table, column)], len(taken) > 1
    if are_bins and len(numeric) == 1 and table.heading(numeric[0]).names(*_WEIGHTS):
        return numeric[0]
    like_weights = any(_LIKE_A_WEIGHT.search(table.name(column)) for column in numeric)
    if numeric and (not table.header or like_weights or (are_bins and weighing)):
        raise InputError(f"{table.source} has no column named rate: {_CHOOSE}. {table.overview}")
    # A column of rates with remarks in most cells still holds rates.
    named = [c for c in others if not table.sample(c).size and table.heading(c).means(*_WEIGHTS)]
    if rivals := weighing + named:
        table.doubts.append(
            f"all rows were given one weight, though {listed(map(table.label, rivals))} may say how common "
            f"each is; {_CHOOSE}"
        )
    return None


def _check_absolute(column: Column, rates: Floats) -> None:
    table, heading, total = column.table, column.table.heading(column.index), rates.sum()
    named = column.index in table.matching("rate")
    counts = any(column.index in table.matching(name) for name in _COUNTS)
    if column.unit is None and (counts or not (named or (rates % 1).any())):
        raise _no_total(table)
    whole = len(rates) > 1 and any(abs(total / each - 1) <= _ROUNDING for each in (1, 100))
    chance = heading.means(Meaning.RATE) or ("prob" in table.name(column.index).lower() and total < _RARE)
    otherwise = heading.means(*_WEIGHTS) or "%" in "".join(table.cells(column.index, 1) + heading.units)
    otherwise |= bool(table.name(column.index)) and bool(total >= _RARE or not heading.name)
    if column.unit is None and (whole or (otherwise and not chance)):
        column.doubt(
            f"was read as rates, which add up to {total:.3g}, but may hold shares",
            "give total_rate, the rate of all rows together",
        )
    elif column.unit is None and total > (
        _MICRO if re.search(r"[(\[] *[^\W\d]\b", table.name(column.index)) else 1
    ):
        column.doubt(
            f"was read as rates, which add up to {total:.3g} mutations, but may be in a smaller unit"
        )


def _check_not_running_sum(column: Column) -> None:
    table, steps = column.table, np.diff(column.table.sample(column.index))
    if column.unit is None and np.count_nonzero(steps) >= _STEPS and (steps >= 0).all():
        for other in table.numeric:
            terms = table.sample(other)[1:]
            alike = other != column.index and len(terms) == len(steps) and np.ptp(terms) and np.ptp(steps)
            if alike and terms.min() >= 0 and np.corrcoef(steps, terms)[0, 1] > _IN_STEP:
                column.doubt(
                    f"may be a running sum of {table.label(other)}", "choose that one, or give rate_unit=1"
                )
                return


def _no_total(table: Table) -> InputError:
    return NoTotalRate(
        f"{table.source} says how common each effect is, but not how often mutations occur: "
        "give total_rate, the rate of all its rows together"
    )


def read_rates(
    table: Table, column: Column | None, places: tuple[Floats, Floats], total: float | None, time_scale: float
) -> tuple[Floats, str]:
    """The rate of each row, whose effects lie between the `places`, and a few words on where it is from."""
    if column is None:
        if total is None:
            raise _no_total(table)
        return np.full(len(table.lines), total / len(table.lines)), "equal shares of total_rate"
    rates, said = column.read(relative=total is not None, rescaled=time_scale)
    if (rates < 0).any():
        advice = "; rate_unit=log10 reads logarithms" * bool((rates < 0).all())
        raise table.refusal(int(np.argmax(rates < 0)), f"a rate or a count must not be negative{advice}")
    _check_not_running_sum(column)
    lows, highs = places
    if table.heading(column.index).means(Meaning.DENSITY):
        if (lows < highs).any():
            rates, said = rates * (highs - lows), f"{said}, times the width of each bin"
        elif (
            len(steps := np.diff(np.sort(lows)))
            and np.ptp(steps) > _ROUNDING * steps.max()
            and not column.unit
        ):
            column.doubt(
                "was read as the weight of each row, but a density on uneven steps is not",
                "give the bins with edge_columns, or give rate_unit=1",
            )
    if total is None:
        _check_absolute(column, rates)
        return rates * time_scale, said
    shares = rates / (rates.max() or 1)
    return total * shares / (shares.sum() or 1), "shares of total_rate" + f" ({said})" * (
        said != "as written"
    )
