"""A wave's functions of one position, in the user's units."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning, warn
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.line.result import log_w_with_tails
from tunedwaves.solvers.pair.result import PairMoments
from tunedwaves.solvers.steady.result import Steady
from tunedwaves.solvers.tolerances import ALLOWANCES, field_tolerance

# A float for a scalar argument, and an array for an array.
type Values = Any


def plain(values: np.ndarray) -> Values:
    return values.item() if np.ndim(values) == 0 else values


def exponential(logs: ArrayLike) -> Values:
    """A number too large for a float is infinite. Its logarithm is still right."""
    with np.errstate(over="ignore"):
        return plain(np.exp(logs))


def reduced_points(x: ArrayLike, units: Units, window: tuple[float, float]) -> Floats:
    """Positions in reduced units, with a warning if any is outside the reduced window."""
    points = checks.finite_array("x", x) / units.length
    slack = 1e-12 * (window[1] - window[0])
    if ((points < window[0] - slack) | (points > window[1] + slack)).any():
        low, high = (end * units.length for end in window)
        warn(
            f"outside the window {low:.4g} <= x <= {high:.4g}, values follow an asymptotic tail and have no "
            "error bound; the option window= widens it",
            AccuracyWarning,
        )
    return np.clip(points, -1e50, 1e50)


@dataclass(frozen=True, eq=False, repr=False)
class Profiles:
    model: Model
    _units: Units
    _steady: Steady
    _rtol: float

    @property
    def order(self) -> int:
        return self._steady.order

    @property
    def window(self) -> tuple[float, float]:
        """The range of x in which the errors of the functions are controlled."""
        low, high = self._steady.window
        return low * self._units.length, high * self._units.length

    def log_w(self, x: ArrayLike) -> Values:
        first = self._steady.first
        points = reduced_points(x, self._units, first.window)
        return plain(log_w_with_tails(first.frame, first.log_w, points) + math.log(self._units.rate))

    def w(self, x: ArrayLike) -> Values:
        """The solution of 0 = −v w′ + M†w + g w − w²."""
        return exponential(self.log_w(x))

    def fixation_probability(self, x: ArrayLike) -> Values:
        """u = 2w/(b(n + 1)): the chance that one individual at x becomes the ancestor of all.

        That is exact at order 1. From order 2, a lineage at the tip does a few per cent better than this.
        """
        return self.w(x) * (2 / (self.model.offspring_variance * (self.order + 1)))

    def log_density(self, x: ArrayLike) -> Values:
        points, first = reduced_points(x, self._units, self._steady.window), self._steady.first
        if first.frame.jumps and first.coarse is not None:
            inside = np.clip(points, *first.window)
            gaps = np.abs(first.log_shape_on_mesh(inside) - first.coarse.log_shape_on_mesh(inside))
            if (gaps > 3 * max(ALLOWANCES["log_shape"] * self._rtol, first.errors["log_shape"])).any():
                warn(
                    "in a trough between fitness classes, the density is too small to resolve",
                    AccuracyWarning,
                )
        self._check_density(points, 1.0)
        return plain(self._steady.log_density(points) + self._log_density_unit)

    def density(self, x: ArrayLike) -> Values:
        """The mean number of individuals per unit of x."""
        points = reduced_points(x, self._units, self._steady.window)
        logs = self._steady.log_density(points)
        self._check_density(points, np.exp(logs - logs.max(initial=-np.inf)))
        return exponential(logs + self._log_density_unit)

    def _exported_profiles(self, x: Floats) -> dict[str, Floats]:
        names = ("w", "log_w", "fixation_probability", "density", "log_density")
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            return {name: getattr(self, name)(x) for name in names}

    def _check_density(self, points: Floats, weights: Floats | float) -> None:
        """Order 2 with jumps may give up refining for the density, which no number needs."""
        if isinstance(moments := self._steady.moments, PairMoments):
            error = (weights * moments.density_error(points)).max(initial=0)
            if error > field_tolerance(self._rtol):
                warn(f"the mean density is uncertain by a share of {error:.1g}", AccuracyWarning)

    @property
    def _log_density_unit(self) -> float:
        return math.log(self.model.offspring_variance / self._units.speed)
