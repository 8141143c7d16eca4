"""What a solve in time leaves, as plain data in reduced units, and how much each point of a field matters."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from tunedwaves.fem.fields import Piecewise, gauss_basis
from tunedwaves.models.arrays import Floats, gauss_on, log_sum_exp
from tunedwaves.models.growth import Growth
from tunedwaves.solvers.degrees import roughness

# Gauss points in a cell: enough for the polynomials times the exponential of a gauge.
_POINTS = 24
# Fields are judged where their importance is above exp(−10).
WINDOW_DEPTH = 10.0


@lru_cache(maxsize=8)
def edge_of(growth: Growth) -> float:
    """Where individuals start to count, if there is such a place."""
    return (*growth._edges, 0.0)[0]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One subpopulation at one time: exp(gauge + log_scale)·ratio.

    A type that cannot keep up has no `weight`. Its `log_w` is then the resident's, which serves only to judge
    what matters. A label that `is_part` of the steady wave is judged against the whole of that wave, scaled
    down to the label's odds.
    """

    growth: Growth
    log_w: Piecewise
    weight: float
    gauge: Piecewise
    ratio: Piecewise
    log_scale: float
    is_part: bool

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        return gauss_on(self.ratio.breaks[:-1], self.ratio.breaks[1:], _POINTS)

    @cached_property
    def sampled_ratio(self) -> Floats:
        return self.ratio.at_gauss_points(_POINTS)

    @cached_property
    def sampled_log_w(self) -> Floats:
        return self.log_w.at_gauss_points(_POINTS)

    @cached_property
    def sampled_gauge(self) -> Floats:
        return self.gauge.at_gauss_points(_POINTS) + self.log_scale

    @cached_property
    def sampled_log_density(self) -> Floats:
        return self.sampled_gauge + np.log(np.abs(self.sampled_ratio) + 1e-300)

    def _log_integral(self, log_weight: Floats, signs: Floats | float = 1.0) -> float:
        """An integral that rounding has made negative is 0."""
        total = log_sum_exp(
            self.sampled_log_density + log_weight, self.quadrature[1] * np.sign(self.sampled_ratio) * signs
        )
        return -math.inf if math.isnan(total) else total

    @cached_property
    def _counted(self) -> Floats:
        return self.growth._size_weight(self.quadrature[0])

    @cached_property
    def log_counted(self) -> Floats:
        return np.log(np.abs(self._counted) + 1e-300)

    @cached_property
    def log_size(self) -> float:
        return self._log_integral(self.log_counted, np.sign(self._counted))

    @cached_property
    def log_stake(self) -> float:
        """ln ⟨u|f⟩, where u is `weight` times w."""
        return math.log(self.weight) + self._log_integral(self.sampled_log_w) if self.weight else -math.inf

    @property
    def log_w_at_tip(self) -> float:
        """At the mean place where lines of descent coalesce."""
        (x, widths), logs = self.quadrature, 2 * self.sampled_log_w + self.sampled_log_density
        return float(self.log_w(np.average(x, weights=widths * np.exp(logs - logs.max()))))

    @cached_property
    def leverage(self) -> Floats:
        """ln of the largest share that a unit of density at each point has in the size, now or later.

        The near future weighs by 1 and the far future by w. The powers of w stand for the times between.
        """
        log_w, counted = self.sampled_log_w, self.log_counted
        # What lies behind an edge counts only as far as it can come back.
        counted = np.maximum(counted, np.minimum(log_w - self.log_w(edge_of(self.growth)), 0))
        powers = np.linspace(0, 1, 3 + int(np.ptp(log_w) ** 0.5 / 2))[:, None, None]
        weights = counted + powers * (log_w - counted)
        logs = self.sampled_log_density
        if self.is_part:
            logs = np.maximum(
                logs, self.sampled_gauge + (logs + log_w).max() - (self.sampled_gauge + log_w).max()
            )
        peaks = (weights + logs).max(axis=(1, 2), keepdims=True)
        return (weights - peaks).max(axis=0)

    @cached_property
    def importance(self) -> Floats:
        return self.leverage + self.sampled_log_density

    @cached_property
    def window(self) -> tuple[float, float]:
        x = self.quadrature[0][self.importance > -WINDOW_DEPTH]
        return float(x[0]), float(x[-1])

    def scales_above(self, floor: float) -> Floats:
        """For each cell, the size of the ratio, or the ratio whose importance is `floor` if that is more."""
        unit = np.exp(np.clip(-(self.leverage + self.sampled_gauge).max(axis=1), -600, 600))
        return np.maximum(np.abs(self.sampled_ratio).mean(axis=1), floor * unit)

    @cached_property
    def scales(self) -> Floats:
        """For each cell, what an error in the ratio is to be compared with."""
        return self.scales_above(0.03)

    def weighted_roughness(self, *, of_size: bool) -> Floats:
        """By cell, the field's roughness times that of its relative weight in ⟨u|f⟩ or in the size."""
        log_weight = self.log_counted if of_size else self.sampled_log_w
        if (total := self._log_integral(log_weight)) == -math.inf:
            # Ripples have swamped the integral, and are then the measure.
            total = log_sum_exp(self.sampled_log_density + log_weight, self.quadrature[1])
        logs = log_weight + self.sampled_gauge - total
        weight = (np.exp(np.minimum(logs, 300)) * self.quadrature[1]) @ gauss_basis(
            _POINTS, self.ratio.degree
        )
        return roughness(Piecewise(self.ratio.breaks, weight)) * roughness(self.ratio)

    @cached_property
    def step_scales(self) -> Floats:
        """The same for a step in time, which need not follow the ripples of a cell that is unresolved."""
        return np.maximum(self.scales, 1e3 * roughness(self.ratio))


