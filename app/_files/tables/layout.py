"""Gives every line of a table its part: title, comment, header, units, data or note."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from tunedwaves._files.tables import bulk, rows as splitting
from tunedwaves._files.tables.account import on_lines
from tunedwaves._files.tables.header_row import find_header, header_in_comment, is_units
from tunedwaves._files.tables.numerals import is_missing, is_number
from tunedwaves._files.tables.parts import SAMPLE, Hints, Parts, Shape, filled_width, which_numeric
from tunedwaves._files.tables.rows import SPACE, Comment, Lines, Row, split, split_line, without_remarks
from tunedwaves.models.errors import InputError


def _sort_comments(
    rows: list[Row], comments: list[Comment], separator: str, hints: Hints, parts: Parts
) -> None:
    """Move to the `rows` those lines whose first label only starts like a comment, as #1 does."""
    shape = Shape.of(rows)
    firsts = [row.cells[0] for row in rows[-SAMPLE:] if any(which_numeric(row.cells))]
    among_numbers = any(first[:1].isdigit() or is_number(first) for first in firsts)
    labelled, doubtful = [], defaultdict(list)
    for comment in comments if hints.comments != "skip" else ():
        cells = split_line(comment.whole, separator)
        rest = [cell for cell in shape.values(["0", *cells[1:]]) if not is_missing(cell)]
        label, has_number = cells[0].lstrip("#%/"), any(which_numeric(cells[1:]))
        fits = has_number and (not shape.width or (len(cells) == shape.width and all(which_numeric(rest))))
        numbered = re.fullmatch(r"# ?\d+[a-z]?", cells[0], re.I)
        # A row with an odd cell is still a row.
        bare = label[:1].strip() and 0 not in shape.numeric and has_number
        if not (fits or (len(cells) == shape.width > 1 and (numbered or bare))):
            continue
        if hints.comments == "data" or (fits and (comment.is_quoted or (numbered and not among_numbers))):
            labelled.append(Row(comment.line, cells))
            if firsts and not (hints.comments or comment.is_quoted or hints.is_grid):
                doubtful["read"].append(comment.line)
        elif not fits or (
            not label.startswith(" ")
            and (0 not in shape.numeric or (numbered and all(map(str.isdigit, firsts))))
        ):
            doubtful["skipped"].append(comment.line)
    rows[:] = sorted(rows + labelled) if labelled else rows
    taken = {row.line for row in labelled}
    comments[:] = [comment for comment in comments if comment.line not in taken]
    parts.doubts += [
        f"what looks like data on {on_lines(lines)} starts like a comment, and was {fate}; "
        "give comments=data or comments=skip"
        for fate, lines in doubtful.items()
    ]


def _take_units(data: list[Row], comments: list[Comment], shape: Shape, separator: str, parts: Parts) -> None:
    """Join a row of units to the names above it. One that starts with % looks like a comment."""
    between = [each for each in comments if parts.header_line < each.line < data[0].line and each.mark == "%"]
    options = [Row(each.line, split_line(each.whole, separator)) for each in between[:1]] + data[:1]
    for line, cells in options:
        # Dashes alone say that no column has a unit.
        dashes = len(cells) > 1 and not "".join(cells).strip("-–[]()")
        if filled_width(cells) <= len(parts.header) and (dashes or is_units(cells, shape)):
            units = [cell.strip("-–[]()") for cell in cells] + [""] * len(parts.header)
            parts.header = [
                f"{name} ({unit})" if unit else name for name, unit in zip(parts.header, units, strict=False)
            ]
            parts.skipped["units"].append(line)
            data[:] = [row for row in data if row.line != line]
            comments[:] = [each for each in comments if each.line != line]
            return


def _take_notes(data: list[Row], shape: Shape, parts: Parts) -> None:
    """Prose below the table, which a gap sets off from it."""
    end = len(data)
    while end and shape.width > 1 and not any(which_numeric(data[end - 1].cells)):
        end -= 1
    notes = data[end:]
    texts = ([cell for cell in row.cells if cell] for row in notes)
    prose = all(len(" ".join(cells).split()) > 2 and len(cells) != shape.width for cells in texts)
    if end and notes and prose and notes[0].line > data[end - 1].line + 1:
        parts.pass_over("note", notes)
        del data[end:]


