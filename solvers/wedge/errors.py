"""What two degrees on one wedge say about the error of the moments, and about where it comes from."""

import math
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.node_copy import node_copy
from tunedwaves.fem.wedge.fields import WedgeField, change_of_degree, nodes_to_modes, top_modes_along
from tunedwaves.fem.wedge.gauge import Gauge
from tunedwaves.meshes.wedge import Cells, unknown_count
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.moments import LEAST_CV2, LEAST_THIRD_CUMULANT, felt_defect, unsettled_shares
from tunedwaves.solvers.wedge.domain import WedgeDomain
from tunedwaves.solvers.wedge.fixed_point import Solution
from tunedwaves.solvers.wedge.result import WedgeMoments

# What rounding leaves in a moment, before any cancellation.
_ROUNDING = 1e-13
# A CV² this far below 0 may still be a tiny one, which the algebra has lost.
_LOST_VARIANCE = 1e-8
# Far ahead of a slow wave's tip the three-point function has layers that no number feels. Once the gauge has
# fallen by this much, their error is reported but drives no refinement.
_DEEPEST_TRIPLE = 2.0


def _numbers(solution: Solution) -> dict[str, float]:
    """They are NaN where a mesh is so coarse that the size or its variance is negative."""
    mean, *higher = solution.sizes
    with np.errstate(all="ignore"):
        cv2 = higher[0] / mean**2 - 1
        cv2 = max(cv2, _ROUNDING) if cv2 > -_LOST_VARIANCE else np.nan
        numbers = {"log_mean_size": solution.log_unit + np.log(mean), "size_cv2": cv2}
        if len(higher) > 1:
            numbers["size_skewness"] = (higher[1] / mean**3 - 1 - 3 * cv2) / cv2**1.5
    return {name: float(value) for name, value in numbers.items()}


