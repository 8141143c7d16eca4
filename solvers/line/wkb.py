"""The WKB picture of a wave: where it lies, a first guess at ln w, and the envelope of the density."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.meshes.grading import graded
from tunedwaves.models.arrays import Floats, integral, log_sum_exp
from tunedwaves.models.errors import InputError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.coverage import WHOLE, Coverage, Extent, is_wide, without_far_jumps
from tunedwaves.solvers.line.leaps import Leap, find_leap, without_rare_gains
from tunedwaves.solvers.line.outline import Outline
from tunedwaves.solvers.line.sketched import SketchedWave
from tunedwaves.solvers.line.transform import log_head

# Below this, rounding leaves steps in ln w that the jumps would see.
_LEAST_LOG_W = -1e14


@dataclass(frozen=True)
class WKBWave(Outline):
    """Near the tip, w = exp(kx) ψ with the saddle k, and ψ is a ground state that ends at the tip."""

    def _net_growth(self, x: ArrayLike) -> Floats:
        return self.frame.growth(x) - self.frame.deaths_at_tip

    @cached_property
    def _spread(self) -> float:
        """The diffusion constant of the line of descent."""
        return float(self.frame.symbol(self.frame.saddle, 2)) / 2

    @cached_property
    def turning_point(self) -> float:
        """Ahead of this point, growth outruns the frame."""
        return self.frame.growth._position_of(-self.frame.lowest_symbol)

    @cached_property
    def _ground_width(self) -> float:
        """About the width of ψ."""
        frame, x = self.frame, np.geomspace(1e-7, 1e9, 160) * min(math.cbrt(self._spread), 1)
        excess = np.maximum(frame.growth(self.turning_point + x) + frame.lowest_symbol, 0)
        return float(np.interp(1.0, integral(x, np.sqrt(excess / self._spread)), x))

    @cached_property
    def _samples(self) -> Floats:
        """Points that are dense near 0 and near the turning point, and reach far to either side."""
        width = self._ground_width
        smallest = 1e-3 * min(width, self.frame.growth._transition_width or width, 1 / self.frame.saddle)
        steps = smallest * 1.12 ** np.arange(330)
        around = np.concatenate([-steps, steps])
        ground = self.turning_point + width * np.linspace(0.01, 4.5, 180)
        bulk = self.turning_point * np.linspace(0.01, 0.99, 60)
        return np.unique(np.concatenate([around, self.turning_point + around, ground, bulk]))

    @cached_property
    def _diffusive_w(self) -> tuple[Floats, Floats]:
        """As `_linear_w`, if the line of descent takes small steps."""
        frame, x, k = self.frame, self._samples, self.frame.saddle
        growth = frame.growth((x[1:] + x[:-1]) / 2)
        decay = frame.root(-growth, +1) - k
        wavenumber = np.sqrt(np.maximum(growth + frame.lowest_symbol, 0) / self._spread)
        # Far behind the turning point, ψ has forgotten everything but its local decay rate.
        start = int(np.count_nonzero(np.cumsum((decay * np.diff(x))[x[1:] <= self.turning_point][::-1]) > 15))
        slopes = (frame.root(-frame.growth(x[: max(start, 1)]), +1) - k).tolist()
        ahead = slice(len(slopes) - 1, None)
        for step, rising, turning in np.stack([np.diff(x), decay, wavenumber], axis=1)[ahead].tolist():
            # The exact step of the Riccati equation for ψ′/ψ with constant coefficients.
            slope = slopes[-1]
            if turning > 0:
                angle = math.atan(slope / turning) - turning * step
                last = math.atan(-k / 2 / turning)
                if angle <= last:
                    end = x[len(slopes)] - (last - angle) / turning
                    return np.append(x[: len(slopes)], end), k + np.array([*slopes, -k / 2])
                slopes.append(turning * math.tan(angle))
            else:
                reach = math.tanh(rising * step) / rising if rising > 0 else step
                slopes.append((slope + rising**2 * reach) / (1 + slope * reach))
        return x, k + np.array(slopes)

    @cached_property
    def _leap(self) -> Leap | None:
        return find_leap(self.frame, float(self._diffusive_w[0][-1]))

    @cached_property
    def _linear_w(self) -> tuple[Floats, Floats]:
        """Points up to the place where w starts to saturate, and the slope of ln w at them."""
        (points, slopes), leap = self._diffusive_w, self._leap
        if leap is None:
            return points, slopes
        end = leap.tip - min(1.5 / leap.slope(leap.tip), 0.2 * (leap.tip - leap.deaths))
        near = np.concatenate([np.linspace(leap.deaths, end, 40), points[points < end]])
        x = np.unique(near)
        return x, np.maximum(self.frame.root(-self.frame.growth(x), +1), leap.slope(x))

    @property
    def tip(self) -> float:
        return float(self._linear_w[0][-1])

    @cached_property
    def tip_width(self) -> float:
        """The length over which w saturates."""
        growth = float(self._net_growth(self.tip))
        return 1 / max(
            0.6 * self.frame.saddle, 0.5 * math.sqrt(growth / self._spread), 0.8 * self._linear_w[1][-1]
        )

    def log_w(self, x: Floats) -> Floats:
        frame, (points, slopes) = self.frame, self._linear_w
        # A Fisher front has reached 0.13 of its height where its slope is halved; a slow wave has more.
        share = 0.63 + 0.5 * max(
            (frame.lowest_symbol + frame.deaths_at_tip) / float(self._net_growth(self.tip)), -1
        )
        share = share if self._leap is None else 0.2
        ahead = np.maximum(x, self.tip)
        saturation = np.log1p((1 / share - 1) * np.exp((self.tip - ahead) / self.tip_width))
        inside = np.clip(x, points[0], points[-1])
        after = np.searchsorted(points, inside)
        mean_slope = (np.interp(inside, points, slopes) + slopes[after]) / 2
        behind = integral(points[::-1], slopes[::-1])[::-1][after] - mean_slope * (points[after] - inside)
        return behind + np.log(self._net_growth(ahead)) - saturation

    @cached_property
    def _density_slope(self) -> Floats:
        x, near = self._samples, without_far_jumps(self.frame, self.extent.reach)
        behind = near.root(-near.growth(x), -1)
        if self._leap is not None:
            behind = np.where(x > self._leap.deaths, np.maximum(behind, self._leap.slope(x)), behind)
        return -np.where(
            x < self.tip + self.tip_width, behind, self.frame.root(-self.frame.deaths_at_tip, +1)
        )

    @cached_property
    def _log_density(self) -> Floats:
        """ln c at the samples, up to a constant. It is summed from the tip, where the digits matter."""
        x, slopes = self._samples, self._density_slope
        start = int(np.searchsorted(x, self.tip))
        return np.append(
            integral(x[start::-1], slopes[start::-1])[:0:-1], integral(x[start:], slopes[start:])
        )

    @property
    def log_size(self) -> float:
        x, widths = self._samples, np.gradient(self._samples)
        log_c, log_w = self._log_density, self.log_w(x)
        ancestors = log_sum_exp(log_c + log_w, widths)
        if not self.extent.tilt:
            # Behind an invasion the slope is 0 only roughly, and the farthest samples would swamp the sum.
            weights = widths * self.frame.growth._size_weight(x)
            return log_sum_exp(log_c[weights > 0], weights[weights > 0]) - ancestors
        # Only the transform's first term: for a rough density, the difference could be negative.
        return log_sum_exp(log_c + log_head(self.frame, self.extent.tilt, x), widths) - ancestors

    @cached_property
    def domain(self) -> tuple[float, float]:
        x, growth, log_c = self._samples, self.frame.growth, self._log_density
        matters = self.extent.importance(growth, x, self.log_w(x), log_c)
        first, last = np.flatnonzero(matters > -self.depth)[[0, -1]]
        high = max(x[min(last + 1, len(x) - 1)], self.tip + 20 * self.tip_width)
        low = x[max(first - 1, 0)]
        if not self.extent.tilt and self.log_w(low) < _LEAST_LOG_W and is_wide(self.frame):
            raise InputError(
                "this needs the whole population on one mesh, but the costs span too many decades for that. "
                "solve at order 1, predict, and spectrum at a given speed do not need it. Or end the costs "
                "at -1, and give the rate of those beyond as Staircase(rate, -1)"
            )
        return float(low), float(high + self.longest_step)

    @property
    def core(self) -> tuple[float, float]:
        return min(0, self.turning_point), max(self.tip + self.tip_width, self.frame.growth._position_of(0.0))

    def log_density(self, x: ArrayLike) -> Floats:
        return np.interp(np.asarray(x, dtype=float), self._samples, self._log_density)

    def breaks(self, fineness: float, domain: tuple[float, float] | None = None) -> Floats:
        """A first mesh, graded towards the tip and towards any sharp change of growth."""
        frame, (low, high) = self.frame, domain or self.domain
        centre = self.tip + self.tip_width
        steps = 0.2 * self.tip_width * (1.2 ** np.arange(200) - 1)
        x = np.unique(np.clip(np.concatenate([self._samples, centre - steps, centre + steps]), low, high))
        sizes = 2.2 * self.tip_width + 0.55 * np.abs(x - centre)
        for edge in frame.growth._edges:
            smallest = min(
                2.5 * frame.growth._transition_width or np.inf, 1.5 / frame.saddle, self._ground_width
            )
            sizes = np.minimum(sizes, smallest + 0.8 * np.abs(x - edge))
        if not (frame.growth._edges or (self.extent.rear == math.inf and self.extent.tilt)):
            # A bulk without edges is a Gaussian. With jumps the elements follow it, else the quadrature.
            near = without_far_jumps(frame, self.extent.reach)
            variance = near.symbol(-np.interp(x, self._samples, self._density_slope), 1)
            bulk_width = np.sqrt(np.maximum(np.abs(variance), self._spread / self._ground_width))
            largest = np.maximum((3.5 if frame.jumps else 10) * bulk_width, np.maximum(-0.25 * x, 0.04 * x))
            sizes = np.where(x < centre, np.minimum(sizes, largest), sizes)
        return self._with_rear_layer(graded(x, sizes / fineness, self.kinks))


@dataclass(frozen=True, kw_only=True)
class _WaveWithRareGains(WKBWave):
    """The `common` mutations, up to the `cut`, make the tip. Behind it, w lives on one rare gain."""

    common: WKBWave
    cut: float

    @property
    def tip(self) -> float:
        return self.common.tip

    @cached_property
    def tip_width(self) -> float:
        return self.common.tip_width

    @property
    def log_size(self) -> float:
        return self.common.log_size

    @property
    def deciding(self) -> Frame:
        return self.common.frame

    def log_w(self, x: Floats) -> Floats:
        effects, rates = self.frame.mutations([self.cut])
        effects, rates = effects[rare := effects > self.cut], rates[rare]
        # Sums over the gains that reach the tip, from the longest down.
        reaching, moment = (np.cumsum(terms[::-1]) for terms in (rates, rates * effects))
        behind = np.maximum(self.tip - x, 0)
        total, excess = (np.interp(-behind, -effects[::-1], np.log(sums)) for sums in (reaching, moment))
        gain = np.logaddexp(total + math.log(self._net_growth(self.tip)), excess - 2)
        source = (
            gain - np.log(behind + self.tip_width) - self.frame.saddle * np.maximum(behind - effects[-1], 0)
        )
        return np.logaddexp(
            self.common.log_w(x), np.minimum(source, self.common.log_w(np.array(self.tip)) - 3)
        )


def wkb_wave(frame: Frame, depth: float = WKBWave.depth, extent: Extent = WHOLE) -> Outline:
    """More gains can only raise w. So if the tip is nearer without the rare ones, that is the truer."""
    if not frame.in_closed_form:
        return SketchedWave(frame, depth, extent)
    whole = WKBWave(frame, depth, extent)
    if whole._leap is not None:
        return whole
    waves = [
        _WaveWithRareGains(
            frame, depth, extent, common=WKBWave(common, extent=Extent.of(common, Coverage.TIP)), cut=cut
        )
        for cut, common in without_rare_gains(frame, whole.turning_point)
    ]
    return min([whole, *waves], key=lambda wave: wave.tip)
