"""The verb `fixation`."""

import math
import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._populations.predict.verb import predict
from tunedwaves._results.content import Provenance
from tunedwaves._results.saved.checkpoint import Checkpoint, check_seconds
from tunedwaves._runtime import progress as _progress
from tunedwaves._runtime.assumptions import naming_scaled_effects
from tunedwaves._runtime.paths import PathLike
from tunedwaves._runtime.rank_group import RankGroup, one_thread
from tunedwaves._runtime.seeds import choose_seed
from tunedwaves._runtime.stack import start_mpi
from tunedwaves._stochastic import inputs
from tunedwaves._stochastic.fixation.result import Fixation
from tunedwaves._stochastic.replicates import settings
from tunedwaves._wave.request import only_target
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.bars import doubts_about_bars
from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.models.model import Model, check_speed
from tunedwaves.simulation.fixation import (
    STEPS_PER_CHECK,
    Cohort,
    Label,
    cohorts,
    labelled_starts,
    run_to_fixation,
)
from tunedwaves.simulation.plan import Plan
from tunedwaves.simulation.request import MAX_UPDATES, Request, RunOptions
from tunedwaves.simulation.resolution import resolution_for
from tunedwaves.simulation.statistics import lattice_doubts
from tunedwaves.simulation.tuning import Weight

if TYPE_CHECKING:
    from mpi4py import MPI

_HIGHER_ORDER_NOTE = (
    "Above order 1, a label's share of the constraint is its fixation probability only if the label is "
    "neutral and uniform. A label on the tip fixes more often than its share."
)
_FIXED_SIZE_NOTE = (
    "At a fixed size, the target is the label's share by a u that is only about its fixation probability. "
    "The measured probability is that of the labels as they are; a relative_fixation is exact as the target "
    "tends to 0."
)
# Runs end at different times, so their batches start out this much larger than those of a simulation.
_BATCH_FACTOR = 2


