"""The verb `solve`."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._results.content import Provenance
from tunedwaves._runtime.assumptions import naming_scaled_effects
from tunedwaves._runtime.stack import solving
from tunedwaves._wave.doubts import doubts_about_model, shortfalls
from tunedwaves._wave.profiles import exponential
from tunedwaves._wave.request import Request, check_order, check_rtol, inherited_error
from tunedwaves._wave.result import Wave
from tunedwaves.models.bars import doubts_about_bars
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, warn
from tunedwaves.models.model import OPEN, Model
from tunedwaves.solvers.degrees import DEFAULT_DEGREE
from tunedwaves.solvers.limits import most_line_unknowns
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.steady.observables import observables
from tunedwaves.solvers.steady.result import Steady

if TYPE_CHECKING:
    from mpi4py import MPI


@naming_scaled_effects
def solve(
    model: Model,
    *,
    speed: float | None = None,
    mean_size: float | None = None,
    fixed_size: float | None = None,
    order: int | None = None,
    rtol: float = 1e-6,
    comm: "MPI.Comm | None" = None,
    window: ArrayLike | None = None,
    degree: int | None = None,
    domain: ArrayLike | None = None,
    mesh: ArrayLike | None = None,
    min_unknowns: int = 0,
    max_unknowns: int | None = None,
    _start: FirstOrder | None = None,
) -> Wave:
    """The steady wave with the given speed, mean size or fixed size. Every rank of `comm` must call this.

    mean_size: with a speed too, for a law with a maximum: finds the `growth_offset` that this size needs.
    fixed_size: gives the wave at the speed that `predict` finds for a real population of this size.
    order: where the moments close: 1 (the default), 2 (the default for a fixed size) or 3.
    rtol: the relative error allowed in sizes, speeds and rates.
    window: a range (low, high) of x on which w and the order-1 density must be accurate too.
    degree: of the elements.
    domain: the ends (low, high) of the mesh.
    mesh: its vertices, along each axis. It is then not refined.
    min_unknowns: refine to at least this many.
    max_unknowns: the limit on them.
    """
    request = Request.of(model, OPEN, speed=speed, mean_size=mean_size, fixed_size=fixed_size)
    order_is_ours = order is None and fixed_size is not None
    order = check_order(model, (1 if fixed_size is None else 2) if order is None else order)
    rtol = check_rtol(rtol)
    given: dict[str, Any] = {"window": window, "degree": degree, "domain": domain, "mesh": mesh}
    given |= {"min_unknowns": min_unknowns, "max_unknowns": max_unknowns}
    options = MeshOptions.of(request.units.length, **given)
    if order == 1:
        _check_unknowns(model, options)
    arguments: dict[str, Any] = {request.target: request.value, "order": order, "rtol": rtol}
    if request.mean_size is not None:
        arguments["mean_size"] = request.mean_size
    for name, value in given.items():
        arguments[name] = (
            np.asarray(value, float).tolist() if np.ndim(value) else getattr(options, name) or None
        )
    notes = []
    with solving(comm, model=model, **arguments) as comm:
        try:
            steady, found, found_error = request.solve(order, rtol, comm, options, _start)
        except (ConvergenceError, InputError) as error:
            if not order_is_ours:
                raise
            order = arguments["order"] = 1
            steady, found, found_error = request.solve(order, rtol, comm, options, _start)
            notes = [f"This wave is of order 1, and has no size_cv2, because order 2 failed: {error}"]
            warn(notes[0], AccuracyWarning)
    # A prediction's error is not one that rtol can bound.
    numbers = _numbers(request, steady) | {"speed": (found, found_error * (fixed_size is None))}
    if request.mean_size is not None:
        numbers |= {"speed": (request.value, 0.0), "growth_offset": (found, found_error)}
    errors = {name: error for name, (_, error) in numbers.items()}
    errors["mean_size"] = exponential(numbers["log_mean_size"][0]) * math.expm1(
        min(errors["log_mean_size"], 700)
    )
    errors["log_w"] = steady.first.errors["log_w"]
    if order == 1:
        errors["log_density"] = steady.first.errors["log_shape"]
    notes = doubts_about_model(request, steady, rtol) + notes + shortfalls(request, numbers, errors, rtol)
    if mean_size is not None and steady.first.frame.in_closed_form:
        errors |= _errors_with_search(request, steady, numbers)
    if fixed_size is not None:
        numbers["mean_log_size"], errors["mean_log_size"] = (math.log(request.value), 0.0), 0.0
        errors |= _errors_for_population(request, numbers, errors)
    notes += _judge_bars(request, numbers, errors)
    return Wave(
        model,
        request.units,
        steady,
        rtol,
        errors=errors,
        notes=tuple(notes),
        _provenance=Provenance.record(comm.size, **arguments),
        **{name: value for name, (value, _) in numbers.items()},
    )


def _judge_bars(
    request: Request, numbers: dict[str, tuple[float, float]], errors: dict[str, float]
) -> list[str]:
    """Warn of any that says little."""
    units = request.units
    # A rate is exactly 0 where no mutation can fix.
    values = {name: value for name, (value, _) in numbers.items() if value}
    scales = {"speed": units.speed, "tip": units.length, "growth_offset": units.rate, "size_skewness": 1}
    return doubts_about_bars(values, errors, scales | {"log_mean_size": 1, "mean_log_size": 1})


def _check_unknowns(model: Model, options: MeshOptions) -> None:
    limit = options.max_unknowns or most_line_unknowns(model.kernel._jumps)
    cells = 0 if options.mesh is None else len(options.mesh) - 1
    if (asked := max(options.min_unknowns, cells * ((options.degree or DEFAULT_DEGREE) + 1))) > limit:
        raise InputError(f"{asked} unknowns are more than the limit of {limit}; max_unknowns lifts it")


def _numbers(request: Request, steady: Steady) -> dict[str, tuple[float, float]]:
    """Each number and its error, in the user's units."""
    units, offset = request.units, request.log_size_unit
    numbers = {"log_mean_size": (steady.log_mean_size + offset, steady.log_size_error)}
    for name in ("size_cv2", "size_skewness")[: steady.order - 1]:
        numbers[name] = getattr(steady.higher, name), steady.higher.errors[name]
    scales = {"tip": units.length, "fitness_variance": units.length**2, "substitution_rate": units.rate}
    for name, (value, error) in observables(steady).items():
        numbers[name] = value * scales[name], error * scales[name]
    return {name: (float(value), float(error)) for name, (value, error) in numbers.items()}


