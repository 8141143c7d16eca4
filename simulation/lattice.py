"""The sites, and the mean step on them.

Each type's sites stand still in the laboratory, apart from its drift, so the moving frame smears nothing.
They slide through the frame by an offset, and are renumbered when that passes half a spacing. Gaussian
spreading can carry the frame's motion itself, and then the sites stand still in the frame.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.growth import Growth
from tunedwaves.models.model import Model
from tunedwaves.simulation.jumps import LatticeKernel
from tunedwaves.simulation.modulation import Modulation
from tunedwaves.simulation.purging import crowd_of

type Profile = Callable[[Floats], Floats]

# A function is smooth if its sharpened mean differs from it by this share of its change over the width.
_SMOOTH, _MOST_WIDTHS = 0.003, 5000
# The most offsets in a spacing for which a kernel that varies has matrices of its own.
_MOST_PHASES = 32


@dataclass(frozen=True, eq=False)
class Lattice:
    """Arrays of occupancies have the axes (type, replicate, site), and those of offsets (type, replicate, 1).

    An axis of replicates has length 1 in offsets that all replicates share.
    """

    models: Sequence[Model]
    kernels: Sequence[LatticeKernel]
    modulations: Sequence[Modulation | None]
    x: Floats
    speed: float
    time_step: float
    free_front: bool = False

    @property
    def spacing(self) -> float:
        return self.kernels[0].spacing

    @cached_property
    def variances(self) -> Floats:
        return np.array([model.offspring_variance for model in self.models])[:, None, None]

    @cached_property
    def crowds(self) -> Floats:
        """For each type, how many individuals one on the lattice stands for."""
        return np.array([crowd_of(model) for model in self.models])[:, None, None]

    @cached_property
    def sliding(self) -> Floats:
        """The speed of each type's sites in the frame."""
        speeds = [0.0 if kernel.diffusion else kernel.drift - self.speed for kernel in self.kernels]
        return np.array(speeds, dtype=float)[:, None, None]

    def transitions(self, time: float) -> Floats:
        shifts = [(kernel.drift - self.speed) * time for kernel in self.kernels]
        sites = len(self.x)
        return np.stack([k.transitions(time, sites, s) for k, s in zip(self.kernels, shifts, strict=True)])

    def blur(self, index: int, time: float) -> float:
        """The range of x that a site stands for. On a kernel's own lattice it is only its path."""
        if self.kernels[index].exact and not self.free_front:
            return max(abs(self.sliding[index].item()) * time, 1e-9 * self.spacing)
        return self.spacing

    @cached_property
    def growths(self) -> list[Profile]:
        """Each type's growth rate, as a site has it over half a step."""
        sharpen = [not (self.free_front or kernel.exact) for kernel in self.kernels]
        return [
            averaged(model.growth, self.blur(index, self.time_step / 2), sharpen[index], self.ends)
            for index, model in enumerate(self.models)
        ]

    @cached_property
    def size_weight(self) -> Profile:
        """How much an individual counts towards the size."""
        growth = self.models[0].growth
        width = self.spacing if self.free_front else self.blur(0, self.time_step)
        return _averaged(growth._size_weight, growth._kinks, width, False, self.ends)

    @property
    def ends(self) -> tuple[float, float]:
        """With room for the offsets, and for the places that a front tries."""
        return self.x[0] - 10 * self.spacing, self.x[-1] + 10 * self.spacing

    def growth(self, x: Floats) -> Floats:
        """The growth rates at positions whose first axis is the type."""
        return np.stack([growth(x[index]) for index, growth in enumerate(self.growths)])


