"""The equation of the moment of order n under diffusion, for S in C ∝ c₁(x₁) … c₁(xₙ) R and R = S·exp(Γ).

With π = w c₁, β = D π′/π, and r the contraction of R with π:

    0 = Σⱼ [D ∂ⱼ²R + β(xⱼ) ∂ⱼR − (n − 1)/(n + 1) w(xⱼ) R] + Σ_{j<k} 2 δ(xⱼ − xₖ) r / ((n + 1) c₁(xⱼ))
"""

import math
from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.fields import Piecewise, gauss_basis
from tunedwaves.fem.wedge.forms import Coefficients
from tunedwaves.fem.wedge.gauge import Gauge
from tunedwaves.models.arrays import Floats, gauss, gauss_on, log_sum_exp
from tunedwaves.models.frame import Frame


def gauged(
    gauge: Gauge, order: int, degree: int, diffusion: float, drift: Piecewise, decay: Piecewise
) -> Coefficients:
    """−Σⱼ (D ∂ⱼ² + drift ∂ⱼ − decay) R, times exp(−Γ), as an operator on an S of this degree."""
    count = degree + gauge.degree + 3
    slopes = [Piecewise(gauge.breaks, modes).derivative() for modes in gauge.modes(order)]
    slope = np.stack([part.at_gauss_points(count) for part in slopes])
    total_drift = drift.at_gauss_points(count) + diffusion * slope
    to_modes = gauss(count)[1][:, None] * gauss_basis(count, degree + 1)
    return {
        "diffusion": np.full((*slope.shape[:2], 1), diffusion),
        "flux": diffusion * slope @ to_modes[:, : gauge.degree],
        "drift": total_drift @ to_modes,
        "decay": (decay.at_gauss_points(count) - slope * total_drift) @ to_modes,
    }


def steepness(frame: Frame, order: int, w: Floats) -> Floats:
    """Where w varies slowly, R falls at this rate as the foremost coordinate moves ahead of the others."""
    return np.sqrt(frame.saddle**2 + w / ((order + 1) * frame.diffusion)) - frame.saddle


@dataclass(frozen=True, eq=False)
class Lineages:
    """The order-1 wave on the intervals of a wedge. Each lineage diffuses, drifts and is replaced."""

    frame: Frame
    order: int
    w: Piecewise
    log_shape: Piecewise
    # ln π, and the logarithm of c₁ as it counts towards the size, over exp(log_scale).
    log_ancestors: Piecewise
    log_counted: Piecewise
    log_scale: float

    @classmethod
    def of(cls, frame: Frame, log_w: Piecewise, breaks: Floats, order: int, degree: int) -> "Lineages":
        """For a moment of this order and degree. Under diffusion c₁ ∝ w exp(−vx/D), with ∫w c₁ = 1."""
        degree += 6
        x = gauss_on(breaks[:-1], breaks[1:], degree + 3)[0]
        theta = log_w(x)
        shape = theta - frame.speed / frame.diffusion * x
        points, weights = gauss_on(log_w.breaks[:-1], log_w.breaks[1:], 40)
        shape -= log_sum_exp(2 * log_w.at_gauss_points(40) - frame.speed / frame.diffusion * points, weights)
        counted = shape + np.log(np.maximum(frame.growth._size_weight(x), 1e-100))
        log_scale = float(counted.max())

        def projected(samples: Floats) -> Piecewise:
            return Piecewise.project(lambda _: samples, breaks, degree)

        w, ancestors = projected(np.exp(theta)), projected(shape + theta)
        return cls(frame, order, w, projected(shape), ancestors, projected(counted - log_scale), log_scale)

    def gauge(self, degree: int) -> Gauge:
        rate = Piecewise.project(
            lambda x: steepness(self.frame, self.order, np.abs(self.w(x))), self.w.breaks, degree // 2
        )
        return Gauge.of(self.log_shape, rate)

    def coefficients(self, gauge: Gauge, degree: int) -> Coefficients:
        n, diffusion, breaks = self.order, self.frame.diffusion, self.w.breaks
        drift = Piecewise(breaks, diffusion * self.log_ancestors.derivative().coefficients)
        return gauged(
            gauge, n, degree, diffusion, drift, Piecewise(breaks, (n - 1) / (n + 1) * self.w.coefficients)
        )

    @property
    def log_ridge_rate(self) -> Piecewise:
        return Piecewise(self.w.breaks, -self.log_shape.coefficients).rescaled(
            offset=-math.log(self.order + 1)
        )