@dataclass(frozen=True, eq=False)
class WedgeErrors:
    """`other` was solved at another degree, and from the coarser w, so the difference covers both errors.

    Each rank judges its own cells, so all ranks must ask for the fields' errors, the marks and the result.
    """

    comm: MPI.Comm
    domain: WedgeDomain
    gauge: Gauge
    solution: Solution
    other: Solution

    @property
    def breaks(self) -> Floats:
        return self.gauge.breaks

    @property
    def unknowns(self) -> int:
        return unknown_count(len(self.breaks) - 1, self.domain.order, self.solution.degree)

    @cached_property
    def numbers(self) -> dict[str, float]:
        return _numbers(self.solution)

    @cached_property
    def _scales(self) -> dict[str, float]:
        """What each number's error is measured against. A skewness near 0 is judged against the size's CV."""
        cv2 = self.numbers["size_cv2"]
        skewness = max(
            abs(self.numbers.get("size_skewness", 0)), math.sqrt(cv2), LEAST_THIRD_CUMULANT / cv2**1.5
        )
        scales = {"log_mean_size": 1.0, "size_cv2": max(cv2, LEAST_CV2), "size_skewness": skewness}
        return {name: scales[name] for name in self.numbers}

    @cached_property
    def _algebraic(self) -> float:
        """The relative error of the raw moments that GMRES leaves."""
        return self.solution.residual * self.domain.amplification

    @cached_property
    def truncation(self) -> float:
        """The share that the ends cut off, which grows where the mean density outgrows c₁."""
        ratios = np.abs(self.solution.values[0][[0, -1]]).max(axis=1)
        return float(self.domain.truncation(self.breaks[[0, -1]]) @ np.maximum(ratios, 1))

    @cached_property
    def _floors(self) -> dict[str, float]:
        """The part of each relative error that no finer mesh removes."""
        cv2 = self.numbers["size_cv2"]
        raw = {"log_mean_size": 1, "size_cv2": 1 + cv2, "size_skewness": (1 + cv2) ** 2 / cv2**1.5}
        shared = self._algebraic + self.truncation + self.domain.rounding
        return {name: shared + _ROUNDING * raw[name] / scale for name, scale in self._scales.items()}

    @property
    def floor(self) -> float:
        """It means something only once the numbers have a few digits."""
        return max(self._floors.values()) if max(self._gaps.values()) < 1e-3 else 0.0

    @cached_property
    def _gaps(self) -> dict[str, float]:
        others = _numbers(self.other)
        gaps = {name: abs(value - others[name]) / self._scales[name] for name, value in self.numbers.items()}
        return {name: gap if gap < 1 else math.inf for name, gap in gaps.items()}

    @cached_property
    def relative_errors(self) -> dict[str, float]:
        # The other numbers guard against two degrees that agree on one by chance.
        shared = 0.2 * sum(self._gaps.values()) + felt_defect(self.solution.defect, self.numbers["size_cv2"])
        means = ((each.values[0], nodes_to_modes(1, each.degree)) for each in (self.solution, self.other))
        shared += unsettled_shares(self.domain.first, *(Piecewise(self.breaks, a @ b) for a, b in means))
        errors = {name: gap + shared + self._floors[name] for name, gap in self._gaps.items()}
        # Two degrees whose variances are both lost agree on nothing.
        errors["size_cv2"] += max(1 - self.solution.sizes[1] / self.solution.sizes[0] ** 2, 0) / LEAST_CV2
        return {name: float(error) if error < math.inf else math.inf for name, error in errors.items()}

    @cached_property
    def _field_errors(self) -> list[Floats]:
        """For each order and cell, half the largest relative difference. Two degrees gain far more."""
        errors, degrees = [], (self.other.degree, self.solution.degree)
        for order, (values, others) in enumerate(
            zip(self.solution.values, self.other.values, strict=True), 1
        ):
            gaps = np.abs(values - others @ change_of_degree(order, *degrees))
            with np.errstate(all="ignore"):
                errors.append(
                    np.where(values > 0, gaps / values / 2, np.inf).max(axis=1) + self._algebraic + _ROUNDING
                )
        return errors

    @cached_property
    def _in_window(self) -> np.ndarray:
        low, high = self.domain.window
        return (self.breaks[1:] > low) & (self.breaks[:-1] < high)

    def _largest(self, values: Floats) -> Floats:
        self.comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)
        return values

    def _field(self, order: int) -> WedgeField:
        """C / (c₁ … c₁). With u = 2w/(n + 1), every coordinate brings a factor (n + 1)/2."""
        degree, cells = self.solution.degree, self.solution.cells[order - 1]
        to_modes = ((self.domain.order + 1) / 2) ** order * nodes_to_modes(order, degree)
        parts = [self.solution.values[order - 1] @ to_modes, self._field_errors[order - 1]]
        if order == self.domain.order:
            parts = [node_copy(self.comm, cells.count**order, cells.numbers, part) for part in parts]
        return WedgeField(self.gauge, order, degree, *parts)

    @cached_property
    def _contrast(self) -> Floats:
        """On each interval, the least √(variance / second moment). Correlations divide by it."""
        (mean, second), pairs = self.solution.values[:2], self.solution.cells[1]
        # A cell's first node lies at the rear of its intervals, and its last vertex at their front.
        diagonal, ridge = np.full((pairs.count, 2), -np.inf), pairs.ridge_cells(0)
        diagonal[pairs.intervals[ridge, 0]] = second[ridge][:, [0, 2]]
        x = np.stack([self.breaks[:-1], self.breaks[1:]], axis=1).reshape(-1, 1)
        with np.errstate(all="ignore"):
            logs = np.log(mean[:, :2] ** 2 / self._largest(diagonal)).ravel() - self.gauge(
                x.repeat(2, axis=1)
            )
        share = np.nan_to_num(-np.expm1(np.minimum(logs + 2 * self.gauge(x), 0)), nan=1.0)
        return np.sqrt(np.maximum(share, 1e-4)).reshape(-1, 2).min(axis=1)

    def _field_weights(self, cells: Cells) -> Floats:
        """How much each cell's relative error counts: nothing outside the window, most in correlations."""
        inside = self._in_window[cells.intervals].all(axis=1)
        if cells.order > 2 and self.domain.cover is None:
            fall = self.gauge.spread(self.breaks) - self.gauge.spread(self.domain.first.tip)
            inside &= fall[cells.intervals.max(axis=1) + 1] < _DEEPEST_TRIPLE
        contrast = self._contrast[cells.intervals].prod(axis=1) if cells.order == 2 else 1.0
        # Most of an error that is common to a covariance and its variances cancels.
        return inside / np.minimum(4 * contrast, 1)

    @cached_property
    def _field_errors_along(self) -> Floats:
        """For each interval, the largest error that counts in any of its cells."""
        worst = np.zeros(len(self.breaks) - 1)
        for cells, errors in zip(self.solution.cells, self._field_errors, strict=True):
            counts = (weights := self._field_weights(cells)) > 0
            np.maximum.at(worst, cells.intervals[counts], (errors[counts] * weights[counts])[:, None])
        return self._largest(worst)

    @property
    def field_error(self) -> float:
        return float(self._field_errors_along.max())

    def excess(self, rtol: float, field_goal: float) -> tuple[float, float]:
        """How many times too large the errors of the numbers, and of the fields, are."""
        of_fields = self.field_error / field_goal if field_goal < math.inf else 0.0
        return max(self.relative_errors.values()) / rtol, of_fields

    def _number_weights(self, cells: Cells) -> Floats:
        """How much each cell's relative error counts towards the numbers."""
        spread = self.gauge.spread(self.breaks)
        foremost, hindmost = cells.intervals.max(axis=1), cells.intervals.min(axis=1)
        importance = self.domain.interval_importance(self.breaks)[cells.intervals].min(axis=1)
        importance *= np.exp(np.minimum(spread[hindmost + 1] - spread[foremost], 0))
        # Where a family is narrower than a cell, errors enter at first order, and are magnified.
        narrow = np.diff(spread)[foremost] > self.solution.degree
        return np.sqrt(importance + 1e-8) + narrow * importance * self.domain.amplification

    def marks(self, rtol: float, field_goal: float) -> Floats:
        """How many times too large each interval's indicator is."""
        cells, values = self.solution.cells[-1], self.solution.values[-1]
        along = [
            values @ top_modes_along(cells.order, self.solution.degree, slot) for slot in range(cells.order)
        ]
        rough, size = np.linalg.norm(along, axis=2).T, np.abs(values)
        for_numbers = rough / size.max(axis=1, keepdims=True)
        for_fields = rough / np.maximum(values.min(axis=1), 10 * rough.max(axis=1) + 1e-300)[:, None]
        # Cells beyond the window count a little, since they pollute their neighbours.
        nearness = np.where(np.convolve(self._in_window, np.ones(3))[1:-1] > 0, 0.5, 0.05)[cells.intervals]
        # The cause of a miss is seldom far from it.
        missed = self._field_errors_along > max(field_goal, 0.01 * min(self.field_error, 1))
        suspect = np.where(np.convolve(missed, np.ones(3))[1:-1] > 0, 1, 0.1)[cells.intervals]
        indicators = (
            for_numbers * self._number_weights(cells)[:, None],
            suspect.min(axis=1, keepdims=True)
            * (
                for_fields * self._field_weights(cells)[:, None] + nearness.min(axis=1)[:, None] * for_numbers
            ),
        )
        marks = np.zeros(cells.count)
        for indicator, excess in zip(indicators, self.excess(rtol, field_goal), strict=True):
            if excess > 1:
                enough = (
                    self.comm.allreduce(indicator.max(initial=0), MPI.MAX) / min(2 * excess, 3000) + 1e-300
                )
                np.maximum.at(marks, cells.intervals, indicator / enough)
        return self._largest(marks)

    def result(self) -> WedgeMoments:
        breaks, numbers, (low, high) = self.breaks, self.numbers, self.domain.window
        fields = tuple(self._field(order) for order in range(1, self.domain.order + 1))
        density = Piecewise(breaks, fields[0].modes)
        return WedgeMoments(
            log_mean_size=numbers["log_mean_size"],
            size_cv2=numbers["size_cv2"],
            size_skewness=numbers.get("size_skewness"),
            errors={
                name: error * self._scales[name] if error < math.inf else error
                for name, error in self.relative_errors.items()
            },
            unknowns=self.unknowns,
            breaks=breaks,
            window=(max(low, float(breaks[0])), min(high, float(breaks[-1]))),
            log_ratio=Piecewise.project(lambda x: np.log(np.abs(density(x))), breaks, 2 * density.degree + 4),
            ratios=fields,
            log_truncation=self.domain.log_truncation(breaks[0], breaks[-1]),
        )
