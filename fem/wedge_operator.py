"""The equation of the moment of order n under diffusion, for S in C ∝ c₁(x₁) … c₁(xₙ) R and R = S·exp(Γ).

With β = 2Dθ′ − v, π = w c₁, and r the contraction of R with π:

    0 = Σⱼ [D ∂ⱼ²R + β(xⱼ) ∂ⱼR − (n − 1)/(n + 1) w(xⱼ) R] + Σ_{j<k} 2 δ(xⱼ − xₖ) r / ((n + 1) c₁(xⱼ))
"""

import math
from functools import cache

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.wedge_contraction import Profile
from tunedwaves.fem.wedge_fields import quadrature, shapes_at
from tunedwaves.fem.wedge_forms import Coefficients
from tunedwaves.fem.wedge_gauge import Gauge
from tunedwaves.meshes.wedge import Wedge
from tunedwaves.models.arrays import Floats


def gauged(gauge: Gauge, order: int, diffusion: float, drift: Floats, decay: Floats) -> Coefficients:
    """−Σⱼ (D ∂ⱼ² + drift ∂ⱼ − decay) R, times exp(−Γ), as an operator on S. Both rates are Legendre modes."""
    slope = (np.diff(gauge.on_axes(order, gauge.breaks)) / np.diff(gauge.breaks))[..., None]
    constant = np.eye(1, drift.shape[1])[0]
    return {
        "diffusion": np.full(slope.shape, diffusion),
        "flux": diffusion * slope,
        "drift": drift + diffusion * slope * constant,
        "decay": decay - slope * (drift + diffusion * slope * constant),
    }


def lineage_coefficients(
    log_w: Piecewise, diffusion: float, speed: float, gauge: Gauge, order: int, degree: int
) -> Coefficients:
    """Each of n lineages diffuses, drifts at β, and is replaced by another's copy."""
    slope = log_w.derivative()
    drift = Piecewise.project(lambda x: 2 * diffusion * slope(x) - speed, gauge.breaks, degree + 1)
    loss = Piecewise.project(lambda x: (order - 1) / (order + 1) * np.exp(log_w(x)), gauge.breaks, degree + 1)
    return gauged(gauge, order, diffusion, drift.coefficients, loss.coefficients)


@cache
def _weighted_shapes(order: int, degree: int) -> tuple[Floats, Floats]:
    fractions, weights = quadrature(order, 2 * degree + 6)
    return fractions, (weights[:, None] * shapes_at(fractions, degree)).T.copy()


def mixed_integrals(
    wedge: Wedge, degree: int, gauge: Gauge, values: Floats, log_first: Profile, log_second: Profile
) -> Floats:
    """This rank's part of ∫R over all space, with k coordinates weighted by `second` and the rest by `first`.

    One integral for each k from 0 to n. On the wedge they are the coefficients of Π(first + t·second) in t.
    """
    order = wedge.order
    fractions, shapes = _weighted_shapes(order, degree)
    x = wedge.positions(fractions.T)
    terms = gauge.on_axes(order, x)
    logs = np.stack([log_first(x) + terms, log_second(x) + terms])
    # Each slot's largest value is taken out, since exp(Γ) of one coordinate is offset by another's weight.
    peaks = logs.max(axis=(0, -1))
    tables = np.exp(logs - peaks[..., None])
    total = np.zeros(order + 1)
    for start in range(0, len(values), 256):
        cells = slice(start, start + 256)
        where = wedge.axes[cells], wedge.intervals[cells], np.arange(order)
        scale = np.exp(peaks[where].sum(axis=1)) * wedge.widths[cells].prod(axis=1)
        powers = [values[cells] * scale[:, None] @ shapes]
        for first, second in zip(*(table[where].swapaxes(0, 1) for table in tables), strict=True):
            powers = [a * first + b * second for a, b in zip([*powers, 0], [0, *powers], strict=True)]
        total += [power.sum() for power in powers]
    return total * [math.factorial(k) * math.factorial(order - k) for k in range(order + 1)]
