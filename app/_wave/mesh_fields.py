"""A wave's fields and error indicators on the meshes that it was solved on, in the user's units.

The meshes reach beyond the window, so a value that is not known is NaN here, and raises no error.
"""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from tunedwaves._results.content import MeshFields
from tunedwaves._wave.jump_pairs import log_bin_mean
from tunedwaves._wave.two_point import TwoPoint, correlation_from
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning

if TYPE_CHECKING:
    from tunedwaves.solvers.wedge.result import WedgeMoments

# With jumps each value is an integral over bins, which is dear and has no finer detail than a cell.
_JUMP_DEGREE = 3


@dataclass(frozen=True)
class WaveMeshes:
    wave: TwoPoint

    def by_name(self) -> dict[str, MeshFields]:
        """The mesh of the highest order has no name."""
        steady, length = self.wave._steady, self.wave._units.length
        log_w = steady.first.log_w
        meshes = {"line": MeshFields(log_w.breaks * length, 1, log_w.degree, self._profiles, self._gaps)}
        square = self.wave._jump_pairs is not None
        for order, name in [(2, "pair"), (3, "triple")][: steady.order - 1]:
            degree = _JUMP_DEGREE if square else cast("WedgeMoments", steady.moments).ratios[-1].degree
            breaks = steady.higher.breaks * length
            meshes[name] = MeshFields(breaks, order, degree, self._moments, self._moment_errors, square)
        return {"": meshes.popitem()[1]} | meshes

    def _profiles(self, points: Floats) -> dict[str, Floats]:
        return self.wave._exported_profiles(points[:, 0])

    def _gaps(self, points: Floats) -> dict[str, Floats]:
        """How far order 1 differs between its two degrees."""
        first, x = self.wave._steady.first, points[:, 0] / self.wave._units.length
        coarse = first.coarse or first
        return {
            "log_w_error": np.abs(first.log_w(x) - coarse.log_w(x)),
            "log_density_error": np.abs(first.log_shape_on_mesh(x) - coarse.log_shape_on_mesh(x)),
            "outside_window": self._outside_window(points),
        }

    def _outside_window(self, points: Floats) -> Floats:
        low, high = self.wave.window
        return ((points < low) | (points > high)).any(axis=1).astype(float)

    @property
    def _width(self) -> float:
        return (self.wave._map_bin_width or 0.0) / self.wave._units.length

    def _reduced(self, points: Floats) -> list[Floats]:
        ends = self.wave._steady.higher.breaks[[0, -1]]
        return list(np.clip(points / self.wave._units.length, *ends).T)

    def _log_excess(self, *x: Floats) -> tuple[Floats, Floats]:
        """ln of the moment over the product of the means, and its error."""
        steady, pairs = self.wave._steady, self.wave._jump_pairs
        if pairs is None:
            logs, errors = cast("WedgeMoments", steady.moments).log_moment_ratio(*x)
            return logs - sum(map(steady.log_ratio, x)), errors
        known = (np.clip(x, *pairs.known) == x).all(axis=0)
        ratio, error = np.full((2, len(known)), np.nan)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning), np.errstate(all="ignore"):
            if known.any():
                ratio[known], error[known] = pairs._ratio(x[0][known], x[1][known], self._width)
            return np.log(ratio), error / ratio

    def _moments(self, points: Floats) -> dict[str, Floats]:
        wave, x, width = self.wave, self._reduced(points), self._width
        excess = self._log_excess(*x)[0]
        means = sum(log_bin_mean(wave._steady, each, width) + wave._log_density_unit for each in x)
        fields = {"log_moment": excess + means}
        if len(x) == 2:
            with np.errstate(invalid="ignore"):
                fields["correlation"] = correlation_from(excess, *map(self._own_log_excess, x))
        if width:
            fields["bin_width"] = np.full(len(points), width * wave._units.length)
        return fields

    def _own_log_excess(self, x: Floats) -> Floats:
        # Many nodes share a coordinate, up to rounding.
        _, firsts, places = np.unique(np.round(x / np.abs(x).max(initial=1e-300), 13), True, True)
        return self._log_excess(x[firsts], x[firsts])[0][places]

    def _moment_errors(self, points: Floats) -> dict[str, Floats]:
        errors = self._log_excess(*self._reduced(points))[1]
        return {"log_moment_error": errors, "outside_window": self._outside_window(points)}
