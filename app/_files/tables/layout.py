"""Gives every line of a table its part: title, comment, header, units, data or note."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from tunedwaves._files.tables.account import on_lines
from tunedwaves._files.tables.headings import is_named, parse
from tunedwaves._files.tables.numerals import is_missing, is_number
from tunedwaves._files.tables.rows import SPACE, Comment, Lines, Row, split, split_line, without_remarks
from tunedwaves._files.tables.vocabulary import Meaning
from tunedwaves.models.errors import InputError

# A mistyped number, or a remark in place of one. It must not pass for a title or a heading.
_BROKEN_NUMBER = re.compile(r"[+\-−<>~(]?[.,]?\d\S*|[+-]?(?:na|nan|n/a|null|none|inf)|#.*[!?av]|[-?]", re.I)
_IN_PLACE_OF_A_NUMBER = re.compile(
    r"[<>~≤≥≈=].*|\(?[+\-−]?\d*[.,]\d+[^a-z]*|[+\-−]?(?:inf|infinity|∞)|"
    r"lethal|dead|inviable|extinct|neutral|failed|not? .*",
    re.I,
)
# The shape of the data is taken from this many of the last rows.
_SAMPLE = 50


@dataclass(frozen=True)
class Hints:
    """What the caller expects, and what the user has said. `header` may be the number of its line."""

    names: Sequence[str]
    header: bool | int | None
    comments: str | None
    wanted: Callable[[int], bool] | None


@dataclass
class Layout:
    header: list[str] = field(default_factory=list)
    header_line: int = 0
    header_mark: str = ""  # The mark of the comment that holds the header, if one does.
    rows: list[Row] = field(default_factory=list)
    skipped: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))  # Part → its lines.
    prose: Lines = field(default_factory=list)  # Titles, comments and notes, which may state a unit.
    doubts: list[str] = field(default_factory=list)

    def pass_over(self, part: str, rows: Sequence[Row]) -> None:
        self.skipped[part] += [row.line for row in rows]
        self.prose += [(row.line, " ".join(row.cells)) for row in rows]


def _numeric(cells: list[str]) -> list[bool]:
    return [is_number(cell) for cell in cells]


def _filled(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


@dataclass(frozen=True)
class _Shape:
    """What a row of data looks like: its length, and the columns that mostly hold numbers."""

    width: int
    numeric: list[int]

    @classmethod
    def of(cls, rows: list[Row]) -> "_Shape":
        patterns = [pattern for row in rows[-_SAMPLE:][::-1] if any(pattern := _numeric(row.cells))]
        width = Counter(map(len, patterns)).most_common(1)[0][0] if patterns else 0
        alike = [pattern for pattern in patterns if len(pattern) == width]
        shares = (sum(column) / len(alike) for column in zip(*alike, strict=True))
        return cls(width, [index for index, share in enumerate(shares) if share >= 0.5])

    def values(self, cells: list[str]) -> list[str]:
        return [cells[index] if index < len(cells) else "" for index in self.numeric]


def _sort_comments(
    rows: list[Row], comments: list[Comment], separator: str, hints: Hints, layout: Layout
) -> None:
    """Move to the `rows` those lines whose first label only starts like a comment, as #1 does."""
    shape = _Shape.of(rows)
    firsts = [row.cells[0] for row in rows[-_SAMPLE:] if any(_numeric(row.cells))]
    labelled, doubtful = [], []
    for comment in comments if hints.comments != "skip" else ():
        cells = split_line(comment.whole, separator)
        rest = [cell for cell in shape.values(["0", *cells[1:]]) if not is_missing(cell)]
        fits = len(cells) == shape.width and all(_numeric(rest)) if shape.width else len(cells) > 1
        if not fits or not any(_numeric(cells[1:])):
            continue
        label = cells[0].lstrip("#%/")
        numbered = re.fullmatch(r"# ?\d+[a-z]?", cells[0], re.I)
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


