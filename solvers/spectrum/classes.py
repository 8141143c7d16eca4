"""The forward operator of a lattice kernel along its characteristics, which are the fitness classes.

In the frame, the classes lie at x = j·s − vt. After the period s/|v| each has taken its neighbour's place, so
the eigenvalues of A are Floquet's exponents: exp(λ·period) is an eigenvalue of the map over one period.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.result import log_w_with_tails
from tunedwaves.solvers.spectrum.graded import TINY, Graded
from tunedwaves.solvers.spectrum.result import Eigenmode

# Taylor's series with this many terms is exact to rounding up to this norm.
_TERMS, _SMALL_NORM = 10, 0.25
# A plain product in which the wanted modes part by more than the exponential of this would lose the faster.
_PLAIN_RANGE = 8.0


def shortest_advance(frame: Frame) -> float:
    """The smallest discrete effect in the direction of the speed."""
    advances = frame.atoms[0] * np.sign(frame.speed)
    return float(advances[advances > 0].min(initial=np.inf))


def mean_growth(frame: Frame, order: int, log_w: Piecewise, grid: Floats) -> Floats:
    """Of g − μ − αw, between the points of the grid."""
    # The layers of w may be narrower than a step.
    cuts = np.union1d(grid, np.clip(log_w.breaks, grid[0], grid[-1]))
    x, widths = gauss_on(cuts[:-1], cuts[1:], 6)
    w = np.exp(log_w_with_tails(frame, log_w, x))
    pieces = ((frame.growth(x) - 2 * order / (order + 1) * w) * widths).sum(axis=1)
    return np.add.reduceat(pieces, np.searchsorted(cuts, grid[:-1])) / np.diff(grid) - frame.jump_rate


@dataclass(frozen=True)
class Classes:
    """Those between `first` and `last` times the spacing, each in units of exp(−tilt·x) at its start."""

    frame: Frame
    order: int
    log_w: Piecewise
    spacing: float
    first: int
    last: int
    tilt: float

    @property
    def period(self) -> float:
        return self.spacing / abs(self.frame.speed)

    @property
    def count(self) -> int:
        return self.last - self.first

    @property
    def sublattices(self) -> int:
        """The steps in the shortest jump that the wave can advance by."""
        return round(shortest_advance(self.frame) / self.spacing)

    @property
    def ends(self) -> tuple[float, float]:
        return self.first * self.spacing, self.last * self.spacing

    def eigenvalues(self, steps: int, wanted: int) -> NDArray[np.complex128]:
        """Slowest first. Their error goes as the inverse square of the `steps` in a period, a power of 2."""
        return self._maps(steps, 1, wanted).log_eigenvalues(wanted) / self.period

    def modes(self, steps: int, nodes: int, wanted: int) -> list[Eigenmode]:
        """Sampled at `nodes` times in a period, and not yet scaled or given an error."""
        maps = self._maps(steps, nodes, wanted)
        cycles, modes = maps.cycles(), []
        for multiplier in cycles.log_eigenvalues(wanted)[:wanted]:
            vectors = cycles.eigenvectors(multiplier)
            gains = maps.log_gains(vectors, np.roll(vectors, -1, axis=0)) - multiplier / nodes
            logs = (np.cumsum(gains) - gains)[:, None] + np.log(vectors + 1e-300 + 0j)
            modes.append(self._mode(multiplier / self.period, logs))
        return modes

    def _mode(self, eigenvalue: complex, logs: NDArray[np.complex128]) -> Eigenmode:
        """From its complex logarithm by time and class."""
        x, logs = self._grid(len(logs)), logs - self.tilt * self.spacing * np.arange(self.count)
        x, logs = (x[1:], logs[::-1].T.ravel()) if self.frame.speed > 0 else (x[:-1], logs.T.ravel())
        envelope = logs.real
        turns = np.exp(1j * (logs.imag - logs.imag[envelope.argmax()]))
        gauge = Piecewise.linear(x, envelope - envelope.max())
        ratio = Piecewise.linear(x, turns if eigenvalue.imag else np.sign(turns.real))
        return Eigenmode(self.frame, self.order, eigenvalue, math.inf, gauge, ratio, gauge.ends)

    def _grid(self, steps: int) -> Floats:
        return np.linspace(*self.ends, self.count * steps + 1)

    def _growth(self, steps: int) -> Floats:
        """By step and class, the mean of g − μ − αw."""
        means = mean_growth(self.frame, self.order, self.log_w, self._grid(steps))
        return means.reshape(self.count, steps).T[:: -1 if self.frame.speed > 0 else 1]

    @cached_property
    def _mutation(self) -> Floats:
        (effects, rates), shifts = self.frame.atoms, np.arange(1 - self.count, self.count)
        shares = (effects / self.spacing).round() == shifts[:, None]
        with np.errstate(divide="ignore"):
            tilted = np.exp(np.log(shares @ rates) + self.tilt * self.spacing * shifts)
        return tilted[np.subtract.outer(*[np.arange(self.count)] * 2) + self.count - 1]

    def _exponentials(self, steps: int) -> tuple[Floats, Floats, Floats, int]:
        """The rates of each step, their exponential and ln of its scale, and how often to square that."""
        growth, length = self._growth(steps), self.period / steps
        # With no negative entry, the series and its squares keep the digits of the weakest couplings.
        floor = growth.min(axis=1)
        rates = self._mutation + (growth - floor[:, None])[..., None] * np.eye(self.count)
        halvings = max(math.ceil(math.log2(length * rates.sum(axis=1).max() / _SMALL_NORM)), 0)
        length, series = length / 2**halvings, np.eye(self.count)
        for term in range(_TERMS, 0, -1):
            series = np.eye(self.count) + rates @ series * (length / term)
        return rates, series, floor * length, halvings

    def _maps(self, steps: int, count: int, wanted: int) -> Graded:
        """Over each of `count` parts of the period. A step is the exponential of the mean of its rates."""
        rates, plain, log_scales, halvings = self._exponentials(steps)
        length = self.period / steps / 2**halvings
        # Sublattices take turns in leading, so a mode needs the level of each.
        rank = min(wanted + 2 * (self.sublattices - 1), self.count - 1)
        local = np.sort(np.linalg.eigvals(rates[:: steps // 4]).real)
        spread = (local[:, -1] - local[:, -1 - rank]).max()
        while (length := 2 * length) * spread < _PLAIN_RANGE and (halvings or len(plain) > count):
            late, early = (slice(None),) * 2 if halvings else (slice(1, None, 2), slice(0, None, 2))
            plain, log_scales = plain[late] @ plain[early], log_scales[late] + log_scales[early]
            peaks, halvings = plain.max(axis=(1, 2)), max(halvings - 1, 0)
            plain, log_scales = plain / peaks[:, None, None], log_scales + np.log(peaks)
            plain[plain < TINY] = 0
        maps = Graded.of(plain, log_scales, rank)
        for _ in range(halvings):
            maps = maps @ maps
        maps = maps.merged(count)
        return replace(maps, left=np.concatenate([maps.left[:-1], self._renumbering @ maps.left[-1:]]))

    @property
    def _renumbering(self) -> Floats:
        """At the end of the period each class takes its neighbour's number, and one leaves the box."""
        shift = 1 if self.frame.speed > 0 else -1
        return math.exp(-shift * self.tilt * self.spacing) * np.eye(self.count, k=shift)
