"""Turns a request into a process and a schedule, and refuses one that is too large before any work."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.errors import InputError
from tunedwaves.simulation.constraints import Capped, Constraint, Front, Sizes, Weighted
from tunedwaves.simulation.course import TimeCourse
from tunedwaves.simulation.lattice import Lattice
from tunedwaves.simulation.process import Process
from tunedwaves.simulation.request import Request
from tunedwaves.simulation.resolution import Resolution, resolution_for
from tunedwaves.simulation.scales import Scales
from tunedwaves.simulation.tuning import Weight, check_tunable, controlled_w, steady_w

# A default run takes this many independent samples, if it can with this many updates of a site.
_SAMPLES, _UPDATES = 6000, 5e7
# Sites in one array: enough to hide the cost of a call to numpy, and few enough to stay in the cache.
_BATCH_SITES = 24_000
# On one core. The mean step is a dense matrix, which on this many sites costs as much as the noise.
_UPDATES_PER_MINUTE, _SITES_THAT_DOUBLE = 1e9, 600
_MOST_SITES, _MOST_NUMBERS = 1e7, 4e7
# Unless `record_every` says otherwise, the traces keep every observation, up to this many.
_KEPT_SIZES = 2**20
# The share by which a user's function may change within a step and between observations. An adapting
# population feels only the mean of 1/N over a step, so there more is allowed, and few more steps are taken.
_CHANGE, _AVERAGED_CHANGE, _MOST_EXTRA_STEPS = 0.01, 0.1, 8
# The most that b/N may add up to in one step.
_MOST_DRIFT = 0.25


@dataclass(frozen=True, eq=False)
class Plan:
    """After `burn_in_steps` come `samples` observations, `stride` steps apart. Traces are thinned.

    `course` is that of the imposed sizes, the control, or a weight that changes.
    """

    request: Request
    resolution: Resolution
    lattice: Lattice
    replicates: int
    burn_in_steps: int
    stride: int
    samples: int
    thinning: int
    course: TimeCourse | None

    @classmethod
    def of(cls, request: Request) -> "Plan":
        resolution = resolution_for(request)
        scales = resolution.scales
        rough = resolution.lattice(resolution.time_step(request.time_step), request.spacing)
        if request.sizes is None and not request.weights:
            check_tunable(rough, scales.mixing_time)
        sites = len(rough.x) * len(request.models)
        replicates = request.replicates or 32 * min(max(_BATCH_SITES // (32 * sites), 1), 48)
        affordable = _UPDATES / (replicates * sites) * rough.time_step
        enough = max(min(_SAMPLES * scales.memory / replicates, affordable), 2 * scales.burn_in)
        duration, interval = request.duration or enough, max(scales.mixing_time / 2, 6 * rough.time_step)
        traced = request.record_every is not None or len(request.models) > 1
        if rough.kernels[0].exact and rough.sliding[0].item() and request.sizes is None:
            # On a kernel's own lattice, averages oscillate as the sites slide through the frame. Whole
            # cycles of observations meet 60 or more evenly spaced phases equally often.
            period = rough.spacing / abs(rough.sliding[0].item())
            phases = max(math.ceil(period / interval), 12)
            interval, cycle = (
                (period / phases, period) if phases >= 60 else (period / (phases + 0.2), 5 * period)
            )
            if request.duration is None or (request.steady and not request.start and not traced):
                duration = 2 * cycle * math.ceil(duration / (2 * cycle))
        # The bias goes as the step squared, and must fall as the standard error does.
        surplus = replicates * max(duration / scales.memory, 1) / _SAMPLES
        resolution = replace(resolution, fineness=max(surplus, 1) ** 0.25)

        span = min(request.record_every or duration / (50 if traced else 1), duration)
        longest, whole = resolution.time_step(request.time_step), span * _cover(duration, span)
        if course := _course(request, scales, rough, whole):
            longest, interval = _resolving(request, course, rough, longest, interval)
        thinning = _cover(span, min(interval, duration / 32))
        samples = thinning * _cover(duration, span)
        stride = _cover(span / thinning, longest)
        lattice = resolution.lattice(span / (thinning * stride), request.spacing)
        burn_in = (0.0 if request.start else scales.burn_in) if request.burn_in is None else request.burn_in
        steps = _cover(burn_in, lattice.time_step)
        thinning = thinning if traced else min(_cover(samples * replicates, _KEPT_SIZES), samples)
        return cls(request, resolution, lattice, replicates, steps, stride, samples, thinning, course)

    @property
    def steps(self) -> int:
        return self.burn_in_steps + self.stride * self.samples

    @property
    def duration(self) -> float:
        return self.stride * self.samples * self.lattice.time_step

    @property
    def kept_every(self) -> float:
        """The time between the points of the traces."""
        return self.thinning * self.stride * self.lattice.time_step

    @property
    def sites(self) -> int:
        return len(self.lattice.x) * len(self.request.models)

    def check_size(self, populations: int, replicate_steps: float) -> None:
        """Refuse to hold this many populations, or to take this many steps of one, if that is too much."""
        # A step of few replicates costs as much as one of a thousand sites.
        updates = max(replicate_steps * self.sites, 1000.0 * self.steps)
        if updates > self.request.max_updates:
            minutes = updates / _UPDATES_PER_MINUTE * (1 + self.sites / _SITES_THAT_DOUBLE)
            other = "" if self.request.sizes is None else ". For the speed alone, use predict"
            raise InputError(
                f"this needs {updates:.1e} updates of a site (about {minutes:.2g} minutes on one core), "
                f"above the limit of {self.request.max_updates:.1e}; ask for less or raise max_updates"
                f"{other}"
            )
        if populations * self.sites > _MOST_SITES:
            raise InputError(
                f"at most {int(_MOST_SITES / self.sites)} populations fit in memory; use fewer, for longer"
            )
        traced = self.samples / self.thinning * 2 * len(self.request.models)
        if populations * traced > _MOST_NUMBERS:
            raise InputError(
                f"the traces would hold more than {_MOST_NUMBERS:.0e} numbers; raise record_every, or use "
                "fewer replicates"
            )
        if self.request.control and self.steps * self.sites > _MOST_NUMBERS:
            raise InputError(
                "w(x, t) would not fit in memory; shorten the duration, or give it as the weight"
            )

    def batches(self, count: int) -> list[Integers]:
        """Replicates that share an array and a random stream. The ranks have no say in it."""
        parts = min(math.ceil(count * self.sites / _BATCH_SITES), count)
        return np.array_split(np.arange(count), parts)

    def random(self, *stream: int) -> np.random.Generator:
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self.request.seed, spawn_key=stream))
        )

    @cached_property
    def process(self) -> Process:
        request, lattice = self.request, self.lattice
        constraint: Constraint
        if request.sizes is not None:
            constraint = (Front if lattice.free_front else Capped)(lattice, self._held_sizes)
        else:
            tuned = (
                {}
                if request.weights
                else {m: self.tuned(request.models.index(m)) for m in set(request.models)}
            )
            weights = request.weights or [tuned[model] for model in request.models]
            constraint = Weighted(lattice, weights, steady=request.steady)
        return Process(lattice, constraint)

    def _held_sizes(self, time: float, replicates: Integers) -> Floats:
        """Genetic drift goes as 1/N, so a step takes the harmonic mean of a size that changes."""
        assert self.request.sizes is not None
        if self.course is None:
            return self.request.sizes(time, replicates)
        shares, sizes = self.course.between(
            time - self.lattice.time_step / 2, time + self.lattice.time_step / 2
        )
        return (1 / (shares @ (1 / sizes)))[replicates % sizes.shape[1]]

    def tuned(self, index: int) -> Weight:
        request, mixing_time = self.request, self.resolution.scales.mixing_time
        if self.course is None:
            w = steady_w(self.lattice, index, mixing_time)
        else:
            w = controlled_w(self.lattice, index, mixing_time, self.course, self.duration)
        factor = 2 / (request.models[index].offspring_variance * (request.order + 1))
        return lambda x, time: factor * w(x, time)

    def start(self, replicates: Integers) -> Floats:
        """Occupancies at the start of the burn-in."""
        request, x = self.request, self.lattice.x
        occupancy = np.zeros((len(request.models), 1, len(x)))
        for index, density in enumerate(request.start or [self.resolution.scales.profile]):
            occupancy[index] = density(x)
        size = (occupancy * self.lattice.size_weight(x) * self.lattice.crowds).sum()
        if not size > 0:
            raise InputError(f"the start holds no growing individual between {x[0]:g} and {x[-1]:g}")
        return occupancy / size * (1 if request.sizes is None else request.sizes(0.0, replicates)[:, None])


def _cover(length: float, piece: float) -> int:
    """How many pieces make up the length."""
    return math.ceil(length / piece * (1 - 1e-9))


def _course(request: Request, scales: Scales, lattice: Lattice, duration: float) -> TimeCourse | None:
    if request.steady:
        return None
    at: Callable[[float], ArrayLike]
    if request.sizes is not None and request.some_sizes is not None:
        at = partial(_sizes_at, request.sizes, np.arange(len(np.atleast_2d(request.some_sizes))))
    elif request.control is not None:
        at = request.control
    else:
        x = lattice.x[:: 1 + len(lattice.x) // 32]
        at = partial(_overlap_at, request.weights[0], x, scales.profile(x))
    return TimeCourse(at, duration, lattice.time_step, request.knots)


def _sizes_at(sizes: Sizes, traces: Integers, time: float) -> Floats:
    return sizes(time, traces)


def _overlap_at(weight: Weight, x: Floats, density: Floats, time: float) -> float:
    return float(weight(x, time) @ density) + 1e-300


def _resolving(
    request: Request, course: TimeCourse, lattice: Lattice, step: float, interval: float
) -> tuple[float, float]:
    """The step, and the interval between observations, that follow a course."""
    values = course.values[:, 0]
    if request.control is not None:
        # A control changes ln N at its own rate.
        changes = [np.cumsum(values * np.diff(course.edges))]
    else:
        changes = [each / (course.shares @ each) for each in (values, 1 / values)]
    if request.sizes is not None:
        # Nor may one step hold the whole of a deep bottleneck.
        drift = lattice.variances.max() * np.append(0, np.cumsum(np.diff(course.edges) / values))
        while (np.interp(course.edges + step, course.edges, drift) - drift).max() > _MOST_DRIFT:
            step /= 2
    if request.sizes is not None and not lattice.free_front:
        resolving = min(course.resolving(each, step, _AVERAGED_CHANGE) for each in changes)
        return max(resolving, step / _MOST_EXTRA_STEPS), interval
    interval = min(course.resolving(each, interval, _CHANGE) for each in changes)
    return min(step, interval), interval
