"""The equation of the moment of order n under diffusion, for S in C ∝ c₁(x₁) … c₁(xₙ) R and R = S·exp(Γ).

With π = w c₁, β = D π′/π, any D(x), and r the contraction of R with π:

    0 = Σⱼ [∂ⱼ(D ∂ⱼR) + β(xⱼ) ∂ⱼR − (n − 1)/(n + 1) w(xⱼ) R] + Σ_{j<k} 2 δ(xⱼ − xₖ) r / ((n + 1) c₁(xⱼ))
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis, gauss_basis
from tunedwaves.fem.wedge.forms import Coefficients
from tunedwaves.fem.wedge.gauge import Gauge
from tunedwaves.models.arrays import Floats, gauss, gauss_on, log_sum_exp
from tunedwaves.models.frame import Frame

# The degree at which the cells of w hold any coefficient to rounding.
_FINE = 16


def gauged(
    gauge: Gauge, order: int, degree: int, diffusion: Piecewise, drift: Piecewise, decay: Piecewise
) -> Coefficients:
    """−Σⱼ (∂ⱼ D ∂ⱼ + drift ∂ⱼ − decay) R, times exp(−Γ), as an operator on an S of this degree."""
    count = degree + gauge.degree + 3
    slopes = [Piecewise(gauge.breaks, modes).derivative() for modes in gauge.modes(order)]
    slope = np.stack([part.at_gauss_points(count) for part in slopes])
    flux = diffusion.at_gauss_points(count) * slope
    total_drift = drift.at_gauss_points(count) + flux
    to_modes = gauss(count)[1][:, None] * gauss_basis(count, degree + 1)
    return {
        "diffusion": np.repeat(diffusion.coefficients[None, :, : degree + 2], order, axis=0),
        "flux": flux @ to_modes[:, : gauge.degree + diffusion.degree],
        "drift": total_drift @ to_modes,
        "decay": (decay.at_gauss_points(count) - slope * total_drift) @ to_modes,
    }


def steepness(frame: Frame, order: int, x: Floats, w: Floats) -> Floats:
    """Where w varies slowly, R falls at this rate as the outermost coordinate leaves the others."""
    diffusion = frame.diffusion_at(x)
    saddle = np.abs(frame.speed_at(x)) / (2 * diffusion)
    return np.sqrt(saddle**2 + w / ((order + 1) * diffusion)) - saddle


def log_shape_over_w(frame: Frame, breaks: Floats) -> Callable[[Floats], Floats]:
    """Under diffusion c₁ ∝ w exp(−∫v/D)/D, where v is the speed less the drift."""
    rise = Piecewise.project(
        lambda x: frame.speed_at(x) / frame.diffusion_at(x), breaks, _FINE
    ).antiderivative()
    return lambda x: -rise(x) - np.log(frame.diffusion_at(x))


class _Projection:
    """On the polynomials of a wedge's intervals, by a rule that follows the `finer` breaks too.

    The kinks of a long table then enter the numbers only at second order, and need no breaks of their own.
    """

    def __init__(self, breaks: Floats, finer: Floats, degree: int) -> None:
        cuts = np.union1d(breaks, np.clip(finer, breaks[0], breaks[-1]))
        self._breaks, self._starts = breaks, np.searchsorted(cuts, breaks[:-1])
        self._cells = cells = np.searchsorted(breaks, cuts[:-1], side="right") - 1
        self.x = gauss_on(cuts[:-1], cuts[1:], degree + 3)[0]
        low, high = ((each - breaks[cells]) / np.diff(breaks)[cells] for each in (cuts[:-1], cuts[1:]))
        fractions, weights = gauss_on(low, high, degree + 3)
        self._tests = weights[..., None] * basis(fractions, degree)

    def __call__(self, samples: Floats) -> Piecewise:
        # Taking out the level first keeps its rounding error out of the slope.
        levels = samples[self._starts, :1]
        coefficients = np.add.reduceat(np.vecmat(samples - levels[self._cells], self._tests), self._starts)
        coefficients[:, :1] += levels
        return Piecewise(self._breaks, coefficients)


@dataclass(frozen=True, eq=False)
class Lineages:
    """The order-1 wave on the intervals of a wedge. Each lineage diffuses, drifts and is replaced."""

    frame: Frame
    order: int
    diffusion: Piecewise
    w: Piecewise
    # ln c₁, with ∫w c₁ = 1, and ln π.
    log_shape: Piecewise
    log_ancestors: Piecewise
    # How much an individual counts towards the size.
    counted: Piecewise

    @classmethod
    def of(cls, frame: Frame, log_w: Piecewise, breaks: Floats, order: int, degree: int) -> "Lineages":
        """For a moment of this order and degree."""
        project, over_w = _Projection(breaks, log_w.breaks, degree + 6), log_shape_over_w(frame, log_w.breaks)
        x, theta = project.x, log_w(project.x)
        points, weights = gauss_on(log_w.breaks[:-1], log_w.breaks[1:], 40)
        shape = theta + over_w(x) - log_sum_exp(2 * log_w.at_gauss_points(40) + over_w(points), weights)
        samples = frame.diffusion_at(x), np.exp(theta), shape, shape + theta, frame.growth._size_weight(x)
        diffusion, *others = map(project, samples)
        # A constant needs one matrix of the unit cell, and not one for each mode.
        return cls(frame, order, diffusion if np.ptp(samples[0]) else diffusion.with_degree(0), *others)

    def gauge(self, degree: int) -> Gauge:
        rate = Piecewise.project(
            lambda x: steepness(self.frame, self.order, x, np.abs(self.w(x))), self.w.breaks, degree // 2
        )
        return Gauge.of(self.log_shape, rate)

    def coefficients(self, gauge: Gauge, degree: int) -> Coefficients:
        n, breaks, slope = self.order, self.w.breaks, self.log_ancestors.derivative()
        drift = Piecewise.project(lambda x: self.diffusion(x) * slope(x), breaks, slope.degree)
        decay = Piecewise(breaks, (n - 1) / (n + 1) * self.w.coefficients)
        return gauged(gauge, n, degree, self.diffusion, drift, decay)

    @property
    def test_weights(self) -> Floats:
        """By interval. Where π jumps, as it does with D, they make π D ∂R the continuous flux."""
        low, high = (
            self.log_ancestors.coefficients @ basis(np.array([0.0, 1.0]), self.log_ancestors.degree).T
        ).T
        return np.exp(np.append(0, np.cumsum(low[1:] - high[:-1])))

    @property
    def log_ridge_rate(self) -> Piecewise:
        return Piecewise(self.w.breaks, -self.log_shape.coefficients).rescaled(
            offset=-math.log(self.order + 1)
        )
