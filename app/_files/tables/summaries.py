"""Finds rows that sum up the others, by their labels and by their arithmetic."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from tunedwaves._files.tables.numerals import is_number
from tunedwaves._files.tables.rows import Row
from tunedwaves.models.arrays import Floats

_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|mean|average|median):?", re.I)
_STATISTIC = re.compile(
    r"(?<![a-z0-9])(?:(?:sub)?totals?|sum|summe|summary|means?|average|avg|median|overall|pooled|"
    r"st\.? ?dev\w*|std\.? ?(?:dev|err)\w*|standard (?:dev|err)\w*|variance|minimum|maximum|"
    r"quartile|percentile|mittelwert|gesamt|moyenne|promedio|sample size)(?![a-z0-9])",
    re.I,
)
# Genes and amino acids bear some of these names too.
_SHORT = re.compile(
    r"\W*(?:(?P<count>n|count)|s\.?d|s\.?e\.?m?|std|var|cv|min|max|range|all|iqr|(?:95 ?% ?)?ci|[σΣμ])\W*",
    re.I,
)
# Summaries are sought among this many rows at either end.
_BLOCK = 8
# A match to this many digits is no accident.
_TELLING_DIGITS = 4


def plain_total(rows: Sequence[Row]) -> tuple[int, str] | None:
    """The line and the label of a row at the end that can be nothing else."""
    return next(((line, cell) for line, cells in rows[-3:] for cell in cells if _TOTAL.fullmatch(cell)), None)


def _statistics(values: Floats) -> dict[str, float]:
    deviation = values.std(ddof=1)
    return {
        "mean": values.mean(),
        "sum": values.sum(),
        "standard deviation": deviation,
        "standard error": deviation / np.sqrt(len(values)),
    }


def _digits(value: float) -> int:
    return len(f"{abs(value):.9e}".partition("e")[0].replace(".", "").rstrip("0"))


def _repeats(value: float, others: Floats) -> str | None:
    """The statistic of the other values that this one equals, as far as it is written."""
    if len(others) < 2 or not value or not np.ptp(others):
        return None
    rounding = 0.501 * 10.0 ** (np.floor(np.log10(abs(value))) + 1 - max(_digits(value), 2))
    return next((name for name, exact in _statistics(others).items() if abs(exact - value) <= rounding), None)


def _by_label(rows: Sequence[Row], labels: Sequence[int], values: Floats) -> Iterator[tuple[int, str]]:
    for column in labels:
        cells = [row.cells[column] for row in rows]
        marked = {cell for cell in set(cells) if _STATISTIC.search(cell) or _SHORT.fullmatch(cell)}
        # A label that most rows bear says how each was measured.
        if not marked or 2 * max(map(cells.count, list(marked)[:_BLOCK])) > max(len(cells), 3):
            continue
        for index, cell in enumerate(cells):
            short = _SHORT.fullmatch(cell) if cell in marked else None
            counts = values[index] >= 2 and values[index] % 1 == 0 if short else False
            if cell in marked and not (short and short["count"] and not counts):
                yield index, f"is labelled {cell[:40]!r}"


def _by_arithmetic(rows: Sequence[Row], labels: Sequence[int], values: Floats) -> Iterator[tuple[int, str]]:
    """Round numbers often agree by chance, so such a row must also stand out from those above."""
    for index in range(max(len(rows) - _BLOCK, 2), len(rows)):
        if (statistic := _repeats(values[index], values[:index])) is None:
            continue
        above = rows[max(index - 50, 0) : index]
        stands_out = any(
            len(forms := {_form(row.cells[column]) for row in above}) == 1
            and _form(rows[index].cells[column]) not in forms
            for column in labels
        )
        set_off = rows[index].line > above[-1].line + 1 and above[-1].line - above[0].line < len(above)
        # Close values share their first digits with their mean anyway.
        shared = np.log10(max(abs(values[index]) / values[:index].std(), 1)) if statistic == "mean" else 0
        telling = index > 2 and _digits(values[index]) - shared >= _TELLING_DIGITS
        even = np.allclose(np.diff(values[: index + 1], 2), 0, atol=1e-3 * np.ptp(values))
        if stands_out or (not even and (set_off or telling)):
            yield index, f"holds the {statistic} of the rows above"


def _form(label: str) -> str:
    """Labels such as A1, B12 and C3 have one form."""
    return (
        "number"
        if is_number(label)
        else "code"
        if re.search(r"\d", label)
        else label and "word"
        if len(label) > 1
        else label and "letter"
    )


def suspects(
    rows: Sequence[Row], labels: Sequence[int], values: Floats, *, arithmetic: bool
) -> dict[int, str]:
    """Row → why it looks like a summary. `labels` are the columns that may name a row."""
    with np.errstate(all="ignore"):
        found = dict(_by_arithmetic(rows, labels, values)) if arithmetic else {}
    return dict(sorted((found | dict(_by_label(rows, labels, values))).items()))
