"""The verb `validate`."""

import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._results.content import Provenance
from tunedwaves._runtime.assumptions import naming_scaled_effects
from tunedwaves._runtime.seeds import choose_seed
from tunedwaves._stochastic import inputs
from tunedwaves._stochastic.fixation.result import Fixation
from tunedwaves._stochastic.fixation.verb import fixation
from tunedwaves._stochastic.simulate.result import Simulation
from tunedwaves._stochastic.simulate.verb import simulate
from tunedwaves._stochastic.validate.result import Validation
from tunedwaves._wave.result import Wave
from tunedwaves._wave.verb import solve
from tunedwaves.models import checks
from tunedwaves.models.errors import AccuracyWarning, InputError
from tunedwaves.models.model import Model
from tunedwaves.simulation.request import MAX_UPDATES, RunOptions
from tunedwaves.simulation.sketched import scales_of

if TYPE_CHECKING:
    from mpi4py import MPI

# The solver's value, the simulator's, and the standard error of their difference.
type Comparison = tuple[float, float, float]

# Far below any standard error that a simulation reaches.
_RTOL = 1e-4
_FIXATION_UPDATES, _FEWEST_RUNS, _MOST_RUNS, _STARTS = 4e7, 64, 1600, 32


@naming_scaled_effects
def validate(
    model: Model,
    *,
    speed: float | None = None,
    mean_size: float | None = None,
    order: int = 2,
    variant: Model | None = None,
    weight: Any = None,
    tolerance: float = 4.0,
    replicates: int | None = None,
    duration: float | None = None,
    fixation_runs: int | None = None,
    seed: int | None = 0,
    time_step: float | None = None,
    spacing: float | None = None,
    extent: ArrayLike | None = None,
    max_updates: float = MAX_UPDATES,
    progress: bool = True,
    comm: "MPI.Comm | None" = None,
) -> Validation:
    """Solve a wave, simulate it, and compare the two. Every rank of `comm` must call this.

    mean_size: with a speed too, the simulator takes the solver's `growth_offset`, and must find this size.
    variant: also compare how often this model fixes among the residents.
    weight: a function u(x) that is to be tested, in place of the one that the simulator finds.
    tolerance: the largest gap that counts as agreement, in standard errors.
    fixation_runs: about how many runs each fixation experiment takes. With 0 there is none.
    The other options are those of `solve` and `simulate`.
    """
    tolerance, order = checks.positive("tolerance", tolerance), checks.whole("order", order, 1)
    runs = None if fixation_runs is None else checks.whole("fixation_runs", fixation_runs, 0, 10**6)
    inputs.subpopulations(model, [] if variant is None else [variant], 1)
    if weight is not None and inputs.takes_time(weight):
        raise InputError("validate needs a steady weight u(x), not u(x, t)")
    options = RunOptions.of(
        replicates=replicates,
        duration=duration,
        time_step=time_step,
        spacing=spacing,
        extent=extent,
        seed=choose_seed(seed, comm),
        max_updates=max_updates,
    )
    wave = solve(model, speed=speed, mean_size=mean_size, order=order, rtol=_RTOL, comm=comm)
    model, tested = _offset(model, wave), variant and _offset(variant, wave)
    shared: dict[str, Any] = {"speed": wave.speed, "progress": progress, "comm": comm}
    run = simulate(
        model, order=order if weight is None else None, weight=weight, **options.stated(), **shared
    )

    names = ("log_mean_size", "size_cv2", "size_skewness")[:order]
    rows: dict[str, Comparison] = {
        name: (getattr(wave, name), getattr(run, name), math.hypot(run.errors[name], wave.errors[name]))
        for name in names
    }
    notes = list(dict.fromkeys([*wave.notes, *run.notes]))
    if order > 1:
        bulk, nose, rows["correlation"] = _nose_to_bulk(wave, run)
        notes.append(f"The correlation is between the bulk at x = {bulk:.4g} and the nose at x = {nose:.4g}.")
    if runs is None and not (runs := _affordable_runs(run)):
        notes.append("Fixation takes too long here to be measured by default; fixation_runs asks for it.")
    if runs:
        # Only at order 1 is a label's share of the constraint exactly its chance to fix.
        shared |= options.stated(but=["replicates", "duration"])
        shared |= {"starts": min(_STARTS, runs), "runs": math.ceil(runs / _STARTS)}
        first = None if weight is None else lambda x: (order + 1) / 2 * inputs.weight(weight)(x, 0.0)
        rows["fixation_probability"] = _tip_fixation(wave, fixation(model, weight=first, **shared))
    if runs and tested is not None:
        rows["relative_fixation"] = _variant_fixation(model, tested, shared)
    stated = {
        "speed": speed,
        "mean_size": mean_size,
        "order": order,
        "variant": variant,
        "fixation_runs": runs,
    }
    solved, simulated, errors = ({name: float(row[part]) for name, row in rows.items()} for part in range(3))
    return Validation(
        wave=wave,
        simulation=run,
        solved=solved,
        simulated=simulated,
        errors=errors,
        tolerance=tolerance,
        notes=tuple(notes),
        _provenance=Provenance.record(run._provenance.ranks, **stated, **options.stated()),
    )


