"""The verb `predict`."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._populations.predict.result import Prediction
from tunedwaves._results.content import Provenance
from tunedwaves._runtime.assumptions import doubts_about_selection, naming_scaled_effects
from tunedwaves._runtime.progress import progress as progress_bar
from tunedwaves._runtime.rank_group import RankGroup
from tunedwaves._runtime.seeds import choose_seed
from tunedwaves._runtime.stack import solving
from tunedwaves._runtime.warn import warn
from tunedwaves._wave.fixed_size import (
    MAX_UPDATES,
    METHODS,
    NUMBERS,
    PopulationForecast,
    check_size,
    estimate,
    missed_targets,
)
from tunedwaves.models import checks
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, ModelWarning
from tunedwaves.models.model import Model, check_model
from tunedwaves.models.parameters import MAX_POINTS, check_axes, check_points, with_parameters

if TYPE_CHECKING:
    from mpi4py import MPI

_BARS = (
    "Each error is the half-width of the range that holds nine times in ten, and includes the method's own."
)
_ROUTES = {
    "rare": "the theory of rare substitutions (Kimura's rates on the background of a load)",
    "wave": "the tuned wave of order 1 that stands for this size",
    "both": "a mean of the theory of rare substitutions and the tuned wave of order 1",
}
# A theory with less weight than this is not named.
_MINOR = 0.1


@naming_scaled_effects
def predict(
    model: Model,
    *,
    fixed_size: ArrayLike,
    vary: Mapping[str, ArrayLike] | None = None,
    method: str = "auto",
    seed: int | None = 0,
    max_updates: float = MAX_UPDATES,
    progress: bool = True,
    comm: "MPI.Comm | None" = None,
    max_points: int = MAX_POINTS,
) -> Prediction:
    """The speed, diversity and fixation chances of a real population. Every rank of `comm` must call this.

    fixed_size: the number of individuals, or a list of them. With a list or `vary`, the numbers are arrays.
    vary: values for parameters of the model, such as {"rate": [1e-6, 1e-5]}. Every combination is predicted.
    method: "theory", "simulation", or "auto", which simulates where the theory's error bars are above 5% of
        the speed or the variance, or 10% of the pair time.
    seed, max_updates: of each simulation. An update is one fitness class in one step.
    """
    if fixed_size is None:
        raise InputError("fixed_size must be a number or a list of one or more numbers")
    axes = check_axes(check_model(model), vary, "fixed_size", fixed_size)
    check_points(math.prod(map(len, axes.values())), max_points)
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    options: dict[str, Any] = {"method": method, "seed": choose_seed(seed, comm)}
    options["max_updates"] = checks.positive("max_updates", max_updates)
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    populations = [_population(model, point) for point in points]
    many = bool(vary) or np.ndim(fixed_size) > 0

    with solving(comm, model=model, points=axes, **options) as comm:
        group = RankGroup(comm)
        mine = group.mine(populations)
        with progress_bar("predict", len(mine), show=bool(progress)) as advance:
            found = group.merge(
                lambda: {index: _attempt(*each, advance, options, many=many) for index, each in mine.items()}
            )
    notes = _notes([each for each, _ in populations], found, method)
    *varied, _ = axes
    asked = {"fixed_size": axes["fixed_size"] if many else axes["fixed_size"][0]}
    made = Provenance.record(
        comm.size, vary={name: axes[name] for name in varied} or None, **asked, **options
    )
    return _result(model, points, found, notes, made, many=many)


def _population(model: Model, point: dict[str, float]) -> tuple[Model, float]:
    varied = with_parameters(model, {name: value for name, value in point.items() if name != "fixed_size"})
    if varied.growth._endless_bulk:
        # An invasion that never moves says so here.
        _ = varied.speed_range
    return varied, check_size(varied, point["fixed_size"])


def _attempt(
    model: Model, size: float, advance: Callable[[float], object], options: dict[str, Any], *, many: bool
) -> PopulationForecast | str:
    """One failure must not cost the other points, so it becomes its message."""
    try:
        return estimate(model, size, advance=advance, **options)
    except (InputError, ConvergenceError) as error:
        if not many:
            raise
        return str(error)


def _notes(models: list[Model], found: list[PopulationForecast | str], method: str) -> list[str]:
    def where(count: int) -> str:
        return "" if len(found) == 1 else f" at {count} of {len(found)} points"

    notes, doubts = [], []
    solved = [
        (model, each)
        for model, each in zip(models, found, strict=True)
        if isinstance(each, PopulationForecast)
    ]
    shares = [each.wave_share for _, each in solved if each.method == "theory"]
    if shares:
        route = "rare" if max(shares) < _MINOR else "wave" if min(shares) > 1 - _MINOR else "both"
        notes.append(f"This is an approximation{where(len(shares))}, by {_ROUTES[route]}.")
    if simulated := len(solved) - len(shares):
        why = ", because no theory is accurate enough there" if method == "auto" else ""
        notes.append(f"The population was simulated{where(simulated)}{why}.")
    if rough := [each for _, each in solved if not each.is_accurate]:
        doubts.append(f"The prediction is rough{where(len(rough))}: {missed_targets(rough[0])}.")
    if failures := [each for each in found if isinstance(each, str)]:
        doubts.append(f"There is no prediction{where(len(failures))}. The first reason: {failures[0]}")
    for doubt in doubts:
        warn(doubt, AccuracyWarning)
    if solved:
        model, strongest = max(solved, key=lambda pair: pair[1].selection / pair[0].offspring_variance)
        doubts += doubts_about_selection(model, 2 * strongest.selection) or _too_brief(solved)
    return [*notes, _BARS, *doubts]


def _too_brief(solved: list[tuple[Model, PopulationForecast]]) -> list[str]:
    from tunedwaves._runtime.assumptions import too_likely

    for model, each in solved:
        if too_likely(model, 1 / (time := each.forecast.values["pair_time"])):
            message = (
                f"The pair time is only {time:.2g}, but the model assumes that it spans many generations. "
                "The population is too small or selection too strong for it, unless these are scaled units."
            )
            warn(message, ModelWarning)
            return [message]
    return []


def _result(
    model: Model,
    points: list[dict[str, float]],
    found: list[PopulationForecast | str],
    notes: list[str],
    made: Provenance,
    *,
    many: bool,
) -> Prediction:
    def column(items: list[Any]) -> Any:
        return np.array(items) if many else items[0]

    solved = [each if isinstance(each, PopulationForecast) else None for each in found]
    known = {"speed", "pair_time"}.union(*(each.forecast.values for each in solved if each))
    values, errors = (
        {
            name: column(
                [float(getattr(each.forecast, part).get(name, 0)) if each else math.nan for each in solved]
            )
            for name in NUMBERS
            if name in known
        }
        for part in ("values", "errors")
    )
    parameters = {name: column([point[name] for point in points]) for name in points[0]}
    return Prediction(
        model=model,
        fixed_size=parameters.pop("fixed_size"),
        parameters=parameters,
        regime=column([each.regime if each else "" for each in solved]),
        method=column([each.method if each else "failed" for each in solved]),
        errors=errors,
        notes=tuple(notes),
        _provenance=made,
        **values,
    )
