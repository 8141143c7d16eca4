"""The adaptive sampler: halves panels until a function is a polynomial on each."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from tunedwaves.models.arrays import Floats, expand_ranges, gauss
from tunedwaves.models.errors import InputError

# Gauss points in a panel, and so the number of its polynomials.
NODES = 12
# A jump beyond the outermost Gauss point shows only at the panel's end.
_ENDS = np.array([1e-9, 1 - 1e-9])

# From the low and high ends of some panels: a row of data for each, and which of them are fine enough.
type Judge = Callable[[Floats, Floats], tuple[Floats, NDArray[np.bool_]]]


class TooRoughError(InputError):
    """A function needs more panels than it may have."""


def halved(name: str, judge: Judge, breaks: Floats, most_panels: int) -> tuple[Floats, Floats]:
    """The breaks of the panels that the judge accepts, and their rows."""
    low, high, rows = breaks[:-1], breaks[1:], []
    starts: list[Floats] = []
    while len(low):
        if sum(map(len, starts)) + len(low) > most_panels:
            raise TooRoughError(f"{name} is too rough to follow as a function; give it as a table instead")
        found, done = judge(low, high)
        starts.append(low[done])
        rows.append(found[done])
        middle = (low + high)[~done] / 2
        low, high = np.append(low[~done], middle), np.append(middle, high[~done])
    rising = np.argsort(np.concatenate(starts))
    return np.append(np.concatenate(starts)[rising], breaks[-1]), np.vstack(rows)[rising]


def polynomials(local: Floats) -> Floats:
    """Those of Legendre that are orthonormal on [0, 1], along a new last axis."""
    return np.asarray(legendre.legvander(2 * local - 1, NODES - 1) * np.sqrt(2 * np.arange(NODES) + 1), float)


def coefficients_of(values: Floats) -> Floats:
    """From rows of values at the Gauss points."""
    nodes, weights = gauss(NODES)
    # Taking out the level first keeps its rounding error out of the slope.
    coefficients = ((values - values[:, :1]) * weights) @ polynomials(nodes)
    coefficients[:, 0] += values[:, 0]
    return coefficients


@cache
def _to_powers() -> Floats:
    rows = [legendre.leg2poly([0] * n + [(2 * n + 1) ** 0.5]) for n in range(NODES)]
    return np.array([np.pad(row, (0, NODES - len(row))) for row in rows])


def powers_of(coefficients: Floats) -> Floats:
    """The same polynomials in powers of a coordinate that runs from −1 to 1, which are quicker to sum."""
    return coefficients @ _to_powers()


def probe(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """For each panel, the values at its Gauss points, and how far their polynomial may be off."""
    values = function(low[:, None] + (high - low)[:, None] * np.append(gauss(NODES)[0], _ENDS))
    fit = coefficients_of(values[:, :NODES])
    misfits = np.hstack([fit[:, -2:], fit @ polynomials(_ENDS).T - values[:, NODES:]])
    return values[:, :NODES], np.abs(misfits).max(axis=1)


def misfit_at(
    x: Floats, values: Floats, low: Floats, high: Floats, fits: Floats, margin: Floats | float = 0
) -> Floats:
    """By panel, the largest gap between its polynomial and known values at rising x, `margin` inside."""
    panel, point = expand_ranges(np.searchsorted(x, low + margin), np.searchsorted(x, high - margin))
    local, fitted = 2 * (x[point] - low[panel]) / (high - low)[panel] - 1, np.zeros(len(point))
    for row in powers_of(fits).T[::-1]:
        fitted *= local
        fitted += row.take(panel)
    gaps = np.zeros(len(low))
    np.maximum.at(gaps, panel, np.abs(fitted - values[point]))
    return gaps


def hidden_at(
    x: Floats, logs: Floats, low: Floats, high: Floats, samples: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """By panel, how far its `samples` miss known `logs` at rising x, and whether they show a peak in it."""
    panel, point = expand_ranges(np.searchsorted(x, low, side="right"), np.searchsorted(x, high))
    highest = samples.max(axis=1)
    np.maximum.at(highest, panel, logs[point])
    missed = misfit_at(x, logs, np.nextafter(low, high), high, coefficients_of(samples))
    return missed, highest > samples[:, [0, -1]].max(axis=1) + 1
