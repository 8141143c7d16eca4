"""The integral of a density over all x, from its values near the tip alone, where g = x.

If (v∂ + M + x) f = r, the transform F(t) = ∫exp(tx) f dx obeys F′ + H(t) F = R, for the transform R of r.
With Φ′ = H and Φ(0) = 0, that gives ∫f = F(tilt) exp(Φ(tilt)) − ∫R exp(Φ) dt, for t from 0 to any tilt.
The far bulk has no part in F(tilt), nor in R if r is a multiple of w f.
"""

from functools import lru_cache

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.frame import Frame

# Shares of the tilt. H changes near t = 1/cost for every cost, and exp(tx + Φ) is steepest at the tilt.
_PANELS = np.concatenate(
    [[0], 4.0 ** np.arange(-14, -2), 2.0 ** np.arange(-4, 0), 1 - 2.0 ** -np.arange(2, 6), [1]]
)
_DEGREE, _POINTS = 13, 10


@lru_cache(maxsize=4)
def _exponent(frame: Frame, tilt: float) -> tuple[Floats, Floats, float]:
    """Points t, ln of their weights times exp(Φ), and Φ(tilt)."""
    breaks = tilt * _PANELS
    exponent = Piecewise.project(frame.symbol, breaks, _DEGREE).antiderivative()
    t, widths = gauss_on(breaks[:-1], breaks[1:], _POINTS)
    logs = np.log(widths) + exponent.at_gauss_points(_POINTS)
    return t.ravel(), logs.ravel(), float(exponent(tilt))


def log_head(frame: Frame, tilt: float, x: Floats) -> Floats:
    """ln of the weight of f in the first term."""
    return tilt * x + _exponent(frame, tilt)[2]


def size_weights(frame: Frame, tilt: float, x: Floats, log_w: Floats) -> tuple[Floats, Floats]:
    """ln of a scale, and a factor of either sign, whose product weighs the density at x in the whole size."""
    t, logs, _ = _exponent(frame, tilt)
    terms, head = x[..., None] * t + logs, log_head(frame, tilt, x)
    peaks = terms.max(axis=-1)
    terms -= peaks[..., None]
    culled = log_w + peaks + np.log(np.exp(np.maximum(terms, -100, out=terms), out=terms).sum(axis=-1))
    scale = np.maximum(head, culled)
    return scale, np.exp(head - scale) - np.exp(culled - scale)
