"""The numbers, functions and tables given to `transient` and `diversity`, checked and in reduced units."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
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
from tunedwaves.models.units import Units
from tunedwaves.solvers.limits import speed_limits
from tunedwaves.solvers.time.mesh import has_wave
from tunedwaves.solvers.time.problem import Problem

# A number, a function of one number, or a table (points, values).
type Varying = float | Callable[[float], float] | tuple[ArrayLike, ArrayLike]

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
        asked = np.atleast_1d(checks.finite_array("times", times))
        if asked.ndim != 1 or not 0 < len(asked) <= _MOST_TIMES or (np.diff(asked) <= 0).any():
            raise InputError(f"times must be a list of 1 to {_MOST_TIMES} numbers, each larger than the last")
        last = asked[-1] if final_time is None else checks.finite("final_time", final_time)
        if last < asked[-1]:
            raise InputError(f"final_time must not be before the last of the times, {asked[-1]:g}")
        named = {"speed": speed, "control": control} | _rate_factors(model, rate_factor)
        breaks = np.linspace(asked[0], last, _FIRST_PANELS + 1)
        probes = int(np.clip(_PROBE_RATE * (last - asked[0]) * Units.of(model).rate, *_PROBES))
        fields = [
            as_field(name, given, breaks, least=0 if name.startswith("rate") else -math.inf, probes=probes)
            for name, given in named.items()
        ]
        notes = []
        for name, given in named.items():
            if not (is_number(given) or callable(given)):
                low, high = as_table(name, given)[0][[0, -1]]
                if low > asked[0] or high < last:
                    notes.append(
                        f"The table for {name} covers the times {low:g} to {high:g}, "
                        "and is held constant beyond."
                    )
        return cls(asked, float(last), fields[0], fields[1], tuple(fields[2:]), tuple(notes))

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
        return problem, units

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
        )


def _rate_factors(model: Model, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return {"rate_factor": given}
    count = len(model.kernel._parts)
    for term in given:
        checks.whole("a key of rate_factor, the place of a term in the kernel,", term, 0, count - 1)
    return {f"rate_factor[{term}]": given.get(term, 1.0) for term in range(count)}


def check_wave(problem: Problem, units: Units, parameters: Floats, which: str) -> None:
    """The resident needs a steady wave at the final time, and at the first if it starts from one."""
    model, frame = problem.model_for(0, parameters), problem.frame_for(0, parameters)
    where = f"for the parameters at the {which} time"
    if model.growth._ceiling <= 0:
        raise InputError(f"there is no wave {where}: the control cancels all growth")
    try:
        check_speed(Units(1 / units.length, 1 / units.rate).reduce(model), parameters[0] * units.speed)
    except InputError as error:
        raise InputError(f"{where}, {error}") from None
    low, high = speed_limits(model)
    if not low <= parameters[0] <= high or (frame.only_atoms and frame.speed == 0):
        raise InputError(
            f"{where}, the wave is beyond double precision; the speed must be between "
            f"{low * units.speed:.6g} and {high * units.speed:.6g}, and with discrete effects alone "
            "it must differ from the drift"
        )
    if not has_wave(problem, 0, parameters):
        raise InputError(f"there is no wave {where}: the control lets the bulk behind the front outgrow it")
