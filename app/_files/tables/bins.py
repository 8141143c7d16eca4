"""A table whose rows are bins, given by their edges."""

import numpy as np
from numpy.typing import NDArray

from tunedwaves._files.tables.table import Choice
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.histogram import Histogram
from tunedwaves.models.kernels import Kernel, Tabulated

# Edges that differ by less than this share of their size differ by rounding only.
_ROUNDING = 1e-9


def edge_choices(given: object) -> list[Choice]:
    """Two columns, or on the command line "from,to"."""
    pair = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(given, str):
        pair = [each.strip(" '\"") for each in (given[1:-1] if given[:1] in ("(", "[") else given).split(",")]
    if not isinstance(pair, list | tuple) or len(pair) != 2 or any(each is None for each in pair):
        raise InputError(f"edge_columns must be two columns, such as from,to, not {given!r}")
    return list(pair)


def as_kernel(lows: Floats, highs: Floats, rates: Floats, lines: NDArray[np.int64]) -> Kernel:
    """Bins may come in any order and leave gaps. One without width, as for lethals, is a single effect."""
    if np.array_equal(lows, highs):
        return Tabulated(lows, rates)
    wide = highs - lows > _ROUNDING * np.maximum(np.abs(lows), np.abs(highs))
    if not wide.any():
        return Tabulated(lows, rates)
    rows = np.flatnonzero(wide)[np.argsort(lows[wide], kind="stable")]
    edges, weights = [lows[rows[0]]], []
    for before, row in zip([rows[0], *rows[:-1]], rows, strict=True):
        gap = lows[row] - edges[-1]
        if abs(gap) > _ROUNDING * (highs[row] - lows[row]):
            if gap < 0 or highs[row] <= edges[-1]:
                raise InputError(f"the bins on lines {lines[before]} and {lines[row]} overlap")
            edges.append(lows[row])
            weights.append(0.0)
        edges.append(highs[row])
        weights.append(rates[row])
    histogram = Histogram(edges, weights)
    return histogram + Tabulated(lows[~wide], rates[~wide]) if (lows * rates)[~wide].any() else histogram
