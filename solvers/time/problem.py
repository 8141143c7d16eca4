"""A problem in time, as plain data in reduced units: the types, the schedule of parameters, and the start."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.time.samples import is_constant, smooth_stretches, value_at
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.models.growth import GrowthWithCost
from tunedwaves.models.kernels import Sum
from tunedwaves.models.model import Model
from tunedwaves.models.speeds import speeds_of
from tunedwaves.solvers.degrees import DEFAULT_DEGREE
from tunedwaves.solvers.line.coverage import is_wide
from tunedwaves.solvers.line.result import log_w_with_tails
from tunedwaves.solvers.time.habitat import Habitat


@dataclass(frozen=True, eq=False)
class Subpopulation:
    """A field that is followed forwards, of the type `kind`.

    It starts as `share`(x) times the `profile`, or times the resident's steady wave if it has none.
    `support` is the range in which the profile matters.
    """

    kind: int
    share: Piecewise
    profile: Piecewise | None = None
    support: tuple[float, ...] = ()


@dataclass(frozen=True)
class Parameters:
    """Those of one time. A habitat is read at the `time`."""

    speed: float
    control: float
    rate_factors: tuple[float, ...]
    time: float

    @classmethod
    def of(cls, values: Sequence[float], time: float) -> "Parameters":
        """From the values of a problem's `schedules`."""
        return cls(values[0], values[1], tuple(max(factor, 0.0) for factor in values[2:]), time)

    def factors(self, model: Model) -> tuple[float, ...]:
        """One for each term of the kernel."""
        return self.rate_factors * (len(model.kernel._parts) // len(self.rate_factors))


@dataclass(frozen=True, eq=False)
class Problem:
    """The resident is the first of the `models`. Subpopulations count in units of their `variances`.

    `rate_factors` has one entry for all terms of every kernel, or else one for each term.
    With edges of `bins`, the subpopulations are the types, and their moments of order 2 are followed.
    """

    models: tuple[Model, ...]
    variances: Floats
    costs: tuple[float, ...]
    speed: Piecewise
    control: Piecewise
    rate_factors: tuple[Piecewise, ...]
    times: Floats
    final_time: float
    subpopulations: tuple[Subpopulation, ...]
    order: int
    bins: Floats
    habitat: Habitat | None = None

    @property
    def paired(self) -> bool:
        return len(self.bins) > 0

    @property
    def of_labels(self) -> bool:
        return len(self.subpopulations) > len(self.models)

    @property
    def first_time(self) -> float:
        return float(self.times[0])

    @property
    def schedules(self) -> tuple[Piecewise, ...]:
        return self.speed, self.control, *self.rate_factors

    @cached_property
    def is_steady(self) -> bool:
        profiles = np.zeros(1) if self.habitat is None else self.habitat.profiles
        return not self._changing and bool((profiles == profiles[0]).all())

    @cached_property
    def _changing(self) -> list[Piecewise]:
        fields = self.schedules if self.habitat is None else (*self.schedules, self.habitat.pulse)
        return [each for each in fields if not is_constant(each)]

    @cached_property
    def stops(self) -> Floats:
        """The times that no step may cross, from the first to the final one."""
        ends = self.first_time, self.final_time
        points = [smooth_stretches(each, *ends) for each in self._changing]
        inner = np.unique(np.concatenate([ends, *points]))[1:-1]
        inner = inner[np.diff(inner, prepend=ends[0]) > 4 * self.instant]
        return np.unique([*ends, *inner[inner < ends[1] - 4 * self.instant]])

    @cached_property
    def instant(self) -> float:
        """Times closer than this are the same. A step reads its parameters this far inside its stretch."""
        span = self.final_time - self.first_time
        return 1e-11 * span + 1e-14 * max(abs(self.first_time), abs(self.final_time))

    def inside(self, time: float, within: float) -> float:
        """`time`, moved just inside the stretch between stops that holds the time `within`."""
        stops = self.stops
        after = min(max(bisect_left(stops, within), 1), len(stops) - 1)
        return min(max(time, stops[after - 1] + self.instant), stops[after] - self.instant)

    def parameters(self, time: float) -> Parameters:
        return Parameters.of([value_at(each, time) for each in self.schedules], max(time, self.first_time))

    def model_for(self, kind: int, parameters: Parameters) -> Model:
        """The steady model with these parameters. The control and the type's cost are in its growth law."""
        model, cost = self.models[kind], self.costs[kind] - parameters.control
        factors = zip(model.kernel._parts, parameters.factors(model), strict=True)
        kernel = Sum(tuple(part._scaled(factor) for part, factor in factors if factor > 1e-30))
        growth = (
            model.growth if self.habitat is None else self.habitat.added_to(model.growth, parameters.time)
        )
        return replace(model, kernel=kernel, growth=GrowthWithCost(growth, cost) if cost else growth)

    def frame_for(self, kind: int, parameters: Parameters) -> Frame:
        model = self.model_for(kind, parameters)
        return Frame.of(model.growth, model.kernel, parameters.speed)

    @cached_property
    def first_parameters(self) -> Parameters:
        """Before any jump at the first time itself."""
        return self.parameters(np.nextafter(self.first_time, -np.inf))

    @cached_property
    def final_parameters(self) -> Parameters:
        return self.parameters(self.final_time)

    def base_frame(self, kind: int) -> Frame:
        """The final growth law, with every kind of jump at its unscaled rate."""
        growth = self.model_for(kind, self.final_parameters).growth
        return Frame.of(growth, self.models[kind].kernel, self.final_parameters.speed)

    def keeps_up(self, kind: int) -> bool:
        """Whether the type has a w other than 0, which it has at all times if it has one at the end."""
        model, speed = self.model_for(kind, self.final_parameters), self.final_parameters.speed
        if model.growth._peak <= 0:
            return False
        speeds = speeds_of(model.growth, model.kernel)
        return speeds.admit(speed) or (model.growth._ceiling > 0 and speed <= speeds.bounds[0].speed)

    def finished(self) -> "Problem":
        """As plain data. In place of the user's function, the growth laws hold its last profile."""
        if (habitat := self.habitat) is None:
            return self
        models = (
            replace(each, growth=habitat.added_to(each.growth, self.final_time)) for each in self.models
        )
        return replace(self, models=tuple(models), habitat=None)

    @cached_property
    def first_frame(self) -> Frame:
        return self.frame_for(0, self.first_parameters)

    @cached_property
    def final_frame(self) -> Frame:
        return self.frame_for(0, self.final_parameters)

    @cached_property
    def is_wide(self) -> bool:
        return is_wide(self.final_frame)

    def stretches(self) -> list[tuple[float, float]]:
        """The forward pass, cut at the stops and at the times that were asked for."""
        stops = self.stops[self.stops < self.times[-1]]
        nearest = np.interp(stops, self.times, np.arange(len(self.times))).round().astype(np.int64)
        marks = np.union1d(self.times, stops[np.abs(stops - self.times[nearest]) > 4 * self.instant])
        return list(pairwise(marks.tolist()))

    def unknowns(self, breaks: Floats) -> int:
        return ((len(breaks) - 1) * (DEFAULT_DEGREE + 1) * len(self.subpopulations)) ** (1 + self.paired)

    def log_w_anywhere(self, kind: int, log_w: Piecewise, x: Floats) -> Floats:
        """Beyond the mesh, ln w has the tails of the final steady state. Where g levels off, so does w."""
        frame = self.frame_for(kind, self.final_parameters)
        level = 0 < frame.growth._ceiling < np.inf
        return log_w_with_tails(frame, log_w, np.minimum(x, log_w.ends[1]) if level else x)
