"""Finds rows that sum up the others, by their labels and by their arithmetic."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tunedwaves._files.tables.numerals import is_number
from tunedwaves._files.tables.rows import Row
from tunedwaves.models.arrays import Floats

_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|mean|average|median):?", re.I)
_STATISTIC = re.compile(
    r"(?<![a-z0-9])(?:(?:sub)?totals?|sum|summe|summary|(?:geo)?means?|average|avg|median|overall|pooled|"
    r"st\.? ?dev\w*|std\.? ?(?:dev|err)\w*|standard (?:dev|err)\w*|variance|minimum|maximum|skew\w*|"
    r"kurtosis|quartile|quantile|percentile|mittelwert|gesamt|moyenne|promedio|sample size|p.?value|"
    r"(?:lower|upper|\d\d ?%) ?ci|ci (?:low|high|upp)\w*|all (?:genes|clones|lines|mutants|mutations))"
    r"(?![a-z0-9])",
    re.I,
)
# Genes and amino acids bear some of these names too.
_SHORT = re.compile(
    r"\W*(?:(?P<count>n|count)|s\.?d|s\.?e\.?m?|std|var|cv|min|max|range|all|iqr|ci|rms|mode|error|"
    r"[σΣμØ⌀]|x\u0304)\W*",
    re.I,
)
# Summaries are sought by their arithmetic among this many of the last rows.
BLOCK = 8
# They are compared with this many rows, their own among them.
CONTEXT = 60
_HUMP = re.compile("(?<=[a-z]{4})(?=[A-Z][a-z])")
# Unlike most names of genes, it has no digit and no capital after a small letter.
_WORD = re.compile(r"[^\W\d_][^\dA-Z]{2,}|[A-Z]{5,}")
_SPREADS = ("standard deviation", "standard error")
# A match to this many digits is no accident.
_TELLING_DIGITS = 4


def plain_total(rows: Sequence[Row]) -> tuple[int, str] | None:
    """The line and the label of a row at the end that can be nothing else."""
    return next(((line, cell) for line, cells in rows for cell in cells if _TOTAL.fullmatch(cell)), None)


def _statistics(values: Floats) -> dict[str, float]:
    deviation = values.std(ddof=1)
    return {
        "mean": values.mean(),
        "sum": values.sum(),
        "standard deviation": deviation,
        "standard error": deviation / np.sqrt(len(values)),
        "median": np.median(values) if len(values) < CONTEXT and len(values) % 2 == 0 else np.inf,
    }


def _digits(value: float) -> int:
    return len(f"{abs(value):.9e}".partition("e")[0].replace(".", "").rstrip("0"))


def _repeats(value: float, others: Floats) -> str | None:
    """The statistic of the other values that this one equals, as far as it is written."""
    if len(others) < 2 or not value or not np.ptp(others):
        return None
    rounding = 0.501 * 10.0 ** (np.floor(np.log10(abs(value))) + 1 - max(_digits(value), 2))
    return next((name for name, exact in _statistics(others).items() if abs(exact - value) <= rounding), None)


def marked(labels: Iterable[str], *, names_rows: bool) -> list[str]:
    """In a column of remarks, as opposed to one that `names_rows`, only the bare word counts."""
    if not names_rows:
        return [cell for cell in labels if _STATISTIC.fullmatch(cell) or cell in ("SD", "SE", "SEM")]
    return [cell for cell in labels if _STATISTIC.search(_HUMP.sub(" ", cell)) or _SHORT.fullmatch(cell)]


def suits(label: str, value: float) -> bool:
    """N is also a residue, so it marks a summary only beside a count."""
    short = _SHORT.fullmatch(label)
    return not (short and short["count"]) or (value >= 2 and value % 1 == 0)


def _is_even(values: Floats) -> bool:
    return np.allclose(np.diff(values, 2), 0, atol=1e-3 * np.ptp(values))


def _stands_out(label: str, above: list[str]) -> bool:
    """Whether it has another form than the labels above, or is the first plain word among them."""
    forms = set(map(label_form, above))
    first_word = bool(_WORD.fullmatch(label)) and not any(map(_WORD.fullmatch, above))
    return first_word or (len(forms) == 1 and label_form(label) not in forms)


def by_arithmetic(
    rows: Sequence[Row], labels: Sequence[int], columns: Sequence[Floats]
) -> Iterator[tuple[int, str]]:
    """Round numbers often agree by chance, so such a row must also stand out. `rows` are the last ones."""
    values = columns[0]
    heads = any(_stands_out(rows[0].cells[c], [each.cells[c] for each in rows[1:]]) for c in labels)
    if heads and len(rows) == len(values) and (statistic := _repeats(values[0], values[1:])):
        yield 0, f"holds the {statistic} of the rows below"
    for index in range(max(len(values) - BLOCK, 2), len(values)):
        value, earlier, row = values[index], values[:index], rows[index - len(values)]
        if value % 1 == 0 and max(index - BLOCK, 2) <= value <= index and np.abs(earlier).max() < 1:
            yield index, "holds the number of rows"
        above = rows[: index - len(values)]
        for column in labels if index > 2 else ():
            forms = {label_form(each.cells[column]) for each in above}
            if forms in ({"number"}, {"code"}, {"letter"}) and _WORD.fullmatch(row.cells[column]):
                yield index, f"is labelled {row.cells[column][:40]!r}, unlike the rows above"
        if (statistic := _repeats(value, earlier)) is None:
            continue
        stands_out = any(_stands_out(row.cells[c], [each.cells[c] for each in above]) for c in labels)
        set_off = row.line > above[-1].line + 1 and above[-1].line - above[0].line < len(above)
        # Close values share their first digits with their mean anyway.
        shared = np.log10(max(abs(value) / earlier.std(), 1)) if statistic == "mean" else 0
        digits, central = _digits(value) - shared, statistic not in _SPREADS
        # A spread does not come alone, but below a mean, which it bears out.
        spreads = [each for each in values[index + 1 :] if _repeats(each, earlier) in _SPREADS]
        digits += sum(map(_digits, spreads[:1]))
        is_last = index == len(values) - 1
        telling = central and index > 2 and digits >= _TELLING_DIGITS + (not (is_last or spreads))
        # In a short table one row matters, so under a plain word fewer digits are enough.
        worded = is_last and index < CONTEXT and any(_WORD.fullmatch(row.cells[column]) for column in labels)
        telling |= central and worded and index > 2 and digits > 1
        twice = central and index > 2 and is_last
        twice = twice and any(np.isclose(each[index], each[:index].sum(), 1e-3, 0) for each in columns[1:])
        if stands_out or (not _is_even(values[: index + 1]) and (set_off or telling or twice)):
            yield index, f"holds the {statistic} of the rows above"


def label_form(label: str) -> str:
    """Labels such as A1, B12 and C3 have one form."""
    if is_number(label):
        return "number"
    if re.search(r"\d", label):
        return "code"
    return "word" if len(label) > 1 else label and "letter"
