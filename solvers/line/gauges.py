"""Gauges G for solutions f = exp(G)·ratio of the forward operator, chosen to keep the ratio gentle."""

from functools import partial

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.models.sketch import sketch_of
from tunedwaves.solvers.line.coverage import without_far_jumps

_DEGREE = 2


def local_level(frame: Frame, log_w: Floats, x: Floats, order: int, eigenvalue: float) -> Floats:
    """λ − g + αw. Where it is constant, A f = λ f has the solutions exp(−kx) with H(k) equal to it."""
    return eigenvalue - frame.growth(x) + 2 * order / (order + 1) * np.exp(log_w)


def _wkb_slope(frame: Frame, log_w: Piecewise, x: Floats) -> Floats:
    """Of the density's envelope, at the Gauss points of the mesh of `log_w`."""
    if not frame.in_closed_form:
        # With several wells, it changes from one root to the other more than once.
        return np.interp(x, sketch_of(frame).x, sketch_of(frame).density_slope)
    frame = without_far_jumps(frame, np.ptp(log_w.breaks))
    level = local_level(frame, log_w.at_gauss_points(x.shape[1]), x, 1, 0.0)
    return -np.where(x < x.flat[level.argmin()], frame.root(level, -1), frame.root(level, +1))


def density_gauge(frame: Frame, log_w: Piecewise) -> Piecewise:
    if frame.jumps:
        return Piecewise.project(
            partial(_wkb_slope, frame, log_w), log_w.breaks, _DEGREE - 1
        ).antiderivative()
    # With diffusion alone, D c = w exp(−∫v/D).
    drift = Piecewise.project(lambda x: 2 * frame.saddle_at(x), log_w.breaks, log_w.degree)
    return Piecewise(
        log_w.breaks, (log_w.derivative().coefficients - drift.coefficients)[:, :-1]
    ).antiderivative()


def improved_gauge(fallback: Piecewise, gauge: Piecewise, ratio: Piecewise) -> Piecewise:
    """On the mesh of `fallback`, the gauge that follows an earlier solution wherever that was resolved."""
    values = ratio.at_gauss_points(ratio.degree + 4)
    resolved = values.min(axis=1) > 30 * np.abs(ratio.coefficients[:, -2:]).sum(axis=1)
    breaks = fallback.breaks
    middles = (breaks[1:] + breaks[:-1]) / 2
    trusted = resolved[ratio.locate(middles)[0]] & (middles > ratio.ends[0]) & (middles < ratio.ends[1])
    known = Piecewise.project(lambda x: gauge(x) + np.log(np.abs(ratio(x)) + 1e-300), breaks, _DEGREE)
    slopes = np.where(trusted[:, None], known.derivative().coefficients, fallback.derivative().coefficients)
    return Piecewise(breaks, slopes[:, :-1]).antiderivative()
