"""The function w on the simulator's own lattice, by running −∂w/∂t = (L† + γ − w) w backwards."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.simulation.course import TimeCourse
from tunedwaves.simulation.lattice import Lattice, MeanStep

type Weight = Callable[[Floats, float], Floats]

# w may take this many steps, and this many products of a site with a site: some seconds either way.
_MOST_STEPS, _MOST_PRODUCTS = 300_000, 3e10
# It needs about this many mixing times or periods.
_LEAST_BLOCKS = 10
_TOLERANCE = 1e-5
_TINY = 1e-200


_TOO_SLOW = (
    "this wave relaxes too slowly for the simulator to tune it, because it nearly stands still or is nearly "
    "neutral. Give the solver's fixation_probability as the weight; or, unless the law of growth or a "
    "factor is your own, use fixed_size"
)


def _most_steps(lattice: Lattice) -> int:
    return int(min(_MOST_STEPS, _MOST_PRODUCTS / len(lattice.x) ** 2))


def check_tunable(lattice: Lattice, mixing_time: float) -> None:
    """Refuse at once a wave whose w could not settle."""
    slowest = np.abs(lattice.sliding[lattice.sliding != 0]).min(initial=math.inf)
    if lattice.spacing / slowest > lattice.time_step * _most_steps(lattice) / _LEAST_BLOCKS:
        raise InputError(
            "without diffusion, a wave this close to standing still crosses a lattice site too slowly "
            "to be simulated; use fixed_size, or a speed further from the drift"
        )
    if mixing_time > lattice.time_step * _most_steps(lattice) / _LEAST_BLOCKS:
        raise InputError(_TOO_SLOW)


class _Backwards:
    """Steps of one type's w. A whole number of them slides the sites by one spacing, if they slide at all."""

    def __init__(self, lattice: Lattice, index: int) -> None:
        self.sliding = lattice.sliding[index].item()
        crossing = lattice.spacing / abs(self.sliding) if self.sliding else lattice.time_step
        self.period = math.ceil(crossing / lattice.time_step - 1e-9)
        self.time = crossing / self.period
        one_type = slice(index, index + 1)
        self.lattice = replace(
            lattice,
            models=lattice.models[one_type],
            kernels=lattice.kernels[one_type],
            modulations=lattice.modulations[one_type],
            time_step=self.time,
        )
        self._mean = MeanStep(self.lattice, self.time)

    def offset(self, count: int) -> float:
        """That of the sites, `count` steps before the end."""
        return self.sliding * self.time * (self.period // 2 - count % self.period)

    def step(self, w: Floats, count: int, control: float) -> Floats:
        """From `count` steps before the end to one more."""
        w = w / (1 + self.time / 2 * w)
        start = np.full((1, 1, 1), self.offset(count) - self.sliding * self.time)
        w = self._mean.adjoint(w[None, None], start)[0, 0] * math.exp(control * self.time)
        w = np.maximum(w / (1 + self.time / 2 * w), _TINY)
        if self.sliding and (count + 1) % self.period == 0:
            w = np.append(_TINY, w[:-1]) if self.sliding < 0 else np.append(w[1:], w[-1])
        return w

    def steady(self, control: float, mixing_time: float) -> Floats:
        """The w that one period maps to itself. It is approached from above, so never taken for w = 0."""
        growth = self.lattice.growths[0](self.lattice.x)
        scale = growth.max() + max(control, 0)
        w = np.maximum(growth + control, 0) + scale / 100
        block = self.period * math.ceil(mixing_time / (self.period * self.time))
        earlier = None
        for _ in range(max(_most_steps(self.lattice) // block, _LEAST_BLOCKS)):
            before = w
            for count in range(block):
                w = self.step(w, count, control)
            change = np.log(w / before)
            if w.max() < 1e-10 * scale:
                return np.full_like(w, _TINY)
            if np.abs(change).max() < 1e-11:
                return w
            if earlier is not None and 0 < (ratio := change @ earlier / (earlier @ earlier)) < 1:
                remainder = change * ratio / (1 - ratio)
                if np.abs(remainder).max() < _TOLERANCE:
                    return w
                if np.abs(change - ratio * earlier).max() < 0.05 * (1 - ratio) * np.abs(change).max():
                    # Only the slowest mode is left, so its geometric series can be summed.
                    w, earlier = w * np.exp(remainder / max(1, np.abs(remainder).max())), None
                    continue
            earlier = change
        raise InputError(_TOO_SLOW)


def steady_w(lattice: Lattice, index: int, mixing_time: float) -> Weight:
    """The steady w of one type, at any x. The sites of all the steps of a period make one fine table."""
    backwards = _Backwards(lattice, index)
    rows = [backwards.steady(0.0, mixing_time)]
    for count in range(backwards.period - 1):
        rows.append(backwards.step(rows[-1], count, 0.0))
    points = np.concatenate([lattice.x + backwards.offset(count) for count in range(len(rows))])
    rising = np.argsort(points)
    points, logs = points[rising], np.log(np.concatenate(rows))[rising]
    return lambda x, time: np.exp(_interpolate(x, points, logs))


def controlled_w(
    lattice: Lattice, index: int, mixing_time: float, control: TimeCourse, duration: float
) -> Weight:
    """w(x, t) under the control γ(t), ending in the steady w for the last value of γ."""
    backwards = _Backwards(lattice, index)
    rows = [backwards.steady(np.asarray(control.at(duration)).item(), mixing_time)]
    for count in range(math.ceil(duration / backwards.time) + 1):
        end = duration - count * backwards.time
        rows.append(backwards.step(rows[-1], count, control.mean(end - backwards.time, end).item()))
    logs = np.log(rows)

    def w(x: Floats, time: float) -> Floats:
        count, part = divmod(max(duration - time, 0) / backwards.time, 1)
        pair = int(count), int(count) + 1
        # Between two steps w is smooth along the path of a site, though it may not be at a fixed x.
        paths = [x + backwards.sliding * backwards.time * (count + part - row) for row in pair]
        later, earlier = (
            _interpolate(path, lattice.x + backwards.offset(row), logs[row])
            for path, row in zip(paths, pair, strict=True)
        )
        return np.exp(later + part * (earlier - later))

    return w


def _interpolate(x: Floats, points: Floats, values: Floats) -> Floats:
    """Cubic interpolation between evenly spaced points, and a constant beyond them."""
    place = np.clip((x - points[0]) / (points[1] - points[0]), 0, len(points) - 1)
    cell = np.minimum(np.maximum(place.astype(int), 1), len(points) - 3)
    a, b, c, d, t = values[cell - 1], values[cell], values[cell + 1], values[cell + 2], place - cell
    cubic = b + t * (c - b + (t - 1) / 2 * (a - 2 * b + c + (t + 1) / 3 * (d - a + 3 * (b - c))))
    # ln w plunges at the back of the lattice, where a cubic would overshoot.
    return np.where(np.abs(a - 2 * b + c) > 2, np.minimum(cubic, np.maximum(b, np.maximum(c, d))), cubic)
