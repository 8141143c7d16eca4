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
_REMARK = re.compile(rf"(?<=[^\s,;|]) +#\s[^\"]*$|(?<=\d) +{_HASH}[^\"]*$")
_RULE = re.compile(r"[ \t|:+]*+[-=]{3}[-= \t|:+]*|```\w*[ \t]*")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_EMPTY_CELL = re.compile(r'(^ *[#%].*|"[^"\n]*")|(?<![^ \n])(?![^ \n])', re.M)
_NEXT_CELL = re.compile(r"[,;|\t] *[-+−]?[.\d]")
_DIGIT = re.compile(r"\d")
_SAMPLE = 200


class Row(NamedTuple):
    line: int
    cells: list[str]


class Comment(NamedTuple):
    line: int
    whole: str
    mark: str
    text: str

    @property
    def words(self) -> str:
        """As `text`, but the % of #% is kept."""
        return self.whole.strip().lstrip('"').lstrip(self.mark.lstrip('"')[:1])

    @property
    def is_quoted(self) -> bool:
        return self.mark.startswith('"')


type Lines = list[tuple[int, str]]


def content_and_comments(lines: Lines, *, marks: bool) -> tuple[Lines, list[Comment], list[int]]:
    """The lines that hold something, the comments, and the lines that are blank or only a rule."""
    content, comments, blank = [], [], []
    for number, line in lines:
        if marks and (mark := _COMMENT.match(line)):
            comments.append(Comment(number, line, mark[0].strip(), line[mark.end() :]))
        elif line.strip(' \t,;|"\xa0') and not _RULE.fullmatch(line):
            content.append((number, line))
        else:
            blank.append(number)
    return content, comments, blank


def without_remarks(lines: Lines, separator: str | None) -> tuple[Lines, Lines]:
    """The lines without the comments at their ends, and those comments.

    The # in a label such as "line 1 #2" starts none, since that would leave its row short of cells.
    """
    marks = {number: found for number, line in lines if "#" in line and (found := _REMARK.search(line))}
    if not marks:
        return lines, []
    plain = [line for number, line in lines if number not in marks][-_SAMPLE:]
    width = max((len(split_line(line, separator)) for line in plain[-1:] if separator), default=0)
    kept, remarks = [], []
    for number, line in lines:
        if found := marks.get(number):
            before = line[: found.start()]
            if separator and width:
                in_label = len(split_line(before, separator)) < width == len(split_line(line, separator))
            else:
                in_label = not is_number(re.split("[,;|\t]", before)[-1]) and bool(
                    _NEXT_CELL.search(found[0])
                )
            if not in_label:
                line = before
                remarks.append((number, found[0]))
        kept.append((number, line))
    return kept, remarks


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACE:
        return [quoted or bare for quoted, bare in _WORD.findall(line.strip())]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:  # A cell of over 100 kB.
        return [line]


def with_empty_cells(text: str) -> str:
    """Where each single space separates, as pandas and R write it, an empty cell is made visible."""
    return _EMPTY_CELL.sub(lambda found: found[1] or '""', text)


def _records(lines: Lines, separator: str) -> Iterator[tuple[int, str]]:
    """The lines, joined where a quoted cell runs over several."""
    opens = re.compile(rf'(?:^|[{separator}]) *"(?:[^"]|"")*$')
    remaining = iter(lines)
    for number, line in remaining:
        if line.count('"') % 2 and opens.search(line):
            for _, more in remaining:
                # Two stray quotes would swallow the rows between them.
                if any(map(is_number, split_line(more.partition('"')[0], separator)[:-1])):
                    break
                line += " " + more
                if more.count('"') % 2:
                    break
            if line.count('"') % 2:
                raise InputError(f"line {number}: a quotation mark is never closed")
        yield number, line


def split(lines: Lines, separator: str) -> list[Row]:
    return [Row(number, split_line(line, separator)) for number, line in _records(lines, separator)]


def _separates(line: str, separator: str) -> bool:
    cells = split_line(line, separator)
    return len(cells) > 1 and any(map(is_number, cells))


def _comma_is_decimal(line: str) -> bool:
    """Whether every comma of the line stands in a number that spaces set off."""
    return all(is_number(word) and word[-1] != "," != word[0] for word in line.split() if "," in word)


def likely_separators(lines: Lines, decimal: str | None) -> list[str]:
    """The separators that most rows of numbers bear out, the likeliest first."""
    lines = without_remarks(lines, None)[0]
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
