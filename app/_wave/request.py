"""Which wave a verb was asked for. It is checked before the binary stack loads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from tunedwaves._runtime.progress import progress
from tunedwaves._wave.fixed_size import MAX_UPDATES, PopulationForecast, check_size, estimate
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model, check_model, check_speed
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


def check_rtol(rtol: object) -> float:
    return checks.within("rtol", rtol, 1e-15, 0.1)


def inherited_error(model: Model, speed: float, speed_error: float) -> float:
    """The relative error that the speed passes on. Rates go as low powers of its distance from its limits.

    Costs that never fix can make up nearly all of that distance. The speeds that then count are those which
    change the saddle, or the ancestors' rate of jumps, by their own size.
    """
    if not speed_error:
        return 0.0
    scales, frame = (
        [abs(speed - end) for end in model.speed_range],
        Frame.of(model.growth, model.kernel, speed),
    )
    if model.growth._is_fitness and frame.has_costs:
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

    @classmethod
    def of(cls, model: Model, **targets: float | None) -> "Request":
        check_model(model)
        target = only_target(targets)
        value = targets[target]
        value = check_speed(model, value) if target == "speed" else checks.positive(target, value)
        try:
            # A kernel that has no wave at any speed says so here.
            _ = model.speed_range
        except InputError as error:
            if target == "fixed_size" and model.growth._is_fitness:
                raise InputError(f"{error}; {_TO_PREDICT}") from None
            raise
        units = Units.of(model)
        request = cls(model, target, value, units, units.reduce(model))
        if target == "speed":
            request._check_solvable()
        return request

    @property
    def _frame(self) -> Frame:
        # The drift is taken off first, since the difference may be far smaller than either.
        speed = (self.value - self.model.kernel._drift) / self.units.speed
        kernel = self.reduced.kernel
        return Frame(self.reduced.growth, kernel._diffusion, kernel._jumps, speed)

    def _check_solvable(self) -> None:
        low, high = (end * self.units.speed for end in speed_limits(self.reduced, self._frame))
        if not low <= self.value <= high:
            low, high = (end * self.units.speed for end in speed_limits(self.reduced))
            raise InputError(
                f"at speed {self.value:.10g} the wave is beyond double precision, so no option lifts this "
                f"limit; the speeds that can be solved are {low:.10g} to {high:.10g}"
            )
        if self._frame.only_atoms and self._frame.speed == 0:
            raise InputError(
                "with discrete effects and no diffusion, a wave that moves only with the drift never mixes "
                "its fitness classes, and has meaning only as a limit; ask for a slightly different speed"
            )

    def solve(
        self, order: int, rtol: float, comm: "MPI.Comm", options: MeshOptions, start: FirstOrder | None = None
    ) -> tuple[Steady, float, float]:
        """The wave in reduced units, and its speed and the speed's error in the user's."""
        from tunedwaves.solvers.steady.orders import solve_steady
        from tunedwaves.solvers.steady.speed_search import find_speed

        if self.target == "speed":
            return solve_steady(self._frame, order, rtol, comm, options, start), self.value, 0.0
        if self.target == "fixed_size":
            steady, speed, _ = self._at_predicted_speed(comm).solve(order, rtol, comm, options, start)
            return steady, speed, self.prediction.forecast.errors["speed"]
        log_size = math.log(self.value) - self.log_size_unit
        steady, speed, error = find_speed(self.reduced, log_size, order, rtol, comm, options, start)
        return steady, speed * self.units.speed, error * self.units.speed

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
        return order if self.target == "mean_size" else 1

    @property
    def log_size_unit(self) -> float:
        return math.log(self.model.offspring_variance / self.units.rate)
