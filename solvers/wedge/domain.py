"""Where the wedge must reach, what its ends cost, and a first mesh for it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.wedge.operator import Lineages, log_shape_over_w, steepness
from tunedwaves.meshes.grading import graded, split
from tunedwaves.models.arrays import Floats, log_sum_exp
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.degrees import roughness
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.line.wkb import wkb_wave
from tunedwaves.solvers.moments import sharp_kinks

# The ends' effect on a number is at most this many times the share of what they cut off.
_TRUNCATION_FACTOR = 8.0
# At order 3 the window ends where what matters has fallen by exp(−depth).
_NARROW_DEPTH = 6.0
# By order, fitted so that the first mesh passes: the intervals at the tip, in its widths, and their growth
# with the distance from it.
_AT_TIP, _WIDENING = {2: 2.6, 3: 1.8}, {2: 0.6, 3: 0.72}
# The first mesh follows features of the law down to 1/2 to this power of its intervals.
_MOST_HALVINGS = 5


def _log_integrals(x: Floats, logs: Floats) -> Floats:
    """ln of the integral over each step, of the exponential of a broken line."""
    rises = np.maximum(np.abs(np.diff(logs)), 1e-9)
    return np.maximum(logs[1:], logs[:-1]) + np.log(-np.expm1(-rises) / rises * np.diff(x))


def interval_scale(degree: int, field_tolerance: float) -> float:
    """How long intervals may be, in a feature's widths. The top mode falls as that power of the length."""
    return 0.89 * math.sqrt(max(degree, 3)) * field_tolerance ** (1 / max(degree, 4))


