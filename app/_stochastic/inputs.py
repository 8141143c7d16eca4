"""Checks what the simulator's verbs are given, and the values of the user's functions."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from tunedwaves._runtime.assumptions import doubts_about_selection, too_likely
from tunedwaves._runtime.stack import solving, start_mpi
from tunedwaves._stochastic.simulate.result import Simulation
from tunedwaves._wave import doubts
from tunedwaves._wave.request import Request
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import OPEN, Model, check_model, check_speed, check_variant
from tunedwaves.models.series import as_table, is_number
from tunedwaves.models.tails import doubts_about_tails
from tunedwaves.simulation.course import scattered
from tunedwaves.simulation.lattice import Profile
from tunedwaves.simulation.leaps import LeapingScales
from tunedwaves.simulation.plan import Plan
from tunedwaves.simulation.populations.survey import measure
from tunedwaves.simulation.scales import Scales
from tunedwaves.simulation.tuning import Weight
from tunedwaves.solvers.mesh_options import AUTOMATIC

# The rtol of a solve that only decides on a warning.
_ROUGH = 0.1
# The updates of a run that only lays out another, which take a tenth of a second.
_BRIEF = 1e7
# The relative error in the speed that the noise of a long run hides.
_NOISE = 1e-3
_SMALLEST_SIZE, _LARGEST_SIZE = 1e-60, 1e80


def listed(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def subpopulations(model: Model, types: Sequence[object], count: int) -> list[Model]:
    """The residents' model, and then that of each of `count` other subpopulations."""
    check_model(model, handles=OPEN)
    if types and len(types) != count:
        raise InputError(
            f"the {len(types)} types need one fraction each, or else one start each after the residents'"
        )
    if count > 64:
        raise InputError("there can be at most 64 labels or types")
    return [model, *(check_variant(model, each, handles=OPEN) for each in types or [model] * count)]


def doubts_about_model(plan: Plan) -> list[str]:
    """Those of `solve`, for the tuned wave at about this speed."""
    model, scales = plan.request.models[0], plan.resolution.scales
    # w lies below the growth rate ahead of the tip, which spares most models the solve.
    if not too_likely(model, scales.rate / model.offspring_variance):
        return doubts_about_selection(model, 0.0)
    try:
        request = Request.of(model, OPEN, speed=scales.speed)
        with solving(start_mpi().COMM_SELF) as comm:
            return doubts.doubts_about_model(request, request.solve(1, _ROUGH, comm, AUTOMATIC)[0])
    except (ImportError, InputError, ConvergenceError):
        # The simulator runs without the solver too.
        return doubts_about_selection(model, float(model.growth(scales.tip)))


def doubts_about_cuts(plan: Plan, speed: float | None, log_size: float) -> list[str]:
    """Of the tails of every subpopulation's kernel."""
    models = dict.fromkeys(plan.request.models)
    return [note for model in models for note in doubts_about_tails(model, speed, log_size, _NOISE)]


def _on_sites(name: str, values: Any, x: Floats) -> Floats:
    array = checks.finite_array(f"the values of {name}", values)
    if array.shape not in ((), x.shape):
        raise InputError(f"{name} must give one number for each x in an array, not the shape {array.shape}")
    if array.min() < 0:
        raise InputError(f"{name} must not be negative, but reaches {array.min():g}")
    return np.broadcast_to(array, x.shape)


def profile(name: str, value: Any) -> Profile:
    """A function of x, or a constant."""
    function = value if callable(value) else lambda x: checks.finite(name, value)
    return lambda x: _on_sites(name, function(x.ravel()), x.ravel()).reshape(x.shape)


def takes_time(function: Any) -> bool:
    if not callable(function):
        raise InputError(f"weight must be a function u(x) or u(x, t), not {function!r}")
    try:
        inspect.signature(function).bind(0.0, 0.0)
    except (TypeError, ValueError):
        return False
    return not isinstance(function, np.ufunc) or function.nin == 2


def weight(function: Any) -> Weight:
    timed = takes_time(function)
    return lambda x, time: _on_sites("weight", function(x, time) if timed else function(x), x)


