"""Finds the header, so that no row of data is taken for it, nor it for data."""

import re
from collections.abc import Sequence

from tunedwaves._files.tables.account import on_lines
from tunedwaves._files.tables.headings import is_named, parse
from tunedwaves._files.tables.numerals import is_missing, is_number
from tunedwaves._files.tables.parts import SAMPLE, Hints, Parts, Shape, filled_width, which_numeric
from tunedwaves._files.tables.rows import SPACE, Comment, Row, split_line
from tunedwaves._files.tables.summaries import label_form
from tunedwaves._files.tables.vocabulary import Meaning

# A mistyped number, or a remark in place of one. It must not pass for a title or a heading.
_BROKEN_NUMBER = re.compile(r"[+\-−<>~(]?[.,]?\d\S*|[+-]?(?:na|nan|n/a|null|none|inf)|#.*[!?av]|[-?]", re.I)
_IN_PLACE_OF_A_NUMBER = re.compile(
    r"[<>~≤≥≈=].*|\(?[+\-−]?\d*[.,]\d+[^a-z]*|[+\-−]?(?:inf|infinity|∞)|"
    r"lethal|dead|inviable|extinct|neutral|failed|not? .*",
    re.I,
)


def _names_columns(cells: list[str], shape: Shape, names: Sequence[str]) -> bool:
    """Whether the row holds one of the names. Beside numbers, as in effect,2019, it must stand over some."""
    if any(which_numeric(cells)):
        cells = shape.values(cells) if len(cells) == shape.width else []
    elif len(shape.numeric) > 1 and sum(map(bool, cells)) == 1 and cells[0]:
        return False
    return any(is_named(cell, name) for cell in cells if cell and not is_number(cell) for name in names)


def _first_numbers(
    rows: list[Row], shape: Shape, names: Sequence[str], separator: str
) -> tuple[int | None, int]:
    """The last row above the numbers that holds one of the names, and the first row of numbers."""
    typical, named = which_numeric(rows[-1].cells), None
    for index, (_, cells) in enumerate(rows):
        numeric = which_numeric(cells)
        if _names_columns(cells, shape, names):
            named = index
        elif any(numeric) or all(_BROKEN_NUMBER.fullmatch(cell) for cell in cells if cell):
            # A title may hold a number, but does not look like the rows below.
            wordy = separator == SPACE and 2 * sum(numeric) < len(numeric) != len(typical)
            later = rows[index + 1 : index + 20]
            titled = numeric != typical and any(_names_columns(row.cells, shape, names) for row in later)
            if not (titled or wordy) or (named is not None and not titled):
                return named, index
    return named, len(rows)


def _is_familiar(cells: list[str]) -> bool:
    """Words such as low, error or x may as well stand in for a number."""
    vague = {Meaning.PLAIN, Meaning.EDGE, Meaning.ERROR, Meaning.POSITION}
    if sum(parse(cell).means(*vague) for cell in cells if len(cell) > 1 or cell.islower()) > 1:
        return True
    return any(parse(cell).meanings - vague or parse(cell).units for cell in cells)


def is_units(cells: list[str], shape: Shape) -> bool:
    stated = [cell for cell in shape.values(cells) if cell.strip("-–[]()")]
    return bool(stated) and not any(which_numeric(cells)) and all(parse(cell).is_unit for cell in stated)


def _heads_with_numbers(cells: list[str], below: list[Row], parts: Parts, line: int) -> bool:
    """Whether a row is a header such as clone,30,37 or s,2019, or the ,0,1,2 that pandas writes."""
    shape = Shape.of(below)
    if len(cells) != shape.width:
        return False
    if cells == ["", *map(str, range(len(cells) - 1))] and all(row.cells[0] for row in below[:SAMPLE]):
        return True
    words = [cell for cell in shape.values(cells) if not is_number(cell) and not _stands_for_number(cell)]
    if _is_familiar(words) and not any(parse(word).unknown for word in words):
        return True
    labels = [
        index
        for index, cell in enumerate(cells)
        if len(parse(cell).name) == 1 and parse(cell).means(Meaning.LABEL)
        if not any(
            parse(row.cells[index]).name[:1] == parse(cell).name
            for row in below[:SAMPLE]
            if row.cells[index:]
        )
    ]
    if not labels:
        if odd := _unlike_labels(cells, below):
            parts.doubts.append(_may_be_header(line, odd))
        return False
    whole_below = (cell.isdigit() for row in below[:SAMPLE] for cell in shape.values(row.cells))
    if all(map(str.isdigit, shape.values(cells))) and not any(whole_below):
        return True
    parts.doubts.append(_may_be_header(line, cells[labels[0]]))
    return False


