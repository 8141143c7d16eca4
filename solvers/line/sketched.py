"""Where a wave lies, and its first mesh, for an operator without closed forms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.fem.fields import Piecewise
from tunedwaves.meshes.grading import graded
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.sketch import Sketch, distant_peaks, sketch_of
from tunedwaves.solvers.line.coverage import importance
from tunedwaves.solvers.line.outline import Outline

_MOST_HALVINGS = 14
# A long table has too many kinks for a vertex each.
_FEW_KINKS = 40
# Below this, rounding in ln w spoils the density.
_LEAST_LOG_W = -1e8
# ln w is interpolated in its own logarithm beyond this.
_SOFT = 1e3
# Of ln of the ancestors' density between two wells.
_DEEPEST_TROUGH, _RISE_IN_A_CELL = 460.0, 7.0


@dataclass(frozen=True)
class SketchedWave(Outline):
    @cached_property
    def _sketch(self) -> Sketch:
        return sketch_of(self.frame)

    @property
    def tip(self) -> float:
        return self._sketch.tip

    @property
    def tip_width(self) -> float:
        return self._sketch.tip_width

    @property
    def log_size(self) -> float:
        return self._sketch.log_size

    @cached_property
    def _importance(self) -> Floats:
        return importance(self.frame.growth, self._sketch.x, self._sketch.log_w, self._sketch.log_density)

    @property
    def core(self) -> tuple[float, float]:
        low, high = self._sketch.x[self._importance > -1][[0, -1]]
        return float(min(low, self.tip - self.tip_width)), float(max(high, self.tip + self.tip_width))

    def log_w(self, x: Floats) -> Floats:
        # Far out, ln w itself may grow exponentially.
        return _SOFT * np.sinh(np.interp(x, self._sketch.x, np.arcsinh(self._sketch.log_w / _SOFT)))

    def log_density(self, x: ArrayLike) -> Floats:
        return np.interp(np.asarray(x, dtype=float), self._sketch.x, self._sketch.log_density)

    @cached_property
    def domain(self) -> tuple[float, float]:
        x, matters = self._sketch.x, self._importance + self.depth
        first, last = np.flatnonzero(matters > 0)[[0, -1]]
        if first == 0 or last == len(x) - 1:
            raise InputError(
                "this model has no steady wave within ten million times its own length: "
                f"{'its bulk trails away behind' if first == 0 else 'its lines of descent escape ahead'}. "
                "Growth must fall, or a kernel's factor level off, on that side"
            )
        # The less a place matters, the more rounding it can bear.
        least = _LEAST_LOG_W * np.exp(np.clip(-self._importance / 2 - 9, 0, 10))
        if self.frame.modulated is not None and (self._sketch.log_w < least)[first:last].any():
            raise InputError(
                "the kernel all but vanishes where part of the population lives, so that ln w there is "
                "beyond double precision. Keep the factor above 1e-3 of its peak, as by np.maximum"
            )
        low, high = (
            np.interp(0, matters[[end + way, end]], x[[end + way, end]])
            for end, way in ((first, -1), (last, 1))
        )
        return float(low), float(high + self.longest_step)

    def breaks(self, fineness: float, domain: tuple[float, float] | None = None) -> Floats:
        """Graded towards the tip, the edges of the wells, and the places where w changes its source."""
        sketch, (low, high) = self._sketch, domain or self.domain
        x = np.unique(np.clip(sketch.x, low, high))
        troughs = sketch.x[1:-1][np.diff(np.sign(np.diff(sketch.log_w))) > 0]
        centres = np.array([self.tip, *troughs, *self.frame.growth._edges])
        centres = centres[(centres >= low) & (centres <= high) | (centres == self.tip)][:30]
        sizes = 2.2 * self.tip_width + 0.55 * np.abs(x[:, None] - centres).min(axis=1)
        for edge in sketch.wells.edges[:30]:
            sizes = np.minimum(sizes, max(3, 2.2 * self.tip_width) + 0.8 * np.abs(x - edge))
        # With jumps the elements must follow the bulk; else only the quadrature must. A level one is wide.
        weights = np.gradient(sketch.x) * np.exp(sketch.log_density - sketch.log_density.max())
        mean = np.average(sketch.x, weights=weights)
        width = np.sqrt(np.average((sketch.x - mean) ** 2, weights=weights))
        sizes = np.minimum(sizes, (3.5 if self.frame.jumps else 8) * width + 0.25 * np.abs(x - mean))
        if self.frame.jumps:
            sizes = np.minimum(sizes, self._sizes_between_wells(x))
        kinks = self.kinks if len(self.kinks) <= _FEW_KINKS or self.frame.growth._steps else []
        return self._with_rear_layer(graded(x, sizes / fineness, kinks))

    def _sizes_between_wells(self, x: Floats) -> Floats:
        """The few who cross from one well to another decide their shares, so the mesh must follow them."""
        ancestors = self.log_w(x) + self.log_density(x)
        first, last = distant_peaks(ancestors)[[0, -1]]
        if np.ptp(ancestors[first : last + 1]) > _DEEPEST_TROUGH:
            raise InputError(
                "the maxima of growth are so far apart that fewer than 1e-200 of the lineages cross between "
                "them; solve each by itself"
            )
        between = (x >= x[first]) & (x <= x[last]) & (last > first)
        return _RISE_IN_A_CELL / (between * np.abs(np.gradient(ancestors, x)) + 1e-100)


def resolving(frame: Frame, breaks: Floats, degree: int, rtol: float) -> Floats:
    """With cells cut until they hold the coefficients. The two degrees could not see what both miss."""
    if frame.in_closed_form:
        return breaks
    reach = [frame.growth._reach, *(factor.reach for factor in frame.factors)]
    low, high = max(each[0] for each in reach), min(each[1] for each in reach)
    if breaks[0] < low or breaks[-1] > high:
        raise InputError("the wave reaches so far that the model's function is too rugged there to follow")
    kinks, growth, degree = np.array(frame.kinks), frame.growth, max(degree, 8)
    for _ in range(_MOST_HALVINGS):
        # What the projection of g leaves is orthogonal to the elements, and so does harm only by its square.
        misfits = [_misfits(growth, growth._landmarks, breaks, degree, growth._kinks) / (0.1 * rtol**0.5)]
        for factor in frame.factors:
            misfits.append(_misfits(factor, factor.landmarks, breaks, degree) / (10 * rtol))
            if not frame.jumps:
                # Diffusion may become tiny, but must stay positive.
                misfits.append(100 * _misfits(frame.diffusion_at, factor.landmarks, breaks, 4, floor=1e-11))
        first, last = (kinks.searchsorted(ends) for ends in _insides(breaks))
        rough, kinked = np.max(misfits, axis=0) > 1, last > first
        if not (rough := rough | (kinked & (len(kinks) <= _FEW_KINKS))).any():
            break
        cuts = np.append(
            kinks[(first + last)[rough & kinked] // 2], (breaks[1:] + breaks[:-1])[rough & ~kinked] / 2
        )
        breaks = np.union1d(breaks, cuts)
    return breaks


def _insides(breaks: Floats) -> tuple[Floats, Floats]:
    margins = 1e-7 * np.diff(breaks)
    return breaks[:-1] + margins, breaks[1:] - margins


def _misfits(
    function: Callable[[Floats], Floats],
    landmarks: Floats,
    breaks: Floats,
    degree: int,
    kinks: Sequence[float] = (),
    floor: float = 1.0,
) -> Floats:
    field, (lows, highs) = Piecewise.project(function, breaks, degree, kinks), _insides(breaks)
    x = landmarks[(landmarks > lows[0]) & (landmarks < highs[-1])]
    cells = field.locate(x)[0]
    x = np.concatenate([np.clip(x, lows[cells], highs[cells]), lows, highs])
    values, misfits = function(x), np.zeros(len(lows))
    np.maximum.at(misfits, field.locate(x)[0], np.abs(field(x) - values) / (floor + np.abs(values)))
    return misfits
