"""A user's function or table as a piecewise polynomial: plain data, whose breaks show its jumps and kinks."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.models import panels
from tunedwaves.models.arrays import Floats, gauss, gauss_on

# The panels are enough for some hundreds of jumps.
_DEGREE, _MOST_PANELS = panels.NODES - 1, 20_000
# As a share of the function's size: the finest rtol in time.
_ACCURACY = 1e-10
# As shares of the range: a panel is never cut below the first, and below the second it marks a corner.
_NARROWEST, _CORNER = 1e-12, 1e-6
# So many calls of a user's function take a few seconds.
_MOST_PROBES = 2**22


def constant(value: float) -> Piecewise:
    return Piecewise(np.array([0.0, 1.0]), np.array([[value]], dtype=float))


def is_constant(field: Piecewise) -> bool:
    return bool(np.ptp(field.coefficients[:, 0]) == 0 and not field.coefficients[:, 1:].any())


def value_at(field: Piecewise, point: float) -> float:
    """`field(point)`, ten times as fast for one number. What is only rounding away from 0 is 0."""
    breaks = field.breaks
    cell = min(max(bisect_right(breaks, point), 1), len(breaks) - 1) - 1
    local = min(max(2 * float((point - breaks[cell]) / (breaks[cell + 1] - breaks[cell])) - 1, -1.0), 1.0)
    coefficients = field.coefficients[cell].tolist()
    total, previous, current = 0.0, 0.0, 1.0
    for degree, coefficient in enumerate(coefficients):
        total += coefficient * current * (2 * degree + 1) ** 0.5
        previous, current = current, ((2 * degree + 1) * local * current - degree * previous) / (degree + 1)
    return total if abs(total) > 1e-12 * max(map(abs, coefficients)) else 0.0


def from_table(points: Floats, values: Floats) -> Piecewise:
    """The broken line through the rows, which jumps where a point is repeated and is constant beyond them."""
    margin = max(np.ptp(points), np.abs(points).max()) or 1.0
    points = np.concatenate([points[:1] - margin, points, points[-1:] + margin])
    line = Piecewise.linear(points, np.concatenate([values[:1], values, values[-1:]]))
    return Piecewise(np.unique(points), line.coefficients[np.diff(points) > 0])


def with_ends(field: Piecewise, first: float, last: float) -> Piecewise:
    """The field with these values just beyond its ends, where a function such as t > 0 may jump."""
    (low, high), rows = field.ends, np.pad(field.coefficients, ((1, 1), (0, 0)))
    rows[[0, -1], 0] = first, last
    margin = 1e-3 * (high - low)
    return Piecewise(np.concatenate([[low - margin], field.breaks, [high + margin]]), rows)


def sample(name: str, function: Callable[[Floats], Floats], breaks: Floats, *, relative: bool) -> Piecewise:
    """Halve panels until each is a polynomial, to 10 digits of the peak, or of its own if `relative`."""
    narrowest, largest = max(_NARROWEST * np.ptp(breaks), 1e-15 * np.abs(breaks).max()), 0.0

    def judge(low: Floats, high: Floats) -> tuple[Floats, np.ndarray]:
        nonlocal largest
        values, misfit = panels.probe(function, low, high)
        fit, narrow = panels.coefficients_of(values), high - low <= narrowest
        fit[narrow, 1:], largest = 0, max(largest, np.abs(values).max())
        scale = np.abs(values).max(axis=1) + 1e-280 if relative else largest
        return fit, narrow | (misfit <= _ACCURACY * scale)

    return Piecewise(*panels.halved(name, judge, breaks, _MOST_PANELS))


def sample_with_pulses(
    name: str, function: Callable[[Floats], Floats], breaks: Floats, probes: int
) -> Piecewise:
    """A pulse can hide between a panel's points. So more probes are taken, until they find no new one."""
    field, generator = sample(name, function, breaks, relative=False), np.random.default_rng(0)
    while probes <= _MOST_PROBES:
        # Even probes could keep step with a train of pulses.
        x = breaks[0] + np.ptp(breaks) * (np.arange(probes) + generator.random(probes)) / probes
        values = function(x)
        missed = np.abs(field(x) - values) > 1e3 * _ACCURACY * np.abs(values).max()
        if not missed.any():
            return field
        breaks, probes = np.union1d(breaks, x[missed & ~np.roll(missed, 1)]), 4 * probes
        field = sample(name, function, breaks, relative=False)
    raise panels.TooRoughError(
        f"{name} has pulses too short to find them all as a function; give it as a table instead"
    )


def corners(field: Piecewise) -> Floats:
    """Where a table has its rows, or where a sampled function has a jump or a kink."""
    if field.degree < _DEGREE:
        return field.breaks[1:-1]
    widths = np.diff(field.breaks)
    narrow = np.flatnonzero(widths < _CORNER * np.ptp(field.breaks))
    runs = np.split(narrow, np.flatnonzero(np.diff(narrow) > 3) + 1) if len(narrow) else []
    # A run may hold both jumps of a short pulse.
    finest = np.flatnonzero(widths < 10 * _NARROWEST * np.ptp(field.breaks))
    runs = [run for run in runs if not np.isin(run, finest).any()]
    runs += np.split(finest, np.flatnonzero(np.diff(finest) > 3) + 1) if len(finest) else []
    found = [field.breaks[run[widths[run].argmin()]] for run in runs]
    # A corner may also fall on a break.
    ends = field.coefficients @ basis(np.array([0.0, 1.0]), _DEGREE).T
    slopes = field.derivative().coefficients @ basis(np.array([0.0, 1.0]), _DEGREE).T
    shorter = np.minimum(widths[1:], widths[:-1])
    gaps = np.abs(ends[1:, 0] - ends[:-1, 1]) + 1e-2 * shorter * np.abs(slopes[1:, 0] - slopes[:-1, 1])
    broken = (gaps > 1e-8 * np.abs(ends).max()) & (shorter >= _CORNER * np.ptp(field.breaks))
    return np.union1d(found, field.breaks[1:-1][broken])


def smooth_stretches(field: Piecewise, low: float, high: float) -> Floats:
    """Points from low to high between which the field is gentle, so that a step cannot miss a pulse."""
    fixed = np.unique(np.clip([low, *corners(field), high], low, high))
    if field.degree < _DEGREE:
        return fixed
    probes = (field.breaks[:-1, None] + np.diff(field.breaks)[:, None] * gauss(4)[0]).ravel()
    values, margin = field(probes), 10 * _CORNER * (high - low)
    allowed = 1e-5 * np.ptp(values) + _ACCURACY / 10 * np.abs(values).max()

    def judge(left: Floats, right: Floats) -> tuple[Floats, np.ndarray]:
        fits = panels.coefficients_of(field(gauss_on(left, right, panels.NODES)[0]))
        return fits, panels.misfit_at(probes, values, left, right, fits, margin) <= allowed

    return panels.halved("a parameter", judge, fixed, _MOST_PANELS)[0] if len(fixed) > 1 else fixed
