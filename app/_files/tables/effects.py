"""Reads a measured distribution of effects: a list, effects with rates, or a histogram."""

from collections.abc import Sequence

import numpy as np

from tunedwaves._files.tables.bins import as_kernel, edge_choices
from tunedwaves._files.tables.conventions import (
    check_neutral_point,
    check_no_wild_type,
    check_not_costs,
    check_not_edge,
)
from tunedwaves._files.tables.reader import MAX_MEGABYTES, MAX_ROWS, OPTIONS, read_table
from tunedwaves._files.tables.selection import Conditions
from tunedwaves._files.tables.sources import Source
from tunedwaves._files.tables.stacking import check_not_stacked
from tunedwaves._files.tables.table import Choice, Table
from tunedwaves._files.tables.units import Column, Unit, check_sign, check_unit, check_units
from tunedwaves._files.tables.vocabulary import Meaning
from tunedwaves._files.tables.weights import rate_column as find_rate_column, read_rates
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.kernels import Kernel

_EFFECTS = (Meaning.EFFECT, Meaning.COST, Meaning.FITNESS)
_CONVERSIONS = (None, False, True, "log", "linear")


class NoEffects(InputError):
    """No column of the table is known to hold effects."""

    has_time = False


def _effect_column(table: Table, choice: Choice | None, converted: bool) -> int:
    if choice is not None and not (converted and table.width == 1):
        return table.column(choice)
    found = table.find("effect")
    if found is not None:
        rivals = [
            column
            for column in table.numeric
            if column != found and "effect" in table.heading(column).name
            if not table.heading(column).means(Meaning.ERROR, Meaning.EDGE)
        ]
        if rivals:
            table.doubts.append(
                f"the effects are from {table.label(found)}, not {table.label(rivals[0])}; give effect_column"
            )
        return found
    # Alone, a column of fitness is the one meant once the user has said how to convert it.
    if len(table.filled) == 1 and (converted or "fitness" not in table.name(table.filled[0]).lower()):
        heading = table.heading(column := table.filled[0])
        if heading.meanings - {Meaning.PLAIN, Meaning.POSITION} and not heading.means(*_EFFECTS):
            table.doubts.append(
                f"{table.label(column)} was read as effects; give effect_column if it holds them"
            )
        return column
    edges = sum(table.heading(column).means(Meaning.EDGE) for column in table.numeric) > 1
    error = NoEffects(
        f"{table.source} has no column named effect: give effect_column{' or edge_columns' * edges}. "
        + table.overview
    )
    error.has_time = len(table.filled) == 2 and table.heading(table.filled[0]).names(Meaning.TIME)
    error.has_time |= bool(table.matching("control") or table.matching("gamma"))
    raise error


def _from_fitness(table: Table, fitness: Floats, conversion: bool | str, lethal: bool) -> Floats:
    """A lethal has the effect −1, or that of the worst living mutant if its logarithm is lower still."""
    linear = conversion == "linear"
    dead = fitness < 0 if linear else fitness <= 0
    if dead.any() and not lethal:
        value = fitness[row := int(dead.argmax())]
        fault = "is negative" if value else "has no logarithm"
        raise table.refusal(row, f"the relative fitness {value:g} {fault}; lethal=true counts it as lethal")
    effects = fitness - 1 if linear else np.log(fitness)
    return np.where(dead, effects[~dead].min(initial=-1), effects)


def _effects(
    columns: list[Column], conversion: bool | str | None, lethal: bool, sign: int | None, time_scale: float
) -> tuple[Floats, Floats, str]:
    """The lower and the upper end of each row's effects, and a few words on how they were converted."""
    table = columns[0].table
    ends, units = zip(*(column.read(rescaled=time_scale) for column in columns), strict=True)
    if len({unit.partition(", per")[0].replace("from per cent", "× 0.01 (%)")[:7] for unit in units}) > 1:
        raise InputError(f"{table.source}: the two edges are in different units; give effect_unit for both")
    middles = np.mean(ends, axis=0)
    check_neutral_point(columns[0], middles, conversion)
    said = [units[0]]
    if conversion:
        ends = tuple(_from_fitness(table, values, conversion, lethal) for values in ends)
        said.append("as W − 1" if conversion == "linear" else "as ln W")
        said += [f"{np.count_nonzero(middles <= 0)} of them lethal"] * lethal
    elif sign is None:
        check_not_costs(columns[0], middles)
    said += ["with the sign turned round"] * (sign == -1)
    scaled = np.array(ends) * (time_scale * (sign or 1)) + 0.0
    return scaled.min(axis=0), scaled.max(axis=0), ", ".join(said)


def _facts(lows: Floats, highs: Floats, rates: Floats) -> dict[str, str]:
    total, above = rates.sum(), (lows >= 0) * (highs > 0).astype(float)
    across = (lows < 0) & (highs > 0)
    above[across] = highs[across] / (highs[across] - lows[across])
    neutral = (lows == 0) & (highs == 0)
    parts = {
        "beneficial": rates @ above,
        "deleterious": rates @ (1 - above - neutral),
        "neutral": rates @ neutral,
    }
    shown = ", ".join(f"{rate:.4g} {name}" for name, rate in parts.items() if rate > 0)
    if not total:
        return {"total rate": "0"}
    mean = (rates / total) @ (lows + highs) / 2
    return {
        "total rate": f"{total:.4g}: {shown}",
        "effects": f"mean {mean:.4g}, from {lows[rates > 0].min():.4g} to {highs[rates > 0].max():.4g}",
    }