@dataclass(frozen=True, eq=False)
class Pairs:
    """Order 2 at one time. The first axes are the types, and `stakes` is the mean of ⟨u_i|c_i⟩⟨u_j|c_j⟩.

    The last axes are counts of individuals, over exp(`log_scales`): first the size, and then each bin's.
    `matter` says which bins lie in the window, and `ridge_error` is what the last step adds to their error.
    """

    stakes: Floats
    log_scales: Floats
    means: Floats
    products: Floats
    matter: NDArray[np.bool_]
    ridge_error: float

    def between(self, first: list[int], second: list[int]) -> tuple[Floats, Floats]:
        """The mean products and the covariances of the counts of two sets of types."""
        products = self.products[first][:, second].sum(axis=(0, 1))
        return products, products - np.outer(self.means[first].sum(axis=0), self.means[second].sum(axis=0))

    def spreads(self, types: list[int]) -> Floats:
        """Standard deviations. NaN where a count hardly varies, as at the start from a given density."""
        squares = np.einsum("ijaa->ija", self.products)[types][:, types].sum(axis=(0, 1))
        variances = squares - self.means[types].sum(axis=0) ** 2
        return np.sqrt(np.where(variances > 1e-5 * np.abs(squares), variances, np.nan))

    def correlation(self, first: list[int], second: list[int]) -> Floats:
        scales = np.outer(self.spreads(first), self.spreads(second))
        return np.clip(self.between(first, second)[1] / scales, -1, 1)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`snapshots[time][subpopulation]`, scaled to the `constraint`, which is as it was before that.

    Subpopulations count in units of their `variances` individuals. The sizes of labels are of no interest.
    A user's own start is shown as given, times exp(`start_scales`), and not as its projection.
    """

    snapshots: tuple[tuple[Snapshot, ...], ...]
    variances: Floats
    start_scales: Floats
    constraint: Floats
    pairs: tuple[Pairs, ...]
    steps: int
    of_labels: bool = False
    errors: dict[str, Floats] = field(default_factory=dict)

    def table(self, name: str) -> Floats:
        """An attribute of the snapshots, by time and subpopulation."""
        return np.array([[getattr(snapshot, name) for snapshot in row] for row in self.snapshots])

    @cached_property
    def log_total_size(self) -> Floats:
        return np.logaddexp.reduce(self.table("log_size") + np.log(self.variances), axis=1)

    @cached_property
    def size_cv2(self) -> Floats:
        return np.maximum(self.relative_size_products.sum(axis=(1, 2)) - 1, 0)

    @cached_property
    def relative_size_products(self) -> Floats:
        """By time and two types: the mean of N_i N_j over the square of the mean total size."""
        return np.array([each.products[..., 0, 0] / each.means[:, 0].sum() ** 2 for each in self.pairs])
