"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from tunedwaves.models.arrays import Floats

_SIGNS = str.maketrans(dict.fromkeys("−‐‑‒–—", "-") | dict.fromkeys("\u200b\u200e\u200f\u2060"))
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?(?P<digits>[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]*)?|[.,]?[0-9][0-9.,]*)"
    r"(?:(?:[eEdD]| ?[x×*·] ?10\^)(?P<power>[+-]?[0-9]{1,4}))?(?P<percent> ?%)?"
)
# Most cells are of this form, which can be read in one way only.
_COMMON = re.compile(r"-?(?:0\.[0-9]+|[0-9]{1,15}(?:\.[0-9]+)?[eE][+-]?[0-9]{1,2})")
_MISSING = re.compile(
    r"|[-–—.?]+|n\.?/?[ad]\.?|<na>|[+-]?nan|nat|null|none|missing|#n/?[av]|#[a-z/0]+[!?]", re.I
)
_PLAIN = re.compile(r"[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+")
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


def _parts(text: str) -> re.Match[str] | None:
    if not text.isascii():
        raised = re.sub("(?<=10)(?=[⁻⁺⁰¹²³⁴-⁹])", "^", text)
        # A footnote's mark must not turn into one more digit.
        if re.search(r"(?<![\^⁻⁺⁰¹²³⁴-⁹])[⁰¹²³⁴-⁹₀-₉①-⑳]", raised):
            return None
        text = unicodedata.normalize("NFKC", raised).translate(_SIGNS)
    return _NUMBER.fullmatch(text.strip().removeprefix("'"))


def readings(text: str) -> dict[str, float]:
    """The value of the text under each decimal mark, "." or ",", with which it is a number."""
    if "." in text and _COMMON.fullmatch(text):
        return {".": float(text)}
    parts = _parts(text)
    if parts is None:
        return {}
    digits = re.sub("[ '’]", "", parts["digits"])
    power = int(parts["power"] or 0) - 2 * bool(parts["percent"])
    values = {}
    for mark, other in (".,", ",."):
        if _GROUPED[mark].fullmatch(digits) and not parts["power"]:
            plain = digits.replace(other, "")
        elif _PLAIN.fullmatch(digits) and other not in digits:
            plain = digits
        else:
            continue
        values[mark] = float(f"{parts['sign']}{plain.replace(',', '.')}e{power}")
    return values


def is_number(text: str) -> bool:
    return bool(readings(text))


def is_missing(text: str) -> bool:
    """Whether the cell says that nothing was measured. "lethal" and "<0.01" say more than that."""
    return bool(_MISSING.fullmatch(text))


def plain_numbers(cells: list[str]) -> Floats | None:
    """The cells' values with a decimal point, if `float` can read them all, which is many times faster."""
    if not "".join(cells).encode(errors="replace").translate(None, b"0123456789.eE+-"):
        with suppress(ValueError):
            return values if np.isfinite(values := np.array(cells, dtype=float)).all() else None
    return None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark by which to read a number such as 1,234, as the other cells show it. None if they do not."""
    marks = {next(iter(values)) for values in map(readings, cells) if len(values) == 1}
    return marks.pop() if len(marks) == 1 else None


def to_number(text: str, mark: str | None) -> float:
    """The text's value, or a ValueError that completes the sentence "'text' …"."""
    values = readings(text)
    if not values:
        raise ValueError("is not a number")
    if len(set(values.values())) > 1:
        if mark is None:
            raise ValueError(
                f"could be {values['.']:g} or {values[',']:g}; give decimal=point or decimal=comma"
            )
        return values[mark]
    value = next(iter(values.values()))
    if not math.isfinite(value):
        raise ValueError("is too large")
    return value
