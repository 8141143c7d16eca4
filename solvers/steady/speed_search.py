"""The speed at which a wave has a given size, in reduced units with an offspring variance of 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from tunedwaves.models.errors import InputError
from tunedwaves.models.formulas import sweep_speed
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.limits import speed_limits
from tunedwaves.solvers.line.adaptive import solve_first_order
from tunedwaves.solvers.line.errors import SHALLOW
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.line.wkb import WKBWave
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.steady.orders import solve_steady
from tunedwaves.solvers.steady.result import Steady
from tunedwaves.solvers.steady.roots import Root, find_root

_ROUGH_RTOL = 1e-3
# In the coordinate t. In a travelling wave, isolated sweeps would be faster by far more than this.
_NEARBY = 2.5
# On a lattice, the wave that moves with the drift is only a limit. Speeds this close to it are skipped.
_AT_REST = 1e-9


@dataclass(frozen=True)
class _Scale:
    """A coordinate t that runs over all real numbers as the speed runs over its range."""

    model: Model
    low: float
    high: float

    def speed(self, t: float) -> float:
        if math.isinf(self.high):
            return self.low + math.exp(t)
        return self.low + (self.high - self.low) / (1 + math.exp(-t))

    def coordinate(self, speed: float) -> float:
        return math.log(speed - self.low) - (0.0 if math.isinf(self.high) else math.log(self.high - speed))

    def of_isolated_sweeps(self, log_size: float) -> float:
        """Where mutations that never meet would put an adapting population of this size."""
        if not self.model.growth._is_fitness or log_size > 100:
            return math.inf
        speed = sweep_speed(self.frame(0.0), math.exp(log_size)) + self.model.kernel._drift
        return self.coordinate(speed) if self.low < speed < self.high else math.inf

    def frame(self, t: float) -> Frame:
        speed, drift = self.speed(t), self.model.kernel._drift
        frame = Frame.of(self.model.growth, self.model.kernel, speed)
        if frame.only_atoms and self.low < drift < self.high and abs(frame.speed) < _AT_REST:
            return Frame.of(self.model.growth, self.model.kernel, drift + _AT_REST)
        return frame


def _why_out_of_range(scale: _Scale, *, too_small: bool) -> str:
    if too_small:
        return "this size is too small: the wave would be no faster than the kernel's mean displacement"
    if math.isinf(scale.high):
        return "this size is too large: w would span more orders of magnitude than double precision resolves"
    if scale.high == scale.model.kernel._drift:
        return (
            "this size is too large: Muller's ratchet all but never clicks, so the speed is that of the "
            "drift (0 without one) to two parts in a million of the mutation pressure"
        )
    return "this size is too large: the speed is that of the deterministic front, to a part in ten million"


def find_first_order(
    model: Model, target: Callable[[float], float], rtol: float, comm: MPI.Comm, start: FirstOrder | None
) -> tuple[FirstOrder, float, float]:
    """The wave of order 1 whose ln N̄ is the `target` for its speed; that speed; and its error."""
    scale = _Scale(model, *model.speed_range)
    low, high = map(scale.coordinate, speed_limits(model))
    root = Root(float(np.clip(0.0, low, high)), 3.0, 0.0)
    stretch = math.hypot(1, target(scale.speed(root.t)) / 10)

    def compressed(value: float, t: float) -> float:
        return 10 * stretch * (math.asinh(value / 10) - math.asinh(target(scale.speed(t)) / 10))

    bias = 0.0 if start is None else float(np.clip(start.log_size - WKBWave(start.frame).log_size, -3, 3))
    root = find_root(
        lambda t: compressed(WKBWave(scale.frame(t)).log_size + bias, t), root, (low, high), 0.05, 0.02
    )
    root = Root(root.t, float(np.clip(root.slope, 0.5, 10 * stretch)), 0.0)
    latest = start

    def miss(t: float) -> float:
        nonlocal latest
        latest = solve_first_order(scale.frame(t), rtol, comm, depth=SHALLOW, start=latest)
        return compressed(latest.log_size, t)

    root = find_root(miss, root, (low, high), rtol, blind=True)
    if abs(root.miss) > rtol:
        raise InputError(_why_out_of_range(scale, too_small=root.miss > 0))
    assert latest is not None
    shift = 1.5 * (abs(root.miss) + latest.errors["log_size"]) / root.slope
    return latest, scale.speed(root.t), abs(scale.speed(root.t + shift) - scale.speed(root.t))


def find_speed(
    model: Model,
    log_size: float,
    order: int,
    rtol: float,
    comm: MPI.Comm,
    options: MeshOptions,
    *,
    fixed: bool,
    start: FirstOrder | None = None,
) -> tuple[Steady, float, float]:
    """The wave with this ln N̄, or this mean ln N if the size is `fixed`; its speed; and the error."""
    scale = _Scale(model, *model.speed_range)
    ends = tuple(map(scale.coordinate, speed_limits(model)))
    assert len(ends) == 2
    # The misses are compressed, because ln N grows exponentially with t.
    stretch = math.hypot(1, log_size / 10)

    def compressed(value: float) -> float:
        return 10 * stretch * (math.asinh(value / 10) - math.asinh(log_size / 10))

    root = Root(float(np.clip(0.0, *ends)), 3 * stretch, 0.0)
    # The WKB wave is off by about as much as it was for the neighbouring wave.
    bias = 0.0 if start is None else float(np.clip(start.log_size - WKBWave(start.frame).log_size, -3, 3))
    root = find_root(lambda t: compressed(WKBWave(scale.frame(t)).log_size + bias), root, ends, 0.05, 0.02)

    # The WKB wave jumps where it changes its picture, so its slope is not to be trusted far.
    root = Root(root.t, float(np.clip(root.slope, 0.5, 5 + abs(log_size))), 0.0)
    latest = start

    def rough_miss(t: float) -> float:
        nonlocal latest
        latest = solve_first_order(scale.frame(t), _ROUGH_RTOL, comm, depth=SHALLOW, start=latest)
        return compressed(latest.log_size)

    root = find_root(rough_miss, root, ends, 1e-3 if order == 1 else 0.03, blind=True)
    found: list[tuple[Steady, float]] = []

    def miss(t: float, accuracy: float, mesh: MeshOptions, *, fields: bool = False) -> float:
        start = found[0][0].first if found else latest
        steady = solve_steady(scale.frame(t), order, accuracy, comm, mesh, start, fields=fields)
        value, error = steady.mean_log_size() if fixed else (steady.log_mean_size, steady.log_size_error)
        found[:] = [(steady, error)]
        # A size that could not be found to this accuracy cannot be matched to it either.
        return 0.0 if error > 3 * accuracy and abs(value - log_size) < error / 3 else compressed(value)

    def stepped(root: Root) -> Root:
        return Root(float(np.clip(root.t - root.miss / root.slope, *ends)), root.slope, 0.0)

    accuracy = tolerances.for_search(rtol)
    sweeping = scale.of_isolated_sweeps(log_size) if fixed else math.inf
    # Where sweeps are isolated their speed is the answer, and order 2 is slow: one solve can confirm it.
    if ends[0] < sweeping < root.t + _NEARBY and abs(miss(sweeping, _ROUGH_RTOL, MeshOptions())) < 0.1 * rtol:
        root = Root(sweeping, root.slope, 0.0)
    elif abs(root.miss) < 3:
        if order > 1 and rtol < _ROUGH_RTOL / 3:
            root = find_root(lambda t: miss(t, _ROUGH_RTOL, MeshOptions()), stepped(root), ends, 1e-3)
        root = find_root(
            lambda t: miss(t, accuracy, options), stepped(root), ends, tolerances.SEARCH_MISS * rtol
        )
    if abs(root.miss) > tolerances.SEARCH_MISS * rtol:
        raise InputError(_why_out_of_range(scale, too_small=root.miss > 0))
    if order > 1 and (model.kernel._jumps or root.t == sweeping):
        root = Root(root.t, root.slope, miss(root.t, accuracy, options, fields=True))
    steady, error = found[0]
    # The slope is only a secant's, so it gets a margin.
    shift = 1.5 * (abs(root.miss) + error) / root.slope
    speed = steady.first.frame.speed + model.kernel._drift
    return (
        steady,
        speed,
        abs(scale.speed(root.t + shift) - scale.speed(root.t)) + abs(speed - scale.speed(root.t)),
    )
