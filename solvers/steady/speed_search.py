"""The speed at which a wave has a given size, in reduced units with an offspring variance of 1."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.line.adaptive import solve_first_order
from tunedwaves.solvers.line.coverage import Coverage, Extent
from tunedwaves.solvers.line.errors import DEEP, SHALLOW
from tunedwaves.solvers.line.on_mesh import WaveOnMesh
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.line.wkb import wkb_wave
from tunedwaves.solvers.mesh_options import AUTOMATIC, MeshOptions
from tunedwaves.solvers.steady.orders import solve_steady
from tunedwaves.solvers.steady.result import Steady
from tunedwaves.solvers.steady.roots import Root, find_root
from tunedwaves.solvers.steady.speed_scale import SpeedScale

_ROUGH_RTOL = 1e-3
# A mesh serves this far in t, and this far in ln N, which moves the tip by about its width.
_MESH_REACH, _MESH_MISS = 0.8, 1.6
# In ln N and in t. The WKB wave is off by more than this anyway.
_WKB_MISS, _WKB_RESOLUTION = 0.8, 0.02
# A miss this many times its error is known well enough to step from.
_CLEAR = 30.0


def _wkb_log_size(frame: Frame) -> float:
    return wkb_wave(frame, extent=Extent.of(frame, Coverage.TIP)).log_size


class _Search:
    """For the wave whose ln N is the `target`. `latest` is the last one solved at order 1."""

    def __init__(self, model: Model, target: float, comm: MPI.Comm, start: FirstOrder | None) -> None:
        self._target, self._comm, self.latest = target, comm, start
        self.scale = SpeedScale.of(model).for_size(target)

    def miss(self, log_size: float) -> float:
        """Compressed far from the root, because ln N grows exponentially with t."""
        return math.hypot(10, self._target) * (math.asinh(log_size / 10) - math.asinh(self._target / 10))

    def by_wkb(self) -> Root:
        scale, known, target = self.scale, self.latest, self._target
        # The WKB wave is off by about as much as it was for the neighbouring wave.
        bias = 0.0 if known is None else float(np.clip(known.log_size - _wkb_log_size(known.frame), -3, 3))

        def miss(t: float) -> float:
            return self.miss(_wkb_log_size(scale.frame(t)) + bias)

        (t, slope), ends = scale.start(target), (scale.ends[0], scale.fastest(target))
        root = find_root(miss, Root(min(t, ends[1]), slope, 0.0), ends, _WKB_MISS, _WKB_RESOLUTION)
        root = self.stepped(root) if root.is_within(_WKB_MISS) else root
        # The WKB wave jumps where it changes its picture, so its slope is not to be trusted far.
        return Root(root.t, float(np.clip(root.slope, 0.5, 10 + 3 * abs(target))), 0.0)

    def first_order(
        self, rtol: float, tolerance: float, options: MeshOptions = AUTOMATIC, *, fields: bool = False
    ) -> Root:
        """Each mesh serves the speeds near its own, so that one is mostly enough."""
        depth, coverage = (DEEP, Coverage.BULK) if fields else (SHALLOW, Coverage.TIP)
        tuning = _SpeedTuning(self, self.by_wkb(), tolerance)

        def miss(t: float) -> float:
            frame = tuning.frame(t)
            self.latest = solve_first_order(
                frame,
                rtol,
                self._comm,
                options,
                depth=depth,
                start=self.latest,
                coverage=coverage,
                tuning=tuning,
            )
            root = tuning.end(self.latest)
            return 0.0 if root.is_within(tolerance) else root.miss + root.slope * (t - root.t)

        find_root(miss, tuning.root, self.scale.ends, tolerance, blind=True)
        return tuning.root

    def stepped(self, root: Root) -> Root:
        return Root(float(np.clip(root.t - root.miss / root.slope, *self.scale.ends)), root.slope, 0.0)

    def check(self, root: Root, tolerance: float) -> None:
        if abs(root.miss) > tolerance:
            raise InputError(self.scale.why_out_of_range(too_small=root.miss > 0))

    def speed(self, root: Root, frame: Frame, size_error: float) -> tuple[float, float]:
        """With its error."""
        scale = self.scale
        # The slope is only a secant's, so it gets a margin.
        shift = 1.5 * (abs(root.miss) + size_error) / root.slope
        speed, nominal = frame.speed + scale.model.kernel._drift, scale.speed(root.t)
        return speed, abs(scale.speed(root.t + shift) - nominal) + abs(speed - nominal)


class _SpeedTuning:
    """The search on one mesh. `root` is the last point of it."""

    pin = None

    def __init__(self, search: _Search, start: Root, tolerance: float) -> None:
        self._search, self.root, self._tolerance = search, start, tolerance
        self._coordinates: dict[float, float] = {}
        self._last: Root | None = None

    def frame(self, t: float) -> Frame:
        frame = self._search.scale.frame(t)
        self._coordinates[frame.speed] = t
        return frame

    def _root_at(self, wave: FirstOrder) -> Root:
        return Root(self._coordinates[wave.frame.speed], self.root.slope, self._search.miss(wave.log_size))

    def tune(self, mesh: WaveOnMesh) -> None:
        wave, root, last = mesh.wave, self._root_at(mesh.wave), self._last
        if (
            last is not None
            and abs(root.miss - last.miss) > 0.1
            and (root.miss - last.miss) * (root.t - last.t) > 0
        ):
            root = replace(root, slope=(root.miss - last.miss) / (root.t - last.t))
        self.root, self._last, reach = root, None, min(_MESH_REACH, _MESH_MISS / root.slope)
        if abs(root.miss) > reach * root.slope:
            return

        def miss(t: float) -> float:
            frame = wave.frame if t == root.t else self.frame(t)
            return self._search.miss(mesh.move_to(frame).log_size)

        low, high = np.clip([root.t - 1.5 * reach, root.t + 1.5 * reach], *self._search.scale.ends)
        try:
            self.root = find_root(miss, root, (low, high), self._tolerance, patient=False)
        except ConvergenceError:
            # The mesh is too coarse for a smooth function of the speed. A finer one tries again.
            mesh.move_to(mesh.wave.frame)

    def gives_up(self, wave: FirstOrder, error: float) -> bool:
        return abs(self._root_at(wave).miss) > max(_CLEAR * error, 0.1)

    def end(self, wave: FirstOrder) -> Root:
        self.root = self._last = self._root_at(wave)
        return self.root


def find_speed(
    model: Model,
    log_size: float,
    order: int,
    rtol: float,
    comm: MPI.Comm,
    options: MeshOptions,
    start: FirstOrder | None = None,
) -> tuple[Steady, float, float]:
    """The wave with this ln N̄, its speed, and the error of that."""
    search = _Search(model, log_size, comm, start)
    scale, ends = search.scale, search.scale.ends
    accuracy, tolerance = tolerances.for_search(rtol), tolerances.SEARCH_MISS * rtol
    if order == 1 and options.mesh is None and options.domain is None and not options.min_unknowns:
        root = search.first_order(accuracy, tolerance, options, fields=True)
        search.check(root, tolerance)
        first = search.latest
        assert first is not None
        return Steady(first, 1), *search.speed(root, first.frame, first.errors["log_size"])
    root = search.first_order(_ROUGH_RTOL, 1e-3 if order == 1 else 0.03)
    found: list[tuple[Steady, float]] = []

    def miss(t: float, accuracy: float, mesh: MeshOptions, *, fields: bool = False) -> float:
        start, frame = found[0][0].first if found else search.latest, scale.frame(t)
        steady = solve_steady(frame, order, accuracy, comm, mesh, start, fields=fields)
        value, error = steady.log_mean_size, steady.log_size_error
        found[:] = [(steady, error)]
        # A size that could not be found to this accuracy cannot be matched to it either.
        return 0.0 if error > 3 * accuracy and abs(value - log_size) < error / 3 else search.miss(value)

    if abs(root.miss) < 3:
        if order > 1 and rtol < _ROUGH_RTOL / 3:
            root = find_root(lambda t: miss(t, _ROUGH_RTOL, MeshOptions()), search.stepped(root), ends, 1e-3)
        root = find_root(lambda t: miss(t, accuracy, options), search.stepped(root), ends, tolerance)
    search.check(root, tolerance)
    if order > 1 and model.kernel._jumps:
        root = Root(root.t, root.slope, miss(root.t, accuracy, options, fields=True))
    steady, error = found[0]
    return steady, *search.speed(root, steady.first.frame, error)
