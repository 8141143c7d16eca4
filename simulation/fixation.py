"""The fixation experiment: label part of some stationary populations, and run each until one part is left."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.simulation.constraints import Population
from tunedwaves.simulation.plan import Plan
from tunedwaves.simulation.tuning import Weight

STEPS_PER_CHECK = 4
_PHASES = 4
_MOST_COALESCENCE_TIMES = 1000


@dataclass(frozen=True)
class Label:
    """A logistic function of x with this `width`, or if that is None the same share of every site.

    `target` is its share by these `weights`, one for each type, or else its share of the constraint.
    """

    target: float
    width: float | None
    weights: Sequence[Weight] = ()


@dataclass(frozen=True, eq=False)
class Cohort:
    """Labelled starts, each with a row of `x`. `positions` are the midpoints of their labels."""

    population: Population
    x: Floats
    positions: Floats


def cohorts(plan: Plan, starts: int) -> list[tuple[Integers, float]]:
    """Starts that are made together, and their time. On a kernel's own lattice the times span its period."""
    lattice, sliding = plan.lattice, plan.lattice.sliding.ravel()
    periodic = lattice.kernels[0].exact and sliding[0] and sliding[0] == sliding[1]
    periodic = periodic and plan.request.sizes is None
    phases = min(_PHASES, starts) if periodic else 1
    period = lattice.spacing / abs(sliding[0]) if periodic else 0.0
    return [
        (part[batch], period * phase / phases)
        for phase, part in enumerate(np.array_split(np.arange(starts), phases))
        for batch in plan.batches(len(part))
    ]


def labelled_starts(plan: Plan, starts: Integers, time: float, label: Label) -> Cohort:
    process, random = plan.process, plan.random(0, int(starts[0]))
    begin = time - plan.burn_in_steps * plan.lattice.time_step
    population = process.populate(plan.start(starts), starts, begin)
    for _ in range(plan.burn_in_steps):
        process.step(population, random)
    population = process.snapshot(population)
    places, residents = plan.lattice.x + population.offsets, population.occupancy[0].copy()
    rows = [u(x.ravel(), 0.0).reshape(x.shape) for u, x in zip(label.weights, places, strict=False)]
    x, weights = np.broadcast_to(places[0], residents.shape), np.stack(rows) if rows else None
    logits = np.zeros_like(x) if label.width is None else x / label.width
    low, high = logits[:, 0] - 200, logits[:, -1] + 200
    for _ in range(80):
        middle = (low + high) / 2
        excess = logits - middle[:, None]
        population.occupancy = residents * np.exp(-np.logaddexp(0, np.stack([excess, -excess])))
        misses = process.shares(population, weights)[1] - label.target
        low, high = np.where(misses > 0, middle, low), np.where(misses > 0, high, middle)
    if np.abs(misses).max() > 1e-10:
        raise InputError(
            "no label reaches the target: this variant cannot keep up with the wave, and never fixes"
        )
    return Cohort(population, x, low * (label.width or np.nan))


def run_to_fixation(
    plan: Plan, cohort: Cohort, rows: Integers, threshold: float, random: np.random.Generator
) -> Floats:
    """For each run from these rows of the cohort: 1 if the label fixed or else 0, and the time it took."""
    process, start = plan.process, cohort.population
    # The offsets are kept: found again from the time, half a spacing could round to the other side of a site.
    population = replace(start.chosen(rows), replicates=np.arange(len(rows)), pace=np.ones(len(rows)))
    process.hold(population)
    # At a fixed size, a part that is small in number may still hold the tip.
    promise = None if plan.request.sizes is None else plan.resolution.scales.promise(plan.lattice.x)
    outcomes = np.empty((len(rows), 2))
    while len(population.replicates):
        if population.time - start.time > _MOST_COALESCENCE_TIMES * plan.resolution.scales.coalescence_time:
            raise ConvergenceError("the label neither fixes nor dies out: both parts seem to coexist")
        for _ in range(STEPS_PER_CHECK):
            process.step(population, random)
        shares = process.shares(population)[1:]
        if promise is not None:
            shares = np.vstack([shares, process.shares(population, promise)[1]])
        won, lost = shares.min(axis=0) > 1 - threshold, shares.max(axis=0) < threshold
        if (ended := won | lost).any():
            outcomes[population.replicates[ended], 0] = won[ended]
            outcomes[population.replicates[ended], 1] = population.time - start.time
            population = population.chosen(np.flatnonzero(~ended))
    return outcomes