def weights(given: Any, count: int) -> list[Weight]:
    functions = listed(given)
    if len(functions) not in (1, count):
        raise InputError(f"give one weight, or one for each of the {count} subpopulations")
    return [weight(each) for each in functions] * (count // len(functions))


def moving_frame(models: list[Model], speed: object, order: object, given: Any) -> dict[str, Any]:
    """The fields of a request for a tuned constraint, or for the given weights."""
    speed = check_speed(models[0], speed)
    if given is None:
        return {"speed": speed, "order": checks.whole("order", 1 if order is None else order, 1, 10**9)}
    if order is not None:
        raise InputError("with a weight, leave out order: it acts only through the weight")
    steady = not any(map(takes_time, listed(given)))
    return {"speed": speed, "weights": weights(given, len(models)), "steady": steady}


def control(value: Any) -> dict[str, Any]:
    """The fields of a request for a control."""
    if callable(value):
        return {"control": lambda time: checks.finite("control", value(time)), "steady": False}
    times, values = as_table(
        "control", ([0], [checks.finite("control", value)]) if is_number(value) else value
    )
    return {"control": lambda time: float(np.interp(time, times, values)), "knots": times, "steady": False}


def _size(value: object) -> float:
    return checks.within("fixed_size", checks.positive("fixed_size", value), _SMALLEST_SIZE, _LARGEST_SIZE)


def held_size(models: Sequence[Model], value: Any, duration: float | None) -> dict[str, Any]:
    """The fields of a request for a fixed size or a trace N(t)."""
    for model in models:
        if not Frame.of(model.growth, model.kernel, 0.0).in_closed_form:
            raise InputError(
                f"{model!r} is written in a frame that moves at a set speed, so give the speed in place of "
                "fixed_size. solve(model, mean_size=...) finds that of a size"
            )
    rule = _sizes(value, duration)
    return rule | {"speed": _speed_by_leaps(models[0], float(rule["some_sizes"].max()))}


def _speed_by_leaps(model: Model, size: float) -> float | None:
    """If rare, long jumps drive the wave, WKB can miss its speed a thousandfold. A brief run finds it."""
    if not LeapingScales(model, Scales.at_size(model, size).speed).leaps:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return check_speed(model, measure(model, size, rtol=_ROUGH, max_updates=_BRIEF).values["speed"])
    except (ImportError, InputError, ConvergenceError):
        return None


def _sizes(value: Any, duration: float | None) -> dict[str, Any]:
    if isinstance(value, Simulation):
        if value.sizes is None:
            raise InputError("this simulation kept no trace of its size; run it with record_every")
        value = value.times, value.sizes
    if callable(value):
        if duration is None:
            raise InputError("a fixed_size that is a function of time needs a duration")
        times = scattered(np.linspace(0, duration, 4097))
        return {
            "sizes": lambda time, replicates: np.full(len(replicates), _size(value(max(time, 0.0)))),
            "some_sizes": np.array([_size(value(time)) for time in (0.0, *times.tolist(), duration)]),
            "steady": False,
        }
    if not isinstance(value, list | tuple) and not np.ndim(value):
        size = _size(value)
        return {
            "sizes": lambda time, replicates: np.full(len(replicates), size),
            "some_sizes": np.array([size]),
        }
    times, values = as_table("fixed_size", value, traces=True)
    if len(times) < 2 or times[-1] <= 0:
        raise InputError("the table for fixed_size needs two times or more, which go beyond 0")
    for extreme in values.min(), values.max():
        _size(extreme)
    if duration is not None and duration > times[-1] * (1 + 1e-9):
        raise InputError(f"the duration, {duration:g}, is longer than the trace of sizes, {times[-1]:g}")
    logs, places = np.log(np.atleast_2d(values)), np.arange(len(times), dtype=float)

    def traced(time: float, replicates: Integers) -> Floats:
        place = float(np.interp(time, times, places))
        cell, rows = min(int(place), len(times) - 2), replicates % len(logs)
        return np.exp(logs[rows, cell] + (place - cell) * (logs[rows, cell + 1] - logs[rows, cell]))

    rule = {"sizes": traced, "some_sizes": values, "knots": times, "steady": False}
    return rule | {"duration": duration or float(times[-1])}
