"""The two-point functions of a wave with jumps, in reduced units, with their refusals and warnings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.pair.fields import cut
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.models.kernels import Atoms
from tunedwaves.solvers.pair.result import PairMoments
from tunedwaves.solvers.steady.result import Steady

_NO_LATTICE = "this kernel's discrete effects lie on no lattice that is coarse enough to number its ridges"


def log_bin_mean(
    steady: Steady, x: Floats, width: float, weight: Callable[[Floats], Floats] = np.ones_like
) -> Floats:
    """ln of the mean density times a weight, averaged over bins centred at x."""
    if not width:
        return steady.log_density(x) + np.log(weight(x))
    centres, places = np.unique(x, return_inverse=True)
    breaks = np.concatenate([[-np.inf], steady.higher.breaks, [np.inf]])
    bins, _, points, widths = cut(breaks, centres - width / 2, centres + width / 2)
    logs = np.logaddexp.reduce(steady.log_density(points) + np.log(weight(points) * widths / width), axis=1)
    return np.logaddexp.reduceat(logs, np.searchsorted(bins, np.arange(len(centres))))[places].reshape(
        x.shape
    )


@dataclass(frozen=True)
class JumpPairs:
    """`length` is the unit of x, for messages."""

    steady: Steady
    moments: PairMoments
    tolerance: float
    length: float

    def log_moment(self, x: Floats, y: Floats, width: float) -> Floats:
        """Over bins, or else at points and without the singular part."""
        frame = self.steady.first.frame
        if not (width or frame.diffusion):
            self._check_straight()
            if all(isinstance(part, Atoms) for part in frame.jumps):
                return np.full(np.broadcast(x, y).shape, -np.inf)
            if self._hides_ridges:
                raise InputError(
                    f"give a bin_width: {_NO_LATTICE}, so the regular part is not known by itself"
                )
        ratio, error = self._ratio(x, y, width)
        self._check("a moment is uncertain by a share of", error / np.maximum(ratio, 1e-300 + 1e-100 * error))
        with np.errstate(divide="ignore"):
            return np.log(ratio) + log_bin_mean(self.steady, x, width) + log_bin_mean(self.steady, y, width)

    def log_excesses(self, x: Floats, y: Floats, width: float) -> list[Floats]:
        """ln of the moment over the product of the means, for (x, y), (x, x) and (y, y)."""
        if not (width or self.steady.first.frame.diffusion):
            raise InputError(
                "give a bin_width: without diffusion, the density at a single point has an infinite variance"
            )
        ratios, errors = zip(*(self._ratio(*pair, width) for pair in ((x, y), (x, x), (y, y))), strict=True)
        of_x, of_y = self._error_of_mean(x, width), self._error_of_mean(y, width)
        errors = tuple(
            error + ratio * of_means
            for ratio, error, of_means in zip(ratios, errors, (of_x + of_y, 2 * of_x, 2 * of_y), strict=True)
        )
        first, second = (np.maximum(ratio - 1, 1e-300) for ratio in ratios[1:])
        spread = np.sqrt(first) * np.sqrt(second)
        error = (
            errors[0] / spread
            + np.minimum(np.abs(ratios[0] - 1) / spread, 1) * (errors[1] / first + errors[2] / second) / 2
        )
        self._check("a correlation is uncertain by", error)
        with np.errstate(divide="ignore"):
            return [np.log(ratio) for ratio in ratios]

    def log_ridge(self, x: Floats, step: int) -> Floats:
        moments = self.moments
        self._check_straight()
        if self._hides_ridges:
            warn(
                f"{_NO_LATTICE}. This is only the ridge on x = y; others are counted in moments over bins",
                AccuracyWarning,
            )
        ridges = moments.ridges or moments.scattered
        if ridges is None or (step and moments.lattice_spacing is None):
            return np.full(x.shape, -np.inf)
        self._check_known(x, x - step * (moments.lattice_spacing or 0))
        ridge = ridges.at(x, np.array(step))
        share = ridge.error / np.maximum(ridge.value, 1e-300) + moments.defect
        self._check("a ridge is uncertain by a share of", share)
        with np.errstate(divide="ignore"):
            return ridge.log_scale + np.log(np.maximum(ridge.value, 0))

    def _check_straight(self) -> None:
        if not (self.steady.first.frame.diffusion or self.moments.ridges or self.moments.scattered):
            raise InputError(
                "a drift that depends on x bends the ridges of C, so they are not known apart from the "
                "regular part; use moment(x, y, bin_width=...)"
            )

    @property
    def _hides_ridges(self) -> bool:
        frame = self.steady.first.frame
        return len(frame.atoms[0]) > 0 and not frame.diffusion and self.moments.lattice_spacing is None

    def _ratio(self, x: Floats, y: Floats, width: float) -> tuple[Floats, Floats]:
        """The moment over the product of the means, and its error."""
        self._check_known(x, y)
        scale = log_bin_mean(self.steady, x, width) + log_bin_mean(self.steady, y, width)
        # C is symmetric, so a map needs only half of its pairs.
        pairs = (np.maximum(x, y) + 1j * np.minimum(x, y)).ravel()
        pairs, firsts, places = np.unique(pairs, return_index=True, return_inverse=True)
        found = self.moments.two_point(pairs.real, pairs.imag, width, scale.ravel()[firsts], self.tolerance)
        ratio, error = (each[places].reshape(scale.shape) for each in found)
        ratio = np.maximum(ratio, 0)
        return ratio, error + np.maximum(ratio, 1) * (self._lost(x, width) + self._lost(y, width))

    def _error_of_mean(self, x: Floats, width: float) -> Floats:
        """The relative error of a bin's mean density, from the cells in which that misses its tolerance."""
        if self.moments.errors["log_density"] <= self.tolerance:
            return np.zeros(x.shape)

        def missed(points: Floats) -> Floats:
            errors = self.moments.density_error(points)
            return np.where(errors > self.tolerance, errors, 1e-300)

        return np.exp(log_bin_mean(self.steady, x, width, missed) - log_bin_mean(self.steady, x, width))

    def _lost(self, x: Floats, width: float) -> Floats:
        """About the share of a bin's individuals that lie beyond the mesh."""
        lost = np.zeros(x.shape)
        for end, side in zip(self.moments.breaks[[0, -1]], (-1, 1), strict=True):
            if (beyond := np.maximum(side * (x - end) + width / 2, 0)).any():
                logs = self.steady.log_density(end) - log_bin_mean(self.steady, x, width)
                lost += beyond / width * np.exp(logs)
        return lost

    @property
    def known(self) -> tuple[float, float]:
        """The range of x with values. The ridges may have a shorter mesh than the rest."""
        ridges = self.moments.ridges or self.moments.scattered
        first, last = ridges.gauge.ends if ridges else self.moments.breaks[[0, -1]]
        return float(first), float(last)

    def _check_known(self, *points: Floats) -> None:
        (first, last), (low, high) = self.known, self.steady.window
        window = f"the window {low * self.length:.4g} <= x <= {high * self.length:.4g}"
        if any(((each < first) | (each > last)).any() for each in points):
            raise InputError(
                f"the moments are not known this far outside {window}; the option window= widens it"
            )
        slack = 1e-12 * (high - low)
        if any(((each < low - slack) | (each > high + slack)).any() for each in points):
            warn(
                f"outside {window} the moments have no error bound; the option window= widens it",
                AccuracyWarning,
            )

    def _check(self, what: str, errors: Floats) -> None:
        if (errors > self.tolerance).any():
            warn(
                f"{what} {errors.max():.1g}; wider bins or a larger min_unknowns lessen that", AccuracyWarning
            )
