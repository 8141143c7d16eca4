"""The WKB picture of a mode: the wells in which it lives, and how it and its adjoint fall away from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tunedwaves.fem.fields import Piecewise, gauss_basis
from tunedwaves.models.arrays import Floats, gauss, gauss_on, integral
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.gauges import local_level

# Gauss points in a cell: enough for the polynomials times the exponential of a gauge.
POINTS = 24
# Wells are one if the weight falls by less than the exponential of this between them.
_LOW_BARRIER = 4.0
# The relative accuracy of the roots.
_SAME_ROOT = 1e-5
# The symmetric gauge is at most this many times as steep as it is among the ancestors.
_STEEPEST = 4.0


@dataclass(frozen=True)
class Envelope:
    """At the points `x`, one row for each cell, A f = λ f has solutions exp(−kx) with k `lower` and `upper`.

    `fall` is the integral of their difference. It has the values `wells` where they oscillate, and there the
    weight of the mode is `heights`.
    """

    breaks: Floats
    x: Floats
    lower: Floats
    upper: Floats
    fall: Floats
    wells: Floats
    heights: Floats

    @classmethod
    def of(cls, frame: Frame, log_w: Piecewise, order: int, eigenvalue: float) -> "Envelope":
        """With the same weight in every well."""
        x = gauss_on(log_w.breaks[:-1], log_w.breaks[1:], POINTS)[0]
        level = local_level(frame, log_w.at_gauss_points(POINTS), x, order, eigenvalue)
        lower, upper = frame.root(level, -1, x), frame.root(level, +1, x)
        fall = integral(x.ravel(), (upper - lower).ravel()).reshape(x.shape)
        inside = fall[upper - lower <= (upper - lower).min() + _SAME_ROOT * np.abs(upper)]
        wells = inside[np.diff(inside, prepend=-np.inf) > _LOW_BARRIER]
        return cls(log_w.breaks, x, lower, upper, fall, wells, np.zeros(len(wells)))

    def following(self, ratio: Piecewise) -> "Envelope":
        """With the weights of a mode that was solved in this envelope's gauge."""
        sizes = np.abs(ratio.at_gauss_points(POINTS))
        peaks = [sizes[np.abs(self.fall - well) < _LOW_BARRIER].max() for well in self.wells]
        heights = self.heights + 2 * np.log(np.add(peaks, 1e-300))
        return replace(self, heights=heights - heights.max())

    @cached_property
    def _from_wells(self) -> Floats:
        return self.heights - np.abs(self.fall[..., None] - self.wells)

    @cached_property
    def weight(self) -> Floats:
        """ln of the product of the mode and its adjoint, which is 0 where it is largest."""
        return self._from_wells.max(axis=-1)

    @property
    def cell_weights(self) -> Floats:
        return self.weight.max(axis=1)

    def gauge(self, *, left: bool = False) -> Piecewise:
        """ln of the envelope of the mode, or of its adjoint, as a continuous piecewise quadratic."""
        rising = self.fall < self.wells[self._from_wells.argmax(axis=-1)]
        slope = (
            np.where(rising, self.upper, self.lower) if left else -np.where(rising, self.lower, self.upper)
        )
        return Piecewise(self.breaks, (slope * gauss(POINTS)[1]) @ gauss_basis(POINTS, 1)).antiderivative()


def symmetric_gauge(frame: Frame, log_w: Piecewise) -> Piecewise:
    """−∫k dx for the saddle k. In it A is symmetric for diffusion, and else as normal as it gets."""
    if frame.modulated is None:
        return Piecewise.linear(log_w.breaks, -frame.saddle * log_w.breaks)
    ancestors = Envelope.of(frame, log_w, 1, 0.0)
    saddles = frame.saddle_at(ancestors.x)
    # The saddle runs off where a factor vanishes. Any k between it and 0 adds no growth, so no false mode.
    steepest = _STEEPEST * np.median(np.abs(saddles[ancestors.weight > -_LOW_BARRIER]))
    slopes = np.clip(np.clip(0, saddles.min(axis=1), saddles.max(axis=1)), -steepest, steepest)
    return Piecewise(log_w.breaks, -slopes[:, None]).antiderivative()
