"""The wave of a given size for any operator, by its speed or by an offset to its growth. In reduced units.

A sketch finds the parameter roughly. From there w is pinned, and its level is tuned until the size is right.
"""

import math
from collections.abc import Callable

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

# In ln N. The sketch is off by about this much anyway.
_SKETCH_MISS = 0.1
# Below this share of the confinement, the margin only scales w.
_LINEAR = 0.02
# One step moves ln w by at most this, unless it only scales.
_LONGEST_SHIFT, _MOST_SHIFTS = 1.5, 40
_ROUGH_RTOL = 1e-3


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
    return miss / (3 + abs(miss))


def _bracketed(pin: Pin, log_size: float, start: float, ends: tuple[float, float]) -> float:
    """The parameter by the sketch. The size rises from the first of the `ends` to the second."""
    side = 1 if ends[1] > ends[0] else -1

    def excess(value: float) -> float:
        return side * _excess(pin.frame(value), log_size)

    sign, near, far = np.sign(excess(start)), start, start
    end = min(ends) if sign > 0 else max(ends)
    for step in 2.0 ** np.arange(-1, 24):
        if not sign or np.sign(excess(far)) != sign:
            return rising_root(excess, min(near, far), max(near, far), 1e-12) if sign else start
        if abs(end - far) < 1e-5 * abs(end - start):
            break
        near, far = far, far - sign * min(step, 0.75 * abs(end - far))
        if far == near:
            break
    raise SizeOutOfRangeError(sketch_of(pin.frame(far)).log_size)


def pin_for_offset(model: Model, speed: float, log_size: float) -> Pin:
    growth, kernel = model.growth, model.kernel
    pin, most = Pin(Frame.of(growth, kernel, speed), is_offset=True), -growth._floor
    if math.isfinite(growth._ceiling):
        raised = Speeds(growth._with_cost(growth._ceiling)[0], kernel)
        most = most if speed > raised.bounds[0].speed else min(most, -growth._ceiling)
    start = min(1 - growth._peak - pin.base.at(growth._centre).lowest_symbol, (most - growth._peak) / 2)
    pin.value = _bracketed(pin, log_size, start, (most, -growth._peak))
    return pin


def pin_for_speed(model: Model, log_size: float) -> Pin:
    """Where two speeds give this size, the faster."""
    speeds = speeds_of(model.growth, model.kernel)
    pin, (low, high) = Pin(Frame.of(model.growth, model.kernel, 0.0), is_offset=False), speeds.bounds
    slowest = low.speed if model.growth._ceiling >= 0 or model.growth._endless_bulk else speeds.easiest
    pin.value = _bracketed(pin, log_size, slowest + min(1, (high.speed - slowest) / 2), (slowest, high.speed))
    return pin


class _LevelTuning:
    """On each mesh, shifts the pinned ln w until ln N is the `target`. One falls as the other rises."""

    def __init__(self, pin: Pin, tolerance: float) -> None:
        self.pin, self.target, self._tolerance, self._slope = pin, 0.0, tolerance, 1.0

    def tune(self, mesh: WaveOnMesh) -> None:
        confinement = sketch_of(mesh.wave.frame).chain.confinement
        for _ in range(_MOST_SHIFTS):
            if abs(miss := mesh.wave.log_size - self.target) <= self._tolerance:
                return
            scales = mesh.wave.sampled_log_w.max() < math.log(5 * _LINEAR * confinement + 1e-300)
            shift = float(np.clip(miss / self._slope, -np.inf if scales else -_LONGEST_SHIFT, _LONGEST_SHIFT))
            fall = self.target + miss - mesh.shift(shift).log_size
            if abs(fall) > 10 * self._tolerance:
                self._slope = float(np.clip(fall / shift, 0.05, 20))

    def gives_up(self, wave: FirstOrder, error: float) -> bool:
        return False


def find_size(
    pin: Pin, log_size: float, order: int, rtol: float, comm: MPI.Comm, options: MeshOptions
) -> tuple[Steady, float, float]:
    """The wave with this ln N̄, the value of the parameter, and the error of that."""
    accuracy, tolerance = tolerances.for_search(rtol), tolerances.SEARCH_MISS * rtol
    tuning, found = _LevelTuning(pin, tolerance / 3), list[Steady]()
    pin.place = sketch_of(pin.frame(pin.value)).ancestral_home

    def misses(
        order: int, accuracy: float, mesh: MeshOptions, *, fields: bool = False
    ) -> Callable[[float], float]:
        def miss(first_log_size: float) -> float:
            tuning.target, start = first_log_size, found[0].first if found else None
            frame = pin.frame(pin.value)
            found[:] = [solve_steady(frame, order, accuracy, comm, mesh, start, fields=fields, tuning=tuning)]
            value, error = found[0].log_mean_size - log_size, found[0].log_size_error
            # A size that could not be found to this accuracy cannot be matched to it either.
            return 0.0 if error > 3 * accuracy and abs(value) < error / 3 else value

        return miss

    root, ends = Root(log_size, 1.0, 0.0), (-math.inf, math.inf)
    if order > 1:
        if rtol < _ROUGH_RTOL / 3:
            root = find_root(misses(order, _ROUGH_RTOL, AUTOMATIC), root, ends, _ROUGH_RTOL)
        root = find_root(misses(order, accuracy, options), root, ends, tolerance)
    if order == 1 or pin.base.jumps:
        misses(order, accuracy, options, fields=True)(root.t)
    steady = found[0]
    if (miss := abs(steady.log_mean_size - log_size)) > tolerance + steady.log_size_error:
        raise ConvergenceError(f"the search for this size stalled, with ln N off by {miss:.1e}")
    # By first-order perturbation theory, growth must make up for the change in the ancestors' culling.
    response = steady.first.mean_w / (1 if pin.is_offset else abs(steady.first.mean_slope) + 1e-300)
    error = 2 * abs(pin.gap) + 2 * response * (miss + steady.log_size_error) / min(root.slope, 1)
    return steady, pin.value, error + 1e-12 * (1 + abs(pin.value))
