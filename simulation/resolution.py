"""Chooses the lattice and the time step for a wave, and refuses those that could not follow it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model, check_speed
from tunedwaves.simulation.course import scattered
from tunedwaves.simulation.jumps import candidate_spacings, gaussian_spacing
from tunedwaves.simulation.lattice import Lattice
from tunedwaves.simulation.modulation import on_lattice
from tunedwaves.simulation.purging import crowd_of, purged
from tunedwaves.simulation.request import Request
from tunedwaves.simulation.scales import SMOOTH_STEP, Scales
from tunedwaves.simulation.sketched import scales_of

# The time step times the fastest rate, as chosen with an edge in growth, and at most.
_EDGE_STEP, _LONGEST_STEP = 0.08, 2.0
# The error in ln N that the kernel's lattice may cause.
_KERNEL_BIAS = 0.003
# Sites that would need this many memories to slide by one spacing stand still in a tuned frame instead.
_SLOW_CROSSING = 10.0
# The most sites that are chosen, if the kernel is the same everywhere and if not; and that may be asked for.
_CHOSEN_SITES, _MODULATED_SITES, MOST_SITES = 1000, 400, 4000
# The cube of a larger size would overflow.
_LARGEST_LOG_SIZE = 185.0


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

    def bias(self, lattice: Lattice) -> float:
        """About the error in ln N from putting the kernels on the lattice."""
        k, useful = math.copysign(self.scales.steepest, self.scales.slope), self.scales.useful_jump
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
        if spacing * self.scales.steepest > 2 and not all(kernel.exact for kernel in lattice.kernels):
            raise InputError(
                f"spacing {spacing:g} is unstable: the nose falls by more than a factor e² between "
                f"sites. It must be below {2 / self.scales.steepest:.3g}"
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
        coarsest = min((0.45 if sharp else 1) / self.scales.steepest, self.scales.longest_spacing)
        coarsest /= self.fineness**0.5
        if not kernels[0]._diffusion:
            # Without diffusion, w saturates over the distance that the frame moves in one e-fold of growth.
            coarsest = min(coarsest, max(2 * abs(self.scales.frame.speed) / self.scales.rate, coarsest / 3))
        sites = _MODULATED_SITES if any(kernel._factors for kernel in kernels) else _CHOSEN_SITES
        finest = (self.extent[1] - self.extent[0]) / sites
        spacings = candidate_spacings(kernels, self.scales.steepest, max(coarsest, finest), finest)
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


def _has_wave(model: Model, speed: float) -> bool:
    try:
        check_speed(model, speed)
    except InputError:
        return False
    return True


def resolution_for(request: Request) -> Resolution:
    largest = None if request.some_sizes is None else float(request.some_sizes.max())
    models = purged(request.models, request.speed, largest)
    resident, noise_rate = models[0], 0.0
    variance = max(model.offspring_variance for model in models)
    if request.speed is not None:
        waves = [scales_of(model, request.speed) for model in models if _has_wave(model, request.speed)]
    else:
        assert largest is not None
        waves = [Scales.at_size(model, largest / crowd_of(model)) for model in models]
    if request.some_sizes is not None:
        spans = np.gradient(request.knots) + 1e-300 if len(request.knots) else 1.0
        spans = np.broadcast_to(spans, request.some_sizes.shape)
        small = float(np.quantile(request.some_sizes, 0.05, weights=spans, method="inverted_cdf"))
        noise_rate = 5 * variance * crowd_of(resident) / small
    elif waves[0].log_size + math.log(crowd_of(resident)) > _LARGEST_LOG_SIZE:
        raise InputError("the simulator holds sizes up to about 1e80, and this wave is larger; use solve")
    extents = np.array([wave.extent(tuned=request.sizes is None) for wave in waves])
    low, high = float(extents[:, 0].min()), float(extents[:, 1].max())
    if request.control is not None and request.duration is not None:
        # In an adapting population, a control of γ moves the wave by −γ.
        controls = np.array([request.control(t) for t in scattered(np.linspace(0, request.duration, 1025))])
        length = 1.0 if resident.growth._is_fitness else waves[0].nose_width / waves[0].rate
        low, high = low - length * max(controls.max(), 0), high - length * min(controls.min(), 0)
    low, high = request.extent or (low, high)
    if request.weights:
        x = np.linspace(low, high, 400)
        u, density = request.weights[0](x, 0.0), waves[0].profile(x)
        if not u.any():
            raise InputError(f"the weight is 0 all the way from {low:g} to {high:g}")
        noise_rate = 3 * variance * float(u**2 @ density) / max(float(u @ density), 1e-300)
    free_front = request.sizes is not None and resident.growth._endless_bulk
    return Resolution(
        models,
        waves[0],
        (low, high),
        noise_rate,
        smooth=bool(request.start),
        free_front=free_front,
        tuned=request.sizes is None,
    )
