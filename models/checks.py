"""Checks of single arguments, each with an error that names the argument."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

# Cubes and ratios of parameters must stay within the range of a float.
_SMALLEST, _LARGEST = 1e-60, 1e60


def finite(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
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


def whole(name: str, value: object, low: int, high: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if number < low or (high is not None and number > high):
        allowed = f"at least {low}" if high is None else f"between {low} and {high}"
        raise InputError(f"{name} must be {allowed}, not {number}")
    return number


def finite_array(name: str, values: ArrayLike) -> Floats:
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