def _even_out(data: list[Row], separator: str, exact: bool, parts: Parts) -> None:
    header, first = parts.header, data[0].cells
    width = max(filled_width(header), min(len(header), filled_width(first))) or filled_width(first)
    for line, cells in data:
        if len(cells) == width:
            continue
        # Between spaces, a missing cell would shift the others.
        short = len(cells) < width and (separator == SPACE or not header)
        if short or any(cells[max(width, len(header)) :]) or (exact and len(cells) != len(header)):
            above = "header" if header else "first row"
            raise InputError(
                f"line {line}: it has {filled_width(cells)} cells, but the {above} has {width}; "
                "mend it, or give separator, or name the rows of data with lines"
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
    parts.header, parts.rows = header[:width], data


def _arrange(lines: Lines, separator: str, hints: Hints) -> Parts:
    parts = Parts()
    content, comments, blank = splitting.content_and_comments(lines, marks=hints.marks)
    if not hints.is_grid:
        content, parts.prose = without_remarks(content, separator)
    rows = split(content, separator)
    _sort_comments(rows, comments, separator, hints, parts)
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
    header, start = find_header(rows, shape, separator, hints, parts)
    parts.pass_over("title", rows[: start if header is None else header])
    parts.skipped["not in lines"] += unwanted
    if data := rows[start:]:
        commented = header_in_comment(comments, data[0], separator, hints)
        if header is not None and not (commented and parts.doubts and commented[0].line > rows[header].line):
            parts.header_line, parts.header = rows[header]
        elif commented:
            comment, parts.header = commented
            parts.header_line, parts.header_mark = comment.line, comment.mark
            comments.remove(comment)
        elif hints.header:
            raise InputError(f"line {hints.header}: it holds no header")
    if data and parts.header:
        sample = next((row for row in data[:2] if any(which_numeric(row.cells))), data[0])
        # R writes no heading for its row names.
        if (
            len(parts.header) + 1 == len(sample.cells)
            and sample.cells[-1]
            and dict(content).get(sample.line, "").startswith('"')
        ):
            parts.header = ["", *parts.header]
        _take_units(data, comments, shape, separator, parts)
    parts.skipped["not in lines"] += [row.line for row in data if not is_wanted(row)]
    data = list(filter(is_wanted, data))
    _take_notes(data, shape, parts)
    if not data:
        raise InputError(f"line {last}: the table ends without a row of numbers")
    _even_out(data, separator, hints.exact, parts)
    parts.skipped["comment"] += [comment.line for comment in comments]
    parts.skipped["blank"] += blank
    parts.prose += [(comment.line, comment.words) for comment in comments]
    # A lone % may be a unit. Among other comments, it is only an empty one.
    if len(comments) == 1 and comments[0].whole.strip(" ,;\t") == "%":
        parts.prose.append((comments[0].line, "%"))
    return parts


def _arrange_long(ends: tuple[Lines, str, Lines], separator: str, hints: Hints) -> Parts | None:
    """None unless the first and the last lines show what the rows between them are."""
    head, middle, tail = ends
    width = Shape.of([Row(number, split_line(line, separator)) for number, line in tail]).width
    if not width or sum(line.count('"') for _, line in head) % 2:
        return None
    plain, odd = bulk.take_bulk(middle, head[-1][0] + 1, separator, width)
    try:
        parts = _arrange(head + odd + tail, separator, hints)
    except InputError:
        if hints.wanted is None:
            raise
        return None
    first, last = parts.rows[0], parts.rows[-1]
    used = len(first.cells)
    if first.line > head[-1][0] or last.line < tail[0][0] or used > width or plain.cells[:, used:].any():
        return None
    parts.bulk = replace(plain, cells=plain.cells[:, :used])
    return parts


def arrange(text: str, skip: int, separator: str | None, decimal: str | None, hints: Hints) -> Parts:
    """By the first of the likely separators that gives rows of one width."""
    ends = head, _, tail = bulk.ends_of(text, skip)
    content, comments, _ = splitting.content_and_comments(head + tail, marks=hints.marks)
    if tail and not content:
        content, comments, _ = splitting.content_and_comments(bulk.all_lines(text, skip), marks=hints.marks)
    if not content and not comments:
        raise InputError("it has no rows")
    if content and (declared := re.fullmatch(r'"?sep=([,;|\t])"? *', content[0][1], re.I)):
        return arrange(text.replace(declared[0], "", 1), skip, separator or declared[1], decimal, hints)
    if not any(re.search(r"\d", line) for _, line in content):
        content = sorted(content + [each[:2] for each in comments])
    failures = []
    for each in [separator] if separator else splitting.likely_separators(content, decimal):
        try:
            long = _arrange_long(ends, each, hints) if tail else None
            return long or _arrange(bulk.all_lines(text, skip), each, hints)
        except InputError as error:
            failures.append(error)
        if each == SPACE and not hints.exact and (filled := splitting.with_empty_cells(text)) != text:
            with suppress(InputError):
                return arrange(filled, skip, SPACE, decimal, replace(hints, exact=True))
    raise failures[0]
