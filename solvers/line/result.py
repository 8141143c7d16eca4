"""The solution at order 1, in reduced units with an offspring variance of 1: w, the density, their tails."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.errors import InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.sketch import log_w_ahead
from tunedwaves.solvers.line.transform import size_weights

POINTS_PER_CELL = 40
# Newton's method mends a smaller step in ln w at a vertex by itself.
_LARGEST_STEP = 0.05


def _rise(slope: Callable[[Floats], Floats], start: float, x: Floats) -> Floats:
    points, widths = gauss_on(np.full_like(x, start), x, 24)
    return (slope(points) * widths).sum(axis=-1)


def _log_w_ahead(frame: Frame, last: float, end: float, x: Floats) -> Floats:
    """Where w has saturated, from its logarithm at the end of the mesh."""
    if not frame.in_closed_form:
        return log_w_ahead(frame, last, end, x)
    level, levels = frame.saturated_w(np.array(end)), frame.saturated_w(x)
    ceiling = frame.growth._ceiling
    rate = frame.root(ceiling, -1) if ceiling < np.inf else 0.0
    return np.log(levels) + (last - np.log(level)) * (level / levels) ** 2 * np.exp(rate * (x - end))


def log_w_with_tails(frame: Frame, log_w: Piecewise, x: ArrayLike) -> Floats:
    """ln w on the mesh, and its asymptotic forms beyond."""
    x, (low, high), growth = np.asarray(x, dtype=float), log_w.ends, frame.growth
    values = np.array(log_w(x))
    if (behind := x < low).any():
        values[behind] += _rise(lambda z: frame.root(-growth(z), +1, z), low, x[behind])
    if (ahead := x > high).any():
        values[ahead] = _log_w_ahead(frame, float(log_w(high)), high, x[ahead])
    return values


def log_w_on(frame: Frame, log_w: Piecewise, breaks: Floats, degree: int) -> Piecewise:
    """ln w on another mesh, which may reach into its tails."""
    return projected_log_w(partial(log_w_with_tails, frame, log_w), breaks, degree)


def projected_log_w(log_w: Callable[[Floats], Floats], breaks: Floats, degree: int) -> Piecewise:
    """Where ln w is in the millions, projection leaves steps, whose exponentials the jumps would see."""
    field = Piecewise.project(log_w, breaks, degree)
    left, right = (field.coefficients @ basis(np.array([0.0, 1.0]), degree).T).T
    halves = np.concatenate([[0], left[1:] - right[:-1], [0]]) / 2
    halves[np.abs(halves) < _LARGEST_STEP] = 0
    field.coefficients[:, 0] += (halves[1:] - halves[:-1]) / 2
    field.coefficients[:, 1] += (halves[1:] + halves[:-1]) / 12**0.5
    return field


def tail_rise(frame: Frame, window: tuple[float, float], x: Floats, order: int, eigenvalue: float) -> Floats:
    """How much ln |f| changes from the nearer end of the window to x, by WKB, where A f = λ f."""
    rise = np.zeros_like(x)

    def slope(z: Floats, side: int) -> Floats:
        w = np.maximum(growth := frame.growth(z), 0) * (side > 0)
        return -frame.root(eigenvalue - growth + 2 * order / (order + 1) * w, side, z)

    if (behind := x < window[0]).any():
        rise[behind] = _rise(partial(slope, side=-1), window[0], x[behind])
    if (ahead := x > window[1]).any():
        rise[ahead] = _rise(partial(slope, side=+1), window[1], x[ahead])
    return rise


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """The density is exp(gauge)·ratio, with ∫w c = 1. `coarse` is the same at a lower degree.

    With a `tilt`, the mesh leaves out the far bulk, and integrals of the density need its transform.
    """

    frame: Frame
    log_w: Piecewise
    gauge: Piecewise
    ratio: Piecewise
    window: tuple[float, float]
    errors: dict[str, float] = field(default_factory=dict)
    coarse: "FirstOrder | None" = None
    tilt: float = 0.0

    @classmethod
    def normalised(
        cls, frame: Frame, log_w: Piecewise, gauge: Piecewise, ratio: Piecewise, tilt: float = 0.0
    ) -> "FirstOrder":
        raw = cls(frame, log_w, gauge, ratio, log_w.ends, tilt=tilt)
        total, sign = _log_size_of_sum(raw.sampled_log_w + raw.sampled_log_shape, raw.signed_widths)
        ratio = Piecewise(ratio.breaks, sign * ratio.coefficients)
        return replace(raw, gauge=gauge.rescaled(offset=-total), ratio=ratio)

    def judged(
        self,
        window: tuple[float, float],
        errors: dict[str, float] | None = None,
        coarse: "FirstOrder | None" = None,
    ) -> "FirstOrder":
        """With what its error estimate found. No integral depends on that, so they are not done again."""
        wave = replace(self, window=window, errors=errors or {}, coarse=coarse)
        vars(wave).update({name: value for name, value in vars(self).items() if isinstance(value, float)})
        return wave

    @property
    def unknowns(self) -> int:
        return self.log_w.coefficients.size

    def given_breaks(self, breaks: Floats) -> Floats:
        """The user's mesh for the moments, with a break at each kink of the coefficients."""
        (low, high), breaks = self.log_w.ends, np.asarray(breaks, dtype=float)
        if breaks.ndim != 1 or len(breaks) < 2 or not np.all(np.diff(breaks) > 0):
            raise InputError("the breaks of a mesh must be two or more increasing numbers")
        slack = 1e-9 * (high - low)
        if breaks[0] < low - slack or breaks[-1] > high + slack:
            raise InputError("the mesh of the moments must lie within the domain on which w was solved")
        kinks = np.array([x for x in self.frame.kinks if breaks[0] + slack < x < breaks[-1] - slack])
        return np.union1d(breaks[(np.abs(breaks[:, None] - kinks) >= slack).all(axis=1)], kinks)

    def log_shape(self, x: ArrayLike) -> Floats:
        """ln c. Beyond the window it follows the tail."""
        x = np.asarray(x, dtype=float)
        inside = np.clip(x, *self.window)
        return self.log_shape_on_mesh(inside) + tail_rise(self.frame, self.window, x, 1, 0)

    def log_shape_on_mesh(self, x: Floats) -> Floats:
        return self.gauge(x) + _log_size_of(self.ratio(x))

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Points and weights, one row for each cell."""
        return gauss_on(self.log_w.breaks[:-1], self.log_w.breaks[1:], POINTS_PER_CELL)

    @cached_property
    def signed_widths(self) -> Floats:
        """The weights for integrals of the density. An unresolved peak rings, but its mass is still right."""
        return self.quadrature[1] * np.sign(self.ratio.at_gauss_points(POINTS_PER_CELL))

    @cached_property
    def sampled_log_w(self) -> Floats:
        return self.log_w.at_gauss_points(POINTS_PER_CELL)

    @cached_property
    def sampled_log_shape(self) -> Floats:
        ratio = self.ratio.at_gauss_points(POINTS_PER_CELL)
        return self.gauge.at_gauss_points(POINTS_PER_CELL) + _log_size_of(ratio)

    @cached_property
    def log_size(self) -> float:
        if self.tilt:
            scale, factors = size_weights(self.frame, self.tilt, self.quadrature[0], self.sampled_log_w)
            return _log_size_of_sum(self.sampled_log_shape + scale, self.signed_widths * factors)[0]
        weights = self.signed_widths * self.frame.growth._size_weight(self.quadrature[0])
        return _log_size_of_sum(self.sampled_log_shape, weights)[0]

    @property
    def has_variance(self) -> bool:
        """Whether `variance` is one of fitness, and so among the numbers that must be accurate."""
        return self.frame.growth._is_fitness

    @cached_property
    def variance(self) -> float:
        if not self.tilt:
            return self.variance_of(self.sampled_log_shape)
        # The first two derivatives of the transform at t = 0.
        ancestors = self.signed_widths * np.exp(self.sampled_log_w + self.sampled_log_shape)
        mean = float(np.exp(-self.log_size))
        return abs(
            mean * (float((ancestors * self.quadrature[0]).sum()) - mean) - float(self.frame.symbol(0.0, 1))
        )

    def variance_of(self, log_density: Floats) -> float:
        """Of x, under a density that is given at the quadrature points, and lies on the mesh."""
        x, weights = self.quadrature[0], self.signed_widths * np.exp(log_density - log_density.max())
        return abs(_mean((x - _mean(x, weights)) ** 2, weights))

    @cached_property
    def mean_w(self) -> float:
        """The mean of w over the ancestors, which sets the rate at which they coalesce."""
        return float(
            np.exp(_log_size_of_sum(2 * self.sampled_log_w + self.sampled_log_shape, self.signed_widths)[0])
        )

    @property
    def mean_slope(self) -> float:
        """Of ln w, over the ancestors. A change of speed moves the tip by about this many times as much."""
        logs = self.sampled_log_w + self.sampled_log_shape
        slopes = self.log_w.derivative().at_gauss_points(POINTS_PER_CELL)
        return _mean(slopes, self.signed_widths * np.exp(logs - logs.max()))

    @cached_property
    def tip(self) -> float:
        """The mean place at which lines of descent coalesce, which they do at a rate ∝ w² c."""
        x, widths = self.quadrature[0], self.signed_widths
        logs = 2 * self.sampled_log_w + self.sampled_log_shape
        return _mean(x, widths * np.exp(logs - logs.max()))


def _mean(values: Floats, weights: Floats) -> float:
    # np.average spends several times as long on its checks.
    return float(np.vdot(values, weights) / weights.sum())


def _log_size_of_sum(logs: Floats, weights: Floats) -> tuple[float, float]:
    """ln |Σ weights·exp(logs)| and the sign of the sum, which on far too coarse a mesh may be either."""
    total = float((weights * np.exp(logs - logs.max())).sum())
    return float(logs.max() + _log_size_of(np.array(total))), -1.0 if total < 0 else 1.0


def _log_size_of(ratio: Floats) -> Floats:
    # A ratio can be negative only where it is unresolved, and the error estimate sees that.
    return np.log(np.abs(ratio) + 1e-300)