def _errors_with_search(
    request: Request, steady: Steady, numbers: dict[str, tuple[float, float]]
) -> dict[str, float]:
    """The wave that was found is not quite that of the size, so its numbers share the error of its speed."""
    speed, speed_error = numbers["speed"]
    share = inherited_error(request.model, speed, speed_error)
    passed_on: dict[str, float] = {
        name: share * abs(numbers[name][0]) for name in ("size_cv2", "size_skewness") if name in numbers
    }
    first, units = steady.first, request.units
    # The slope of ln w times the speed's error. It counts where rare gains pin the saddle lower.
    shift = abs(first.mean_slope) * speed_error / units.length if first.frame.is_adaptation else 0.0
    passed_on["tip"] = max(share * (abs(numbers["tip"][0]) + first.mean_w * units.length), 2 * shift)
    if "substitution_rate" in numbers:
        # It is about proportional to the speed, and the costs that respond are about 1/slope.
        passed_on["substitution_rate"] = max(share * numbers["substitution_rate"][0], shift) / 2
    if "fitness_variance" in numbers:
        # By Fisher's theorem it changes with the speed, and in a small population with 1/N too.
        variance = numbers["fitness_variance"][0]
        passed_on["fitness_variance"] = speed_error + share * abs(
            variance - speed + request.model.speed_range[0]
        )
    return {name: numbers[name][1] + error for name, error in passed_on.items()}


def _errors_for_population(
    request: Request, numbers: dict[str, tuple[float, float]], errors: dict[str, float]
) -> dict[str, float]:
    """The numbers that a real population has too get bars that reach over the prediction's."""
    forecast = request.prediction.forecast
    return {
        name: max(errors[name], forecast.errors[name] + abs(numbers[name][0] - value))
        for name, value in forecast.values.items()
        if name in numbers
    }
