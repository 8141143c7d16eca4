"""Gives every line of a table its part: title, comment, header, units, data or note."""

import re

from tunedwaves._files.tables.account import on_lines
from tunedwaves._files.tables.header_row import find_header, header_in_comment, is_units
from tunedwaves._files.tables.numerals import is_missing, is_number
from tunedwaves._files.tables.parts import SAMPLE, Hints, Layout, Shape, filled_width, which_numeric
from tunedwaves._files.tables.rows import SPACE, Comment, Lines, Row, split, split_line, without_remarks
from tunedwaves.models.errors import InputError


def _sort_comments(
    rows: list[Row], comments: list[Comment], separator: str, hints: Hints, layout: Layout
) -> None:
    """Move to the `rows` those lines whose first label only starts like a comment, as #1 does."""
    shape = Shape.of(rows)
    firsts = [row.cells[0] for row in rows[-SAMPLE:] if any(which_numeric(row.cells))]
    labelled, doubtful = [], []
    for comment in comments if hints.comments != "skip" else ():
        cells = split_line(comment.whole, separator)
        rest = [cell for cell in shape.values(["0", *cells[1:]]) if not is_missing(cell)]
        fits = len(cells) == shape.width and all(which_numeric(rest)) if shape.width else len(cells) > 1
        label, has_number = cells[0].lstrip("#%/"), any(which_numeric(cells[1:]))
        numbered = re.fullmatch(r"# ?\d+[a-z]?", cells[0], re.I)
        if not (fits and has_number):
            # A row with an odd cell is still a row.
            bare = label[:1].strip() and 0 not in shape.numeric
            if len(cells) == shape.width > 1 and (numbered or (bare and has_number)):
                if hints.comments == "data":
                    labelled.append(Row(comment.line, cells))
                else:
                    doubtful.append(comment.line)
            continue
        among_numbers = any(first[:1].isdigit() or is_number(first) for first in firsts)
        if hints.comments == "data" or comment.is_quoted or (numbered and not among_numbers):
            labelled.append(Row(comment.line, cells))
        elif not label.startswith(" ") and (
            0 not in shape.numeric or (numbered and all(map(str.isdigit, firsts)))
        ):
            doubtful.append(comment.line)
    rows[:] = sorted(rows + labelled) if labelled else rows
    taken = {row.line for row in labelled}
    comments[:] = [comment for comment in comments if comment.line not in taken]
    if doubtful:
        layout.doubts.append(
            f"what looks like data on {on_lines(doubtful)} starts like a comment, and was skipped; "
            "give comments=data or comments=skip"
        )


def _take_units(
    data: list[Row], comments: list[Comment], shape: Shape, separator: str, layout: Layout
) -> None:
    """Join a row of units to the names above it. One that starts with % looks like a comment."""
    between = [
        each for each in comments if layout.header_line < each.line < data[0].line and each.mark == "%"
    ]
    options = [Row(each.line, split_line(each.whole, separator)) for each in between[:1]] + data[:1]
    for line, cells in options:
        # Dashes alone say that no column has a unit.
        dashes = len(cells) > 1 and not "".join(cells).strip("-–[]()")
        if filled_width(cells) <= len(layout.header) and (dashes or is_units(cells, shape)):
            units = [cell.strip("-–[]()") for cell in cells] + [""] * len(layout.header)
            layout.header = [
                f"{name} ({unit})" if unit else name for name, unit in zip(layout.header, units, strict=False)
            ]
            layout.skipped["units"].append(line)
            data[:] = [row for row in data if row.line != line]
            comments[:] = [each for each in comments if each.line != line]
            return


def _take_notes(data: list[Row], shape: Shape, layout: Layout) -> None:
    """Prose below the table, which a gap sets off from it."""
    end = len(data)
    while end and shape.width > 1 and not any(which_numeric(data[end - 1].cells)):
        end -= 1
    notes = data[end:]
    texts = ([cell for cell in row.cells if cell] for row in notes)
    prose = all(len(" ".join(cells).split()) > 2 and len(cells) != shape.width for cells in texts)
    if end and notes and prose and notes[0].line > data[end - 1].line + 1:
        layout.pass_over("note", notes)
        del data[end:]


