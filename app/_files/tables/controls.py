"""Reads a table of the control γ(t)."""

import numpy as np

from tunedwaves._files.atomic import PathLike
from tunedwaves._files.tables.table import MAX_MEGABYTES, MAX_ROWS, Table, read_table
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

_TIME_NAMES = ("time", "t", "generation")
_CONTROL_NAMES = ("control", "gamma", "γ")


def _chosen(table: Table, choice: str | int | None, names: tuple[str, ...]) -> int | None:
    if choice is not None:
        return table.column(choice)
    return next((found for name in names if (found := table.find(name)) is not None), None)


def read_control(
    file: PathLike,
    *,
    time_column: str | int | None = None,
    control_column: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    skip_rows: int = 0,
    max_rows: int = MAX_ROWS,
    max_megabytes: float = MAX_MEGABYTES,
) -> tuple[Floats, Floats]:
    """The times and the values of γ(t) in a text table. The options are as for `read_effects`.

    Columns named `time` and `control` (or `t` and `gamma`), or just two with the time first, need no options.
    """
    chosen = [name for name in (time_column, control_column) if isinstance(name, str)]
    table = read_table(
        file,
        [*_TIME_NAMES, *_CONTROL_NAMES, *chosen],
        separator=separator,
        decimal=decimal,
        skip_rows=skip_rows,
        max_rows=max_rows,
        max_megabytes=max_megabytes,
    )
    time, control = _chosen(table, time_column, _TIME_NAMES), _chosen(table, control_column, _CONTROL_NAMES)
    if table.width == 2:
        time = int(control == 0) if time is None else time
        control = 1 - time if control is None else control
    if time is None or control is None or time == control:
        raise InputError(
            f"{table.source} needs one column named time and another named control, "
            f"or else give time_column and control_column. {table.layout}"
        )
    times, values = table.numbers(time), table.numbers(control)
    if (backwards := np.flatnonzero(times[1:] < times[:-1])).size:
        raise table.refusal(backwards[0] + 1, "the time is earlier than in the row before")
    return times, values
