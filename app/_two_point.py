"""A wave's functions of two or three positions, in the user's units."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._profiles import Profiles, Values, exponential, plain
from tunedwaves._warn import warn
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.errors import AccuracyWarning, InputError

_BIN_POINTS = 12


def _log_size_of_expm1(logs: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.maximum(logs, 0) + np.log(-np.expm1(-np.abs(logs)))


def _log_mean(logs: Floats, weights: Floats, axes: tuple[int, ...]) -> Floats:
    peak = logs.max(axis=axes, keepdims=True)
    return peak.squeeze(axes) + np.log(
        (weights * np.exp(logs - peak)).sum(axis=axes) / weights.sum(axis=axes)
    )


@dataclass(frozen=True, eq=False, repr=False)
class TwoPoint(Profiles):
    def log_moment(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Values:
        points = self._reduced_together(x, y, *([] if z is None else [z]))
        return plain(self._log_moment(*points) + len(points) * self._log_density_unit)

    def moment(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Values:
        """C(x, y), the mean of c(x) c(y). At order 3, a third position gives the mean of c(x) c(y) c(z)."""
        return exponential(self.log_moment(x, y, z))

    def covariance(self, x: ArrayLike, y: ArrayLike, bin_width: float | None = None) -> Values:
        """Of the density at x and at y, or of its means over bins of `bin_width` centred there."""
        here, there = self._reduced_together(x, y)
        width = self._reduced_width(bin_width)
        excess = self._log_excess(here, there, width)
        means = (
            self._log_bin_mean(here, width) + self._log_bin_mean(there, width) + 2 * self._log_density_unit
        )
        return plain(np.sign(excess) * exponential(means + _log_size_of_expm1(excess)))

    def correlation(self, x: ArrayLike, y: ArrayLike, bin_width: float | None = None) -> Values:
        """Pearson's coefficient for the same two densities as in `covariance`."""
        here, there = self._reduced_together(x, y)
        width = self._reduced_width(bin_width)
        excess = self._log_excess(here, there, width)
        spreads = sum(_log_size_of_expm1(self._log_excess(each, each, width)) for each in (here, there))
        return plain(np.clip(np.sign(excess) * np.exp(_log_size_of_expm1(excess) - spreads / 2), -1, 1))

    def _reduced_together(self, *positions: ArrayLike) -> list[Floats]:
        if len(positions) > self.order:
            raise InputError(
                f"a function of {len(positions)} positions needs order={len(positions)}, "
                f"but this wave has order {self.order}"
            )
        points = [checks.finite_array("a position", each) / self._units.length for each in positions]
        try:
            np.broadcast_shapes(*(each.shape for each in points))
        except ValueError:
            raise InputError("the arrays of positions must have shapes that broadcast together") from None
        return points

    def _reduced_width(self, bin_width: float | None) -> float:
        return 0.0 if bin_width is None else checks.positive("bin_width", bin_width) / self._units.length

    def _log_moment(self, *points: Floats) -> Floats:
        ratio, errors = self._steady.moments.log_moment_ratio(*points)
        low, high = self.window
        if not np.isfinite(errors).all():
            raise InputError(
                f"the moments are not known this far outside the window {low:.4g} <= x <= {high:.4g}"
            )
        if (errors > 0.1 * math.sqrt(self._rtol)).any():
            warn(
                f"a moment is uncertain by a share of {errors.max():.1g}; the window in which they are "
                f"controlled is {low:.4g} <= x <= {high:.4g}",
                AccuracyWarning,
            )
        return ratio + sum(self._steady.first.log_shape(each) for each in points)

    def _log_bin_mean(self, x: Floats, width: float) -> Floats:
        if not width:
            return self._steady.log_density(x)
        points, weights = gauss_on(x - width / 2, x + width / 2, 2 * _BIN_POINTS)
        return _log_mean(self._steady.log_density(points), weights, (-1,))

    def _log_excess(self, x: Floats, y: Floats, width: float) -> Floats:
        """ln of the moment over the product of the two means."""
        moment = self._log_bin_moment(x, y, width) if width else self._log_moment(x, y)
        return moment - self._log_bin_mean(x, width) - self._log_bin_mean(y, width)

    def _log_bin_moment(self, x: Floats, y: Floats, width: float) -> Floats:
        """The rule is cut along the diagonal, where C has a kink."""
        x, y = (each[..., None] for each in np.broadcast_arrays(x, y))
        x_low, x_high, y_low, y_high = x - width / 2, x + width / 2, y - width / 2, y + width / 2
        cut = np.clip(np.where(y > x, y_low, y_high), x_low, x_high)
        outer, outer_weights = gauss_on(np.append(x_low, cut, -1), np.append(cut, x_high, -1), _BIN_POINTS)
        cut = np.clip(outer, y_low[..., None], y_high[..., None])
        starts, ends = (np.broadcast_to(end[..., None], cut.shape) for end in (y_low, y_high))
        inner, weights = gauss_on(np.stack([starts, cut], -1), np.stack([cut, ends], -1), _BIN_POINTS)
        logs = self._log_moment(outer[..., None, None], inner)
        return _log_mean(logs, weights * outer_weights[..., None, None], (-4, -3, -2, -1))
