"""The numbers, functions and tables given to `transient` and `diversity`, checked and in reduced units."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.time.samples import constant, from_table, sample, sample_with_pulses, with_ends
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model, check_speed
from tunedwaves.models.series import as_table, is_number
from tunedwaves.models.speeds import Speeds
from tunedwaves.models.units import Units
from tunedwaves.solvers.limits import speed_limits
from tunedwaves.solvers.time.habitat import Habitat
from tunedwaves.solvers.time.mesh import has_wave, reach_of
from tunedwaves.solvers.time.problem import Parameters, Problem

# A number, a function of one number, or a table (points, values).
type Varying = float | Callable[[float], float] | tuple[ArrayLike, ArrayLike]
type Control = Varying | Callable[[Any, float], Any]

# The span is in the model's own time.
_FIRST_PANELS, _MOST_TIMES, _LONGEST = 256, 10_000, 1e6
# A function is probed for pulses so often in the model's own time, and between so many times in all.
_PROBE_RATE, _PROBES = 20, (2**14, 2**18)
# In reduced units, that of a diffusive wave whose tip is about 1 wide.
_USUAL_SADDLE = 2.0


def as_field(
    name: str,
    given: Any,
    breaks: Floats,
    *,
    least: float = -math.inf,
    relative: bool = False,
    probes: int = _PROBES[0],
) -> Piecewise:
    """A function is sampled once, between the `breaks`, so that every later use of it is the same."""

    def bounded(values: Floats) -> Floats:
        if values.min() < least:
            raise InputError(f"{name} must not be below {least:g}, but reaches {values.min():g}")
        return values

    def evaluate(points: Floats) -> Floats:
        values = [_value_of(name, given, point) for point in points.ravel().tolist()]
        return bounded(np.reshape(values, points.shape))

    if is_number(given):
        return constant(bounded(np.array([checks.finite(name, given)]))[0])
    if not callable(given):
        points, values = as_table(name, given)
        return from_table(points, bounded(values))
    if breaks[0] == breaks[-1]:
        return constant(evaluate(breaks[:1])[0])
    if relative:
        return sample(name, evaluate, breaks, relative=True)
    return with_ends(sample_with_pulses(name, evaluate, breaks, probes), *evaluate(breaks[[0, -1]]))


def _value_of(name: str, function: Callable[[float], Any], point: float) -> float:
    value = function(point)
    # A start is sampled at many thousands of points, and the full check costs more than most functions.
    if isinstance(value, float) and math.isfinite(value):
        return value
    return checks.finite(f"{name}({point:g})", _plain(value))


def _plain(value: Any) -> Any:
    """A comparison, as in `lambda x: x > 0`, counts as 0 or 1."""
    return float(value) if isinstance(value, bool | np.bool_) else value


def _arguments(function: Any) -> list[str]:
    """Their names, as far as they are known."""
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return []


def _takes_x(control: Any, time: float) -> bool:
    """Whether it is a function of x and time, which cannot do with the time alone."""
    if not callable(control):
        return False
    if (names := _arguments(control)[:2]) in (["x", "t"], ["x", "time"]):
        return True
    try:
        control(time)
    except TypeError:
        if names in (["t", "x"], ["time", "x"]):
            raise InputError("a control that depends on the place takes it first, as (x, t)") from None
        if len(_arguments(control)) == 1 and names != ["args"]:
            raise
        return True
    return False


def _on_arrays(control: Callable[[Any, float], Any]) -> Callable[[Floats, float], Floats]:
    """The same for an array of x, whether or not the user's function takes one."""

    def values(x: Floats, time: float) -> Floats:
        flat = np.ravel(x)
        try:
            found = np.asarray(control(flat.copy(), time), dtype=float)
        except (TypeError, ValueError):
            found = np.empty(0)
        # A single number may be a constant, or a reduction such as max() that was meant for one x.
        if found.shape == () and all(
            control(each, time) == found for each in flat[:: 1 + len(flat) // 8].tolist()
        ):
            found = np.full(flat.shape, found)
        if found.shape != flat.shape:
            found = np.array([control(each, time) for each in flat.tolist()], dtype=float)
        return found.reshape(np.shape(x))

    return values


def in_units(field: Piecewise, abscissa: float, ordinate: float, origin: float = 0.0) -> Piecewise:
    if field.coefficients.size == 1:
        return constant(field.coefficients[0, 0] / ordinate)
    return Piecewise((field.breaks - origin) / abscissa, field.coefficients / ordinate)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The times, and the parameters as functions of them, in the user's units."""

    times: Floats
    final_time: float
    speed: Piecewise
    control: Piecewise
    rate_factors: tuple[Piecewise, ...]
    notes: tuple[str, ...]
    # A control that depends on x: the user's function until the solve ends, and then (times, x, values).
    local_control: Any = None

    @classmethod
    def of(
        cls,
        model: Model,
        times: ArrayLike,
        final_time: float | None,
        speed: Any,
        control: Any,
        rate_factor: Any,
    ) -> "Schedule":
        # A kernel that moves nobody is refused here.
        Speeds(model.growth, model.kernel)
        asked = np.atleast_1d(checks.finite_array("times", times))
        if asked.ndim != 1 or not 0 < len(asked) <= _MOST_TIMES or (np.diff(asked) <= 0).any():
            raise InputError(f"times must be a list of 1 to {_MOST_TIMES} numbers, each larger than the last")
        last = asked[-1] if final_time is None else checks.finite("final_time", final_time)
        if last < asked[-1]:
            raise InputError(f"final_time must not be before the last of the times, {asked[-1]:g}")
        local = _on_arrays(control) if _takes_x(control, float(asked[0])) else None
        named = {"speed": speed, "control": control if local is None else 0.0} | _rate_factors(
            model, rate_factor
        )
        breaks = np.linspace(asked[0], last, _FIRST_PANELS + 1)
        probes = int(np.clip(_PROBE_RATE * (last - asked[0]) * Units.of(model).rate, *_PROBES))
        fields = [
            as_field(name, given, breaks, least=0 if name.startswith("rate") else -math.inf, probes=probes)
            for name, given in named.items()
        ]
        named_x = inspect.isfunction(control) and _arguments(control) == ["x"]
        notes = ["The control has one argument, so its x is the time."] * named_x
        for name, given in named.items():
            if not (is_number(given) or callable(given)):
                low, high = as_table(name, given)[0][[0, -1]]
                if low > asked[0] or high < last:
                    notes.append(
                        f"The table for {name} covers the times {low:g} to {high:g}, "
                        "and is held constant beyond."
                    )
        return cls(asked, float(last), fields[0], fields[1], tuple(fields[2:]), tuple(notes), local)

    def problem(self, models: list[Model], costs: list[float], order: int) -> tuple[Problem, Units]:
        """In the units given with it, with time counted from the first. It has no subpopulations yet."""
        if len(self.rate_factors) > 1 and {len(each.kernel._parts) for each in models} != {
            len(self.rate_factors)
        }:
            raise InputError(
                "with a rate_factor for single terms, the kernels of all types need as many terms"
            )
        units = Units.of(models[0])
        problem = self._reduced(units, models, costs, order)
        check_wave(problem, units, problem.final_parameters, "final")
        if problem.is_wide and (saddle := problem.final_frame.saddle) > _USUAL_SADDLE:
            # The largest costs set the model's units, but steps and margins must suit the tip.
            units = Units(*(unit * _USUAL_SADDLE / saddle for unit in (units.length, units.rate)))
            problem = self._reduced(units, models, costs, order)
        if problem.final_time > _LONGEST or (np.diff(problem.times) <= 1e-9 * problem.final_time).any():
            raise InputError(
                f"the times must span at most {_LONGEST / units.rate:.3g}, a million times the model's "
                "own time, and differ by a billionth of that span or more"
            )
        if problem.habitat is not None:
            problem = replace(problem, habitat=problem.habitat.surveyed(*reach_of(problem)))
        return problem, units

    def _habitat(self, units: Units) -> Habitat | None:
        first, last = float(self.times[0]), self.final_time
        span = (last - first) / (1 / units.rate)

        def reduced(x: Floats, time: float) -> Floats:
            # A jump at the final time must not be missed by rounding.
            at = last if time >= span else first + time / units.rate
            return np.asarray(self.local_control(x * units.length, at) / units.rate)

        return None if self.local_control is None else Habitat(reduced, span, units.length)

    def _reduced(self, units: Units, models: list[Model], costs: list[float], order: int) -> Problem:
        origin, duration = self.times[0], 1 / units.rate
        return Problem(
            models=tuple(units.reduce(model) for model in models),
            variances=np.ones(1),
            costs=tuple(cost / units.rate for cost in costs),
            speed=in_units(self.speed, duration, units.speed, origin),
            control=in_units(self.control, duration, units.rate, origin),
            rate_factors=tuple(in_units(each, duration, 1, origin) for each in self.rate_factors),
            times=(self.times - origin) / duration,
            final_time=(self.final_time - origin) / duration,
            subpopulations=(),
            order=order,
            bins=np.empty(0),
            habitat=self._habitat(units),
        )


def _rate_factors(model: Model, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return {"rate_factor": given}
    count = len(model.kernel._parts)
    for term in given:
        checks.whole("a key of rate_factor, the place of a term in the kernel,", term, 0, count - 1)
    return {f"rate_factor[{term}]": given.get(term, 1.0) for term in range(count)}


def check_wave(problem: Problem, units: Units, parameters: Parameters, which: str) -> None:
    """The resident needs a steady wave at the final time, and at the first if it starts from one."""
    model, frame = problem.model_for(0, parameters), problem.frame_for(0, parameters)
    where = f"for the parameters at the {which} time"
    if model.growth._peak <= 0:
        raise InputError(f"there is no wave {where}: with the control, growth is nowhere positive")
    if model.growth._endless_bulk and not problem.models[0].growth._endless_bulk:
        raise InputError(f"{where}, the control lets the bulk live on for ever, so the size is infinite")
    try:
        check_speed(Units(1 / units.length, 1 / units.rate).reduce(model), parameters.speed * units.speed)
    except InputError as error:
        raise InputError(f"{where}, {error}") from None
    if frame.only_atoms and not frame.speed_at(frame.growth._landmarks).any():
        raise InputError(f"{where}, the speed must differ from the drift, since the effects are all discrete")
    low, high = speed_limits(model) if frame.in_closed_form else (-math.inf, math.inf)
    if not low <= parameters.speed <= high:
        raise InputError(
            f"{where}, the wave is beyond double precision; the speed must be between "
            f"{low * units.speed:.6g} and {high * units.speed:.6g}"
        )
    if not has_wave(problem, 0, parameters):
        raise InputError(f"there is no wave {where}: the control lets the bulk behind the front outgrow it")
