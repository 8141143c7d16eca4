"""Where growth outruns the frame, and a short Markov chain that stands for the operator there.

In the gauge of the local saddle, (M† − v∂ + g) is a walk without drift in the potential V = g + min H. Its
wells, where V > 0, decide whether there is a wave, and where w saturates. The chain is good to a few parts
in a thousand. It chooses meshes and guesses, and no result is taken from it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tunedwaves.models.arrays import Floats, Integers, integral
from tunedwaves.models.frame import Frame, factor_at
from tunedwaves.models.kernels import Jumps

# In reduced units: how far a wave can lie, and the samples to each side of a well's edge.
_FARTHEST = 1e7
_AROUND = np.concatenate([0.03 * np.sinh(np.arange(1, 140) * 0.07), np.geomspace(280, _FARTHEST, 40)])
# A rugged law has countless wells. The samples crowd around so many edges, and the landmarks serve the rest.
_MOST_EDGES = 8
# Where there is no well, the potential is raised until it has one this deep.
_SHALLOWEST = 0.05
# w has saturated once the phase from a well's edge is π. This leaves a margin.
_DEEP = 4.5
# Outside the wells, the chain ends where the ancestors have fallen by exp(−_END), and is trusted to _TRUSTED.
_END, _TRUSTED = 24.0, 13.0
# Outside a well w may go on rising, but saturates before it has gained exp(_MOST_GAIN).
_MOST_GAIN = 40.0
# The phase across a step of the chain, and the most steps without jumps and with them.
_STEP, _MOST_POINTS = 0.2, (4000, 300)
_MOST_EFFECTS, _MOST_SHIFTS, _MOST_ITERATIONS = 160, 40, 2000
# ln w below this is taken for no w at all.
NOTHING = -400.0


@dataclass(frozen=True, eq=False)
class Wells:
    """The potential at the samples `x`, less its `level`, which is 0 unless it is negative everywhere."""

    frame: Frame
    x: Floats
    saddle: Floats
    potential: Floats
    level: float

    @classmethod
    def of(cls, frame: Frame) -> "Wells":
        marks = [frame.growth._landmarks, *(factor.landmarks for factor in frame.factors)]
        marks += [frame.growth._centre + side * _AROUND[::4] for side in (-1, 1)]
        first = cls._on(frame, np.concatenate(marks))
        edges = first.edges[np.argsort(np.abs(first.edges - frame.growth._centre))[:_MOST_EDGES]]
        return cls._on(frame, np.append(first.x, np.add.outer(edges, [*-_AROUND, 0, *_AROUND])))

    @classmethod
    def _on(cls, frame: Frame, points: Floats) -> "Wells":
        x = np.unique(np.clip(points, -_FARTHEST, _FARTHEST).round(10))
        saddle = frame.saddle_at(x)
        potential = frame.growth(x) + frame.symbol(saddle, 0, x)
        level = float(potential.max()) - _SHALLOWEST if potential.max() <= 0 else 0.0
        return cls(frame, x, saddle, potential - level, level)

    @cached_property
    def edges(self) -> Floats:
        x, V = self.x, self.potential
        before = np.flatnonzero(np.diff(V > 0))
        return x[before] + np.diff(x)[before] * V[before] / (V[before] - V[before + 1])

    @cached_property
    def spread(self) -> Floats:
        """The diffusion constant of the walk."""
        return np.maximum(self.frame.symbol(self.saddle, 2, self.x) / 2, 1e-30)

    @cached_property
    def slopes(self) -> tuple[Floats, Floats]:
        """Of ln w where it is small, if it is fed from behind, and from ahead."""
        level = -self.frame.growth(self.x) + self.level
        return self.frame.root(level, -1, self.x), self.frame.root(level, +1, self.x)

    def _from_both_sides(self, behind: Floats, ahead: Floats, sources: NDArray[np.bool_]) -> Floats:
        """The lesser of ∫behind from the last source, and of ∫ahead up to the next."""
        index, totals = np.arange(len(self.x)), []
        for way, rates in ((1, behind), (-1, ahead)):
            last = np.maximum.accumulate(np.where(sources[::way], index, -1))
            # Far steps are capped, since their rounding would swamp the near ones.
            steps = np.clip(
                np.abs(np.diff(self.x[::way])) * (rates[::way][1:] + rates[::way][:-1]) / 2, -1e4, 1e4
            )
            sums = np.append(0, np.cumsum(steps))
            totals.append(np.where(last < 0, np.inf, sums - sums[last])[::way])
        return np.minimum(*totals)

    @cached_property
    def wavenumber(self) -> Floats:
        return np.sqrt(np.maximum(self.potential, 0) / self.spread)

    @cached_property
    def deep(self) -> NDArray[np.bool_]:
        """Where w has surely saturated."""
        return self._from_both_sides(self.wavenumber, self.wavenumber, self.potential <= 0) > _DEEP

    @cached_property
    def remoteness(self) -> Floats:
        """How far the ancestors have fallen since the nearest well, or if that is less, their culling."""
        (falling, rising), inside = self.slopes, self.potential > 0
        ancestors = self._from_both_sides(rising - falling, rising - falling, inside)
        culling = self._from_both_sides(rising - 2 * falling, 2 * rising - falling, inside)
        return np.clip(culling, ancestors - _MOST_GAIN, ancestors)

    def points(self, fineness: float) -> Floats:
        """For a chain: close where something is decided, and a few elsewhere."""
        x, frame, active = self.x, self.frame, (self.remoteness < _END) & ~self.deep
        level = np.abs(self.potential) + frame.symbol(self.saddle, 0, x)
        steepest = np.max([np.abs(frame.root(level, side, x) - self.saddle) for side in (-1, 1)], axis=0)
        edges = np.concatenate([[-np.inf], self.edges, [np.inf]])
        after = edges.searchsorted(x)
        near = 0.3 * min(1, np.diff(edges).min()) + np.minimum(x - edges[after - 1], edges[after] - x)
        wanted = (
            np.hypot(steepest / _STEP / (1 + np.maximum(self.remoteness, 0) / 6), 1.3 * self.saddle)
            + 5 / near
        )
        # A step of the samples that leaves the active part, as at a cliff, is worth only a few points.
        steps = np.diff(x) * np.minimum(wanted[1:], wanted[:-1]) * (active[1:] | active[:-1])
        steps = np.where(active[1:] & active[:-1], steps, np.minimum(steps, 10))
        steps *= fineness * min(1, _MOST_POINTS[bool(frame.jumps)] / max(steps.sum(), 1))
        counts = np.append(0, np.cumsum(steps + 0.1 * ~(active[1:] & active[:-1])))
        return np.interp(np.linspace(0, counts[-1], int(counts[-1]) + 3), counts, x)


class Chain:
    """The operator on w at the `active` points. Elsewhere w is g in the depth of a well, or else 0."""

    def __init__(self, wells: Wells, fineness: float = 1.0) -> None:
        self._frame, self.x = frame, x = wells.frame, wells.points(fineness)
        self._deep = np.interp(x, wells.x, wells.deep) > 0.5
        remoteness = np.interp(x, wells.x, np.minimum(wells.remoteness, 1e6))
        active = (remoteness < _END) & ~self._deep
        active[[0, -1]] = False
        self.active, self._rows = active, np.flatnonzero(active)
        self.trusted = remoteness[active] < _TRUSTED
        self._known = np.maximum(frame.growth(x), 0) * self._deep
        here, behind, ahead = x[active], np.diff(x)[self._rows - 1], np.diff(x)[self._rows]
        k = np.interp(here, wells.x, wells.saddle)
        self._gauge = integral(here, k)
        D, v = frame.diffusion_at(here), frame.speed_at(here)
        potential = _averages(wells.x, wells.potential, here - behind / 2, here + ahead / 2)
        self._top, self.level = float(potential.max(initial=0)), wells.level
        # The rates of the walk to the point behind and to that ahead, with upwinding only where it is needed.
        drift = 2 * D * k - v
        spread = np.maximum(D, np.maximum(drift * ahead, -drift * behind) / 2)
        rates = np.array([(2 * spread - drift * ahead) / behind, (2 * spread + drift * behind) / ahead])
        rates /= behind + ahead
        leaving, clock, self._far = rates.sum(axis=0), np.ones(len(here)), None
        rates *= np.exp(np.clip([k * behind, -k * ahead], -200, 200))
        if frame.jumps:
            self._far, (rate, tilted_rate, variance, blurred) = self._jumps(k)
            # Upwinding and interpolation add to the variance. A slower clock undoes that, without drift.
            clock, leaving = (2 * D + variance) / (2 * spread + blurred + 1e-200), leaving + tilted_rate
            # Near a pole, the few effects have a cumulant of their own.
            potential += (D * k - v) * k + tilted_rate - rate - frame.symbol(k, 0, here)
        self._rates, self._diagonal = clock * rates, potential - clock * leaving
        self._source = (self._rates * self._known[[self._rows - 1, self._rows + 1]]).sum(axis=0)
        self._rates *= active[[self._rows - 1, self._rows + 1]]
        if self._far is not None:
            self._far *= clock[:, None]
            self._source += self._far @ self._known
            self._far = (
                self._far[:, active] + np.diag(self._rates[0, 1:], -1) + np.diag(self._rates[1, :-1], 1)
            )

    def _jumps(self, k: Floats) -> tuple[Floats, Floats]:
        """The matrix of gains; the rate; the walk's rate; and its variance, true and as interpolated."""
        x, here, count = self.x, self.x[self.active, None], len(self._rows)
        gains, sums = np.zeros(count * len(x)), np.zeros((4, count))
        for part, factor in zip(self._frame.jumps, self._frame.jump_factors, strict=True):
            effects, rates = _few_effects(part)
            rates, ends = rates * factor_at(factor, here), np.clip(here + effects, x[0], x[-1])
            cell = np.minimum(x.searchsorted(ends, side="right"), len(x) - 1) - 1
            inside, place = self.active[cell] | self.active[cell + 1], (ends - x[cell]) / np.diff(x)[cell]
            for point, share in ((cell, 1 - place), (cell + 1, place)):
                # Among the active points the gauge is interpolated too.
                step = np.where(inside, x[point] - here, effects)
                walk = rates * share * np.exp(np.minimum(k[:, None] * effects, 200))
                gain = rates * share * np.exp(np.minimum(k[:, None] * (effects - step), 200))
                gains += np.bincount(
                    (point + len(x) * np.arange(count)[:, None]).ravel(), gain.ravel(), len(gains)
                )
                sums += [
                    each.sum(axis=1) for each in (rates * share, walk, walk * effects**2, walk * step**2)
                ]
        return gains.reshape(count, len(x)), sums

    def _walk(self, log_w: Floats) -> Floats:
        """The rates between the points, for a line of descent with this w."""
        assert self._far is not None
        if np.ptp(log_w) > 500:
            return self._far * np.exp(np.clip(log_w - log_w[:, None], -500, 500))
        return self._far * ((w := np.exp(log_w - log_w.max())) / w[:, None])

    def _ratios(self, log_w: Floats, diagonal: Floats, load: Floats) -> Floats:
        """z, where (diagonal − A)(z w) = load·w. In this form nothing overflows."""
        from scipy.linalg.lapack import dgtsv

        diagonal = diagonal - self._diagonal
        if self._far is None:
            rises = np.exp(np.clip(np.diff(log_w), -600, 600))
            ratios = dgtsv(-self._rates[0, 1:] / rises, diagonal, -self._rates[1, :-1] * rises, load)[3]
        else:
            ratios = np.linalg.solve(np.diag(diagonal) - self._walk(log_w), load)
        return np.asarray(ratios, dtype=float)

    @property
    def _row_sums(self) -> Floats:
        return self._diagonal + (self._rates.sum(axis=0) if self._far is None else self._far.sum(axis=1))

    @cached_property
    def _top_eigenvalue(self) -> float:
        """By Noda's iteration, in which the shift falls to it from above."""
        log_w, ones = self._gauge, np.ones(len(self._rows))
        # The best growth is nearly a bound. The first step shows if it is not.
        bound = self._top + 1e-3
        for _ in range(_MOST_SHIFTS):
            ratios = self._ratios(log_w, bound * ones, ones)
            if not ratios.min() > -1e-9 * ratios.max() or ratios.max() <= 0:
                bound += max(bound - self._top, 0.01) * 3
                continue
            log_w, bound = log_w + np.log(np.maximum(ratios / ratios.max(), 1e-30)), bound - 1 / ratios.max()
            if 1 / ratios.max() < 1e-7 * (abs(self._top - bound) + 1e-3):
                break
        return bound

    @property
    def margin(self) -> float:
        """The top of the spectrum, or just some positive number if a well is deep."""
        if not self._deep.any():
            return self._top_eigenvalue + self.level
        return self.level + _SHALLOWEST if self.level else max(self._top, 1.0)

    @property
    def confinement(self) -> float:
        """What the walk's spread takes off the best growth. The margin's error is a share of this."""
        return 0.0 if self._deep.any() else abs(self._top - self._top_eigenvalue)

    def log_w(self) -> Floats:
        """At the active points. A law without a margin is raised to a small one."""
        lift = 0.0 if self._deep.any() else max(1e-3 * self.confinement - self._top_eigenvalue, 0)
        # From above, Newton's method for w itself falls to the solution, whatever the law.
        log_w = np.full(len(self._rows), np.log(max(self._row_sums.max(initial=0) + lift, 1e-3)))
        for _ in range(_MOST_ITERATIONS * (len(log_w) > 1)):
            w = np.exp(log_w)
            ratios = self._ratios(log_w, 2 * w - lift, w + self._source * np.exp(-np.maximum(log_w, NOTHING)))
            ratios = np.maximum(np.abs(ratios), 1e-100)
            log_w += np.log(ratios)
            if np.abs(np.log(ratios))[log_w > NOTHING].max(initial=0) < 0.03:
                break
        return np.maximum(log_w, NOTHING)

    def log_density(self, log_w: Floats) -> Floats:
        """At the active points, from w there. Each run of them has a constant of its own."""
        from scipy.linalg import lu_factor, lu_solve

        x, frame = self.x[self.active], self._frame
        if self._far is None:
            # In detailed balance.
            return log_w - integral(x, 2 * frame.saddle_at(x)) - np.log(frame.diffusion_at(x) + 1e-30)
        walk = self._walk(log_w)
        # Those who jump deep into a well come back by its nearest shore.
        if len(shores := np.flatnonzero(self._deep[self._rows + 1] | self._deep[self._rows - 1])):
            nearest = shores[np.abs(x[:, None] - x[shores]).argmin(axis=1)]
            walk[np.arange(len(x)), nearest] += self._source * np.exp(-log_w)
        np.fill_diagonal(walk, 0)
        factors = lu_factor(np.diag(walk.sum(axis=1) * (1 + 1e-9) + 1e-12) - walk.T, check_finite=False)
        ancestors = np.ones(len(x))
        for _ in range(2):
            ancestors = np.abs(lu_solve(factors, ancestors / ancestors.max(), check_finite=False)) + 1e-300
        return np.log(ancestors / np.gradient(self.x)[self.active]) - log_w


def _averages(x: Floats, values: Floats, low: Floats, high: Floats) -> Floats:
    """Of the broken line through the values, over short ranges in rising order."""
    ends = np.stack([low, high], axis=1).ravel()
    points = np.union1d(x[(x > low.min(initial=0)) & (x < high.max(initial=0))], ends)
    sums = integral(points, np.clip(np.interp(points, x, values), -1e6, 1e6))[points.searchsorted(ends)]
    return (sums[1::2] - sums[::2]) / (high - low)


def _few_effects(part: Jumps) -> tuple[Floats, Floats]:
    """Effects of about one size are merged."""
    effects, rates = part._quadrature(np.empty(0))
    kept = rates > 1e-60 * rates.max()
    effects, rates = effects[kept], rates[kept]
    if len(effects) <= _MOST_EFFECTS:
        return effects, rates
    sizes = np.arcsinh(effects / (0.3 * part._median_size))
    bins: Integers = np.unique((sizes * _MOST_EFFECTS / np.ptp(sizes)).round(), return_inverse=True)[1]
    totals = np.bincount(bins, rates).astype(float)
    return np.bincount(bins, rates * effects) / totals, totals
