"""A few numbers that hold what replicates' trajectories say about rates and effects.

One replicate is far from Gaussian while it rests on a few sweeps. Averages over replicates and over windows
of time are nearer to it, the more so on a scale that is logarithmic above the noise. The rise of the mean
tells the speed. Roughness in time and the spread between replicates tell how large the steps are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tunedwaves.models.arrays import Floats

# Windows grow longer as this power of their number, since most changes early.
_WINDOW_POWER = 1.3
# A rise is taken on a logarithmic scale from this many times its noise.
_KNEE = 3.0


@dataclass(frozen=True, eq=False)
class Summaries:
    """Of values [..., replicate, time], with the `noise` of each cell. It is NaN where none was measured.

    `floor` is the least noise that a cell is treated as having. With `steps`, the summaries tell of the
    size of steps too, and with `falls` of the noise.
    """

    times: Floats
    noise: Floats
    floor: float
    windows: int
    steps: bool = False
    falls: bool = False

    @cached_property
    def _seen(self) -> NDArray[np.bool_]:
        return np.isfinite(self.noise) & (self.times > 0)

    @cached_property
    def _variance(self) -> Floats:
        return np.where(self._seen, self.noise**2 + self.floor**2, 0)

    @cached_property
    def _members(self) -> Floats:
        """[replicate, time, window]: 1 where a cell was measured, and lies in the window."""
        used = self._seen.any(axis=0)
        count = min(self.windows, int(used.sum()))
        ends = np.round(used.sum() * (np.arange(1, count + 1) / count) ** _WINDOW_POWER)
        window = np.searchsorted(np.unique(np.maximum(ends, np.arange(1, count + 1))), np.cumsum(used))
        return self._seen[:, :, None] * np.eye(window.max() + 1)[window]

    @cached_property
    def _neighbours(self) -> tuple[NDArray[np.intp], ...]:
        """For each measured cell: its row, its time and the time before. The clone has the index −1."""
        rows, columns = np.nonzero(self._seen)
        return rows, columns, np.where(np.diff(rows, prepend=-1), -1, np.roll(columns, 1))

    def _rises(self, values: Floats) -> Floats:
        """From each window to the next."""
        counts = self._members.sum(axis=(0, 1))
        levels = np.tensordot(values, self._members / counts, 2)
        variance = np.tensordot(self._variance, self._members / counts**2, 2)
        knees = _KNEE * np.sqrt(variance + np.append(0, variance[:-1]))
        return np.arcsinh(np.diff(levels, prepend=0) / knees)

    def _spread(self, values: Floats) -> Floats | None:
        """The variance between replicates of their rises."""
        counts = self._members.sum(axis=1)
        known = (counts > 0) & (np.insert(counts[:, :-1], 0, 1, axis=1) > 0)
        if known.sum(axis=0).max() < 2:
            return None
        levels = np.einsum("...rt,rtw->...rw", values, self._members) / np.maximum(counts, 1)
        rises = np.diff(levels, prepend=0) * known
        mean = rises.sum(axis=-2, keepdims=True) / np.maximum(known.sum(axis=0), 1)
        return ((rises - mean) ** 2 * known).sum(axis=(-2, -1)) / known.sum()

    def _changes(self, values: Floats) -> tuple[Floats, Floats]:
        """From each measurement to the next: the change, and the time that it took."""
        rows, columns, before = self._neighbours
        padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
        spans = self.times[columns] - np.append(self.times, 0)[before]
        return padded[..., rows, columns] - padded[..., rows, before], spans

    def _roughness(self, values: Floats) -> Floats | None:
        """The mean square of a measurement's distance from the line through its neighbours."""
        changes, spans = self._changes(values)
        later = np.flatnonzero(self._neighbours[2] >= 0)
        # With few times, it would repeat the spread.
        if self._seen.any(axis=0).sum() <= self.windows or not later.size:
            return None
        first, second = spans[later - 1], spans[later]
        bends = (changes[..., later - 1] * second - changes[..., later] * first) / (first + second)
        return (bends**2).mean(axis=-1)

    def __call__(self, values: Floats) -> Floats:
        values = np.where(self._seen, values, 0)
        squares = [self._roughness(values), self._spread(values)] if self.steps else []
        if self.falls:
            # Fitness seldom falls, but for the noise.
            falls = (np.minimum(self._changes(values)[0], 0) ** 2).mean(axis=-1)
            squares.append(falls + self._variance.max() / 1000)
        logs = [np.log(each + self.floor**2)[..., None] / 2 for each in squares if each is not None]
        return np.concatenate([self._rises(values), *logs], axis=-1)
