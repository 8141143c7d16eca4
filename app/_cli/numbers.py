"""Numbers and lists of them, as people type them."""

import re
from argparse import ArgumentTypeError
from contextlib import suppress

from tunedwaves.models.errors import InputError, ModelWarning, warn

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")


def number_or_none(text: str) -> float | None:
    """Besides Python's own forms, this takes 10^8, 2x10^-5 and 1%."""
    with suppress(ValueError):
        return float(text)
    from tunedwaves._files.specs import from_text

    value = from_text(text)
    return None if isinstance(value, str | bool) else float(value)


def number(text: str) -> float:
    if (value := number_or_none(text)) is not None:
        return value
    advice = ": write it without separators and with a decimal point, as in 1e6 or 0.5" * ("," in text)
    raise ArgumentTypeError(f"cannot read {text!r} as a number{advice}")


def whole_number(text: str) -> int:
    # A seed may have more digits than a float holds.
    with suppress(ValueError):
        return int(text)
    if not (value := number(text)).is_integer():
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(value)


def list_items(name: str, text: str) -> list[str]:
    """The words between commas or spaces, which must not be mistaken for separators of thousands."""
    items = text.replace(",", " ").split()
    if any(re.match(r"0\d\d(?!\d)", item) for item in items[1:]):
        raise InputError(
            f"{text!r} for {name} seems to hold separators of thousands, but commas and spaces divide the "
            "values of a list here; write a million as 1e6 or 1000000"
        )
    for word in filter(_THOUSANDS.fullmatch, text.split()):
        warn(
            f"{word} for {name} is read as the list {word.replace(',', ' ')}. If it is one number, write it "
            "without separators; if it is a list, spaces say so.",
            ModelWarning,
        )
    return items
