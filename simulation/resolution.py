"""Chooses the lattice and the time step for a wave, and refuses those that could not follow it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model
from tunedwaves.simulation.jumps import candidate_spacings, gaussian_spacing
from tunedwaves.simulation.lattice import Lattice
from tunedwaves.simulation.modulation import on_lattice
from tunedwaves.simulation.scales import SMOOTH_STEP, Scales

# The time step times the fastest rate, as chosen with an edge in growth, and at most.
_EDGE_STEP, _LONGEST_STEP = 0.08, 2.0
# The error in ln N that the kernel's lattice may cause.
_KERNEL_BIAS = 0.003
# Sites that would need this many memories to slide by one spacing stand still in a tuned frame instead.
_SLOW_CROSSING = 10.0
# The most sites that are chosen, if the kernel is the same everywhere and if not; and that may be asked for.
_CHOSEN_SITES, _MODULATED_SITES, MOST_SITES = 1000, 400, 4000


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
    tuned: bool = False

    def time_step(self, given: float | None) -> float:
        rate = max(self.scales.rate, self.noise_rate)
        if given is None:
            growth = self.models[0].growth
            step = (_EDGE_STEP if growth._edges or growth._steps else SMOOTH_STEP) / self.scales.rate
            return min(step, SMOOTH_STEP / rate) / self.fineness
        if given * rate > _LONGEST_STEP:
            raise InputError(
                f"time_step {given:g} is unstable: the tip could die out or take over within one step. "
                f"It must be below {_LONGEST_STEP / rate:.3g}, and {self.time_step(None):.3g} is accurate"
            )
        return given

    @property
    def _slope(self) -> float:
        return max(abs(self.scales.slope), min(2 / self.scales.nose_width, self.scales.fall_ahead))

    def bias(self, lattice: Lattice) -> float:
        """About the error in ln N from putting the kernels on the lattice."""
        k, useful = math.copysign(self._slope, self.scales.slope), self.scales.useful_jump
        pairs = zip(lattice.kernels, lattice.modulations, strict=True)
        errors = (
            abs(kernel.error(k, useful)) + (varying.error(k) if varying else 0) for kernel, varying in pairs
        )
        return max(errors) * self.scales.coalescence_time

    def lattice(self, time_step: float, spacing: float | None) -> Lattice:
        low, high = self.extent
        if spacing is None:
            return self._faithful_lattice(time_step)
        if (high - low) / spacing > MOST_SITES:
            raise InputError(
                f"spacing {spacing:g} makes more than {MOST_SITES} sites; raise it or narrow the extent"
            )
        lattice = self._lattice(spacing, time_step)
        if spacing * self._slope > 2 and not all(kernel.exact for kernel in lattice.kernels):
            raise InputError(
                f"spacing {spacing:g} is unstable: the nose falls by more than a factor e² between "
                f"sites. It must be below {2 / self._slope:.3g}"
            )
        return lattice

    def _lattice(self, spacing: float, time_step: float) -> Lattice:
        (low, high), places = self.extent, self.scales.places
        parts = [on_lattice(model.kernel, spacing, high - low, time_step, places) for model in self.models]
        kernels, modulations = zip(*parts, strict=True)
        if self.tuned:
            slowest = spacing / (_SLOW_CROSSING * self.scales.memory)
            kernels = tuple(kernel.at_rest_in(self.scales.speed, slowest) for kernel in kernels)
        x = spacing * np.arange(math.floor(low / spacing) - 2, math.ceil(high / spacing) + 3, dtype=float)
        return Lattice(self.models, kernels, modulations, x, self.scales.speed, time_step, self.free_front)

    def _faithful_lattice(self, time_step: float) -> Lattice:
        """The coarsest that is good enough, or else the best that is affordable."""
        kernels = [model.kernel for model in self.models]
        sharp = self.models[0].growth._edges or self.scales.frame.kinks or not kernels[0]._diffusion
        coarsest = min((0.45 if sharp else 1) / self._slope, self.scales.nose_width / 6) / self.fineness**0.5
        if not kernels[0]._diffusion:
            # Without diffusion, w saturates over the distance that the frame moves in one e-fold of growth.
            coarsest = min(coarsest, max(2 * abs(self.scales.frame.speed) / self.scales.rate, coarsest / 3))
        sites = _MODULATED_SITES if any(kernel._factors for kernel in kernels) else _CHOSEN_SITES
        finest = (self.extent[1] - self.extent[0]) / sites
        spacings = candidate_spacings(kernels, self._slope, max(coarsest, finest), finest)
        diffusion = min(kernel._frozen(lambda factor: 0.0)._diffusion for kernel in kernels)
        gaussian = gaussian_spacing(diffusion, time_step)
        if finest < gaussian < coarsest:
            spacings = np.concatenate(
                [spacings[spacings > 3 * gaussian], [gaussian], spacings[spacings < gaussian]]
            )
        tried = []
        for spacing in spacings.tolist():
            candidate = self._lattice(spacing, time_step)
            own_lattice = all(kernel.exact for kernel in candidate.kernels) and not self.smooth
            if own_lattice or spacing <= max(coarsest, finest) * (1 + 1e-9):
                if self.bias(candidate) <= _KERNEL_BIAS / self.fineness**2:
                    return candidate
                tried.append(candidate)
        return min(tried, key=self.bias)