def _names_columns(cells: list[str], shape: _Shape, names: Sequence[str]) -> bool:
    """Whether the row holds one of the names. Beside numbers, as in effect,2019, it must stand over some."""
    if any(_numeric(cells)):
        cells = shape.values(cells) if len(cells) == shape.width else []
    elif len(shape.numeric) > 1 and sum(map(bool, cells)) == 1 and cells[0]:
        return False
    return any(is_named(cell, name) for cell in cells if cell and not is_number(cell) for name in names)


def _first_numbers(
    rows: list[Row], shape: _Shape, names: Sequence[str], separator: str
) -> tuple[int | None, int]:
    """The last row above the numbers that holds one of the names, and the first row of numbers."""
    typical, named = _numeric(rows[-1].cells), None
    for index, (_, cells) in enumerate(rows):
        numeric = _numeric(cells)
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
    return any(parse(cell).meanings - {Meaning.PLAIN} or parse(cell).units for cell in cells)


def _is_units(cells: list[str], shape: _Shape) -> bool:
    stated = [cell for cell in shape.values(cells) if cell.strip("-–[]()")]
    return bool(stated) and not any(_numeric(cells)) and all(parse(cell).is_unit for cell in stated)


def _heads_with_numbers(cells: list[str], below: list[Row], layout: Layout, line: int) -> bool:
    """Whether a row is a header such as clone,30,37 or s,2019, or the ,0,1,2 that pandas writes."""
    shape = _Shape.of(below)
    if len(cells) != shape.width:
        return False
    if cells == ["", *map(str, range(len(cells) - 1))] and all(row.cells[0] for row in below[:_SAMPLE]):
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
            for row in below[:_SAMPLE]
            if row.cells[index:]
        )
    ]
    if not labels:
        return False
    whole_below = (cell.isdigit() for row in below[:_SAMPLE] for cell in shape.values(row.cells))
    if all(map(str.isdigit, shape.values(cells))) and not any(whole_below):
        return True
    layout.doubts.append(
        f"line {line} was read as data, but {cells[labels[0]]!r} looks like a heading; "
        "give header=true or header=false"
    )
    return False


def _stands_for_number(cell: str) -> bool:
    return bool(cell) and (is_missing(cell) or bool(_IN_PLACE_OF_A_NUMBER.fullmatch(cell)))


def _guess_header(rows: list[Row], start: int, shape: _Shape, layout: Layout) -> tuple[int | None, int]:
    """The header's row, if any, and the first row of data, where none of the expected names stands."""
    if _heads_with_numbers(rows[start].cells, rows[start + 1 :], layout, rows[start].line):
        return start, start + 1
    least, most = _filled(rows[start].cells), len(rows[start].cells)

    def is_full(index: int) -> bool:
        cells = rows[index].cells
        return least - 1 <= len(cells) <= most and all(shape.values([""] * (least - len(cells)) + cells)[-1:])

    # Rows without a number are data if they hold what stands for one, or if they follow a full header.
    for index in reversed(range(start)):
        values = shape.values(rows[index].cells)
        odd = any(map(_stands_for_number, values)) and not _is_familiar(
            [v for v in values if not _stands_for_number(v)]
        )
        if odd and len(rows[index].cells) <= most:
            start = index
        elif any(values):
            if is_full(index) and _is_familiar(rows[index].cells):
                start = index + 1
            break
    if start > 1 and _is_units(rows[start - 1].cells, shape) and is_full(start - 2):
        return start - 2, start - 1
    if not start or not (least <= len(rows[start - 1].cells) <= most or is_full(start - 1)):
        return None, start
    rival = start > 1 and most > 1 and is_full(start - 2) and sum(map(bool, rows[start - 2].cells)) >= least
    if rival or not _is_familiar(rows[start - 1].cells):
        line = rows[start - 1].line
        other = f"header={rows[start - 2].line}" if rival else "header=false"
        layout.doubts.append(
            f"line {line} was taken for the header, but may be data; give header={line} or {other}"
        )
    return start - 1, start