def _even_out(data: list[Row], separator: str, layout: Layout) -> None:
    header, first = layout.header, data[0].cells
    width = max(filled_width(header), min(len(header), filled_width(first))) or filled_width(first)
    for line, cells in data:
        if len(cells) == width:
            continue
        # Between spaces, a missing cell would shift the others.
        if any(cells[max(width, len(header)) :]) or (
            len(cells) < width and (separator == SPACE or not header)
        ):
            above = "header" if header else "first row"
            raise InputError(
                f"line {line}: it has {filled_width(cells)} cells, but the {above} has {width}; "
                "mend it, or give separator, or name the rows of data with lines"
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
    layout.header, layout.rows = header[:width], data


def _arrange(content: Lines, comments: list[Comment], separator: str, hints: Hints, is_grid: bool) -> Layout:
    layout, comments = Layout(), list(comments)
    if not is_grid:
        content, layout.prose = without_remarks(content, separator)
    rows = split(content, separator)
    _sort_comments(rows, comments, separator, hints, layout)
    if not rows:
        raise InputError(f"line {comments[-1].line}: the table has no rows but comments")
    last = rows[-1].line

    def is_wanted(row: Row) -> bool:
        return hints.wanted is None or hints.wanted(row.line)

    # The header is sought above the wanted lines too.
    begin = next((row.line for row in rows if is_wanted(row)), last)
    unwanted = [row.line for row in rows if row.line > begin and not is_wanted(row)]
    rows = [row for row in rows if row.line <= begin or is_wanted(row)]
    shape = Shape.of(rows)
    header, start = find_header(rows, shape, separator, hints, layout)
    layout.pass_over("title", rows[: start if header is None else header])
    layout.skipped["not in lines"] += unwanted
    if data := rows[start:]:
        commented = header_in_comment(comments, data[0], separator, hints)
        if header is not None and not (commented and layout.doubts and commented[0].line > rows[header].line):
            layout.header_line, layout.header = rows[header]
        elif commented:
            comment, layout.header = commented
            layout.header_line, layout.header_mark = comment.line, comment.mark
            comments.remove(comment)
        elif hints.header:
            raise InputError(f"line {hints.header}: it holds no header")
    if data and layout.header:
        sample = next((row for row in data[:2] if any(which_numeric(row.cells))), data[0])
        # R writes no heading for its row names.
        if (
            len(layout.header) + 1 == len(sample.cells)
            and sample.cells[-1]
            and dict(content).get(sample.line, "").startswith('"')
        ):
            layout.header = ["", *layout.header]
        _take_units(data, comments, shape, separator, layout)
    layout.skipped["not in lines"] += [row.line for row in data if not is_wanted(row)]
    data = list(filter(is_wanted, data))
    _take_notes(data, shape, layout)
    if not data:
        raise InputError(f"line {last}: the table ends without a row of numbers")
    _even_out(data, separator, layout)
    layout.skipped["comment"] += [comment.line for comment in comments]
    layout.prose += [(comment.line, comment.words) for comment in comments]
    # A lone % may be a unit. Among other comments, it is only an empty one.
    if len(comments) == 1 and comments[0].whole.strip(" ,;\t") == "%":
        layout.prose.append((comments[0].line, "%"))
    return layout


def arrange(
    content: Lines, comments: list[Comment], separators: list[str], hints: Hints, *, is_grid: bool
) -> Layout:
    """By the first of the separators that gives rows of one width."""
    failures = []
    for separator in separators:
        try:
            return _arrange(content, comments, separator, hints, is_grid)
        except InputError as error:
            failures.append(error)
    raise failures[0]
