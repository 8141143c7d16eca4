"""A quantity that varies with time or position: a number, a function, or a table read as a broken line."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError


def is_number(given: object) -> bool:
    return isinstance(given, numbers.Real) or getattr(given, "ndim", None) == 0


def first_fall(points: Floats) -> int | None:
    """The first row that lies before the one above it. A repeated point is a jump, and is allowed."""
    return next((int(row) + 1 for row in np.flatnonzero(np.diff(points) < 0)), None)


def as_table(name: str, given: Any, *, traces: bool = False) -> tuple[Floats, Floats]:
    """With `traces`, the values may have one row for each of several replicates."""
    if isinstance(given, str | bytes | Mapping) or not hasattr(given, "__len__") or len(given) != 2:
        raise InputError(
            f"{name} must be a number, a function, or a table as a pair of lists (points, values), "
            "such as read_control gives"
        )
    points, values = (
        checks.finite_array(f"the table for {name}", column) for column in checks.unmasked(*given)
    )
    if points.ndim != 1 or values.shape[-1:] != points.shape or values.ndim > 1 + traces or not values.size:
        raise InputError(f"the table for {name} must be two lists of one length")
    if (row := first_fall(points)) is not None:
        raise InputError(
            f"the first column of the table for {name} must not decrease, but does at row {row + 1}"
        )
    return points, values
