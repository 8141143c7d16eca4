"""Checks of single arguments, each with an error that names the argument."""

import math
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

# Cubes and ratios of parameters must stay within the range of a float.
_SMALLEST, _LARGEST = 1e-60, 1e60


def _scalar(value: Any) -> Any:
    """The number inside an array without axes, be it numpy's, xarray's or another library's."""
    is_boxed = hasattr(value, "__array__") and getattr(value, "ndim", None) == 0
    return np.asarray(value).item() if is_boxed and not np.ma.is_masked(value) else value


def finite(name: str, value: object) -> float:
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        raise InputError(f"{name} is too large for a float") from None
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {number}")
    return number


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be greater than 0, not {number:g}")
    return number


def within(name: str, value: object, low: float, high: float) -> float:
    number = finite(name, value)
    if not low <= number <= high:
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {number:g}")
    return number


def parameter(name: str, value: object, *, signed: bool = False) -> float:
    """A model's parameter: positive, or if signed then of either sign but not 0."""
    number = finite(name, value) if signed else positive(name, value)
    if number == 0:
        raise InputError(f"{name} must be positive or negative, not 0")
    within(f"the size of {name}", abs(number), _SMALLEST, _LARGEST)
    return number


def amount(name: str, value: object, *, signed: bool = False) -> float:
    """A kernel's parameter. It may be 0, so that a scan can pass through a process that is switched off."""
    number = finite(name, value)
    if number < 0 and not signed:
        raise InputError(f"{name} must be greater than 0, or 0 for none, not {number:g}")
    return parameter(name, number, signed=signed) if number else 0.0


def whole(name: str, value: object, low: int, high: int | None = None) -> int:
    """A count. It may be written as a float, such as 1e4."""
    value = _scalar(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if number < low or (high is not None and number > high):
        allowed = f"at least {low}" if high is None else f"between {low} and {high}"
        raise InputError(f"{name} must be {allowed}, not {number}")
    return number


def unmasked(*columns: Any) -> tuple[Any, ...]:
    """Columns of one length, without the rows in which any of them is masked. Others are left as they are."""
    if not any(map(np.ma.is_masked, columns)) or len({np.shape(column)[:1] for column in columns}) > 1:
        return columns
    if not np.ndim(columns[0]):
        return columns
    masks = [np.ma.getmaskarray(column).reshape(len(column), -1) for column in columns]
    return tuple(np.asarray(column)[~np.hstack(masks).any(axis=1)] for column in columns)


def finite_array(name: str, values: ArrayLike) -> Floats:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries, which cannot be left out here; fill or remove them")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, not {array[~np.isfinite(array)].flat[0]}")
    return array


def interval(name: str, ends: ArrayLike) -> tuple[float, float]:
    array = finite_array(name, ends)
    if array.shape != (2,) or array[0] >= array[1]:
        raise InputError(f"{name} must be two numbers, the lower one first")
    return float(array[0]), float(array[1])


def rising(name: str, values: ArrayLike) -> Floats:
    array = finite_array(name, values)
    if array.ndim != 1 or len(array) < 2 or (np.diff(array) <= 0).any():
        raise InputError(f"{name} must be a list of two or more numbers, each larger than the last")
    return array


def table(name: str, x: ArrayLike, values: ArrayLike) -> tuple[Floats, Floats]:
    """Rising points, and a value for each. Masked rows are left out."""
    x, values = unmasked(x, values)
    points, numbers = rising("x", x), finite_array(name, values)
    if numbers.shape != points.shape:
        raise InputError(f"{name} must have one value for each of the {len(points)} points x")
    return points, numbers
