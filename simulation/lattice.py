"""The sites, and the mean step on them.

Each type's sites stand still in the laboratory, apart from its drift, so the moving frame smears nothing.
They slide through the frame by an offset, and are renumbered when that passes half a spacing. Gaussian
spreading can carry the frame's motion itself, and then the sites stand still in the frame.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats, Integers, gauss_on
from tunedwaves.models.growth import Growth
from tunedwaves.models.model import Model
from tunedwaves.simulation.jumps import LatticeKernel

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
    def sliding(self) -> Floats:
        """The speed of each type's sites in the frame."""
        speeds = [0.0 if kernel.diffusion else kernel.drift - self.speed for kernel in self.kernels]
        return np.array(speeds)[:, None, None]

    def transitions(self, time: float) -> Floats:
        shifts = [(kernel.drift - self.speed) * time for kernel in self.kernels]
        sites = len(self.x)
        return np.stack([k.transitions(time, sites, s) for k, s in zip(self.kernels, shifts, strict=True)])

    def _blur(self, index: int, time: float) -> float:
        """The range of x that a site stands for. On a kernel's own lattice it is only its path."""
        if self.kernels[index].exact and not self.free_front:
            return max(abs(self.sliding[index].item()) * time, 1e-9 * self.spacing)
        return self.spacing

    @cached_property
    def growths(self) -> list[Profile]:
        """Each type's growth rate, as a site has it over half a step."""
        sharpen = [not (self.free_front or kernel.exact) for kernel in self.kernels]
        return [
            _averaged(model.growth, self._blur(index, self.time_step / 2), sharpen[index])
            for index, model in enumerate(self.models)
        ]

    @cached_property
    def size_weight(self) -> Profile:
        """How much an individual counts towards the size."""
        growth = self.models[0].growth
        if not growth._invades:
            return growth._size_weight
        averaged = _averaged(
            growth, self.spacing if self.free_front else self._blur(0, self.time_step), False
        )
        return lambda x: averaged(x) / growth._ceiling

    def growth_factors(self, offsets: Floats, time: float) -> Floats:
        """The growth in this time of the sites that start at these offsets."""
        x = self.x + (offsets + self.sliding * (time / 2))
        return np.exp(time * np.stack([growth(x[index]) for index, growth in enumerate(self.growths)]))


class MeanStep:
    """Growth, movement and growth again over a given time, with an error of third order in it."""

    def __init__(self, lattice: Lattice, time: float) -> None:
        self.lattice, self.time = lattice, time
        self.transitions = lattice.transitions(time)
        self._slide = lattice.sliding * time
        self._whole = None
        if not (lattice.sliding.any() or lattice.free_front):
            factors = lattice.growth_factors(np.zeros_like(self._slide), time / 2)
            self._whole = factors.transpose(0, 2, 1) * self.transitions * factors

    def factors(self, offsets: Floats) -> tuple[Floats, Floats]:
        """The growth before and after the movement."""
        growth, half = self.lattice.growth_factors, self.time / 2
        return growth(offsets, half), growth(offsets + self._slide / 2, half)

    def __call__(self, occupancy: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        if self._whole is not None:
            return occupancy @ self._whole, offsets
        before, after = self.factors(offsets)
        moved = (occupancy * before) @ self.transitions
        moved *= after
        offsets = offsets + self._slide
        shifts = np.rint(offsets / self.lattice.spacing).astype(int)
        return shifted(moved, shifts), offsets - shifts * self.lattice.spacing

    def adjoint(self, values: Floats, offsets: Floats) -> Floats:
        """The mean at the end of the step of `values` on the same sites, per individual at its start."""
        if self._whole is not None:
            return values @ self._whole.transpose(0, 2, 1)
        before, after = self.factors(offsets)
        return (values * after) @ self.transitions.transpose(0, 2, 1) * before


def shifted(occupancy: Floats, shifts: Integers) -> Floats:
    """Move each row up by its number of sites, in place. What passes an end is lost."""
    if not shifts.any():
        return occupancy
    rows = np.broadcast_to(shifts[..., 0], occupancy.shape[:2])
    for shift in set(shifts.ravel().tolist()) - {0}:
        chosen = rows == shift
        moved = np.roll(occupancy[chosen], shift, axis=1)
        moved[:, slice(shift) if shift > 0 else slice(shift, None)] = 0
        occupancy[chosen] = moved
    return occupancy


def _averaged(growth: Growth, width: float, sharpen: bool) -> Profile:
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
