"""Which rows the user wants: by their lines, or by what their cells hold."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Set
from typing import Any

import numpy as np

from tunedwaves._files.tables.numerals import is_missing, readings
from tunedwaves.models.errors import InputError

# Column → a value or several, or the same as text: "medium=YPD,SC;day=0..20".
type Conditions = Mapping[Any, Any] | str | list[str] | None
# It takes the number of a line, or an array of them.
type Wanted = Callable[[Any], Any]

_ANY = "any"


def wanted_lines(lines: object) -> Wanted | None:
    if lines is None:
        return None
    listed = isinstance(lines, list | tuple | set | range | np.ndarray)
    text = ",".join(map(str, lines)) if listed else str(lines)  # type: ignore[call-overload]
    spans = [re.fullmatch(r" *([0-9]{1,9}) *(?:(-) *([0-9]{0,9}) *)?", part) for part in text.split(",")]
    if not all(spans):
        raise InputError(f"lines must be numbers and ranges of lines, such as 2-40,45-, not {text[:60]!r}")
    ends = sorted(
        (int(span[1]), int(span[3] or 10**9) if span[2] else int(span[1])) for span in spans if span
    )
    lows, highs = np.transpose([(0, -1), *ends])
    reach = np.maximum.accumulate(highs)
    return lambda line: line <= reach[np.searchsorted(lows, line, "right") - 1]


def conditions(option: str, given: Conditions) -> list[tuple[Any, list[Any]]]:
    """Each column that is named, with its values."""
    if isinstance(given, Mapping):
        several = (np.iterable(each) and not isinstance(each, str) for each in given.values())
        return [(key, [*v] if many else [v]) for (key, v), many in zip(given.items(), several, strict=True)]
    texts = [] if given is None else given if isinstance(given, list) else [given]
    parts = [part for text in texts for part in str(text).strip("{}() ").split(";")]
    pairs = [part.split("=" if "=" in part else ":", 1) for part in parts]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f'{option} must be like {{"medium": "YPD"}}, or medium=YPD as text, not {given!r}')
    return [(key.strip(" \"'"), [value.strip(" \"'")]) for key, value in pairs]


def _number(text: str, mark: str) -> float:
    found = readings(text)
    return found.get(mark, next(iter(found.values()), math.nan))


def bare(label: str) -> str:
    return re.sub(r"\s|\.$", "", unicodedata.normalize("NFKC", label).casefold())


def spelt_alike(found: Set[str], cells: Collection[str]) -> list[str]:
    """The other cells that differ from those found by letter case, spaces or a full stop only."""
    forms = set(map(bare, found))
    return [cell for cell in cells if cell not in found and bare(cell) in forms]


def cells_meant(value: Any, cells: Collection[str], mark: str) -> dict[str, set[str]]:
    """Which of the distinct `cells` a value stands for. Text may list several values, so each has its set."""
    if value is None or value != value:
        return {"NA": set(filter(is_missing, cells))}
    if isinstance(value, bool | np.bool_):
        return {str(value): {cell for cell in cells if cell.lower() == str(value).lower()}}
    text = str(value).strip()
    ends = [_number(end, ".") for end in text.split("..")]
    if text in cells and not (isinstance(value, numbers.Real) or math.isfinite(ends[0])):
        return {text: {text}}
    if "," in text and text not in cells:
        return {k: v for each in text.split(",") for k, v in cells_meant(each, cells, mark).items()}
    if text in cells and "," in text:
        return {text: {text}}
    if len(ends) <= 2 and np.isfinite(ends).all():
        return {text: {cell for cell in cells if ends[0] <= _number(cell, mark) <= ends[-1]}}
    return {text: set(cells) if text == _ANY else set()}
