"""Which wave a verb was asked for. It is checked before the binary stack loads."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from tunedwaves._runtime.progress import progress
from tunedwaves._wave.fixed_size import MAX_UPDATES, PopulationForecast, check_size, estimate
from tunedwaves._wave.profiles import exponential
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import (
    OPEN,
    Model,
    check_any_speed,
    check_carried,
    check_model,
    check_speed,
    no_wave,
)
from tunedwaves.models.speeds import NoMarginError
from tunedwaves.models.units import Units
from tunedwaves.solvers.limits import speed_limits
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.steady.result import Steady

if TYPE_CHECKING:
    from mpi4py import MPI

FIXED_SIZE_NOTE = (
    "The speed for a fixed size is an approximation: it is the one that predict gives, and its error holds "
    "nine times in ten. The sizes and fields are those of the tuned wave of exactly that speed."
)
_TO_PREDICT = "predict(model, fixed_size=...), or tunedwaves predict, gives this population's numbers"
_AT_THE_EDGE = "Close to its end, ask for a mean_size instead"


def check_rtol(rtol: object) -> float:
    return checks.within("rtol", rtol, 1e-15, 0.1)


def inherited_error(model: Model, speed: float, speed_error: float) -> float:
    """The relative error that the speed passes on. Rates go as low powers of its distance from its limits.

    Costs that never fix can make up nearly all of that distance. The speeds that then count are those which
    change the saddle, or the ancestors' rate of jumps, by their own size.
    """
    if not speed_error:
        return 0.0
    frame = Frame.of(model.growth, model.kernel, speed)
    if not frame.in_closed_form:
        # There the size is matched directly, and its own error is all that is passed on.
        return 3 * speed_error / max(abs(speed), Units.of(model).speed)
    scales = [abs(speed - end) for end in model.speed_range]
    if frame.is_adaptation and frame.has_costs:
        k = frame.saddle
        spread = float(frame.symbol(k, 2))
        rate = frame.jump_rate + sum(float(part._cumulant(k)) for part in frame.jumps)
        scales += [k * spread, math.sqrt(spread * rate) if rate > 0 else math.inf]
    return 3 * speed_error / min(scales)


def only_target(targets: Mapping[str, object]) -> str:
    """The name of the one that was given."""
    given = [name for name, value in targets.items() if value is not None]
    if len(given) != 1:
        raise InputError(f"give exactly one of {', '.join(targets)}; {' and '.join(given) or 'none'} given")
    return given[0]


def highest_order(model: Model) -> int:
    return 2 if model.kernel._jumps else 3


def check_order(model: Model, order: object) -> int:
    """An order at which the moments can be solved."""
    number = checks.whole("order", order, 1)
    if number > highest_order(model):
        raise InputError(
            f"the moments are solved up to order 3 for diffusion and order 2 with jumps, not at order "
            f"{number}; spectrum and simulate take any order"
        )
    return number


@dataclass(frozen=True)
class Request:
    """`target` names which of speed, mean_size and fixed_size has the `value`."""

    model: Model
    target: str
    value: float
    units: Units
    reduced: Model
    # With a speed too, growth is offset until the wave has this size.
    mean_size: float | None = None

    @classmethod
    def of(cls, model: Model, handles: Collection[str] = (), /, **targets: float | None) -> "Request":
        check_model(model, handles=handles)
        given = {name for name, value in targets.items() if value is not None}
        if handles and given == {"speed", "mean_size"}:
            return cls.for_offset(model, targets["speed"], targets["mean_size"])
        target = only_target(targets)
        value = targets[target]
        if target == "fixed_size":
            check_model(model)
        value = check_speed(model, value) if target == "speed" else checks.positive(target, value)
        try:
            if target != "speed":
                check_any_speed(model)
        except InputError as error:
            if target == "fixed_size" and model.growth._is_fitness:
                raise InputError(f"{error}; {_TO_PREDICT}") from None
            raise
        units = Units.of(model)
        request = cls(model, target, value, units, units.reduce(model))
        if target == "speed":
            request._check_solvable()
        return request

    @classmethod
    def for_offset(cls, model: Model, speed: object, mean_size: object) -> "Request":
        if not check_model(model, handles=OPEN).growth._takes_offset:
            raise InputError(
                "give exactly one of speed, mean_size, fixed_size; speed and mean_size given. Both together "
                "find a growth_offset, for a law with a maximum such as Optimum, which is no invasion"
            )
        value, size = checks.finite("speed", speed), checks.positive("mean_size", mean_size)
        check_carried(model, value)
        units = Units.of(model)
        request = cls(model, "speed", value, units, units.reduce(model), size)
        request._check_solvable()
        return request

    @cached_property
    def _frame(self) -> Frame:
        frame = Frame.of(self.reduced.growth, self.reduced.kernel, self.value / self.units.speed)
        if frame.modulated is not None:
            return frame
        # The drift is taken off first, since the difference may be far smaller than either.
        return replace(frame, speed=(self.value - self.model.kernel._drift) / self.units.speed)

    def _check_solvable(self) -> None:
        frame = self._frame
        if frame.in_closed_form:
            low, high = (end * self.units.speed for end in speed_limits(self.reduced, frame))
            if not low <= self.value <= high:
                low, high = (end * self.units.speed for end in speed_limits(self.reduced))
                raise InputError(
                    f"at speed {self.value:.10g} the wave is beyond double precision, so no option lifts "
                    f"this limit; the speeds that can be solved are {low:.10g} to {high:.10g}"
                )
        if frame.only_atoms and not frame.speed_at(frame.growth._landmarks).any():
            raise InputError(
                "with discrete effects and no diffusion, a wave that moves only with the drift never mixes "
                "its fitness classes, and has meaning only as a limit; ask for a slightly different speed"
            )

    def solve(
        self, order: int, rtol: float, comm: "MPI.Comm", options: MeshOptions, start: FirstOrder | None = None
    ) -> tuple[Steady, float, float]:
        """The wave in reduced units, and in the user's its speed or else its offset, with its error."""
        from tunedwaves.solvers.steady.orders import solve_steady
        from tunedwaves.solvers.steady.speed_search import find_speed

        if self.target == "speed" and self.mean_size is None:
            try:
                return solve_steady(self._frame, order, rtol, comm, options, start), self.value, 0.0
            except NoMarginError:
                raise InputError(f"{no_wave(self.model, self.value)}. {_AT_THE_EDGE}") from None
        if self.target == "fixed_size":
            steady, speed, _ = self._at_predicted_speed(comm).solve(order, rtol, comm, options, start)
            return steady, speed, self.prediction.forecast.errors["speed"]
        log_size = math.log(self.mean_size or self.value) - self.log_size_unit
        if self.mean_size is not None or not self._frame.in_closed_form:
            return self._solve_pinned(log_size, order, rtol, comm, options)
        steady, speed, error = find_speed(self.reduced, log_size, order, rtol, comm, options, start)
        return steady, speed * self.units.speed, error * self.units.speed

    def _solve_pinned(
        self, log_size: float, order: int, rtol: float, comm: "MPI.Comm", options: MeshOptions
    ) -> tuple[Steady, float, float]:
        from tunedwaves.solvers.steady import size_search

        try:
            if self.mean_size is None:
                pin, unit = size_search.pin_for_speed(self.reduced, log_size), self.units.speed
            else:
                speed = self.value / self.units.speed
                pin, unit = size_search.pin_for_offset(self.reduced, speed, log_size), self.units.rate
            steady, value, uncertainty = size_search.find_size(pin, log_size, order, rtol, comm, options)
        except size_search.SizeOutOfRangeError as error:
            nearest = exponential(error.log_size + self.log_size_unit)
            advice = (
                "at any offset that leaves growth negative far away" if self.mean_size else "at any speed"
            )
            raise InputError(
                f"no wave has this mean size {advice}; the nearest is about {nearest:.3g}"
            ) from None
        return steady, value * unit, uncertainty * unit

    @cached_property
    def prediction(self) -> PopulationForecast:
        """For a fixed size. Each rank finds it alone, which is quicker than to share so small a problem."""
        with progress("predict", 1) as advance:
            return estimate(self.model, check_size(self.model, self.value), "auto", 0, MAX_UPDATES, advance)

    def _at_predicted_speed(self, comm: "MPI.Comm") -> "Request":
        speed, still = comm.bcast((self.prediction.forecast.values["speed"], self.prediction.stands_still))
        if still:
            raise InputError(
                "at this size the population stands still in mutation-selection balance, so there is no "
                f"wave; {_TO_PREDICT}"
            )
        try:
            return Request.of(self.model, speed=speed)
        except InputError as error:
            raise InputError(f"no tuned wave has the speed of this size ({error}); {_TO_PREDICT}") from None

    def size_order(self, order: int) -> int:
        """The lowest order that settles the speed, for a verb that works at `order`."""
        return order if self.target == "mean_size" or self.mean_size else 1

    @property
    def log_size_unit(self) -> float:
        return math.log(self.model.offspring_variance / self.units.rate)