class MeanStep:
    """Growth, movement and growth again over a given time, with an error of third order in it.

    One matrix does this for sites at their nominal places. Offsets correct the growth where it varies.
    If the kernel varies too, sliding sites take a blend of the matrices for the two nearest offsets.
    """

    def __init__(self, lattice: Lattice, time: float) -> None:
        self._lattice, self.time, self._slide = lattice, time, lattice.sliding * time
        x = np.broadcast_to(lattice.x, (len(lattice.models), 1, len(lattice.x)))
        self._factors, self._uniform = np.exp(time / 2 * lattice.growth(x)), lattice.transitions(time)
        self._matrices: dict[tuple[int, int], Floats] = {}
        slides = np.abs(self._slide.ravel())
        self._phase_widths = np.clip(slides, lattice.spacing / _MOST_PHASES, lattice.spacing)
        self._varies = [bool(each and slide) for each, slide in zip(lattice.modulations, slides, strict=True)]
        self._moves = lattice.free_front or bool(lattice.sliding.any())
        self._linear = all(model.growth._is_fitness for model in lattice.models)
        reach = lattice.spacing + np.abs(self._slide)
        rise = np.abs(lattice.growth(x + reach) - lattice.growth(x - reach)).max(axis=(0, 1))
        varying = np.append(np.flatnonzero(rise * time > 1e-10), np.abs(lattice.x).argmin())
        self._varying = slice(varying.min(), varying.max() + 1)
        self._nominal = lattice.growth(x[..., self._varying])

    def _half_step(self, modulation: Modulation, index: int, phase: int, part: float) -> Floats:
        """Of the modulated moves, with the factors that the sites have at this part of the step."""
        lattice, slide = self._lattice, self._slide[index].item()
        width = self._phase_widths[index] if slide else lattice.spacing
        x = lattice.x + phase * width + part * slide
        levels = [_averaged(f, f.kinks, width, False, lattice.ends)(x) for f in modulation.factors]
        return modulation.transitions(self.time / 2, np.maximum(levels, 0))

    def _matrix_at(self, index: int, phase: int) -> Floats:
        if (index, phase) not in self._matrices:
            matrix = self._uniform[index]
            if modulation := self._lattice.modulations[index]:
                first, second = (self._half_step(modulation, index, phase, part) for part in (0.25, 0.75))
                matrix = first @ matrix @ second
            self._matrices[index, phase] = self._factors[index].T * matrix * self._factors[index]
        return self._matrices[index, phase]

    def _matrix(self, index: int, offsets: Floats) -> Floats:
        if not self._varies[index]:
            return self._matrix_at(index, 0)
        phase, part = divmod(offsets[index].item() / self._phase_widths[index], 1)
        return (1 - part) * self._matrix_at(index, int(phase)) + part * self._matrix_at(index, int(phase) + 1)

    def _correct(self, values: Floats, offsets: Floats, part: float) -> None:
        """For the half of the step whose middle is at this part of it."""
        if self._moves and not self._linear:
            x = self._lattice.x[self._varying] + (offsets + part * self._slide)
            values[..., self._varying] *= np.exp(self.time / 2 * (self._lattice.growth(x) - self._nominal))

    def _linear_correction(self, offsets: Floats) -> Floats:
        return np.exp(self.time * (offsets + self._slide / 2) * self._linear)

    def __call__(self, occupancy: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        """New occupancies (up to a common factor if growth is linear) and offsets. It spoils the old."""
        self._correct(occupancy, offsets, 0.25)
        moved = np.empty_like(occupancy)
        for index, rows in enumerate(occupancy):
            np.matmul(rows, self._matrix(index, offsets), out=moved[index])
        if not self._moves:
            return moved, offsets
        self._correct(moved, offsets, 0.75)
        if self._linear and len(moved) > 1:
            moved *= self._linear_correction(offsets)
        return moved, renumber(moved, offsets + self._slide, self._lattice.spacing)

    def adjoint(self, values: Floats, offsets: Floats) -> Floats:
        """For one type: the mean of `values` at the end of the step, per individual at its start."""
        values = values * self._linear_correction(offsets)
        self._correct(values, offsets, 0.75)
        values = values @ self._matrix(0, offsets).T
        self._correct(values, offsets, 0.25)
        return values


def renumber(occupancy: Floats, offsets: Floats, spacing: float) -> Floats:
    """Move whole spacings from the offsets to the occupancies, in place. What passes an end is lost."""
    shifts = np.rint(offsets / spacing)
    if not shifts.any():
        return offsets
    for rows, by in zip(occupancy, np.broadcast_to(shifts, (len(occupancy), *shifts.shape[1:])), strict=True):
        for shift in map(int, set(by.ravel().tolist()) - {0}):
            chosen = slice(None) if by.size == 1 else np.flatnonzero(by == shift)
            if shift > 0:
                rows[chosen, shift:], rows[chosen, :shift] = rows[chosen, :-shift], 0
            else:
                rows[chosen, :shift], rows[chosen, shift:] = rows[chosen, -shift:], 0
    return offsets - shifts * spacing


def averaged(growth: Growth, width: float, sharpen: bool, ends: tuple[float, float] | None = None) -> Profile:
    """A sharp growth law, averaged over this width. Sharpened, its sums are right to third order."""
    if ends is None and growth._transition_width >= width:
        return growth
    return _averaged(growth, growth._kinks, width, sharpen, ends or (-24 * width, 24 * width))


@lru_cache(maxsize=16)
def _averaged(
    function: Profile, kinks: tuple[float, ...], width: float, sharpen: bool, ends: tuple[float, float]
) -> Profile:
    """The function itself where it is smooth. If the width is tiny, only its kinks are looked at."""
    low, high = np.array(ends) / width
    if high - low > _MOST_WIDTHS and kinks:
        low, high = max(kinks[0] / width - 1, low), min(kinks[-1] / width + 1, high)
    if not 0 < high - low <= _MOST_WIDTHS:
        return function
    parts = 32
    x: Floats = width / parts * np.arange(int(low - 4) * parts, int(high + 4) * parts + 1, dtype=np.float64)
    edges = np.union1d(x, np.clip(kinks, x[0], x[-1]))
    points, weights = gauss_on(edges[:-1], edges[1:], 2)
    cells = np.add.reduceat(np.vecdot(function(points), weights), edges.searchsorted(x[:-1]))
    values = np.convolve(cells, np.full(parts, 1 / width), "valid")
    hat = np.convolve(values, np.convolve(np.full(parts, 1 / parts), [0.5, 0.5]), "valid")
    sharp = (14 * hat[parts:-parts] - hat[2 * parts :] - hat[: -2 * parts]) / 12
    x, values = x[2 * parts : -2 * parts], values[3 * parts // 2 : -3 * parts // 2]
    exact = function(x)
    changes = np.abs(function(x + width) - exact) + np.abs(function(x - width) - exact)
    allowed = _SMOOTH * (changes + _SMOOTH * changes.max()) + 1e-12 * np.abs(exact)
    if (np.abs(sharp - exact) <= allowed).all():
        return function
    table = sharp if sharpen else values
    if x[0] < ends[0] and x[-1] > ends[1]:
        return lambda at: np.interp(at, x, table)
    return lambda at: np.where((at > x[0]) & (at < x[-1]), np.interp(at, x, table), function(at))
