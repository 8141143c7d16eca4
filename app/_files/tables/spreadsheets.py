"""Workbooks and data frames, as rows of the text that a person sees in them."""

import io
import math
import numbers
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from tunedwaves._files.tables.headings import parse
from tunedwaves._files.tables.numerals import is_number
from tunedwaves._files.text import suggestion
from tunedwaves._runtime.paths import check_size
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError

ZIP = b"PK\x03\x04"

# The size of Excel's grid. A file that claims more is damaged.
_LAST_ROW, _LAST_COLUMN = 2**20, 2**14
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row\b(?=[^>]*\bhidden="(?:1|true)")[^>]*\br="(\d+)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\b[^>]*\bref="([A-Z]+\d+:[A-Z]+\d+)"')
_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
# In a format, these show text, leave room for a sign, or give a colour. None changes the number.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')
_NO_VALUE = "=FORMULA"


class Sheet(NamedTuple):
    title: str
    rows: list[list[str]]
    hidden: tuple[int, ...]
    doubts: tuple[str, ...]


def _written(value: object) -> str:
    if isinstance(value, float | np.floating):
        # The shortest form, so that 0.02 in single precision is 0.02.
        text = str(value).removesuffix(".0")
        # No decimal mark can turn 1.2340 into a thousand.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "NA" if value is None or value is np.ma.masked else str(value)


def _shown(cell: Any) -> str:
    """A cell that shows 2% holds 0.02. It keeps its sign, so that a heading's % does not count twice."""
    value = cell.value
    if value is None:
        return ""
    is_real = isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    if is_real and "%" in (form := cell.number_format or ""):
        # A sign that is only written, as by 0.0"%", is kept apart from one that multiplies.
        bare = _LITERAL.sub(lambda found: "\0" * (found[0].strip('"\\ ') == "%"), form).split(";")
        section = bare[value < 0 and len(bare) > 1]
        if "%" in section or "\0" in section:
            return _written(float(Decimal(repr(value)).scaleb(2 * ("%" in section)))) + "%"
    return _written(value)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs state a sheet's size wrongly.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW or len(row) > _LAST_COLUMN:
            raise ValueError("a sheet is larger than any can be")
        yield row


def _choose(name: str, sheets: list[Any], choice: object) -> Any:
    """A hidden sheet is read only if it is named."""
    every, sheets = sheets, [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in every]
    if choice is None:
        if len(every) > 1:
            sheets = [s for s in sheets if any(is_number(_shown(cell)) for row in _rows(s) for cell in row)]
        if len(sheets) != 1:
            raise InputError(
                f"{name} has numbers on {len(sheets) or 'none'} of its visible sheets: give sheet, "
                f"out of: {', '.join(titles[:30])}"
            )
        return sheets[0]
    if isinstance(choice, str):
        folded = [title.strip().casefold() for title in titles]
        if choice.strip().casefold() in folded:
            return every[folded.index(choice.strip().casefold())]
        if not re.fullmatch(r"[0-9]{1,9}", choice):
            raise InputError(f"{name} has no sheet {choice!r}; {suggestion(choice, titles)}")
        choice = int(choice)
    if str(choice) in titles and not (isinstance(choice, int) and choice <= len(sheets)):
        return every[titles.index(str(choice))]
    return sheets[checks.whole(f"{name}: the sheet's number", choice, 1, len(sheets)) - 1]


def _sources(archive: zipfile.ZipFile, title: str) -> tuple[bytes, bytes]:
    """The XML of the workbook and of a sheet, which hold what openpyxl leaves out when it only reads."""

    def linked(part: str, key: str, ending: str) -> str:
        folder, file = posixpath.split(part)
        links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{file}.rels")))
        target = next(
            link.attrib["Target"] for link in links if link.attrib[key].rpartition("/")[2] == ending
        )
        return posixpath.normpath(posixpath.join(folder, target)).lstrip("/")

    book = archive.read(path := linked("", "Type", "officeDocument"))
    entry = next(
        each for each in ElementTree.fromstring(book).iterfind("*/{*}sheet") if each.get("name") == title
    )
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    return book, archive.read(linked(path, "Id", link))


def _fill_merged(rows: list[list[str]], source: bytes) -> None:
    """Each cell of a merged range shows its value. A title is not repeated, nor a name in a row of units."""
    from openpyxl.utils import range_boundaries

    width = max(map(len, rows), default=0)
    for span in _MERGED.findall(source):
        left, top, right, bottom = range_boundaries(span.decode())
        value = "".join(rows[top - 1][left - 1 : left]) if top <= len(rows) else ""
        for row in rows[top - 1 : bottom] if value else ():
            is_data = any(map(is_number, row))
            if is_data or not all(parse(cell).is_unit for cell in row if cell):
                end = min(right, width) if is_data else left
                row += [""] * (end - len(row))
                row[left - 1 : end] = [value] * (end - left + 1)