def _find_header(
    rows: list[Row], shape: _Shape, separator: str, hints: Hints, layout: Layout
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
    header, start = _guess_header(rows, start, shape, layout)
    if lost := [
        row.line for row in rows[:start] if re.search(r"\d[.,]\d", row.cells[-1]) and is_number(row.cells[-1])
    ]:
        layout.doubts.append(
            f"the numbers on {on_lines(lost)} were taken for part of a title; give skip_rows if that is right"
        )
    return header, start


def _header_in_comment(
    comments: list[Comment], first: Row, separator: str, hints: Hints
) -> tuple[Comment, list[str]] | None:
    """As numpy writes it. Any other comment could have as many words, so the words must be known."""
    for comment in reversed([each for each in comments if each.line < first.line]):
        cells = split_line(comment.text.lstrip(" ") if separator != SPACE else comment.text, separator)
        if comment.line == hints.header:
            return comment, cells
        if hints.header is None and len(cells) == len(first.cells) and not any(_numeric(cells)):
            named = any(is_named(cell, name) for cell in cells for name in hints.names)
            known = all(len(parse(cell).name) == 1 and not parse(cell).unknown for cell in cells)
            if named or (known and len(cells) == 1 and parse(cells[0]).means(Meaning.EFFECT, Meaning.COST)):
                return comment, cells
    return None


def _take_units(
    data: list[Row], comments: list[Comment], shape: _Shape, separator: str, layout: Layout
) -> None:
    """Join a row of units to the names above it. One that starts with % looks like a comment."""
    between = [
        each for each in comments if layout.header_line < each.line < data[0].line and each.mark == "%"
    ]
    options = [Row(each.line, split_line(each.whole, separator)) for each in between[:1]] + data[:1]
    for line, cells in options:
        if _filled(cells) <= len(layout.header) and _is_units(cells, shape):
            units = [cell.strip("-–[]()") for cell in cells] + [""] * len(layout.header)
            layout.header = [
                f"{name} ({unit})" if unit else name for name, unit in zip(layout.header, units, strict=False)
            ]
            layout.skipped["units"].append(line)
            data[:] = [row for row in data if row.line != line]
            comments[:] = [each for each in comments if each.line != line]
            return


def _take_notes(data: list[Row], shape: _Shape, layout: Layout) -> None:
    """Prose below the table, which a gap sets off from it."""
    end = len(data)
    while end and shape.width > 1 and not any(_numeric(data[end - 1].cells)):
        end -= 1
    notes = data[end:]
    texts = ([cell for cell in row.cells if cell] for row in notes)
    prose = all(len(" ".join(cells).split()) > 2 and len(cells) != shape.width for cells in texts)
    if end and notes and prose and notes[0].line > data[end - 1].line + 1:
        layout.pass_over("note", notes)
        del data[end:]


def _even_out(data: list[Row], separator: str, layout: Layout) -> None:
    header, first = layout.header, data[0].cells
    width = max(_filled(header), min(len(header), _filled(first))) or _filled(first)
    for line, cells in data:
        if len(cells) == width:
            continue
        # Between spaces, a missing cell would shift the others.
        if any(cells[max(width, len(header)) :]) or (
            len(cells) < width and (separator == SPACE or not header)
        ):
            raise InputError(
                f"line {line}: it has {_filled(cells)} cells, but the {'header' if header else 'first row'} "
                f"has {width}; mend it, or give separator, or name the rows of data with lines"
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
    shape = _Shape.of(rows)
    header, start = _find_header(rows, shape, separator, hints, layout)
    layout.pass_over("title", rows[: start if header is None else header])
    layout.skipped["not in lines"] += unwanted
    if data := rows[start:]:
        commented = _header_in_comment(comments, data[0], separator, hints)
        if header is not None and not (commented and layout.doubts and commented[0].line > rows[header].line):
            layout.header_line, layout.header = rows[header]
        elif commented:
            comment, layout.header = commented
            layout.header_line, layout.header_mark = comment.line, comment.mark
            comments.remove(comment)
        elif hints.header:
            raise InputError(f"line {hints.header}: it holds no header")
    if data and layout.header:
        sample = next((row for row in data[:2] if any(_numeric(row.cells))), data[0])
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
    layout.prose += [(comment.line, comment.text) for comment in comments]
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
