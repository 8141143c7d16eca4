"""The sites, and the mean step on them.

Each type's sites stand still in the laboratory, apart from its drift, so the moving frame smears nothing.
They slide through the frame by an offset, and are renumbered when that passes half a spacing. Gaussian
spreading can carry the frame's motion itself, and then the sites stand still in the frame.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.growth import Growth
from tunedwaves.models.model import Model
from tunedwaves.simulation.jumps import LatticeKernel
from tunedwaves.simulation.purging import crowd_of

type Profile = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Arrays of occupancies have the axes (type, replicate, site), and those of offsets (type, replicate, 1).

    An axis of replicates has length 1 in offsets that all replicates share.
    """

    models: Sequence[Model]
    kernels: Sequence[LatticeKernel]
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
        return np.array(speeds)[:, None, None]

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
            averaged(model.growth, self.blur(index, self.time_step / 2), sharpen[index])
            for index, model in enumerate(self.models)
        ]

    @cached_property
    def size_weight(self) -> Profile:
        """How much an individual counts towards the size."""
        growth = self.models[0].growth
        if not growth._endless_bulk:
            return growth._size_weight
        blurred = averaged(growth, self.spacing if self.free_front else self.blur(0, self.time_step), False)
        return lambda x: blurred(x) / growth._ceiling

    def growth(self, x: Floats) -> Floats:
        """The growth rates at positions whose first axis is the type."""
        return np.stack([growth(x[index]) for index, growth in enumerate(self.growths)])


class MeanStep:
    """Growth, movement and growth again over a given time, with an error of third order in it.

    One matrix does this for sites at their nominal places. Offsets correct the growth where it varies.
    """

    def __init__(self, lattice: Lattice, time: float) -> None:
        self._lattice, self.time, self._slide = lattice, time, lattice.sliding * time
        x = np.broadcast_to(lattice.x, (len(lattice.models), 1, len(lattice.x)))
        factors = np.exp(time / 2 * lattice.growth(x))
        self._matrix = factors.transpose(0, 2, 1) * lattice.transitions(time) * factors
        self._moves = lattice.free_front or bool(lattice.sliding.any())
        self._linear = all(model.growth._is_fitness for model in lattice.models)
        reach = lattice.spacing + np.abs(self._slide)
        rise = np.abs(lattice.growth(x + reach) - lattice.growth(x - reach)).max(axis=(0, 1))
        varying = np.append(np.flatnonzero(rise * time > 1e-10), np.abs(lattice.x).argmin())
        self._varying = slice(varying.min(), varying.max() + 1)
        self._nominal = lattice.growth(x[..., self._varying])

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
        moved = occupancy @ self._matrix
        if not self._moves:
            return moved, offsets
        self._correct(moved, offsets, 0.75)
        if self._linear and len(moved) > 1:
            moved *= self._linear_correction(offsets)
        return moved, renumber(moved, offsets + self._slide, self._lattice.spacing)

    def adjoint(self, values: Floats, offsets: Floats) -> Floats:
        """The mean at the end of the step of `values` on the same sites, per individual at its start."""
        values = values * self._linear_correction(offsets)
        self._correct(values, offsets, 0.75)
        values = values @ self._matrix.transpose(0, 2, 1)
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


def averaged(growth: Growth, width: float, sharpen: bool) -> Profile:
    """A sharp growth law, averaged over this width. Sharpened, its sums are right to third order."""
    if growth._transition_width >= width:
        return growth
    parts = 32
    x = width / parts * np.arange(-24 * parts, 24 * parts + 1)
    middle = np.clip(0, x - width / 2, x + width / 2)
    rules = gauss_on(x - width / 2, middle, 12), gauss_on(middle, x + width / 2, 12)
    values = sum((growth(points) * weights).sum(axis=1) for points, weights in rules) / width
    if sharpen:
        box = np.convolve(np.full(parts, 1 / parts), [0.5, 0.5])
        hat = np.convolve(np.pad(values, 3 * parts // 2, "edge"), box, "valid")
        values = (14 * hat[parts:-parts] - hat[2 * parts :] - hat[: -2 * parts]) / 12
    return lambda points: np.interp(points, x, values)
