"""A wave's functions of two or three positions, in the user's units."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._wave.jump_pairs import JumpPairs, log_bin_mean
from tunedwaves._wave.profiles import Profiles, Values, exponential, plain
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.solvers.pair.result import PairMoments
from tunedwaves.solvers.tolerances import field_tolerance

if TYPE_CHECKING:
    from tunedwaves.solvers.wedge.result import WedgeMoments

# Gauss points on each side of the diagonal, in a bin over which C is smooth.
_BIN_POINTS = 12


def _log_size_of_expm1(logs: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.maximum(logs, 0) + np.log(-np.expm1(-np.abs(logs)))


def correlation_from(excess: Floats, *own: Floats) -> Floats:
    """From ln of the moment over the product of the means, at (x, y), (x, x) and (y, y)."""
    spreads = sum(map(_log_size_of_expm1, own))
    return np.clip(np.sign(excess) * np.exp(_log_size_of_expm1(excess) - spreads / 2), -1, 1)


def _log_mean(logs: Floats, weights: Floats, axes: tuple[int, ...]) -> Floats:
    peak = logs.max(axis=axes, keepdims=True)
    return peak.squeeze(axes) + np.log(
        (weights * np.exp(logs - peak)).sum(axis=axes) / weights.sum(axis=axes)
    )


@dataclass(frozen=True, eq=False, repr=False)
class TwoPoint(Profiles):
    def log_moment(
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None, *, bin_width: float | None = None
    ) -> Values:
        points = self._reduced_together(x, y, *([] if z is None else [z]))
        width = self._reduced_width(bin_width)
        if width and z is not None:
            raise InputError("a bin_width applies to two positions, not to three")
        if self._jump_pairs is not None:
            logs = self._jump_pairs.log_moment(points[0], points[1], width)
        else:
            logs = self._log_bin_moment(points[0], points[1], width) if width else self._log_moment(*points)
        return plain(logs + len(points) * self._log_density_unit)

    def moment(
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None, *, bin_width: float | None = None
    ) -> Values:
        """C(x, y), the mean of c(x) c(y). At order 3, a third position gives the mean of c(x) c(y) c(z).

        Without diffusion this is the regular part of C, which is 0 if all effects are discrete. With a
        `bin_width`, it is the mean of all of C over two bins centred at x and y.
        """
        return exponential(self.log_moment(x, y, z, bin_width=bin_width))

    def singular_part(self, x: ArrayLike, step: int = 0) -> Values:
        """S_j(x) for j = step, where C = moment(x, y) + Σ_j δ(x − y − j·lattice_spacing) S_j(x).

        It is 0 with diffusion. A density of effects has only j = 0.
        """
        points = self._reduced_together(x, x)[0]
        step = checks.whole("step", step, -(10**9), 10**9)
        logs = (
            self._jump_pairs.log_ridge(points, step) if self._jump_pairs else np.full(points.shape, -np.inf)
        )
        return exponential(logs + 2 * self._log_density_unit + math.log(self._units.length))

    @property
    def lattice_spacing(self) -> float | None:
        """The distance between the ridges of C, or None if it has no lattice of them."""
        spacing = self._jump_pairs.moments.lattice_spacing if self._jump_pairs else None
        return spacing * self._units.length if spacing else None

    def covariance(self, x: ArrayLike, y: ArrayLike, bin_width: float | None = None) -> Values:
        """Of the density at x and at y, or of its means over bins of `bin_width` centred there.

        Without diffusion, only bins have one.
        """
        here, there = self._reduced_together(x, y)
        width = self._reduced_width(bin_width)
        excess = next(self._log_excesses(here, there, width))
        means = sum(
            log_bin_mean(self._steady, each, width) + self._log_density_unit for each in (here, there)
        )
        return plain(np.sign(excess) * exponential(means + _log_size_of_expm1(excess)))

    def correlation(self, x: ArrayLike, y: ArrayLike, bin_width: float | None = None) -> Values:
        """Pearson's coefficient for the same two densities as in `covariance`."""
        here, there = self._reduced_together(x, y)
        return plain(correlation_from(*self._log_excesses(here, there, self._reduced_width(bin_width))))

    @property
    def _jump_pairs(self) -> JumpPairs | None:
        if not isinstance(moments := self._steady.moments, PairMoments):
            return None
        return JumpPairs(self._steady, moments, field_tolerance(self._rtol), self._units.length)

    @property
    def _map_bin_width(self) -> float | None:
        """The bins of pictures and exports, if points have no variance: whole steps of any lattice."""
        if self.model.kernel._diffusion:
            return None
        width, spacing = float(np.ptp(self.window)) / 50, self.lattice_spacing
        return spacing * math.ceil(width / spacing) if spacing else width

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
        ratio, errors = cast("WedgeMoments", self._steady.moments).log_moment_ratio(*points)
        low, high = self.window
        if not np.isfinite(errors).all():
            raise InputError(
                f"the moments are not known this far outside the window {low:.4g} <= x <= {high:.4g}; "
                "the option window= widens it"
            )
        if (errors > field_tolerance(self._rtol)).any():
            warn(
                f"a moment is uncertain by a share of {errors.max():.1g}; the window in which they are "
                f"controlled is {low:.4g} <= x <= {high:.4g}",
                AccuracyWarning,
            )
        return ratio + sum(self._steady.first.log_shape(each) for each in points)

    def _log_excesses(self, x: Floats, y: Floats, width: float) -> Iterator[Floats]:
        """ln of the moment over the product of the two means, for (x, y), (x, x) and (y, y)."""
        if self._jump_pairs is not None:
            yield from self._jump_pairs.log_excesses(x, y, width)
            return
        for pair in ((x, y), (x, x), (y, y)):
            moment = self._log_bin_moment(*pair, width) if width else self._log_moment(*pair)
            yield moment - sum(log_bin_mean(self._steady, each, width) for each in pair)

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
