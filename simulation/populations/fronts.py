"""Follows the front of an invasion, and measures how it diffuses about its mean path."""

import ctypes
import math
from collections.abc import Callable

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.models.model import Model
from tunedwaves.simulation.populations.engine import MOST_SITES
from tunedwaves.simulation.populations.experiment import key_of, loops
from tunedwaves.simulation.populations.grid import invasion_grid
from tunedwaves.simulation.scales import Scales
from tunedwaves.simulation.statistics import Measurement, jackknife

# The loops hand back after this many steps.
_STEPS_PER_PAUSE = 20_000
# A leap comes about once in a coalescence time. This many of those give an error that can be trusted.
_LEAPS = 100
# Of the length of one leg and of two, and of their squares.
_MEANS = 4


class Invasion:
    """It starts from about the steady shape. The front stands where `size` individuals lie ahead of it.

    Its path is cut into legs, each as long as the front needs to forget its shape. The first is left out.
    """

    def __init__(self, model: Model, size: float, times: Floats, fineness: float = 1.0) -> None:
        self.times, self.grid, scales = (
            times,
            invasion_grid(model, size, fineness),
            Scales.at_size(model, size),
        )
        step = self.grid.time_step
        leg, last = math.ceil(scales.burn_in / step), math.ceil(times[-1] / step)
        self.leg, self._ends = leg * step, np.arange(leg, last + 1, leg)
        self.size, self.legs = size, len(self._ends) - 1
        self.legs_needed = _LEAPS * scales.coalescence_time / self.leg
        asked = np.floor(times / step), np.ceil(times / step)
        self._marks = np.unique(np.concatenate([*asked, self._ends, np.arange(0, last, _STEPS_PER_PAUSE)]))
        log_size = math.log(size * model.growth._ceiling / model.offspring_variance)
        # Brunet, Derrida, Mueller and Munier, Phys. Rev. E 73:056126 (2006), for a variance of 2Dt.
        spread = float(scales.frame.symbol(Scales(model, model.speed_range[1]).slope, 2)) / 2
        self.diffusion_law = math.pi**4 * spread / (3 * log_size**3) if log_size > 1 else None
        self._library, self._memory = loops()

    def run(self, seed: int, replicates: range, report: Callable[[float], object]) -> Floats:
        """For each replicate, the position at each time, and then means over its legs."""
        rows = [self._follow(seed, index, report) for index in replicates]
        return np.reshape(rows, (1, len(replicates), len(self.times) + _MEANS))

    def _follow(self, seed: int, index: int, report: Callable[[float], object]) -> Floats:
        grid, marks, whole = self.grid, self._marks, ctypes.c_int64
        steps, sites = np.diff(marks, prepend=0), np.empty(len(marks))
        starts = np.flatnonzero(marks % _STEPS_PER_PAUSE == 0).tolist()
        for start, stop in zip(starts, [*starts[1:], len(marks)], strict=True):
            part = steps[start:stop].ctypes, sites[start:stop].ctypes, whole(stop - start)
            run = whole(key_of(seed)), whole(index), not start
            if self._library.follow_front(ctypes.byref(grid.rules), self._memory, *run, *part):
                raise ConvergenceError(f"the population has spread over more than {MOST_SITES} classes")
            report(steps[start:stop].sum() / marks[-1])
        path = (sites - sites[0]) * grid.spacing + grid.speed * grid.time_step * marks
        legs = np.diff(np.interp(self._ends, marks, path))
        pairs = legs[1:] + legs[:-1]
        means = [(each**power).sum() / max(len(each), 1) for each in (legs, pairs) for power in (1, 2)]
        return np.append(np.interp(self.times / grid.time_step, marks, path), means)

    def motion(self, found: Floats) -> dict[str, Measurement]:
        """From what `run` found. It needs two replicates and three legs, and is empty otherwise."""
        means = found[0, :, -_MEANS:]
        if self.legs < 2 or len(means) < 2:
            return {}
        counts, (first, *others) = np.ones(len(means)), means.T

        def diffusion(one: Floats, one_squared: Floats, two: Floats, two_squared: Floats) -> Floats:
            # The front's jitter adds the same to the variance of one leg and of two, and so drops out.
            freedom = 1 - 3 / (self.legs * len(means))
            return np.maximum(two_squared - two**2 - one_squared + one**2, 0) / (2 * self.leg * freedom)

        return {
            "speed": jackknife(lambda mean: mean / self.leg, counts, first),
            "diffusion_constant": jackknife(diffusion, counts, first, *others),
        }
