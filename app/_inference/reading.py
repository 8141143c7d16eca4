"""Reads assays of fitness, in a long table or a wide one."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tunedwaves._files.tables.account import listed
from tunedwaves._files.tables.numerals import readings
from tunedwaves._files.tables.reader import OPTIONS, read_table
from tunedwaves._files.tables.selection import bare
from tunedwaves._files.tables.sources import Source
from tunedwaves._files.tables.stacking import doubt_pooling
from tunedwaves._files.tables.table import Choice, Table
from tunedwaves._files.tables.units import Column, Unit, check_unit, check_units
from tunedwaves._files.tables.vocabulary import TIME_UNITS
from tunedwaves._inference.data import Trajectories
from tunedwaves._inference.scales import as_gains, check_scale
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.experiments import SerialDilution

_NAMES: dict[str, tuple[str, ...]] = {
    "time": ("generation", "time", "t", "gen", "transfer", "day"),
    "replicate": ("population", "line", "lineage", "replicate", "well", "pop"),
    "fitness": ("fitness", "gain", "relative fitness"),
    "mutation": ("mutation",),
    "noise": (),
}
_NONE = "none"
_TIME_IN_HEADING = re.compile(r"\D*?(\d[\d.,]*(?:e\+?\d+)?)\D*", re.I)


class _Assays(NamedTuple):
    """One entry for each assay. `used` gives the columns for the account."""

    labels: list[str]
    times: Floats
    values: dict[str, Floats]
    used: dict[str, int]
    columns: list[Column]


def _find(table: Table, role: str, choice: Choice | None) -> int | None:
    def is_single(column: int) -> bool:
        return not re.search(r"\d[^)\]]*$", table.name(column))

    if choice is not None:
        return None if str(choice).lower() == _NONE else table.column(choice)
    # A name that ends in a number, as "gen 100" does, is one of many in a wide table.
    names = (name for name in _NAMES[role] if any(map(is_single, table.matching(name))))
    return next(map(table.find, names), None)


def _times(column: Column) -> Floats:
    heading = column.table.heading(column.index)
    units = {heading.time_unit, *map(TIME_UNITS.get, heading.name)} - {None, "generation"}
    if units and column.unit is None:
        raise InputError(
            f"{column.table.source}: {column.table.label(column.index)} counts {units.pop()}s; "
            "give time_unit, the number of generations in one"
        )
    return column.read()[0]


def _long(table: Table, time: Column, label: int | None, columns: dict[str, Column]) -> _Assays:
    """A row for each assay."""
    times, used = _times(time), {"time": time.index} | {role: each.index for role, each in columns.items()}
    if label is None and len(set(times)) < len(times):
        raise InputError(
            f"{table.source} has several rows for one time: give replicate_column, the one that names the "
            f"population. {table.overview}"
        )
    labels = [""] * len(times) if label is None else table.cells(label)
    if label is not None:
        if (lacking := table.lacking(label)).size:
            raise table.refusal(lacking[0], f"{table.label(label)} names no population")
        used["replicate"], counts = label, Counter(map(bare, labels))
        if np.median([*counts.values()]) > 1 and (
            lone := [each for each in labels if counts[bare(each)] == 1]
        ):
            table.doubts.append(
                f"{listed(map(repr, lone))} in {table.label(label)} has one assay only, and may be misspelt; "
                f"mend it, or drop it with exclude={table.spelling(label)}={lone[0]}"
            )
        _check_one_treatment(table, labels, times, used)
    values = {role: each.read(gaps=True)[0] for role, each in columns.items()}
    return _Assays(labels, times, values, used, [time, *columns.values()])


def _check_one_treatment(table: Table, labels: list[str], times: Floats, used: dict[str, int]) -> None:
    """A treatment either splits the populations into groups, or tells apart what seem repeated assays."""
    for column in set(table.filled) - {*used.values(), *table.chosen_by}:
        cells, assays = table.cells(column), list(zip(labels, times.tolist(), strict=True))
        levels, groups = (
            list(dict.fromkeys(cells)),
            Counter(cell for _, cell in {*zip(labels, cells, strict=True)}),
        )
        splits = groups.total() == len(set(labels)) and min(groups.values()) > 1
        numbered = all(level.isdigit() and int(level) <= len(levels) for level in levels)
        distinct = len({*zip(assays, cells, strict=True)})
        repeats = distinct > max(1.5, len(levels) / 2) * len(set(assays)) and not numbered
        if 1 < len(levels) <= len(cells) / 4 and (splits or repeats):
            doubt_pooling(table, column)


def _times_down(table: Table, time: Column, columns: list[Column], chosen: bool) -> _Assays:
    """A row for each time, and a column for each replicate."""
    # Replicates have names of one kind, unlike a mean or a size beside them.
    forms = {"".join(re.findall(r"[^\W\d_]{2,}", table.name(each.index))) for each in columns}
    if not chosen and len(forms) > 1:
        table.doubts.append(
            f"each of {listed(table.label(each.index) for each in columns)} was read as a replicate; "
            "give fitness_column, as a list of those that are"
        )
    times = _times(time)
    labels = [table.label(each.index) for each in columns for _ in times]
    fitness = np.concatenate([each.read(gaps=True)[0] for each in columns])
    used = {"time": time.index} | {f"replicate {k}": each.index for k, each in enumerate(columns, 1)}
    return _Assays(labels, np.tile(times, len(columns)), {"fitness": fitness}, used, [time, *columns])


def _times_across(table: Table, label: int | None, columns: list[Column], unit: Unit) -> _Assays:
    """A row for each replicate, and a column for each time."""
    found = [_TIME_IN_HEADING.fullmatch(table.name(each.index)) for each in columns]
    times = [readings(each[1]).get(".", np.nan) if each else np.nan for each in found]
    if not times or not (np.diff(times, prepend=0) >= 0).all() or isinstance(unit, str):
        raise InputError(
            f"{table.source} has no column named generation or time, nor rising times as its headings: give "
            f"time_column, or header=true, or the columns of assays as fitness_column. {table.overview}"
        )
    words = {word for each in columns for word in table.heading(each.index).name}
    if unit is None and ({*map(TIME_UNITS.get, words)} - {None, "generation"} or max(times) <= len(times)):
        raise InputError(f"{table.source}: its headings seem not to count generations; give time_unit")
    labels = list(map(str, table.lines)) if label is None else table.cells(label)
    fitness = np.concatenate([each.read(gaps=True)[0] for each in columns])
    used = {f"time {time:g}": each.index for time, each in zip(times, columns, strict=True)}
    used |= {} if label is None else {"replicate": label}
    every = np.repeat(times, len(labels)) * (unit or 1)
    if label is not None:
        _check_one_treatment(table, labels, np.zeros(len(labels)), used)
    return _Assays(labels * len(columns), every, {"fitness": fitness}, used, columns)


def _assays(table: Table, choices: dict[str, Any], time_unit: Unit, unit: Unit) -> _Assays:
    given = choices["fitness"]
    if isinstance(given, str) and "," in given and not table.matching(given):
        given = given.split(",")
    several = given if isinstance(given, list | tuple | range) else None
    found = {
        role: _find(table, role, _NONE if role == "fitness" and several else choices[role]) for role in _NAMES
    }
    time = None if found["time"] is None else Column(table, found["time"], "time", choices["time"], time_unit)
    table.keep_rows([] if time is None else [time.index])
    # The headings of a wide table name replicates or times, so no word in them is a unit.
    wide = [table.column(each) for each in several or ()] or [
        c for c in table.numeric if c not in found.values()
    ]
    columns = [Column(table, c, "fitness", None, unit or (None if "%" in table.name(c) else 1)) for c in wide]
    measured = {
        role: Column(table, index, role, choices[role], None if role == "mutation" else unit)
        for role in ("fitness", "mutation", "noise")
        if (index := found[role]) is not None
    }
    if "noise" in measured and (time is None or "fitness" not in measured):
        raise InputError(f"{table.source}: noise_column needs a long table, with columns of time and fitness")
    if time is None:
        return _times_across(table, found["replicate"], columns, time_unit)
    if measured:
        return _long(table, time, found["replicate"], measured)
    if not columns or found["replicate"] is not None or (table.textual and not several):
        raise InputError(f"{table.source} has no column named fitness: give fitness_column. {table.overview}")
    return _times_down(table, time, columns, bool(several))


def _as_grids(assays: _Assays) -> tuple[Floats, dict[str, Floats]]:
    """[replicate, assay], with a time for each assay. A repeated one gets a column of its own."""
    rows = {label: row for row, label in enumerate(dict.fromkeys(map(bare, assays.labels)))}
    seen: Counter[tuple[int, float]] = Counter()
    places = []
    for label, time in zip(assays.labels, assays.times.tolist(), strict=True):
        seen[key := (rows[bare(label)], time)] += 1
        places.append((time, seen[key]))
    slots, columns = np.unique(places, axis=0, return_inverse=True)
    grids = {role: np.full((len(rows), len(slots)), np.nan) for role in assays.values}
    for role, values in assays.values.items():
        grids[role][[rows[bare(label)] for label in assays.labels], columns] = values
    return slots[:, 0], grids


def read_trajectories(
    file: Source,
    *,
    scale: str | None = None,
    dilution: SerialDilution | None = None,
    fixed_size: float | None = None,
    noise: float | None = None,
    neutral_rate: float = 0.0,
    assay_factor: float | None = None,
    time_column: Choice | None = None,
    replicate_column: Choice | None = None,
    fitness_column: Choice | Sequence[Choice] | None = None,
    mutation_column: Choice | None = None,
    noise_column: Choice | None = None,
    time_unit: Unit = None,
    fitness_unit: Unit = None,
    **options: Any,
) -> Trajectories:
    """The assays in a table, with its `account`. An empty cell or NA is a gap, and repeats are averaged.

    A long table has columns for the generation, the population, and its fitness or mutations. A wide one has
    a column of generations and one for each replicate, or a row for each replicate and times as its headings.

    scale: what fitness means in the file: "gain" (in log growth per generation), "relative" (the ratio of
        growth per generation, whose logarithm is the gain), "per_cycle" (the change in the log ratio of the
        competitors over one assay) or "malthusian" (the ratio of their Malthusian rates in such an assay).
    assay_factor: how many times an assay's culture grows, if that is not the factor of the `dilution`.
    noise: the standard error of one assay, as a gain per generation.
    noise_column: in its place, a column of standard errors, on the scale of the file.
    fitness_column: in a wide table, a list. It is "none" for a table that only counts mutations.
    time_unit: the generations in one unit of the file's time. fitness_unit multiplies each fitness.
    options: those of `read_effects` from `where` on.
    """
    if unknown := set(options) - set(OPTIONS):
        raise InputError(f"read_trajectories has no option {unknown.pop()!r}")
    if noise is not None and noise_column is not None:
        raise InputError("give noise or noise_column, not both")
    units = check_unit("time_unit", time_unit), check_unit("fitness_unit", fitness_unit)
    choices = {"time": time_column, "replicate": replicate_column, "noise": noise_column}
    choices |= {"fitness": fitness_column, "mutation": mutation_column}  # type: ignore[dict-item]
    names = [*(name for each in _NAMES.values() for name in each), *choices.values()]
    table = read_table(file, names, time_column is None, **options)
    assays, facts = _assays(table, choices, *units), {}
    last = assays.columns[-1].index
    table.check_rows({last: table.numbers(last, gaps=True)}, ordered=True)
    check_units(table, [replace(each, unit=units[each.role != "time"]) for each in assays.columns])
    if "fitness" in assays.values:
        factor = assay_factor or getattr(dilution, "factor", None)
        gains, facts["scale"] = as_gains(assays.values["fitness"], scale, factor)
        table.doubts += check_scale(assays.times, gains)
        if "noise" in assays.values:
            assays.values["noise"] = (
                as_gains(assays.values["fitness"] + assays.values["noise"], scale, factor)[0] - gains
            )
        assays.values["fitness"] = gains
    times, grids = _as_grids(assays)
    try:
        data = Trajectories(
            times,
            grids.get("fitness"),
            mutations=grids.get("mutation"),
            dilution=dilution,
            fixed_size=fixed_size,
            noise=grids.get("noise", noise),
            neutral_rate=neutral_rate,
        )
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    gaps = sum(int(np.isnan(each).sum()) for each in assays.values.values())
    facts["assays"] = (
        f"{data.replicates} replicates ({listed(dict.fromkeys(assays.labels), 12)}) at {len(data.times)} "
        f"times up to generation {data.times[-1]:g}; gaps: {gaps}"
        + "; repeats averaged"
        * (len(times) > len(data.times))
    )
    if noise is None and noise_column is None and data.noise is not None:
        facts["noise"] = f"{np.nanmedian(data.noise):.2g} in a typical mean, from the repeats"
    return replace(data, account=table.account(assays.used, facts))
