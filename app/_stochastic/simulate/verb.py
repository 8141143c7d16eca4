"""The verb `simulate`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._results.content import Provenance
from tunedwaves._results.saved.checkpoint import Checkpoint, check_seconds
from tunedwaves._runtime.assumptions import naming_scaled_effects
from tunedwaves._runtime.paths import PathLike
from tunedwaves._runtime.rank_group import RankGroup, one_thread
from tunedwaves._runtime.seeds import choose_seed
from tunedwaves._stochastic import inputs
from tunedwaves._stochastic.replicates import run, settings
from tunedwaves._stochastic.simulate.result import Simulation
from tunedwaves._wave.request import only_target
from tunedwaves.models.bars import doubts_about_bars
from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.models.model import Model
from tunedwaves.simulation.plan import Plan
from tunedwaves.simulation.request import MAX_UPDATES, Request, RunOptions
from tunedwaves.simulation.statistics import Statistics

if TYPE_CHECKING:
    from mpi4py import MPI


@naming_scaled_effects
def simulate(
    model: Model,
    *,
    speed: float | None = None,
    fixed_size: Any = None,
    order: int | None = None,
    weight: Any = None,
    control: Any = None,
    types: Any = None,
    fractions: Any = None,
    start: Any = None,
    replicates: int | None = None,
    duration: float | None = None,
    burn_in: float | None = None,
    record_every: float | None = None,
    seed: int | None = 0,
    time_step: float | None = None,
    spacing: float | None = None,
    extent: ArrayLike | None = None,
    max_updates: float = MAX_UPDATES,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 60.0,
    progress: bool = True,
    comm: "MPI.Comm | None" = None,
) -> Simulation:
    """Run the stochastic process at a speed or at a fixed size. Every rank of `comm` must call this.

    fixed_size: a number, a function N(t), a pair (times, sizes), or a Simulation that kept its traces.
    order: at which the constraint is tuned: any from 1 (the default) up.
    weight: u(x) or u(x, t) in the moving frame, in place of tuning; or one for each subpopulation.
    control: γ(t), as a number, a function or a pair (times, values), for which the constraint is tuned.
    types: a Model for each subpopulation after the residents. Without it they are neutral labels.
    fractions: the share of the residents that joins each of these at time 0: a number or a function of x.
    start: the density c(x) at the start; or one for the residents and for each other subpopulation.
    burn_in: the time that is discarded before time 0. With a `start` it is 0 by default.
    record_every: keep traces at multiples of this time, in place of the simulator's own choice.
    time_step, spacing, extent: the longest step, and the lattice's spacing and ends (low, high).
    max_updates: the limit on sites × steps × replicates.
    checkpoint: a file that is written every `checkpoint_seconds`, and from which the same call resumes.
    """
    if isinstance(fixed_size, Simulation) and replicates is None:
        replicates = fixed_size.replicates
    options = RunOptions.of(
        replicates=replicates,
        duration=duration,
        burn_in=burn_in,
        record_every=record_every,
        time_step=time_step,
        spacing=spacing,
        extent=extent,
        seed=choose_seed(seed, comm, checkpoint),
        max_updates=max_updates,
    )
    members = _members(model, types, fractions, start)
    rule = _rule(members["models"], speed, fixed_size, order, weight, control, options.duration)
    seconds = check_seconds(checkpoint_seconds)
    series = {"fixed_size": fixed_size, "control": control}
    # Replicates are independent under any mixture of seeds, so the ranks need not agree on one.
    group = RankGroup(comm, model=members["models"], **(options.stated(but=["seed"]) | rule | series))
    with one_thread():
        plan = Plan.of(Request(**(options.stated() | members | rule)))
        plan.check_size(plan.replicates, plan.replicates * float(plan.steps))
        doubts = inputs.doubts_about_model(plan)
        store = None
        if checkpoint is not None:
            store = Checkpoint(checkpoint, "simulate", plan.request.models, settings(plan), seconds)
        statistics = Statistics(plan, run(plan, group, store, show=progress))
    given = {
        "weight": weight,
        "control": control,
        "start": start,
        "fractions": fractions,
        "fixed_size": fixed_size,
    }
    described = {
        name: [_described(item) for item in inputs.listed(value)] or None for name, value in given.items()
    }
    if plan.request.sizes is not None and plan.request.steady:
        described["fixed_size"] = _described(fixed_size)
    stated = {
        "speed": None if speed is None else plan.request.speed,
        "order": rule.get("order"),
        "types": inputs.listed(types) or None,
    }
    made = Provenance.record(group.size, given, types, **stated, **options.stated(), **described)
    result = _result(plan, statistics, made)
    for note in result.notes:
        warn(note, AccuracyWarning)
    # A speed may well be 0, as where selection balances the costs of mutations.
    numbers = {name: getattr(result, name) for name in ("speed", "mean_size", "size_cv2")}
    wide = doubts_about_bars(numbers, result.errors, {"speed": abs(float(model.kernel._cumulant(0.0, 1)))})
    doubts += inputs.doubts_about_cuts(plan, result.speed, result.log_mean_size)
    return replace(result, notes=(*doubts, *result.notes, *wide, *statistics.remarks()))


def _described(value: Any) -> Any:
    """A file holds no functions, and need not hold a table twice."""
    return "(given)" if callable(value) or isinstance(value, Simulation) or np.ndim(value) else float(value)


def _members(model: Model, types: Any, fractions: Any, start: Any) -> dict[str, Any]:
    shares = [inputs.profile("a fraction", each) for each in inputs.listed(fractions)]
    starts = [inputs.profile("start", each) for each in inputs.listed(start)]
    if shares and len(starts) > 1:
        raise InputError("give either fractions or a start for each subpopulation, not both")
    models = inputs.subpopulations(model, inputs.listed(types), max(len(shares), len(starts) - 1))
    return {"models": models, "fractions": shares, "start": starts}


def _rule(
    models: list[Model],
    speed: Any,
    fixed_size: Any,
    order: Any,
    weight: Any,
    control: Any,
    duration: float | None,
) -> dict[str, Any]:
    """The fields of a request that say what the constraint is."""
    if only_target({"speed": speed, "fixed_size": fixed_size}) == "fixed_size":
        if any(option is not None for option in (order, weight, control)):
            raise InputError("order, weight and control go with a speed, not with fixed_size")
        return inputs.held_size(models, fixed_size, duration)
    rule = inputs.moving_frame(models, speed, order, weight)
    if control is None:
        return rule
    if weight is not None:
        raise InputError(
            "with a weight, leave out control: culling undoes any uniform growth, so a control acts only "
            "through the weight"
        )
    if duration is None:
        raise InputError("a control needs a duration, since w runs backwards from the final time")
    return rule | inputs.control(control)


def _result(plan: Plan, statistics: Statistics, provenance: Provenance) -> Simulation:
    request, lattice = plan.request, plan.lattice
    numbers, (x, pair_x, fields) = statistics.numbers(), statistics.fields()
    times = plan.kept_every * np.arange(statistics.sizes.shape[-1])
    traces = {"times": times, "type_sizes": statistics.sizes, "shares": statistics.shares}
    if memory := statistics.autocorrelation():
        traces["lags"], found = memory
        fields["autocorrelation"] = found.pop("autocorrelation")
        numbers |= found
    if len(request.models) > 1:
        fields["heterozygosity"] = statistics.heterozygosity()
    values: dict[str, Any] = {name: float(each.value) for name, each in numbers.items()} | traces
    errors: dict[str, Any] = {name: float(each.error) for name, each in numbers.items()}
    constraint = "weight" if request.weights else "tuned"
    if request.sizes is not None:
        constraint = "fixed size" if request.steady else "imposed size"
    values |= {name: each.value for name, each in fields.items()}
    edges, shares = statistics.size_distribution()
    return Simulation(
        model=request.models[0],
        constraint=constraint,
        order=request.order if constraint == "tuned" else None,
        **values,
        x=x,
        pair_x=pair_x,
        bin_width=lattice.spacing if lattice.sliding.any() or request.sizes is not None else None,
        size_edges=edges,
        size_shares=shares,
        replicates=plan.replicates,
        duration=plan.duration,
        burn_in=plan.burn_in_steps * lattice.time_step,
        time_step=lattice.time_step,
        spacing=lattice.spacing,
        seed=request.seed,
        errors=errors | {name: each.error for name, each in fields.items()},
        notes=tuple(statistics.doubts()),
        _provenance=provenance,
    )
