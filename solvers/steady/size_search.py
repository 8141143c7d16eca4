"""The wave of a given size for any operator, by its speed or by an offset to its growth. In reduced units.

A sketch finds the parameter roughly. Near the edge of existence, w is then pinned and its level is tuned.
Elsewhere the parameter itself is.
"""

import math
from abc import ABC, abstractmethod
from functools import partial

from mpi4py import MPI

import numpy as np

from tunedwaves.models.arrays import rising_root
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.models.sketch import sketch_of
from tunedwaves.models.speeds import Speeds, speeds_of
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.line.on_mesh import WaveOnMesh
from tunedwaves.solvers.line.pin import Pin
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.mesh_options import AUTOMATIC, MeshOptions
from tunedwaves.solvers.steady.orders import solve_steady
from tunedwaves.solvers.steady.result import Steady
from tunedwaves.solvers.steady.roots import Root, find_root

# In ln N. How far the sketch is commonly off, and how far it can be.
_SKETCH_MISS, _SKETCH_ERROR = 0.2, 1.5
# Below this share of the confinement, the margin only scales w.
_LINEAR = 0.02
# Below this share, w is pinned.
_NEAR_EDGE = 0.1
# One step moves ln w by at most this, unless it only scales.
_LONGEST_SHIFT, _MOST_SHIFTS = 1.0, 40
_ROUGH_RTOL = 1e-3
# Not round, so that no trial lands on the very limit of a front.
_FIRST_SPEED = 0.937
# A mesh serves this far in ln N.
_MESH_REACH = 0.5
# The search keeps to this share of the way to the ends of the range.
_INSIDE = 0.999


class SizeOutOfRangeError(InputError):
    """`log_size` is about the nearest size that has a wave."""

    def __init__(self, log_size: float) -> None:
        super().__init__("no wave has this size")
        self.log_size = log_size


def _excess(frame: Frame, log_size: float) -> float:
    """Positive if the sketch is too large or has no wave, and 0 if it is near enough."""
    sketch = sketch_of(frame)
    margin, scale = sketch.chain.margin, sketch.chain.confinement
    if margin < -_LINEAR * scale:
        return 1 - margin / (scale - margin)
    miss = sketch.log_size - log_size
    if abs(miss) < _SKETCH_MISS or (miss < 0 and margin < _LINEAR * scale):
        return 0.0
    return math.asinh((log_size + miss) / 3) - math.asinh(log_size / 3)


def _bracketed(pin: Pin, log_size: float, start: float) -> float:
    """The parameter by the sketch, or else one near the end of its range."""
    ends = pin.ends
    side = 1 if ends[1] > ends[0] else -1

    def excess(value: float) -> float:
        return side * _excess(pin.frame(value), log_size)

    sign, near, far = np.sign(excess(start)), start, start
    end = min(ends) if sign > 0 else max(ends)
    for step in 3.0 ** np.arange(15):
        if not sign or np.sign(excess(far)) != sign:
            return rising_root(excess, min(near, far), max(near, far), 1e-12) if sign else start
        if abs(end - far) < 1e-4 * min(abs(end - start), 1):
            break
        near, far = far, far - sign * min(step, 0.75 * abs(end - far))
    if abs((nearest := sketch_of(pin.frame(far)).log_size) - log_size) > _SKETCH_ERROR:
        raise SizeOutOfRangeError(nearest)
    return far


def pin_for_offset(model: Model, speed: float, log_size: float) -> Pin:
    growth, kernel = model.growth, model.kernel
    pin, most = Pin(Frame.of(growth, kernel, speed), is_offset=True), -growth._floor
    if math.isfinite(growth._ceiling):
        raised = Speeds(growth._with_cost(growth._ceiling)[0], kernel)
        most = most if speed > raised.bounds[0].speed else min(most, -growth._ceiling)
    start = min(1 - growth._peak - pin.base.at(growth._centre).lowest_symbol, (most - growth._peak) / 2)
    pin.ends = most, -growth._peak
    pin.value = _bracketed(pin, log_size, start)
    return pin


def pin_for_speed(model: Model, log_size: float) -> Pin:
    """Where two speeds give this size, the faster."""
    speeds = speeds_of(model.growth, model.kernel)
    pin, (low, high) = Pin(Frame.of(model.growth, model.kernel, 0.0), is_offset=False), speeds.bounds
    one_sided = max(model.growth._floor, model.growth._ceiling) >= 0
    origin, nearest = low.speed if one_sided else speeds.easiest, math.nan
    # Towards a speed that only one-sided jumps rule out, the size hardly grows.
    for end in [high.speed] if one_sided else sorted([high.speed, low.speed], key=math.isfinite):
        pin.ends = origin, end
        try:
            pin.value = _bracketed(
                pin, log_size, origin + float(np.clip((end - origin) / 2, -_FIRST_SPEED, _FIRST_SPEED))
            )
            return pin
        except SizeOutOfRangeError as error:
            nearest = error.log_size
    raise SizeOutOfRangeError(nearest)


class _Search(ABC):
    """In a coordinate t in which ln N rises with a slope of about 1. `found` is the latest wave.

    It tunes order 1 on each mesh, where another trial costs a fraction of the first.
    """

    pin: Pin | None = None
    found: Steady | None = None
    ends = -math.inf, math.inf

    def __init__(self, parameter: Pin, log_size: float, tolerance: float, comm: MPI.Comm) -> None:
        self._parameter, self._log_size, self._tolerance, self._comm = parameter, log_size, tolerance, comm

    def miss(self, t: float, order: int, rtol: float, options: MeshOptions, *, fields: bool = False) -> float:
        self._t, self._order, start = t, order, self.found.first if self.found else None
        self.found = solve_steady(
            self._frame(t), order, rtol, self._comm, options, start, fields=fields, tuning=self
        )
        value, error = self.found.log_mean_size - self._log_size, self.found.log_size_error
        # A size that could not be found to this accuracy cannot be matched to it either.
        matched = abs(value) < (error / 3 if error > 3 * rtol else self._tolerance)
        return 0.0 if matched else value + t - self._t

    def gives_up(self, wave: FirstOrder, error: float) -> bool:
        return False

    @abstractmethod
    def _frame(self, t: float) -> Frame: ...

    @abstractmethod
    def tune(self, mesh: WaveOnMesh) -> None: ...

    @abstractmethod
    def response(self, first: FirstOrder) -> float:
        """Of the parameter to ln N."""


