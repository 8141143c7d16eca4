"""The verb `evolve`."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._populations.dilution import diluted
from tunedwaves._populations.evolve.replicates import run_replicates
from tunedwaves._populations.evolve.result import Evolution, check_measured
from tunedwaves._results.content import Provenance
from tunedwaves._results.saved.checkpoint import Checkpoint, check_seconds
from tunedwaves._runtime.assumptions import doubts_about_selection, naming_scaled_effects
from tunedwaves._runtime.paths import PathLike
from tunedwaves._runtime.rank_group import RankGroup, one_thread
from tunedwaves._runtime.seeds import choose_seed
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.models.experiments import SerialDilution
from tunedwaves.models.model import Model, check_model
from tunedwaves.models.series import as_table, is_number
from tunedwaves.models.tails import doubts_about_tails
from tunedwaves.simulation.populations.experiment import Experiment
from tunedwaves.simulation.populations.fronts import Invasion
from tunedwaves.simulation.populations.protocol import check_size
from tunedwaves.simulation.statistics import jackknife

if TYPE_CHECKING:
    from mpi4py import MPI

# Replicates × times, which take 16 bytes each.
_MOST_VALUES = 10**8
# The errors of the step and of the spacing are about this large, so a smaller bias is not worth a word.
_SMALL_BIAS = 0.01


@naming_scaled_effects
def evolve(
    model: Model,
    *,
    times: ArrayLike,
    dilution: SerialDilution | None = None,
    fixed_size: Any = None,
    start: Any = None,
    replicates: int = 12,
    seed: int | None = 0,
    measured: Any = None,
    fineness: float = 1.0,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 60.0,
    progress: bool = True,
    comm: "MPI.Comm | None" = None,
) -> Evolution:
    """Simulate replicates of an experiment, or of an invasion. Every rank of `comm` must call this.

    times: in generations. With `dilution`, each is taken at the nearest transfer.
    fixed_size: a number, a function of time, or a table (times, sizes) that is exponential between its rows.
    start: a pair (fitnesses, shares), or a dict from fitness to share. By default it is one clone, at 0.
    measured: for the picture: Trajectories, or a pair (times, fitness), with a row for each replicate.
    fineness: 2 halves the step and the spacing of the classes, whose errors are about 1% at the default.
    checkpoint: a file that is written every `checkpoint_seconds`, and from which the same call resumes.
    """
    model = diluted(check_model(model, handles=("epistasis",)), fixed_size, dilution)
    when, founders, seen = _times(times, dilution), _founders(start), check_measured(measured)
    options: dict[str, Any] = {
        "replicates": checks.whole("replicates", replicates, 1, _MOST_VALUES // len(when)),
        "seed": choose_seed(seed, comm, checkpoint),
        "fineness": checks.within("fineness", fineness, 0.5, 8),
    }
    seconds = check_seconds(checkpoint_seconds)
    with one_thread():
        if model.growth._is_fitness:
            run: Any = Experiment(model, dilution or fixed_size, when, founders, options["fineness"])
            sizes = run.protocol.knots, run.protocol.drift, dilution
        else:
            _check_invasion(model, fixed_size, founders)
            run = Invasion(model, check_size(fixed_size), when, options["fineness"])
            sizes = run.size
        steering = {"times": when, "size": sizes, "start": founders} | options
        group = RankGroup(comm, model=model, **steering)
        # A replicate does not depend on how many there are, so a run can go on to more.
        marks = steering | {"replicates": None}
        store = None if checkpoint is None else Checkpoint(checkpoint, "evolve", model, marks, seconds)
        found = run_replicates(run.run, options["seed"], options["replicates"], group, store, show=progress)
    numbers, notes = (_of_experiment if model.growth._is_fitness else _of_invasion)(model, run, found)
    if fixed_size is not None and not callable(fixed_size):
        options["fixed_size"] = float(fixed_size) if is_number(fixed_size) else as_table("", fixed_size)
    return Evolution(
        model=model,
        dilution=dilution,
        fixed_size=options.pop("fixed_size", None),
        times=when,
        start=founders,
        measured=seen,
        seed=options["seed"],
        notes=(
            f"Errors are standard errors. The step and the classes add about {1 / fineness**2:.1g}%.",
            *notes,
        ),
        _provenance=Provenance.record(group.size, fixed_size, start, measured, **options),
        **numbers,
    )


def _times(times: ArrayLike, dilution: SerialDilution | None) -> Floats:
    when = np.atleast_1d(checks.finite_array("times", times))
    if when.ndim != 1 or not len(when) or when[0] < 0 or when[-1] <= 0 or (np.diff(when) <= 0).any():
        raise InputError("times must be a list of generations that rise from 0 or later, and end after 0")
    checks.parameter("the last of the times", when[-1])
    if dilution and not (when := np.round(when / dilution.generations) * dilution.generations)[-1]:
        raise InputError(f"the times end before the first transfer, at generation {dilution.generations:.4g}")
    return when


def _founders(start: Any) -> tuple[Floats, Floats] | None:
    if start is None:
        return None
    pair = (list(start), list(start.values())) if isinstance(start, Mapping) else start
    if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError("start must be a pair of lists (fitnesses, shares), or a dict from fitness to share")
    fitness, shares = (np.atleast_1d(checks.finite_array("start", each)) for each in checks.unmasked(*pair))
    if fitness.ndim != 1 or fitness.shape != shares.shape or (shares < 0).any() or not shares.any():
        raise InputError("start needs one share for each fitness. None may be negative, and not all 0")
    return fitness[shares > 0], shares[shares > 0] / shares.sum()


def _check_invasion(model: Model, size: object, start: object) -> None:
    if model.epistasis is not None:
        raise InputError(f"epistasis is for adaptation, not for an invasion with {model.growth!r}")
    if start is not None or not is_number(size):
        raise InputError(
            "for an invasion, evolve takes a constant fixed_size and no start; simulate takes both a "
            "fixed_size that varies and a start"
        )


def _over_replicates(values: Floats, mean: str, spread: str, scale: Any) -> dict[str, Any]:
    """Where no two replicates differ, the errors are those of one that would differ by `scale`."""
    count, centred = len(values), values - values.mean(axis=0)
    deviation = error = np.full(values.shape[1], math.nan if count == 1 else math.inf)
    if count > 1:
        deviation = values.std(axis=0, ddof=1)
    if count > 2:
        # With few replicates the jackknife may come out below the error for a Gaussian, by luck.
        luckless = deviation / math.sqrt(2 * (count - 1))
        error = jackknife(
            lambda x, y: np.sqrt(np.maximum(y - x**2, 0)), np.ones(count), centred, centred**2
        ).error
        error = np.maximum(error, luckless * (count < 100))
    unseen = scale * (np.ptp(values, axis=0) <= 1e-13 * np.abs(values[0])) / math.sqrt(count)
    errors = {mean: (deviation + unseen) / math.sqrt(count), spread: error + unseen}
    return {mean: values.mean(axis=0), spread: deviation, "errors": errors}


def _of_experiment(model: Model, run: Experiment, found: Floats) -> tuple[dict[str, Any], list[str]]:
    classes, begun = run.classes, run.times > 0
    gains = _over_replicates(found[0], "mean_fitness", "fitness_spread", begun * classes.typical)
    counts = _over_replicates(found[1], "mutations", "mutation_spread", begun * bool(model.kernel._jumps))
    numbers = gains | counts | {"fitness": found[0], "mutation_counts": found[1]}
    errors, notes = gains["errors"] | counts["errors"], []
    changes = numbers | {"mean_fitness": numbers["mean_fitness"] - run.first_fitness}
    for bias, cause in run.doubts(float(found[0, :, -1].mean())):
        if bias > _SMALL_BIAS:
            errors = {name: np.hypot(error, bias * changes[name]) for name, error in errors.items()}
            notes.append(f"{cause} That may change the results by {bias:.0%}, which the errors include.")
            warn(notes[-1], AccuracyWarning)
    if model.epistasis and model.epistasis.strength * classes.sweep > 1:
        notes.append(
            "One sweep shrinks the later gains more than e-fold. The fitness is right, but mutations may be "
            "4% low, and mutation_spread several times too low. Their errors do not include that."
        )
        warn(notes[-1], AccuracyWarning)
    # A cycle of dilution is followed exactly, however strong selection is.
    notes += doubts_about_selection(model, 0 if run.protocol.dilution else classes.sweep)
    size = run.protocol.largest * model.offspring_variance
    notes += doubts_about_tails(model, None, math.log(size), _SMALL_BIAS)
    if model.kernel._diffusion or model.kernel._drift:
        notes.append("Mutations are counted for jumps only, not for Diffusion or Drift.")
    return numbers | {"errors": errors, "effective_size": run.protocol.effective_size}, notes


def _of_invasion(model: Model, run: Invasion, found: Floats) -> tuple[dict[str, Any], list[str]]:
    positions, motion = found[0, :, : len(run.times)], run.motion(found)
    numbers = _over_replicates(positions, "mean_position", "position_spread", 0.0)
    numbers |= {name: float(each.value) for name, each in motion.items()}
    numbers["errors"] |= {name: float(each.error) for name, each in motion.items()}
    notes = doubts_about_selection(model, model.growth._ceiling)
    notes += doubts_about_tails(model, numbers.get("speed"), math.log(run.size), _SMALL_BIAS)
    if run.grid.bias > _SMALL_BIAS:
        notes.append(
            "So few are in this front that it falls back beyond the part that is simulated, now and then."
        )
        warn(notes[-1], AccuracyWarning)
    if not motion:
        notes.append(
            f"The speed and the diffusion constant need two replicates, and times up to {3.1 * run.leg:.3g}."
        )
    elif (short := run.legs_needed / (run.legs * len(positions))) > 1:
        notes.append(
            "A front diffuses by rare leaps, and this run has seen few. Its diffusion constant and the error "
            f"of that are probably too low: use {math.ceil(short * len(positions))} replicates, or more time."
        )
        warn(notes[-1], AccuracyWarning)
    return numbers | {"position": positions, "diffusion_law": run.diffusion_law}, notes
