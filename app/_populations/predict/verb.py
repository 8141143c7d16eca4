"""The verb `predict`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._populations.dilution import after_dilution, steady_size
from tunedwaves._populations.predict.notes import notes_on
from tunedwaves._populations.predict.points import Points
from tunedwaves._populations.predict.result import Prediction
from tunedwaves._populations.recombining.estimate import along_genome, estimate
from tunedwaves._results.content import Provenance
from tunedwaves._runtime.assumptions import naming_scaled_effects
from tunedwaves._runtime.progress import progress as progress_bar
from tunedwaves._runtime.rank_group import RankGroup
from tunedwaves._runtime.seeds import choose_seed
from tunedwaves._runtime.threads import one_thread_by_default
from tunedwaves._wave.fixed_size import MAX_UPDATES, METHODS, NUMBERS, PopulationForecast
from tunedwaves.models import checks
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.experiments import SerialDilution
from tunedwaves.models.model import Model
from tunedwaves.models.parameters import MAX_POINTS
from tunedwaves.solvers.population.settling import settling_time

if TYPE_CHECKING:
    from mpi4py import MPI


@naming_scaled_effects
def predict(
    model: Model | Sequence[Model],
    *,
    fixed_size: ArrayLike | None = None,
    dilution: SerialDilution | None = None,
    vary: Mapping[str, ArrayLike] | None = None,
    method: str = "auto",
    seed: int | None = 0,
    max_updates: float = MAX_UPDATES,
    progress: bool = True,
    comm: "MPI.Comm | None" = None,
    max_points: int = MAX_POINTS,
) -> Prediction:
    """The speed, diversity and fixation chances of a real population. Every rank of `comm` must call this.

    model: a Model, or a list of them, with one size for all or one for each.
    fixed_size: the number of individuals, or a list of them. With any list or `vary`, the numbers are arrays.
    dilution: a SerialDilution in place of `fixed_size`. It is taken at its effective size.
    vary: values for parameters of the model, such as {"rate": [1e-6, 1e-5]}. Every combination is predicted.
    method: "theory", which is smooth in every parameter; "simulation", which is noisy; or "auto", which
        simulates where the theory's bars are above 5% of the speed or the variance, or 10% of the pair time.
        With recombination the aim is 10% for each.
    seed, max_updates: of each simulation. An update is one fitness class in one step.
    """
    model, fixed_size = steady_size(model, fixed_size, dilution)
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    points = Points.of(model, vary, fixed_size, max_points)
    options: dict[str, Any] = {"method": method, "seed": choose_seed(seed, comm)}
    options["max_updates"] = checks.positive("max_updates", max_updates)

    # Its BLAS must be there before the threads are limited.
    import scipy.linalg  # noqa: F401

    group = RankGroup(comm, model=points.models or points.model, points=points.asked, **options)
    mine, many = group.mine(points.populations), points.many
    with one_thread_by_default(), progress_bar("predict", len(mine), show=bool(progress)) as advance:
        found = group.merge(
            lambda: {index: _attempt(*each, advance, options, many=many) for index, each in mine.items()}
        )
    notes = notes_on(points.populations, found, method)
    result = _result(points, found, notes, Provenance.record(group.size, **points.asked, **options))
    return after_dilution(result, [each for each, _ in points.populations], dilution)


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


def _result(
    points: Points, found: list[PopulationForecast | str], notes: list[str], made: Provenance
) -> Prediction:
    def column(items: list[Any]) -> Any:
        return np.array(items) if points.many else items[0]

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
    if points.model.growth._is_fitness:
        speeds = zip(points.populations, np.ravel(values["speed"]), np.ravel(errors["speed"]), strict=True)
        times = zip(*(settling_time(*population, *speed) for population, *speed in speeds), strict=True)
        values["settling_time"], errors["settling_time"] = (column(list(each)) for each in times)
    if any(model.recombination for model, _ in points.populations):
        rows = [along_genome(*asked, each) for asked, each in zip(points.populations, solved, strict=True)]
        values |= {name: column([row[name][0] for row in rows]) for name in rows[0]}
        errors |= {name: column([row[name][1] for row in rows]) for name in rows[0] if name != "_profile"}
    parameters = {name: column(each) for name, each in points.columns.items()}
    return Prediction(
        model=points.model,
        models=points.models,
        fixed_size=parameters.pop("fixed_size"),
        parameters=parameters,
        regime=column([each.regime if each else "" for each in solved]),
        method=column([each.method if each else "failed" for each in solved]),
        errors=errors,
        notes=tuple(notes),
        _provenance=made,
        **values,
    )