class _AtTheEdge(_Search):
    """t is added to ln N at order 1, which falls as the pinned ln w rises."""

    def __init__(self, parameter: Pin, log_size: float, tolerance: float, comm: MPI.Comm) -> None:
        super().__init__(parameter, log_size, tolerance, comm)
        sketch, self.pin, self._slope = sketch_of(self._frame(0)), parameter, 1.0
        parameter.place, self._confinement = sketch.ancestral_home, sketch.chain.confinement

    def _frame(self, t: float) -> Frame:
        return self._parameter.frame(self._parameter.value)

    def tune(self, mesh: WaveOnMesh) -> None:
        target = self._log_size + self._t
        for _ in range(_MOST_SHIFTS):
            if abs(miss := mesh.wave.log_size - target) <= self._tolerance / 3:
                return
            scales = mesh.wave.sampled_log_w.max() < math.log(_NEAR_EDGE * self._confinement)
            shift = float(np.clip(miss / self._slope, -np.inf if scales else -_LONGEST_SHIFT, _LONGEST_SHIFT))
            fall = target + miss - mesh.shift(shift).log_size
            if abs(fall) > 10 * self._tolerance:
                self._slope = float(np.clip(fall / shift, 0.05, 20))

    def response(self, first: FirstOrder) -> float:
        # By first-order perturbation theory, growth must make up for the change in the ancestors' culling.
        return first.mean_w / (1 if self._parameter.is_offset else abs(first.mean_slope) + 1e-300)


class _Inside(_Search):
    """t is linear in the parameter."""

    def __init__(self, parameter: Pin, log_size: float, tolerance: float, comm: MPI.Comm) -> None:
        super().__init__(parameter, log_size, tolerance, comm)
        self._origin, self._slope, room = parameter.value, 1.0, parameter.ends[0] - parameter.value
        here, step = sketch_of(parameter.frame(self._origin)).log_size, 0.02 * (1 + abs(self._origin))
        # The sketch is noisy, so its slope needs a step that changes the size by a good part.
        for _ in range(4):
            step = math.copysign(min(abs(step), abs(room) / 2), room)
            change = max(here - sketch_of(parameter.frame(self._origin + step)).log_size, 0.01)
            self._unit = step = -step / change
            if 0.15 < change < 2:
                break
        low, high = (_INSIDE * (end - self._origin) / self._unit for end in parameter.ends)
        self.ends = low, high

    def _frame(self, t: float) -> Frame:
        self._t, self._parameter.value = t, self._origin + t * self._unit
        return self._parameter.frame(self._parameter.value)

    def tune(self, mesh: WaveOnMesh) -> None:
        solved = self._t
        if self._order > 1 or abs(miss := mesh.wave.log_size - self._log_size) > _MESH_REACH:
            return

        def miss_at(t: float) -> float:
            nonlocal solved
            wave, solved = mesh.move_to(self._frame(t)), t
            return wave.log_size - self._log_size

        # Where the size hardly depends on the offset, a small change of it moves the wave off the mesh.
        reach = min(2 * _MESH_REACH, mesh.wave.mean_w / abs(self._unit))
        low, high = np.clip([solved - reach, solved + reach], *self.ends)
        try:
            start, tolerance = Root(solved, self._slope, miss), self._tolerance / 3
            self._slope = find_root(miss_at, start, (low, high), tolerance, patient=False).slope
        except ConvergenceError:
            miss_at(solved)

    def response(self, first: FirstOrder) -> float:
        return abs(self._unit) / self._slope


def find_size(
    pin: Pin, log_size: float, order: int, rtol: float, comm: MPI.Comm, options: MeshOptions
) -> tuple[Steady, float, float]:
    """The wave with this ln N̄, the value of the parameter, and the error of that."""
    accuracy, tolerance = tolerances.for_search(rtol), tolerances.SEARCH_MISS * rtol
    chain = sketch_of(pin.frame(pin.value)).chain
    kind = _AtTheEdge if chain.margin < _NEAR_EDGE * chain.confinement else _Inside
    search, root = kind(pin, log_size, tolerance, comm), Root(0.0, 1.0, 0.0)
    if order > 1 and rtol < _ROUGH_RTOL / 3:
        rough = partial(search.miss, order=order, rtol=_ROUGH_RTOL, options=AUTOMATIC)
        root = find_root(rough, root, search.ends, _ROUGH_RTOL)
    miss = partial(search.miss, order=order, rtol=accuracy, options=options)
    root = find_root(miss, root, search.ends, tolerance)
    if order > 1 and pin.base.jumps:
        miss(root.t, fields=True)
    steady = search.found
    assert steady is not None
    if (missed := abs(steady.log_mean_size - log_size)) > tolerance + steady.log_size_error:
        raise SizeOutOfRangeError(steady.log_mean_size)
    error = (
        2 * abs(pin.gap) + 2 * search.response(steady.first) * (missed + steady.log_size_error) / root.slope
    )
    return steady, pin.value, error + 1e-12 * (1 + abs(pin.value))
