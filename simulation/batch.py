"""Some replicates on their way through a plan, with the sums of what has been seen of them."""

import math
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.errors import InputError
from tunedwaves.simulation.constraints import Population
from tunedwaves.simulation.course import GOLDEN_RATIO
from tunedwaves.simulation.plan import Plan

type Arrays = dict[str, NDArray[Any]]

# Standard errors come from about this many groups of replicates or, if there are too few, blocks of time.
GROUPS = 32
_PAIR_SITES = 100
LOG_SIZE_BIN, LOWEST_LOG_SIZE, _LOG_SIZE_BINS = 0.05, -200.0, 10_000
SCALARS = ("count", "size", "size2", "size3", "log_size", "advance", "offset", "back", "top", "trend")


def pair_sites(plan: Plan) -> slice:
    """The sites between which the two-point function is kept."""
    return slice(None, None, math.ceil(len(plan.lattice.x) / _PAIR_SITES))


def time_blocks(plan: Plan) -> int:
    return 1 if 4 * plan.replicates >= 3 * GROUPS else math.ceil(GROUPS / plan.replicates)


class Batch:
    """The first axes of `sums` are (block of time, group), and those of `traces` (type, replicate)."""

    def __init__(self, plan: Plan, index: int, replicates: Integers) -> None:
        self._plan, self.random = plan, plan.random(index)
        self.population = plan.process.populate(
            plan.start(replicates), replicates, -plan.burn_in_steps * plan.lattice.time_step
        )
        count, x = len(replicates), plan.lattice.x
        self._members = max(min(plan.replicates // GROUPS, count), 1)
        units, pairs = (time_blocks(plan), math.ceil(count / self._members)), len(x[pair_sites(plan)])
        self.sums: Arrays = {
            "scalars": np.zeros((*units, len(SCALARS))),
            "profile": np.zeros((*units, len(x))),
            "pairs": np.zeros((*units, pairs, pairs)),
        }
        self.histogram = np.zeros(_LOG_SIZE_BINS)
        shape = len(plan.request.models), count, plan.samples // plan.thinning + 1
        self.traces: Arrays = {"sizes": np.zeros(shape), "shares": np.zeros(shape)}
        self._position = np.zeros(count)
        self._promise = plan.resolution.scales.promise(x)

    def step(self) -> None:
        self._plan.process.step(self.population, self.random)

    def begin(self) -> None:
        """At time 0, label or convert the residents."""
        plan = self._plan
        self.population = now = plan.process.snapshot(self.population)
        now.time = 0.0
        if plan.request.fractions:
            x = plan.lattice.x + now.offsets[0]
            fractions = np.stack([fraction(x) for fraction in plan.request.fractions])
            if fractions.sum(axis=0).max() > 1 + 1e-12:
                raise InputError("the fractions must not add up to more than 1")
            now.occupancy[1:] += fractions * now.occupancy[0]
            now.occupancy[0] *= np.maximum(1 - fractions.sum(axis=0), 0)
            plan.process.hold(now)
        self.observe(0)

    def observe(self, sample: int) -> None:
        plan, lattice = self._plan, self._plan.lattice
        now = plan.process.snapshot(self.population)
        x = lattice.x + now.offsets
        growth, counted = lattice.models[0].growth, lattice.size_weight(x)
        if lattice.kernels[0].exact and growth._steps and plan.request.sizes is None:
            # A site on a step is wholly on one side. Counting a share of it would lose variance.
            phases = ((now.replicates[:, None] + 0.5) * GOLDEN_RATIO) % 1
            counted = growth._size_weight(x + (0.5 - phases) * lattice.blur(0, lattice.time_step))
        sizes = np.vecdot(now.occupancy, counted) * lattice.crowds[..., 0]
        size = sizes.sum(axis=0)
        if plan.request.sizes is not None:
            sizes = sizes * (plan.request.sizes(now.time, now.replicates) / size)
        position = now.lead
        if not lattice.models[0].growth._endless_bulk:
            position = position + np.vecdot(now.occupancy, x).sum(axis=0) / now.occupancy.sum(axis=(0, 2))
        advance, self._position = position - self._position, position
        if sample % plan.thinning == 0:
            self.traces["sizes"][..., sample // plan.thinning] = sizes
            self.traces["shares"][..., sample // plan.thinning] = plan.process.shares(now)
        if sample:
            self._add(sample, now, size, advance)

    def _sizes_since(self, now: Population, size: Floats) -> tuple[Floats, Floats]:
        """Shares of the time since the last observation, and the sizes in them. Imposed ones are known."""
        plan = self._plan
        if plan.request.sizes is None:
            return np.ones(1), np.maximum(size, 1e-80)[None]
        if plan.course is None:
            return np.ones(1), plan.request.sizes(now.time, now.replicates)[None]
        shares, sizes = plan.course.between(now.time - plan.stride * plan.lattice.time_step, now.time)
        return shares, sizes[:, now.replicates % sizes.shape[1]]

    def _add(self, sample: int, now: Population, size: Floats, advance: Floats) -> None:
        plan, total = self._plan, now.occupancy.sum(axis=0)
        back = total[:, :2] @ plan.lattice.size_weight(plan.lattice.x[:2]) / np.maximum(size, 1e-80)
        top = total[:, -2:] @ self._promise[-2:] / (total @ self._promise)
        shares, sizes = self._sizes_since(now, size)
        logs = np.log(sizes)
        mean, square, cube, log_size = (shares @ each for each in (sizes, sizes**2, sizes**3, logs))
        trend = np.sign(2 * sample - plan.samples - 1) * (log_size if plan.request.sizes is None else advance)
        values = 1.0, mean, square, cube, log_size, advance, now.offsets[0, :, 0], back, top, trend
        block = (sample - 1) * time_blocks(plan) // plan.samples
        scalars = np.stack(np.broadcast_arrays(*values), axis=1)
        self.sums["scalars"][block] += self._grouped(scalars).sum(axis=1)
        # An adapting population's density goes as its size, while a front moves to meet it.
        scales = np.array([mean, np.sqrt(square)])[..., None] / np.maximum(size, 1e-80)[:, None]
        linear, quadratic = (total, total) if plan.lattice.free_front else total * scales
        self.sums["profile"][block] += self._grouped(linear).sum(axis=1)
        pairs = self._grouped(quadratic[:, pair_sites(plan)])
        self.sums["pairs"][block] += pairs.transpose(0, 2, 1).copy() @ pairs
        bins = np.clip((logs - LOWEST_LOG_SIZE) // LOG_SIZE_BIN, 0, _LOG_SIZE_BINS - 1)
        np.add.at(self.histogram, bins.astype(int).ravel(), np.repeat(shares, len(size)))

    def _grouped(self, rows: Floats) -> Floats:
        padded = np.concatenate([rows, np.zeros((-len(rows) % self._members, rows.shape[1]))])
        return padded.reshape(-1, self._members, rows.shape[1])

    def state(self) -> Arrays:
        """All that the rest of the run and its statistics depend on."""
        population = {
            field.name: np.asarray(getattr(self.population, field.name)) for field in fields(Population)
        }
        stream = self.random.bit_generator.state["state"]["state"]
        others = {"stream": stream, "histogram": self.histogram, "position": self._position}
        return population | self.sums | self.traces | others

    def restore(self, state: Arrays) -> None:
        values: dict[str, Any] = {field.name: state[field.name][()] for field in fields(Population)}
        self.population = Population(**values)
        generator = self.random.bit_generator
        generator.state = {**generator.state, "state": {"state": state["stream"]}}
        self.sums = {name: state[name] for name in self.sums}
        self.traces = {name: state[name] for name in self.traces}
        self.histogram, self._position = state["histogram"], state["position"]


def advance(plan: Plan, batches: list[Batch], first: int, last: int) -> None:
    """Take these steps. The batches go side by side, so that they share each evaluation of the weight."""
    for step in range(first, last):
        if step == plan.burn_in_steps:
            for batch in batches:
                batch.begin()
        for batch in batches:
            batch.step()
        sample, rest = divmod(step + 1 - plan.burn_in_steps, plan.stride)
        if sample > 0 and not rest:
            for batch in batches:
                batch.observe(sample)
