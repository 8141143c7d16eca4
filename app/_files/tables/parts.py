"""The parts of a table, and the shape of its rows of data, by which the other lines are told."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from tunedwaves._files.tables.bulk import Bulk
from tunedwaves._files.tables.numerals import is_number
from tunedwaves._files.tables.rows import Lines, Row
from tunedwaves._files.tables.selection import Wanted

# The shape of the data is taken from this many of the last rows.
SAMPLE = 50


@dataclass(frozen=True)
class Hints:
    """What the caller expects, and what the user has said. `header` may be the number of its line."""

    names: Sequence[str]
    header: bool | int | None
    comments: str | None
    wanted: Wanted | None
    is_grid: bool = False  # Whether it came from cells, not from text.
    marks: bool = True  # Whether a line can be a comment.
    exact: bool = False  # Whether each row must have just as many cells as the header.


@dataclass
class Parts:
    """What each line of a table is. A long table has more rows in its `bulk`."""

    header: list[str] = field(default_factory=list)
    header_line: int = 0
    header_mark: str = ""  # The mark of the comment that holds the header, if one does.
    rows: list[Row] = field(default_factory=list)
    bulk: Bulk | None = None
    skipped: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))  # Part → its lines.
    prose: Lines = field(default_factory=list)  # Titles, comments and notes, which may state a unit.
    doubts: list[str] = field(default_factory=list)

    def pass_over(self, part: str, rows: Sequence[Row]) -> None:
        self.skipped[part] += [row.line for row in rows]
        self.prose += [(row.line, " ".join(row.cells)) for row in rows]


def which_numeric(cells: list[str]) -> list[bool]:
    return [is_number(cell) for cell in cells]


def filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


@dataclass(frozen=True)
class Shape:
    """What a row of data looks like: its length, and the columns that mostly hold numbers."""

    width: int
    numeric: list[int]

    @classmethod
    def of(cls, rows: list[Row]) -> "Shape":
        patterns = [pattern for row in rows[-SAMPLE:][::-1] if any(pattern := which_numeric(row.cells))]
        width = Counter(map(len, patterns)).most_common(1)[0][0] if patterns else 0
        alike = [pattern for pattern in patterns if len(pattern) == width]
        shares = (sum(column) / len(alike) for column in zip(*alike, strict=True))
        return cls(width, [index for index, share in enumerate(shares) if share >= 0.5])

    def values(self, cells: list[str]) -> list[str]:
        return [cells[index] if index < len(cells) else "" for index in self.numeric]
