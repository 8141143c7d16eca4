"""Array types, Gauss rules and roots."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights of the Gauss-Legendre rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def gauss_on(low: ArrayLike, high: ArrayLike, count: int) -> tuple[Floats, Floats]:
    """A Gauss rule on each interval [low, high], along a new last axis."""
    nodes, weights = gauss(count)
    start = np.asarray(low, dtype=float)[..., None]
    width = np.asarray(high, dtype=float)[..., None] - start
    return start + width * nodes, width * weights


def log_sum_exp(logs: Floats, weights: Floats | float = 1.0) -> float:
    """ln Σ weights·exp(logs), or NaN if that sum is not positive."""
    # scipy.special has this too, but importing it takes longer than a solve.
    peak = np.max(logs)
    total = np.sum(weights * np.exp(logs - peak)) if np.isfinite(peak) else 0.0
    return float(peak + np.log(total)) if total > 0 else np.nan


def expand_ranges(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """Every pair (i, j) with starts[i] <= j < stops[i]."""
    counts = np.maximum(stops - starts, 0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts - starts)[owners]


def integral(x: Floats, slopes: Floats) -> Floats:
    """From x[0] to each x, by the trapezoid rule."""
    return np.append(0, np.cumsum(np.diff(x) * (slopes[1:] + slopes[:-1]) / 2))


def rising_root(function: Callable[[float], float], low: float, high: float, xtol: float = 1e-300) -> float:
    """Where a rising function is 0, by Brent's method. Without a root between the ends, the nearer one."""
    from scipy.optimize import brentq

    if function(low) >= 0:
        return low
    return high if function(high) <= 0 else float(brentq(function, low, high, xtol=xtol, disp=False))


def unboxed(values: Any) -> Any:
    """An array as it is, but one without axes as Python's own number or text."""
    return values if np.ndim(values) else np.asarray(values).item()
