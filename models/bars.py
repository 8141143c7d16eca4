"""What every error bar must keep to: the bounds that are known, and a warning when it says nothing."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tunedwaves.models.errors import AccuracyWarning, warn

# The half-width, in standard errors, of the range that holds nine times in ten.
NINE_IN_TEN = 1.645
# From here on a bar of two errors reaches 0, so that not even the sign is known.
_WIDE = 0.5


def within_bounds(
    value: float, error: float, low: float = -math.inf, high: float = math.inf
) -> tuple[float, float]:
    """The middle and half the width of that part of the bar which lies between the bounds."""
    if not math.isfinite(value) or (low <= value - error and value + error <= high):
        return value, error
    value = min(max(value, low), high)
    bottom, top = max(value - error, low), min(value + error, high)
    return ((bottom + top) / 2, (top - bottom) / 2) if math.isfinite(top - bottom) else (value, error)


def doubts_about_bars(
    values: Mapping[str, Any], errors: Mapping[str, Any], scales: Mapping[str, Any] | None = None
) -> list[str]:
    """Warn of each number whose bar is as wide as itself, and give the message for the notes.

    A number that may well be 0, such as a speed, is judged against its entry in `scales` too.
    """
    wide = []
    for name, numbers in values.items():
        if numbers is not None and errors.get(name) is not None:
            value, error = (np.ravel(each) for each in np.broadcast_arrays(numbers, errors[name]))
            scale = np.maximum(np.abs(value), np.ravel((scales or {}).get(name, 0)))
            for index in np.flatnonzero(error > _WIDE * scale)[:1]:
                wide.append(f"{name} is {value[index]:.3g} ± {error[index]:.2g}")
    if not wide:
        return []
    message = f"An error bar is about as wide as its value, which then says little: {', '.join(wide)}."
    warn(message, AccuracyWarning)
    return [message]