def _read_sheet(name: str, content: bytes, choice: object, max_rows: int, max_megabytes: float) -> Sheet:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(f"{name}, unpacked,", sum(part.file_size for part in archive.infolist()), max_megabytes)
    if "[Content_Types].xml" not in archive.namelist():
        raise InputError(
            f"{name} is a zip archive, but no .xlsx workbook; unpack it, or save it as .xlsx or CSV"
        )

    def workbook(values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)

    sheet = _choose(name, workbook(True).worksheets, choice)
    book, source = _sources(archive, sheet.title)
    formulas = _rows(workbook(False)[sheet.title]) if _FORMULA.search(source) else None
    # A script can write a formula, but only a spreadsheet program gives it a value. Some scripts store 0.
    stale = bool(_NOT_CALCULATED.search(book))
    rows, filled, results = [], 0, []
    for row in _rows(sheet):
        cells = list(map(_shown, row))
        for index, typed in enumerate(next(formulas) if formulas else ()):
            if typed.data_type == "f":
                results.append(value := row[index].value)
                if (stale and not value) or (value is None and row[index].data_type == "n"):
                    cells[index] = _NO_VALUE
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        if (filled := filled + bool(cells)) > max_rows + 100:
            raise InputError(f"{name} has more than {max_rows} rows; raise max_rows to read it")
    check_size(f"{name}, as text,", filled * max(map(len, rows), default=0), max_megabytes)
    _fill_merged(rows, source)
    zeros = not stale and len(results) > 1 and set(results) == {0}
    doubt = "every formula gives 0, as if none was calculated; recalculate the workbook, or save it as CSV"
    return Sheet(sheet.title, rows, tuple(map(int, _HIDDEN_ROW.findall(source))), (doubt,) * zeros)


def read_sheet(name: str, content: bytes, choice: object, max_rows: int, max_megabytes: float) -> Sheet:
    try:
        with warnings.catch_warnings():
            # openpyxl tells of every style and extension that it leaves out.
            warnings.simplefilter("ignore")
            return _read_sheet(name, content, choice, max_rows, max_megabytes)
    except (InputError, ImportError):
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl have many errors of their own.
        raise InputError(
            f"{name} is damaged, or is no .xlsx workbook ({str(error)[:100]}); save the sheet as CSV"
        ) from None


def frame_columns(source: Any) -> list[tuple[object, Any]] | None:
    """The labels and columns of a data frame, a series, a dict or an array. None for anything else."""
    if isinstance(source, Mapping):
        return list(source.items())
    if isinstance(source, np.ndarray) and source.ndim in (1, 2):
        if source.dtype.names:
            return [(name, source[name]) for name in source.dtype.names]
        return list(enumerate(source.T if source.ndim > 1 else [source]))
    if hasattr(source, "to_frame") and not hasattr(source, "columns"):
        source = source.to_frame()
    if not hasattr(source, "columns"):
        return None
    if not hasattr(source, "iloc"):
        return [(name, source[name]) for name in getattr(source, "column_names", source.columns)]
    # An index with a name or with labels holds data. It comes last, so that the columns keep their numbers.
    levels = [source.index.get_level_values(level) for level in range(source.index.nlevels)]
    index = [(each.name or "label", each) for each in levels if each.name or each.dtype.kind not in "iu"]
    return [*source.items(), *index]


def frame_rows(columns: list[tuple[object, Any]], max_rows: int) -> tuple[list[str], list[list[str]]]:
    """The header, which is empty if the labels only count the columns, and the rows."""
    if not all(np.iterable(column) and not isinstance(column, str | Mapping) for _, column in columns):
        raise InputError("each column of a data frame must be a list of values")
    arrays = (column.to_numpy() if hasattr(column, "to_numpy") else column for _, column in columns)
    cells = [[_written(value) or "NA" for value in islice(array, max_rows + 1)] for array in arrays]
    if len(set(map(len, cells))) > 1:
        raise InputError("the columns of a data frame must be of one length")
    labels = [label for label, _ in columns]
    unnamed = all(
        isinstance(label, numbers.Integral) and label == index for index, label in enumerate(labels)
    )
    names = [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]
    return [] if unnamed else [name.strip() or "unnamed" for name in names], list(
        map(list, zip(*cells, strict=True))
    )