@dataclass(frozen=True)
class WedgeDomain:
    """The order-1 wave's account of how much each position matters to the higher moments."""

    first: FirstOrder
    order: int
    cover: tuple[float, float] | None = None

    @cached_property
    def x(self) -> Floats:
        breaks = self.first.log_w.breaks
        return split(breaks, np.full(len(breaks) - 1, max(600 // len(breaks), 2)))

    @cached_property
    def _log_w(self) -> Floats:
        return self.first.log_w(self.x)

    @cached_property
    def _log_ancestors(self) -> Floats:
        return 2 * self._log_w + log_shape_over_w(self.first.frame, self.first.log_w.breaks)(self.x)

    @cached_property
    def _log_shares(self) -> tuple[Floats, Floats]:
        """The largest share of the size, ancestors or coalescences that lies behind x, and ahead of it."""
        x, ancestors = self.x, self._log_ancestors
        counted = np.log(np.maximum(np.abs(self.first.frame.growth._size_weight(x)), 1e-100)) - self._log_w
        logs = ancestors + np.stack([counted, 0 * x, self._log_w]) + np.log(np.gradient(x))

        def up_to(logs: Floats) -> Floats:
            sums = np.logaddexp.accumulate(logs, axis=1)
            shares = sums - sums[:, -1:]
            # Lineages start in the bulk, however few ancestors live there.
            shares[1] -= shares[1, np.searchsorted(shares[0], -1)]
            return np.minimum(shares.max(axis=0), 0)

        return up_to(logs), up_to(logs[:, ::-1])[::-1]

    def log_importance(self, x: Floats) -> Floats:
        """0 from the bulk to the tip, and falling on either side."""
        return np.interp(x, self.x, np.minimum(*self._log_shares))

    def interval_importance(self, breaks: Floats) -> Floats:
        return np.exp(np.maximum(self.log_importance(breaks[:-1]), self.log_importance(breaks[1:])))

    @cached_property
    def window(self) -> tuple[float, float]:
        """Where the fields are controlled. The tails cost much at order 3, so it holds less of them."""
        if self.order == 2:
            return self.first.window
        low, high = self.x[self.log_importance(self.x) > -_NARROW_DEPTH][[0, -1]]
        wanted = self.cover or (low, high)
        return float(min(low, wanted[0])), float(max(high, wanted[1]))

    @cached_property
    def amplification(self) -> float:
        """How much the fixed point magnifies an error: the rate of replacement over that of relaxation.

        Hardy's inequality bounds ∫w π f² over ∫D π f′², so this sees slow tails and deep valleys alike.
        """
        x, logs, middle = self.x, self._log_ancestors, int(self._log_ancestors.argmax())
        replaced, resisted = (
            _log_integrals(x, each)
            for each in (logs + self._log_w, -logs - np.log(self.first.frame.diffusion_at(x)))
        )
        inside, worst = (x[1:] > self.window[0]) & (x[:-1] < self.window[1]), -math.inf
        for outward in (np.arange(middle, len(x) - 1), np.arange(middle)[::-1]):
            beyond = np.logaddexp.accumulate(replaced[outward[:0:-1]])[::-1]
            bounds = beyond + np.logaddexp.accumulate(resisted[outward[:-1]])
            worst = bounds[inside[outward[:-1]]].max(initial=worst)
        return 1 + 4 * math.exp(min(worst, 100))

    @cached_property
    def rounding(self) -> float:
        """The relative error that rounding leaves, in ln w and through the fixed point."""
        return 2e-15 * float(np.abs(self._log_w).max()) + 2e-14 * self.amplification

    def truncation(self, ends: Floats) -> Floats:
        """A bound on the relative error that each end causes in the numbers, where the density is c₁."""
        return _TRUNCATION_FACTOR * np.exp(self.log_importance(ends))

    def log_truncation(self, low: float, high: float) -> Piecewise:
        """Of the fields' relative error: a lineage at x must climb against its drift to feel an end."""
        x = np.concatenate([[low], self.x[(self.x > low) & (self.x < high)], [high]])
        logs = np.interp(x, self.x, self._log_ancestors)
        behind, ahead = (
            logs[0] - np.maximum.accumulate(logs),
            logs[-1] - np.maximum.accumulate(logs[::-1])[::-1],
        )
        return Piecewise.linear(x, np.logaddexp(behind, ahead) + math.log(2))

    def ends(self, rtol: float, field_tolerance: float) -> tuple[float, float]:
        """Ends that use up little of either tolerance."""
        x, logs = self.x, self._log_ancestors
        level, depth = (
            math.log(tolerances.for_ends(rtol) / _TRUNCATION_FACTOR),
            math.log(20 * self.order / field_tolerance),
        )
        edges = np.interp(self.window, x, logs) - depth
        needed = (self.log_importance(x) > level) | (logs > np.where(x < self.first.tip, *edges))
        first, last = np.flatnonzero(needed)[[0, -1]]
        return float(x[max(first - 1, 0)]), float(x[min(last + 1, len(x) - 1)])

    @cached_property
    def anchors(self) -> list[float]:
        """Every mesh has a break at the sharp kinks, and at the ends of the window."""
        return [*sharp_kinks(self.first.frame, *self.first.log_w.ends), *self.window]

    def first_mesh(self, domain: tuple[float, float], field_tolerance: float, degree: int) -> Floats:
        """A mesh that is often fine enough at once, since a round of refinement costs more than a cell."""
        frame, wkb = self.first.frame, wkb_wave(self.first.frame)
        near = np.ptp(domain) * np.geomspace(1e-5, 0.3, 40)
        x = np.unique(np.clip(np.concatenate([self.x, domain[0] + near, domain[1] - near]), *domain))
        log_w, log_ancestors = np.interp(x, self.x, self._log_w), np.interp(x, self.x, self._log_ancestors)
        drift = np.abs(np.interp(x, self.x, np.gradient(self._log_ancestors, self.x)))
        layer = drift + 2 * steepness(frame, self.order, x, np.exp(log_w))

        widening = _WIDENING[self.order] if self.amplification < 1000 else 0.3
        centre = wkb.tip + wkb.tip_width
        sizes = [_AT_TIP[self.order] * wkb.tip_width + widening * np.abs(x - centre)]
        for edge in frame.growth._edges:
            sizes.append(min(4 * frame.growth._transition_width or np.inf, 3) + np.abs(x - edge))
        if not frame.growth._endless_bulk:
            sizes.append(np.where(x > centre, 60 * (1 + drift * (x - centre)) / layer, np.inf))
        # Wherever w has not saturated, families make a ridge whose height is 1/c₁.
        fading = np.abs(np.interp(x, self.x, np.gradient(self._log_ancestors - self._log_w, self.x)))
        width = 1 / (np.sqrt(fading * (drift / 2 + fading / 4)) + 1e-9)
        log_shape = log_ancestors - log_w - log_sum_exp(self._log_ancestors, np.gradient(self.x))
        in_tail = (x < wkb.tip) | (log_w < np.maximum.accumulate(log_w) - 1)
        sizes.append(np.where(in_tail, width * (14 / self.order + 1.2 * np.maximum(log_shape, 0)), np.inf))
        sizes += [8 / layer[end] + 0.8 * np.abs(x - x[end]) for end in (0, -1)]
        scale = interval_scale(degree - 2, field_tolerance)
        # Order 3 saves intervals outside its window. A slow wave magnifies what enters from ahead.
        behind, ahead = self.window[0] - x, (x - self.window[1]) * 2 / self.amplification
        beyond = np.maximum(behind, ahead).clip(0) * (self.order > 2)
        breaks = graded(x, scale * (np.min(sizes, axis=0) + beyond), self.anchors)
        return self._resolving(breaks, field_tolerance, degree)

    def _resolving(self, breaks: Floats, tolerance: float, degree: int) -> Floats:
        """With intervals halved until the lower degree can follow the drift of the lineages."""
        for _ in range(_MOST_HALVINGS):
            logs = Lineages.of(self.first.frame, self.first.log_w, breaks, self.order, degree).log_ancestors
            inside = (breaks[1:] > self.window[0]) & (breaks[:-1] < self.window[1])
            if not (rough := inside & (roughness(logs.with_degree(degree)) > tolerance)).any():
                break
            breaks = split(breaks, 1 + rough)
        return breaks
