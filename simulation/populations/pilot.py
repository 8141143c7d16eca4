"""Finds the scales of a population by short runs, and plans histories of the right length for it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.model import Model
from tunedwaves.simulation.mutations import guess_pair_time
from tunedwaves.simulation.populations.engine import Engine, History, Schedule
from tunedwaves.simulation.populations.grid import Bearings, Grid, choose_grid
from tunedwaves.simulation.scales import Scales

# In pair times. Trees older than this are about three in e¹², and the start is forgotten long before.
BURN_IN = 12
_PILOT_TREES, _PILOT_SAMPLES, _PILOT_UPDATES, _MOST_PILOTS = 40, 6, 1e9, 12
# A grid serves if the pair time and the step that it leads to are within this factor of its own.
_CLOSE = 1.35
# A grid with a larger relative error says nothing.
_LARGEST_BIAS = 0.5


def pair_time_of(lengths: Floats) -> Floats:
    """From branch lengths along the last axis: a branch above k of n leaves parts k(n − k) pairs."""
    n = lengths.shape[-1] + 1
    k = np.arange(1, n)
    return lengths @ (k * (n - k)) / (n * (n - 1))


@dataclass(frozen=True, eq=False)
class Pilot:
    """A grid that fits. One pair time takes `steps` steps, `updates` updates and `memory` bytes on it."""

    grid: Grid
    bearings: Bearings
    steps: float
    updates: float
    memory: float

    @classmethod
    def of(cls, model: Model, size: float, fineness: float, engine: Engine) -> "Pilot":
        """It depends on no seed, so every rank and every resumed run finds the same."""
        bearings = Bearings(_guess(model, size))
        grid = choose_grid(model, size, bearings, fineness)
        for attempt in range(_MOST_PILOTS):
            steps = bearings.pair_time / grid.time_step
            schedule = Schedule(
                math.ceil(6 * steps), math.ceil(steps / 2), _PILOT_TREES, _PILOT_SAMPLES, 0, 1, _PILOT_UPDATES
            )
            history = engine.run(grid.rules, schedule, seed=attempt)
            found = _bearings(grid, history)
            if attempt >= _MOST_PILOTS // 2:
                # The pair time can sit at a threshold, on either side of which the grids differ.
                found = replace(found, pair_time=math.sqrt(found.pair_time * bearings.pair_time))
            better = choose_grid(model, size, found, fineness)
            ratios = found.pair_time / bearings.pair_time, better.time_step / grid.time_step
            if np.abs(np.log(ratios)).max() < math.log(_CLOSE) * (1 + attempt / 4):
                if better.bias > _LARGEST_BIAS:
                    raise InputError(
                        f"effects below {better.spacing:.2g} and far larger ones both shape this population, "
                        "and no lattice holds both. Leave out the largest gains, or the smallest effects"
                    )
                steps = found.pair_time / better.time_step
                share = steps / (schedule.burn_in + schedule.gap * schedule.trees)
                return cls(better, found, steps, history.updates * share, history.used * share)
            bearings, grid = found, better
        raise ConvergenceError("short runs of this population do not agree on the time to a common ancestor")


def _bearings(grid: Grid, history: History) -> Bearings:
    schedule = history.schedule
    steps = schedule.gap * schedule.trees
    return Bearings(
        float(pair_time_of(history.lengths)) / schedule.trees * grid.time_step,
        history.lead / steps * grid.spacing,
        history.variance / steps * grid.spacing**2,
    )


def _guess(model: Model, size: float) -> float:
    if model.growth._endless_bulk:
        return min(Scales.at_size(model, size).coalescence_time / 3, 3 * size / model.offspring_variance)
    return guess_pair_time(model, size)
