"""The error of an order-1 solution, and the cells from which it comes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tunedwaves.fem.fields import Piecewise, gauss_basis
from tunedwaves.models.arrays import Floats, gauss
from tunedwaves.solvers.degrees import Pair, roughness
from tunedwaves.solvers.line.coverage import Extent
from tunedwaves.solvers.line.result import POINTS_PER_CELL, FirstOrder
from tunedwaves.solvers.line.transform import log_head
from tunedwaves.solvers.tolerances import ALLOWANCES, marking_level

# The window ends where what matters has fallen by exp(−depth).
DEEP, SHALLOW = 18.0, 6.0
# The share of ln N that is lost to rounding, as measured between degrees at speeds from 10 to 120.
_ROUNDING_IN_SIZE = 4e-13
# Near the edge of existence w is about the margin, in which rounding leaves this much.
_ROUNDING_IN_MARGIN = 1e-13


def end_depth(depth: float, rtol: float) -> float:
    """How far what matters must have fallen at the ends of the mesh."""
    return max(depth + 12, 6 - float(np.log(rtol)))


@dataclass(frozen=True)
class FirstOrderErrors:
    """What the two degrees on one mesh say about the error, and about where it comes from."""

    pair: Pair[FirstOrder]
    depth: float
    cover: tuple[float, float] | None
    fixed_domain: bool
    extent: Extent
    pinned: bool = False

    @cached_property
    def _importance(self) -> Floats:
        fine = self.pair.fine
        x = fine.quadrature[0].ravel()
        logs = self.extent.importance(
            fine.frame.growth, x, fine.sampled_log_w.ravel(), fine.sampled_log_shape.ravel()
        )
        if self.cover is not None:
            # Lift each side until the end of the range to cover lies on the window's edge.
            ends = min(self.cover[0], fine.tip), max(self.cover[1], fine.tip)
            lifts = -self.depth - np.interp(ends, x, logs)
            logs = np.minimum(logs + np.maximum(np.where(x < fine.tip, *lifts), 0), 0)
        return logs.reshape(fine.sampled_log_w.shape)

    @cached_property
    def _envelope(self) -> Floats:
        """The importance without its satellites: peaks of rare mutants that a deep trough cuts off."""
        logs = self._importance.ravel()
        first, last = np.flatnonzero(logs > -3)[[0, -1]]
        behind, ahead = np.minimum.accumulate(logs[first::-1])[:0:-1], np.minimum.accumulate(logs[last:])
        return np.concatenate([behind, np.zeros(last - first), ahead]).reshape(self._importance.shape)

    @cached_property
    def window(self) -> tuple[float, float]:
        x = self.pair.fine.quadrature[0][self._envelope > -self.depth]
        low, high = self.cover or (x[0], x[-1])
        return float(min(x[0], low)), float(max(x[-1], high))

    @cached_property
    def _inside(self) -> NDArray[np.bool_]:
        x = self.pair.fine.quadrature[0]
        return (x >= self.window[0]) & (x <= self.window[1])

    @cached_property
    def _weight_in_variance(self) -> Floats:
        fine = self.pair.fine
        x = fine.quadrature[0]
        return x**2 / fine.variance if fine.has_variance and not fine.tilt else np.zeros_like(x)

    @cached_property
    def _outside_misfit(self) -> Floats:
        """Outside the window only a cell's mass must be right. Its error goes with the roughness of the ratio
        times that of the adjoint solution, which is about exp(gauge)/g."""
        fine = self.pair.fine
        if not fine.frame.jumps:
            return np.zeros(len(self._inside))
        (x, widths), growth = fine.quadrature, fine.frame.growth
        gauge = fine.gauge.at_gauss_points(POINTS_PER_CELL)
        if fine.tilt:
            gauge = gauge + log_head(fine.frame, fine.tilt, x)
        peaks = gauge.max(axis=1, keepdims=True)
        adjoint = np.exp(gauge - peaks) / (
            np.abs(growth(x)) + max(abs(fine.frame.lowest_symbol), fine.mean_w)
        )
        modes = (adjoint * gauss(POINTS_PER_CELL)[1]) @ gauss_basis(POINTS_PER_CELL, fine.ratio.degree)
        relative = roughness(Piecewise(fine.ratio.breaks, modes)) / modes[:, 0]
        weights = np.abs(growth._size_weight(x)) * (1 + self._weight_in_variance)
        mass = (widths * weights * np.exp(np.minimum(gauge - fine.log_size, 600))).sum(axis=1)
        return np.minimum(mass * roughness(fine.ratio) * relative, 1) * ~self._inside.all(axis=1)

    @cached_property
    def _reach(self) -> Floats:
        """The importance, raised for far satellites, which are wide and weigh on the fitness variance."""
        fine = self.pair.fine
        remoteness = self._weight_in_variance / 80
        return self._importance + 1.5 * np.log(np.maximum(remoteness, 1)) * (fine.quadrature[0] < 0)

    @cached_property
    def _margins(self) -> list[tuple[float, float]]:
        """For each end of the mesh, its distance from the core, and the importance of its last stretch."""
        if self.fixed_domain:
            return [(0.0, -np.inf)] * 2
        x, logs = self.pair.fine.quadrature[0], self._reach
        core, margins = x[self._importance > -1][[0, -1]], []
        for end, inner in zip(self.pair.fine.log_w.ends, core, strict=True):
            distance = np.abs(x - end)
            near = distance <= max(0.05 * abs(end - inner), distance.min())
            margins.append((abs(end - inner), float(logs[near].max())))
        return margins

    @property
    def _truncation(self) -> float:
        return 10 * sum(float(np.exp(level)) for _, level in self._margins)

    def needed_domain(self, rtol: float) -> tuple[float, float]:
        low, high = self.pair.fine.log_w.ends
        behind, ahead = (
            max(0.3 * length, 0.1 * (high - low) * (level > -10)) * (level > -end_depth(self.depth, rtol))
            for length, level in self._margins
        )
        return low - behind, high + ahead

    def trimmed(self, breaks: Floats, rtol: float) -> Floats:
        """The mesh without the cells far behind that are not needed."""
        if self.fixed_domain:
            return breaks
        x = self.pair.fine.quadrature[0][self._reach > -end_depth(self.depth, rtol) - 3]
        return breaks[max(np.searchsorted(breaks, x[0] - 0.1 * (x[-1] - x[0])) - 1, 0) :]

    @cached_property
    def errors(self) -> dict[str, float]:
        fine, coarse = self.pair.fine, self.pair.coarse
        log_w = np.abs(fine.sampled_log_w - coarse.sampled_log_w)[self._inside].max()
        # In a trough between fitness classes, the density is too small for its logarithm to be resolved.
        counted = self._inside & (self._importance > -self.depth - 1)
        gaps = np.abs(fine.sampled_log_shape - coarse.sampled_log_shape)
        log_shape = gaps[counted].max()
        rounding = 2e-15 * (1e4 + np.abs(fine.sampled_log_w[self._inside]).max())
        rounding += 2e-15 * fine.frame.jump_rate
        if not (fine.frame.in_closed_form or self.pinned):
            rounding += _ROUNDING_IN_MARGIN * (1 + fine.frame.jump_rate) * np.exp(-fine.sampled_log_w.max())
        truncation = self._truncation
        # The fields' share guards against two degrees that agree on a single number by chance.
        shared = (
            rounding
            + truncation
            + 1e-2 * (gaps * np.exp(np.minimum(self._importance, 0)))[counted].max()
            + self._outside_misfit.sum()
        )
        # With diffusion, the layer at the rear spoils both degrees about equally.
        margin = 1 if fine.frame.jumps else 2
        errors = {
            "log_size": 2 * abs(fine.log_size - coarse.log_size) + shared,
            "log_variance": fine.has_variance and 2 * abs(fine.variance / coarse.variance - 1) + shared,
            "tip": 2 * abs(fine.tip - coarse.tip) + shared * min(abs(fine.tip) + fine.mean_w, 1),
            "log_w": margin * log_w + rounding + truncation,
            "log_shape": margin * log_shape + rounding + truncation,
        }
        return {name: float(error) for name, error in errors.items()}

    def overshoot(self, rtol: float) -> dict[str, float]:
        return {name: self.errors[name] / (share * rtol) for name, share in ALLOWANCES.items()}

    @property
    def _weight_of_w(self) -> Floats:
        """Outside the window, w matters only where ancestors pass."""
        logs = self.pair.fine.sampled_log_w + self.pair.fine.sampled_log_shape
        logs = np.maximum(self._envelope + self.depth, logs - logs.max() + 5)
        return np.where(self._inside, 1, np.exp(np.minimum(logs, 0)))

    def marks(self, rtol: float) -> Floats:
        """How many times too large each cell's indicator is."""
        # While the mesh is too short, its error says little about its cells.
        fine, overshoot = self.pair.fine, self.overshoot(max(rtol, self._truncation))
        if max(overshoot.values()) <= 1:
            return np.zeros(len(self._inside))
        weight = np.exp(np.minimum(np.minimum(self._importance, self._envelope) + self.depth, 0))
        ratio = np.abs(fine.ratio.at_gauss_points(POINTS_PER_CELL)) + 1e-300
        of_w = self._weight_of_w.max(axis=1) * roughness(fine.log_w)
        of_shape = np.minimum((weight / ratio).max(axis=1) * roughness(fine.ratio), weight.max(axis=1))
        marks = np.zeros_like(of_w)
        both = np.max([of_w, of_shape, ALLOWANCES["log_shape"] * self._outside_misfit], axis=0)
        for indicator, excess in ((of_w, overshoot["log_w"]), (both, max(overshoot.values()))):
            if excess > 1 and indicator.max() > 0:
                marks = np.maximum(marks, indicator / marking_level(indicator.max(), excess, rtol))
        return marks

    def result(self) -> FirstOrder:
        coarse = self.pair.coarse.judged(self.window)
        # No mesh lessens this part, so the refinement does not see it.
        rounding = _ROUNDING_IN_SIZE * abs(self.pair.fine.log_size)
        errors = self.errors | {name: self.errors[name] + rounding for name in ("log_size", "log_shape")}
        return self.pair.fine.judged(self.window, errors, coarse)