def _offset(model: Model, wave: Wave) -> Model:
    """With the growth that the solver added to reach a size."""
    return replace(model, growth=model.growth._with_cost(-(wave.growth_offset or 0.0))[0])


def _nose_to_bulk(wave: Wave, run: Simulation) -> tuple[float, float, Comparison]:
    """The solver picks the points, so that the simulator's noise cannot."""
    x, (low, high) = run.pair_x, wave.window
    inside = np.flatnonzero((x - run.spacing > low) & (x + run.spacing < high))
    bulk = inside[np.abs(x[inside] - scales_of(run.model, run.speed).bulk).argmin()]
    ancestors = wave.log_density(x[inside]) + wave.log_w(x[inside])
    ahead = inside[(inside > bulk) & (ancestors > ancestors.max() - 3)]
    ahead = ahead if len(ahead) else np.array([bulk + 1])
    solved = wave.correlation(x[bulk], x[ahead], run.bin_width)
    nose = ahead[solved.argmin()]
    return (
        x[bulk],
        x[nose],
        (solved.min(), run.correlation[bulk, nose], run.errors["correlation"][bulk, nose]),
    )


def _affordable_runs(run: Simulation) -> int:
    updates = 2 * len(run.x) * scales_of(run.model, run.speed).fixation_time / run.time_step
    if _FEWEST_RUNS * updates > 5 * _FIXATION_UPDATES:
        return 0
    return int(np.clip(_FIXATION_UPDATES / updates, _FEWEST_RUNS, _MOST_RUNS))


def _tip_fixation(wave: Wave, experiment: Fixation) -> Comparison:
    # The far ends of the lattice may lie outside the solver's window, but carry no weight.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        u = wave.fixation_probability(experiment.x)
    predicted = np.vecdot(u, experiment.labelled) / np.vecdot(u, experiment.density)
    return predicted.mean(), experiment.probability, experiment.errors["probability"]


def _variant_fixation(model: Model, variant: Model, shared: dict[str, Any]) -> Comparison:
    experiment = fixation(model, variant=variant, label="uniform", **shared)
    if experiment.relative_fixation is None or experiment.starts < 2:
        raise InputError("too few runs fixed, or too few failed, to measure the variant; raise fixation_runs")
    first = solve(model, speed=shared["speed"], rtol=_RTOL, comm=shared["comm"])
    solved, measured = first.relative_fixation(variant), experiment.relative_fixation
    # The relative error is what is known: a low count must not shrink its own error bar.
    return (
        solved,
        measured,
        experiment.errors["relative_fixation"] * math.sqrt((solved or measured) / measured),
    )