def read_effects(
    file: Source,
    *,
    effect_column: Choice | None = None,
    rate_column: Choice | None = None,
    edge_columns: Sequence[Choice] | None = None,
    total_rate: float | None = None,
    time_scale: float = 1.0,
    relative_fitness: bool | str | None = None,
    lethal: bool = False,
    sign: int | None = None,
    effect_unit: Unit = None,
    rate_unit: Unit = None,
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
) -> Kernel:
    """The kernel in a table, with its `account`. Columns `effect` and `rate` need no options.

    file: a text, .gz or .xlsx file; "-" for standard input; an open file; or a data frame.
    effect_column, rate_column: a name, or a number from 1. With `rate_column="none"` all rows weigh the same.
    edge_columns: in place of effect_column, the two edges of each bin. The kernel is then a Histogram.
    total_rate: the rate of all used rows together, per unit of the model's time. Shares need it.
    time_scale: how many of the file's time units make one of the model's. It multiplies effects and rates.
    relative_fitness: the column holds W, where 1 is neutral. True or "log" takes ln W, and "linear" W − 1.
    lethal: whether a relative fitness of 0 or less is a lethal, as noise may push one below 0.
    sign: -1 for a column of costs.
    effect_unit, rate_unit: what each cell is multiplied by, whatever the heading says; or "log10".
    where: the rows to keep, as {"medium": ["YPD", "SC"], "day": "0..20"}. All its columns must match.
    exclude: the rows to drop, likewise. One match is enough.
    sheet: of a workbook, by name or by number from 1.
    missing: "skip" leaves out the rows in which a used cell is empty or NA.
    header: whether the first row holds the names of the columns, or the number of the line that does.
    lines: the lines that hold data, such as "2-40,45-".
    comments: "data" or "skip", for rows whose first label starts with #, % or //.
    separator, decimal, skip_rows: for a file whose layout cannot be told for certain.
    max_rows, max_megabytes: the limits on the file's size.
    """
    options = {name: value for name, value in locals().items() if name in OPTIONS}
    total = None if total_rate is None else checks.amount("total_rate", total_rate)
    scale, sign = checks.parameter("time_scale", time_scale), check_sign(sign)
    effect_unit, rate_unit = check_unit("effect_unit", effect_unit), check_unit("rate_unit", rate_unit)
    if not isinstance(relative_fitness, bool | str | None) or relative_fitness not in _CONVERSIONS:
        raise InputError(f"relative_fitness must be true, false, log or linear, not {relative_fitness!r}")
    if not isinstance(lethal, bool) or (lethal and not relative_fitness):
        raise InputError(f"lethal must be false, or true together with relative_fitness, not {lethal!r}")
    if edge_columns is not None and effect_column is not None:
        raise InputError("give effect_column or edge_columns, not both")
    choices: Sequence[Choice | None] = [effect_column] if edge_columns is None else edge_choices(edge_columns)
    names = ["effect", "rate", *choices, None if str(rate_column).lower() == "none" else rate_column]
    table = read_table(file, names, **options)
    columns = [
        Column(table, _effect_column(table, choice, bool(relative_fitness)), "effect", choice, effect_unit)
        for choice in choices
    ]
    roles = ["effect"] if edge_columns is None else ["one edge", "the other"]
    used = {role: column.index for role, column in zip(roles, columns, strict=True)}
    rate = find_rate_column(table, rate_column, used.values())
    used |= {} if rate is None else {"rate": rate}
    if len(set(used.values())) < len(used):
        raise InputError(f"{table.source}: {' and '.join(used)} must each have a column of their own")
    weights = None if rate is None else Column(table, rate, "rate", rate_column, rate_unit)
    table.keep_rows(list(used.values()))
    with np.errstate(all="ignore"):
        lows, highs, effects_said = _effects(columns, relative_fitness, lethal, sign, scale)
        rates, rates_said = read_rates(table, weights, (lows, highs), total, scale)
        table.check_rows({column: table.numbers(column) for column in used.values()})
        check_not_stacked(table, list(used.values()))
        check_no_wild_type(table, (rates > 0) & ((total is not None) | (lows != 0)))
        if edge_columns is None:
            check_not_edge(columns[0])
        check_units(table, columns + ([weights] if weights and total is None else []))
        try:
            kernel = as_kernel(lows, highs, rates, table.lines)
        except InputError as error:
            raise InputError(f"{table.source}: {error}") from None
        units = f"effects {effects_said}; rates {rates_said}" + f"; time_scale {scale:g}" * (scale != 1)
        facts = {"units": units} | _facts(lows, highs, rates)
    kernel._parts[0]._keep_account(table.account(used, facts))
    return kernel