def _unlike_labels(cells: list[str], below: list[Row]) -> str | None:
    """A word that stands over labels which are all numbers, letters or codes."""
    for index, cell in enumerate(cells):
        forms = {label_form(row.cells[index]) for row in below[:SAMPLE] if row.cells[index:]}
        is_word = label_form(cell) == "word" and not _stands_for_number(cell)
        if is_word and len(below) > 1 and forms in ({"number"}, {"letter"}, {"code"}):
            return cell
    return None


def _may_be_header(line: int, cell: str) -> str:
    advice = "give header=true or header=false"
    return f"line {line} was read as data, but {cell[:40]!r} looks like a heading; {advice}"


def _stands_for_number(cell: str) -> bool:
    return bool(cell) and (is_missing(cell) or bool(_IN_PLACE_OF_A_NUMBER.fullmatch(cell)))


def _guess_header(rows: list[Row], start: int, shape: Shape, parts: Parts) -> tuple[int | None, int]:
    """The header's row, if any, and the first row of data, where none of the expected names stands."""
    if _heads_with_numbers(rows[start].cells, rows[start + 1 :], parts, rows[start].line):
        return start, start + 1
    least, most = filled_width(rows[start].cells), len(rows[start].cells)

    def is_full(index: int) -> bool:
        cells = rows[index].cells
        return least - 1 <= len(cells) <= most and all(shape.values([""] * (least - len(cells)) + cells)[-1:])

    # Rows without a number are data if they hold what stands for one, or if they follow a full header.
    for index in reversed(range(start)):
        values = shape.values(rows[index].cells)
        odd = any(map(_stands_for_number, values)) and not _is_familiar(
            [v for v in values if not _stands_for_number(v)]
        )
        # At the very top, "neutral" or "lethal" may also name the column.
        heads = index == 0 and all(value[:1].isalpha() and len(value) > 3 for value in values)
        if odd and not heads and len(rows[index].cells) <= most:
            start = index
        elif any(values):
            if is_full(index) and _is_familiar(rows[index].cells):
                start = index + 1
            break
    if start > 1 and is_units(rows[start - 1].cells, shape) and is_full(start - 2):
        return start - 2, start - 1
    if not start or not (least <= len(rows[start - 1].cells) <= most or is_full(start - 1)):
        return None, start
    rival = start > 1 and most > 1 and is_full(start - 2) and sum(map(bool, rows[start - 2].cells)) >= least
    names = rows[start - 1].cells
    if rival or not _is_familiar(names) or any(map(_stands_for_number, shape.values(names))):
        line = rows[start - 1].line
        other = f"header={rows[start - 2].line}" if rival else "header=false"
        parts.doubts.append(
            f"line {line} was taken for the header, but may be data; give header={line} or {other}"
        )
    return start - 1, start


def find_header(
    rows: list[Row], shape: Shape, separator: str, hints: Hints, parts: Parts
) -> tuple[int | None, int]:
    if hints.header is False:
        return None, 0
    if hints.header is True:
        return 0, 1
    if hints.header:
        above = sum(row.line < hints.header for row in rows)
        return (
            (above, above + 1)
            if any(row.line == hints.header for row in rows[above : above + 1])
            else (None, above)
        )
    named, start = _first_numbers(rows, shape, hints.names, separator)
    if start == len(rows) and named in (None, start - 1):
        return None, start
    if named is not None:
        return named, named + 1
    header, start = _guess_header(rows, start, shape, parts)
    if lost := [
        row.line for row in rows[:start] if re.search(r"\d[.,]\d", row.cells[-1]) and is_number(row.cells[-1])
    ]:
        parts.doubts.append(
            f"the numbers on {on_lines(lost)} were taken for part of a title; give skip_rows if that is right"
        )
    return header, start


def header_in_comment(
    comments: list[Comment], first: Row, separator: str, hints: Hints
) -> tuple[Comment, list[str]] | None:
    """As numpy writes it. Any other comment could have as many words, so the words must be known."""
    for comment in reversed([each for each in comments if each.line < first.line]):
        cells = split_line(comment.text.lstrip(" ") if separator != SPACE else comment.text, separator)
        if comment.line == hints.header:
            return comment, cells
        if hints.header is None and len(cells) == len(first.cells) and not any(which_numeric(cells)):
            named = any(is_named(cell, name) for cell in cells for name in hints.names)
            known = all(len(parse(cell).name) == 1 and not parse(cell).unknown for cell in cells)
            if named or (known and len(cells) == 1 and parse(cells[0]).means(Meaning.EFFECT, Meaning.COST)):
                return comment, cells
    return None
