"""Chooses the lattice and the time step for a wave, and refuses those that could not follow it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model
from tunedwaves.simulation.jumps import LatticeKernel, candidate_spacings, gaussian_spacing
from tunedwaves.simulation.lattice import Lattice
from tunedwaves.simulation.scales import Scales

# The time step times the fastest rate, as chosen without and with an edge in growth, and at most.
_SMOOTH_STEP, _EDGE_STEP, _LONGEST_STEP = 0.32, 0.08, 2.0
# The error in ln N that the kernel's lattice may cause.
_KERNEL_BIAS = 0.003
_CHOSEN_SITES, MOST_SITES = 1000, 4000


@dataclass(frozen=True)
class Resolution:
    """What a lattice must hold and resolve. `fineness` above 1 divides each bias by its square.

    `smooth` asks for sites between those of a staircase, as a start that is spread over all x needs.
    """

    models: Sequence[Model]
    scales: Scales
    extent: tuple[float, float]
    noise_rate: float = 0.0
    fineness: float = 1.0
    smooth: bool = False
    free_front: bool = False

    def time_step(self, given: float | None) -> float:
        rate = max(self.scales.rate, self.noise_rate)
        if given is None:
            step = (_EDGE_STEP if self.models[0].growth._edges else _SMOOTH_STEP) / self.scales.rate
            return min(step, _SMOOTH_STEP / rate) / self.fineness
        if given * rate > _LONGEST_STEP:
            raise InputError(
                f"time_step {given:g} is unstable: the tip could die out or take over within one step. "
                f"It must be below {_LONGEST_STEP / rate:.3g}, and {self.time_step(None):.3g} is accurate"
            )
        return given

    @property
    def _slope(self) -> float:
        return max(self.scales.slope, min(2 / self.scales.nose_width, self.scales.fall_ahead))

    def bias(self, kernels: Sequence[LatticeKernel]) -> float:
        """About the error in ln N from putting the kernels on the lattice."""
        return max(kernel.error(self._slope) for kernel in kernels) * self.scales.coalescence_time

    def lattice(self, time_step: float, spacing: float | None) -> Lattice:
        low, high = self.extent
        if spacing is None:
            kernels = self._faithful_kernels(time_step)
        elif (high - low) / spacing > MOST_SITES:
            raise InputError(
                f"spacing {spacing:g} makes more than {MOST_SITES} sites; raise it or narrow the extent"
            )
        else:
            kernels = self._kernels(spacing, time_step)
            if spacing * self._slope > 2 and not all(kernel.exact for kernel in kernels):
                raise InputError(
                    f"spacing {spacing:g} is unstable: the nose falls by more than a factor e² between "
                    f"sites. It must be below {2 / self._slope:.3g}"
                )
        spacing = kernels[0].spacing
        x = spacing * np.arange(
            math.floor(low / spacing) - 2, math.ceil(high / spacing) + 3, dtype=np.float64
        )
        return Lattice(self.models, kernels, x, self.scales.speed, time_step, self.free_front)

    def _kernels(self, spacing: float, time_step: float) -> list[LatticeKernel]:
        width = self.extent[1] - self.extent[0]
        return [LatticeKernel.of(model.kernel, spacing, width, time_step) for model in self.models]

    def _faithful_kernels(self, time_step: float) -> list[LatticeKernel]:
        """On the coarsest lattice that is good enough, or else on the best that is affordable."""
        kernels = [model.kernel for model in self.models]
        sharp = self.models[0].growth._edges or not kernels[0]._diffusion
        coarsest = min((0.45 if sharp else 1) / self._slope, self.scales.nose_width / 6) / self.fineness**0.5
        if not kernels[0]._diffusion:
            # Without diffusion, w saturates over the distance that the frame moves in one e-fold of growth.
            coarsest = min(coarsest, max(2 * abs(self.scales.frame.speed) / self.scales.rate, coarsest / 3))
        finest = (self.extent[1] - self.extent[0]) / _CHOSEN_SITES
        spacings = candidate_spacings(kernels, self._slope, max(coarsest, finest), finest)
        gaussian = gaussian_spacing(min(kernel._diffusion for kernel in kernels), time_step)
        if finest < gaussian < coarsest:
            spacings = np.concatenate(
                [spacings[spacings > 3 * gaussian], [gaussian], spacings[spacings < gaussian]]
            )
        tried = []
        for spacing in spacings.tolist():
            candidate = self._kernels(spacing, time_step)
            own_lattice = all(kernel.exact for kernel in candidate) and not self.smooth
            if own_lattice or spacing <= max(coarsest, finest) * (1 + 1e-9):
                if self.bias(candidate) <= _KERNEL_BIAS / self.fineness**2:
                    return candidate
                tried.append(candidate)
        return min(tried, key=self.bias)