@naming_scaled_effects
def fixation(
    model: Model,
    *,
    speed: float | None = None,
    fixed_size: float | None = None,
    order: int | None = None,
    label: str = "tip",
    target: float = 0.5,
    width: float | None = None,
    variant: Model | None = None,
    weight: Any = None,
    starts: int = 10,
    runs: int = 50,
    threshold: float = 1e-4,
    seed: int | None = 0,
    time_step: float | None = None,
    spacing: float | None = None,
    extent: ArrayLike | None = None,
    max_updates: float = MAX_UPDATES,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 60.0,
    progress: bool = True,
    comm: "MPI.Comm | None" = None,
) -> Fixation:
    """Measure how often a label fixes, in `runs` runs from each of `starts` stationary populations.

    label: "tip" for a logistic function of x with the given `width`, or "uniform" for a share of every bin.
    target: the label's share of the constraint at the start, ⟨u|c_label⟩.
    fixed_size: hold the size, not the speed. A neutral, uniform label then has the `target` as its share of
        the individuals. Any other has it by the u of the tuned wave at the predicted speed, or by `weight`.
    variant: the model that labelled individuals follow, if it is not the residents'.
    threshold: a run ends when the share comes this close to 0 or 1.
    The other options are those of `simulate`. Every rank of `comm` must call this.
    """
    models = inputs.subpopulations(model, [] if variant is None else [variant], 1)
    rule = _rule(models, speed, fixed_size, order, weight)
    if not isinstance(label, str) or label not in ("tip", "uniform"):
        raise InputError(f'label must be "tip" or "uniform", not {label!r}')
    if label == "uniform" and width is not None:
        raise InputError("a uniform label has no width")
    width = None if width is None else checks.parameter("width", width)
    threshold = checks.within("threshold", threshold, 1e-12, 0.1)
    target = checks.within("target", target, 2 * threshold, 1 - 2 * threshold)
    starts, runs = checks.whole("starts", starts, 1, 10**5), checks.whole("runs", runs, 1, 10**5)
    seed = choose_seed(seed, comm, checkpoint)
    options = RunOptions.of(
        time_step=time_step, spacing=spacing, extent=extent, seed=seed, max_updates=max_updates
    )
    experiment = {"label": label, "target": target, "width": width, "starts": starts, "runs": runs}
    seconds = check_seconds(checkpoint_seconds)
    group = RankGroup(comm, model=models, **options.stated(but=["seed"]), **rule, **experiment)
    with one_thread():
        request = Request(models=models, replicates=starts * runs, **rule, **options.stated())
        scales = resolution_for(request).scales
        # Each run is one independent sample, and the step is chosen for that many.
        plan = Plan.of(replace(request, duration=scales.memory))
        steps = plan.burn_in_steps + runs * scales.fixation_time / plan.lattice.time_step
        plan.check_size(starts, starts * steps)
        assumptions = inputs.doubts_about_model(plan)
        marking = Label(target, (width or scales.nose_width / 8) if label == "tip" else None)
        if fixed_size is not None and (label == "tip" or variant is not None or weight is not None):
            marking = replace(marking, weights=_weights_at_size(plan, float(fixed_size), weight))
        store = None
        if checkpoint is not None:
            steering = [settings(plan), label, target, marking.width, starts, runs, threshold]
            steering += [[f"{value:.8g}" for value in u(plan.lattice.x, 0.0)] for u in marking.weights]
            store = Checkpoint(checkpoint, "fixation", models, steering, seconds)
        # Read before the work, so that a wrong file costs no waiting. The starts are made again.
        finished = (group.on_first(store.read) if store else None) or []
        parts = group.mine(cohorts(plan, starts))
        made = group.merge(
            lambda: {index: labelled_starts(plan, *part, marking) for index, part in parts.items()}
        )
        outcomes = _outcomes(plan, group, made, runs, threshold, store, finished, show=progress)
        outcomes = outcomes.reshape(starts, runs, 2)
    occupancy = np.concatenate([each.population.occupancy for each in made], axis=1) / plan.lattice.spacing
    stated: dict[str, Any] = {
        "speed": rule["speed"] if fixed_size is None else None,
        "fixed_size": None if fixed_size is None else float(fixed_size),
        "order": rule.get("order"),
        "label": label,
        "target": target,
        "runs": runs,
    }
    more = {"starts": starts, "width": marking.width, "threshold": threshold, "weight": weight and "(given)"}
    doubts = lattice_doubts(plan, 0.5 / math.sqrt(starts * runs))
    for doubt in doubts:
        warn(doubt, AccuracyWarning)
    estimates = _estimates(plan, outcomes, occupancy if label == "uniform" and variant is not None else None)
    numbers = {name: estimates[name] for name in ("probability", "relative_fixation", "mean_time")}
    doubts += doubts_about_bars(numbers, estimates["errors"])
    sizes = occupancy.sum(axis=0) @ plan.lattice.size_weight(plan.lattice.x) * plan.lattice.spacing
    doubts += inputs.doubts_about_cuts(plan, rule["speed"], math.log(max(sizes.mean(), 1e-80)))
    doubts += [_HIGHER_ORDER_NOTE] * (rule.get("order", 1) > 1 and (label == "tip" or variant is not None))
    doubts += [_FIXED_SIZE_NOTE] * bool(marking.weights)
    return Fixation(
        model=model,
        variant=variant,
        **stated,
        **estimates,
        x=np.concatenate([each.x for each in made]),
        density=occupancy.sum(axis=0),
        labelled=occupancy[1],
        positions=np.concatenate([each.positions for each in made]) if label == "tip" else None,
        seed=seed,
        notes=(*assumptions, *doubts),
        _provenance=Provenance.record(group.size, **stated, **more, **options.stated()),
    )


def _rule(models: list[Model], speed: Any, fixed_size: Any, order: Any, weight: Any) -> dict[str, Any]:
    only_target({"speed": speed, "fixed_size": fixed_size})
    if any(map(inputs.takes_time, inputs.listed(weight))):
        raise InputError("the fixation experiment needs a steady weight u(x), not u(x, t)")
    if fixed_size is None:
        return inputs.moving_frame(models, speed, order, weight)
    if order is not None:
        raise InputError("order goes with a speed, not with fixed_size")
    return inputs.held_size(models, checks.positive("fixed_size", fixed_size), None)


