"""Turns whatever holds a table into text: a file, a stream, a workbook or a data frame."""

from typing import Any, NamedTuple

from tunedwaves._files.tables import spreadsheets
from tunedwaves._files.text import decode, read_content
from tunedwaves.models.errors import InputError

# A path, an open file or a data frame. Frames are told by what they can do, so that pandas is not needed.
type Source = Any


class Text(NamedTuple):
    """A grid is written with tabs, a row to a line. Only a data frame knows whether it has a `header`."""

    name: str
    text: str
    is_grid: bool = False
    header: bool | None = None
    hidden: tuple[int, ...] = ()
    doubts: tuple[str, ...] = ()


def _grid(rows: list[list[str]]) -> str:
    def quoted(cell: str) -> str:
        cell = " ".join(cell.split())
        return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell

    width = max(map(len, rows), default=0)
    return "\n".join("\t".join(map(quoted, row)) + "\t" * (width - len(row)) if row else "" for row in rows)


def as_text(source: Source, sheet: object, max_rows: int, max_megabytes: float) -> Text:
    if (columns := spreadsheets.frame_columns(source)) is not None:
        names, rows = spreadsheets.frame_rows(columns, max_rows)
        found = Text("the data frame", _grid([names, *rows] if names else rows), True, bool(names))
    else:
        name, content = read_content(source, max_megabytes)
        if isinstance(content, bytes) and content.startswith(spreadsheets.ZIP):
            title, rows, hidden, doubts = spreadsheets.read_sheet(
                name, content, sheet, max_rows, max_megabytes
            )
            return Text(f"{name} (sheet {title!r})", _grid(rows), True, None, hidden, doubts)
        found = Text(name, decode(name, content))
    if sheet is not None:
        raise InputError(f"{found.name} is not an .xlsx workbook, so it has no sheet {sheet!r}")
    return found
