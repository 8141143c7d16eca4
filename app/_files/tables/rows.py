"""Splits the text of a table into rows of cells, and finds its separator."""

import csv
import re
from collections.abc import Iterator
from itertools import dropwhile
from typing import NamedTuple

from tunedwaves._files.tables.numerals import is_number
from tunedwaves.models.errors import InputError

SPACE = " "
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": SPACE}

# A spreadsheet's #N/A is a missing value, not a comment: its row must not vanish.
_HASH = r"#(?!N/?[AV]\b|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'\s*(?:"?{_HASH}|//|%)+')
_TRAILING_COMMENT = re.compile(rf"(?<=[^\s,;|]) +#\s[^\"]*$|(?<=\d) +{_HASH}[^\"]*$")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_DIGIT = re.compile(r"\d")
_SAMPLE = 200


class Row(NamedTuple):
    line: int
    cells: list[str]


type Lines = list[tuple[int, str]]


def content_and_comments(text: str, skip: int) -> tuple[Lines, Lines]:
    """The numbered lines that hold something, and apart from them the comments without their marks."""
    content, comments = [], []
    for number, line in enumerate(text.split("\n")[skip:], skip + 1):
        if mark := _COMMENT.match(line):
            comments.append((number, line[mark.end() :]))
        elif line.strip(' \t,;|"\xa0') and not re.fullmatch(r"[ \t|:+]*[-=]{3}[-= \t|:+]*", line):
            content.append((number, _TRAILING_COMMENT.sub("", line) if "#" in line else line))
    return content, comments


def _split_line(line: str, separator: str) -> list[str]:
    if separator == SPACE:
        return [quoted or bare for quoted, bare in _WORD.findall(line.strip())]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _records(lines: Lines, separator: str) -> Iterator[tuple[int, str]]:
    """The lines, joined where a quoted cell runs over several."""
    opens = re.compile(rf'(?:^|[{separator}]) *"(?:[^"]|"")*$')
    remaining = iter(lines)
    for number, line in remaining:
        if line.count('"') % 2 and opens.search(line):
            for _, more in remaining:
                # Two stray quotes would swallow the rows between them.
                if any(map(is_number, _split_line(more.partition('"')[0], separator)[:-1])):
                    break
                line += " " + more
                if more.count('"') % 2:
                    break
            if line.count('"') % 2:
                raise InputError(f"line {number}: a quotation mark is never closed")
        yield number, line


def split(lines: Lines, separator: str) -> list[Row]:
    rows = []
    for number, line in _records(lines, separator):
        try:
            rows.append(Row(number, _split_line(line, separator)))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
    return rows


def _separates(line: str, separator: str) -> bool:
    try:
        cells = _split_line(line, separator)
    except csv.Error:
        return False
    return len(cells) > 1 and any(map(is_number, cells))


def _comma_is_decimal(line: str) -> bool:
    """Whether every comma of the line stands in a number that spaces set off."""
    return all(is_number(word) and word[-1] != "," != word[0] for word in line.split() if "," in word)


def likely_separators(lines: Lines, decimal: str | None) -> list[str]:
    """The separators that most rows of numbers bear out, the likeliest first."""
    last = [line for _, line in lines[-_SAMPLE:]]
    # A title may hold a number too, so what stands above the header has no say.
    below = list(dropwhile(_DIGIT.search, last))
    sample = list(filter(_DIGIT.search, below)) or list(filter(_DIGIT.search, last))

    def common(separator: str) -> bool:
        return 2 * sum(_separates(line, separator) for line in sample) >= max(len(sample), 1)

    for separator in ";|":
        if common(separator):
            return [separator]
    if common(",") and not all(map(_comma_is_decimal, sample)):
        return ["\t"] if common("\t") and not any(",\t" in line for line in sample) else [","]
    if common("\t"):
        # Tabs that only align the columns are spaces.
        return ["\t", SPACE]
    if common(SPACE):
        return [SPACE]
    if common(","):
        return [_for_lone_commas(lines, decimal)]
    # One column, or more whose numbers are missing. A semicolon cannot split a number.
    return [";"]


def _for_lone_commas(lines: Lines, decimal: str | None) -> str:
    """Rows such as 1,5 are two whole numbers or one decimal. A header or a leading zero tells which."""
    numbers = [(number, line.strip()) for number, line in lines if is_number(line)]
    names = [line for number, line in lines if not numbers or number < numbers[0][0]]
    if not numbers or any(re.search(r",.*\.|\..*,|,.*,", line) for _, line in numbers):
        return ","
    if names:
        return "," if "," in names[-1].strip(", ") else ";"
    if decimal:
        return ";" if decimal == "," else ","
    if any(re.search(r",0\d|^[-−]0,", line) for _, line in numbers):
        return ";"
    number, line = numbers[0]
    raise InputError(
        f"line {number}: {line!r} could be two columns, or one number with a decimal comma; "
        "add a header, or give separator=comma or decimal=comma"
    )