def _weights_at_size(plan: Plan, size: float, given: Any) -> list[Weight]:
    """About each type's fixation probability in a population of this size, unless the user knows better."""
    models = plan.request.models
    if given is not None:
        return inputs.weights(given, len(models))
    with warnings.catch_warnings(action="ignore"):
        speed = predict(models[0], fixed_size=size, comm=start_mpi().COMM_SELF, progress=False).speed
    try:
        tuned = Plan.of(Request(models=models, speed=check_speed(models[0], speed), max_updates=math.inf))
        return [tuned.tuned(index) for index in range(len(models))]
    except InputError:
        raise InputError(
            f"no tuned wave can be simulated at this population's speed, {speed:.3g}, so there is no u by "
            "which to place the label. To make the target its share of the individuals, give "
            "weight=lambda x: 1"
        ) from None


def _outcomes(
    plan: Plan,
    group: RankGroup,
    made: list[Cohort],
    runs: int,
    threshold: float,
    store: Checkpoint | None,
    finished: list[Floats],
    *,
    show: bool,
) -> Floats:
    """Collective: a row for each run, start after start. `finished` holds the first batches of them."""
    jobs: list[tuple[Cohort, Integers]] = []
    for cohort in made:
        rows = np.repeat(np.arange(len(cohort.positions)), runs)
        count = math.ceil(len(plan.batches(len(rows))) / _BATCH_FACTOR)
        jobs += [(cohort, part) for part in np.array_split(rows, count)]

    def work(first: int) -> dict[int, Floats]:
        if (index := first + group.rank) >= len(jobs):
            return {}
        return {index: run_to_fixation(plan, *jobs[index], threshold, plan.random(1, index))}

    outcomes = list(finished)
    with _progress.progress("fixation", len(jobs) - len(finished), show=show) as report:
        for first in range(len(finished), len(jobs), group.size):
            outcomes += group.merge(partial(work, first))
            if store:
                group.on_first(partial(store.keep, outcomes, last=len(outcomes) == len(jobs)))
            report(group.size)
    return np.concatenate(outcomes)


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / math.sqrt(values.size)) if values.size > 1 else math.inf


def _estimates(plan: Plan, outcomes: Floats, uniform_variant: Floats | None) -> dict[str, Any]:
    """`uniform_variant` holds the densities of both types, if the variant's odds can be read off."""
    from scipy.special import betaincinv

    wins, times = outcomes[..., 0], outcomes[..., 1]
    fixed, probability = wins.sum(axis=1).astype(int), float(wins.mean())
    # The posterior's spread stays above 0 when no run fixes. Starts may also differ by more than chance.
    smoothed = (fixed.sum() + 1) / (wins.size + 2)
    error = math.sqrt(smoothed * (1 - smoothed) / (wins.size + 3))
    error = max(error, _standard_error(wins.mean(axis=1)) if len(wins) > 1 else 0.0)
    # Runs are looked at only now and then, so short ones may all seem to be equally long.
    rounding = STEPS_PER_CHECK * plan.lattice.time_step / 2
    errors, odds = {"probability": error, "mean_time": math.hypot(_standard_error(times), rounding)}, None
    if uniform_variant is not None and 0 < probability < 1:
        dilutions = uniform_variant[0].sum(axis=1) / uniform_variant[1].sum(axis=1)
        if plan.request.sizes is not None:
            # By an approximate u, the starts do not have the same chance, and each counts with its own.
            dilutions = dilutions * wins.mean(axis=1) / probability
        odds = float(dilutions.mean()) * probability / (1 - probability)
        shares = _standard_error(dilutions) / dilutions.mean(), error / (probability * (1 - probability))
        errors["relative_fixation"] = odds * math.hypot(*shares)
    return {
        "fixed": fixed,
        "probability": probability,
        "intervals": betaincinv(fixed[:, None] + 1, wins.shape[1] - fixed[:, None] + 1, [0.025, 0.975]),
        "mean_time": float(times.mean()),
        "relative_fixation": odds,
        "errors": errors,
    }
