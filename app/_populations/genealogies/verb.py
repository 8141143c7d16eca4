"""The verb `genealogies`."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from tunedwaves._populations.dilution import after_dilution, steady_size
from tunedwaves._populations.genealogies import spectra
from tunedwaves._populations.genealogies.result import Genealogies
from tunedwaves._populations.genealogies.sources import Source
from tunedwaves._populations.genealogies.tracing import Tracing
from tunedwaves._populations.recombining.estimate import check_population, recombines
from tunedwaves._results.content import Provenance
from tunedwaves._results.saved.checkpoint import Checkpoint, check_seconds
from tunedwaves._runtime.assumptions import doubts_about_selection, naming_scaled_effects
from tunedwaves._runtime.paths import PathLike
from tunedwaves._runtime.rank_group import RankGroup, one_thread
from tunedwaves._runtime.seeds import choose_seed
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.bars import NINE_IN_TEN
from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.models.experiments import SerialDilution
from tunedwaves.models.model import Model
from tunedwaves.models.tails import doubts_about_tails
from tunedwaves.simulation.populations.pilot import pair_time_of
from tunedwaves.simulation.populations.survey import UPDATES_PER_MINUTE
from tunedwaves.simulation.statistics import Measurement

if TYPE_CHECKING:
    from mpi4py import MPI

_SAMPLES, _MOST_SAMPLES, _RTOL = 20, 100_000, 0.02
# The default limits on the work: of any run, and of one for which no precision was asked.
_MOST_UPDATES, _QUICK_UPDATES = 4 * UPDATES_PER_MINUTE, UPDATES_PER_MINUTE / 2
# Whole genomes are dearer, and their rescaling errs by about this rtol. These take the place of the defaults.
_GENOMES_RTOL, _GENOMES_UPDATES = 0.03, UPDATES_PER_MINUTE / 8
# Trees that stay whole by default: in a run to rtol, and at most. Their nodes: by default, and at most.
_KEPT, _MOST_KEPT, _KEPT_NODES, _MOST_NODES = 100, 1000, 2_000_000, 50_000_000


@naming_scaled_effects
def genealogies(
    model: Model,
    *,
    fixed_size: float | None = None,
    dilution: SerialDilution | None = None,
    samples: int | None = None,
    seed: int | None = 0,
    rtol: float | None = None,
    trees: int | None = None,
    keep: int | None = None,
    neutral_rate: float | None = None,
    sequence_length: float = 1.0,
    max_updates: float | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 60.0,
    progress: bool = True,
    comm: "MPI.Comm | None" = None,
) -> Genealogies:
    """Trace samples from a simulated population back to their ancestors. Every rank of `comm` must call this.

    With recombination the spectrum is the mean over the genome, and each tree is that of one site.

    dilution: a SerialDilution in place of fixed_size. It is taken at its effective size.
    samples: the individuals in each tree (20 by default).
    rtol: the relative standard error at which to stop (0.02, or 0.03 with recombination). It holds for
        the pair time, the time to the common ancestor, and the branch lengths in five ranges of frequency.
    trees: how many trees to draw, in place of `rtol`.
    keep: how many of them to keep whole, for `tree_sequences()`: by default 100, or up to 1,000 of `trees`.
    neutral_rate: neutral mutations per genome and generation, for Tajima's D and the exported spectrum.
    sequence_length: that of the tree sequences.
    max_updates: the limit on the work. By default that is about four minutes on one core, or half a minute
        (eight seconds with recombination) if neither `rtol` nor `trees` is given.
    checkpoint: a file that is written every `checkpoint_seconds`, and from which the same call resumes.
    """
    model, fixed_size = steady_size(check_population(model), fixed_size, dilution)
    size = checks.within("fixed_size", checks.positive("fixed_size", fixed_size), 2, 1e30)
    sexual, quick = recombines(model), rtol is None and max_updates is None
    if sexual and rtol is None and trees is None:
        rtol = _GENOMES_RTOL
    options: dict[str, Any] = _options(size, samples, rtol, trees, keep) | {
        "fixed_size": size,
        "seed": choose_seed(seed, comm, checkpoint),
        "neutral_rate": None if neutral_rate is None else checks.parameter("neutral_rate", neutral_rate),
        "sequence_length": checks.parameter("sequence_length", sequence_length),
        "max_updates": _MOST_UPDATES if max_updates is None else checks.positive("max_updates", max_updates),
    }
    seconds = check_seconds(checkpoint_seconds)
    group = RankGroup(comm, model=model, **options)
    aim = options["rtol"] or options["trees"] ** -0.5
    budget = (_GENOMES_UPDATES if sexual else _QUICK_UPDATES) if quick else options["max_updates"]
    with one_thread():
        source = Source.of(
            model, size, options["samples"], options["seed"], options["rtol"] or 0, aim, budget
        )
        survey = source.survey
        tracing = Tracing(survey, aim, options["trees"], options["keep"], options["max_updates"])
        notes = doubts_about_selection(model, source.selection)
        store = None
        if checkpoint is not None:
            steering = [size, options["seed"], *tracing.settings]
            store = Checkpoint(checkpoint, "genealogies", model, steering, seconds)
        tracing.run(group, store, budget, show=progress)
    for doubt in (doubts := _unfinished(tracing, options["rtol"]) + source.doubts):
        warn(doubt, AccuracyWarning)
    estimates = _estimates(source, options["neutral_rate"])
    notes += doubts_about_tails(model, estimates["speed"], math.log(size))
    result = Genealogies(
        model=model,
        **{name: options[name] for name in ("fixed_size", "seed", "neutral_rate", "sequence_length")},
        **estimates,
        **_whole_trees(source, tracing, options["seed"]),
        trees=round(survey.column("trees").sum()),
        notes=(*notes, *doubts, *source.notes),
        _provenance=Provenance.record(group.size, **options),
    )
    return after_dilution(result, [model], dilution)


def _options(size: float, samples: object, rtol: object, trees: object, keep: object) -> dict[str, Any]:
    count = (
        min(_SAMPLES, int(size)) if samples is None else checks.whole("samples", samples, 2, _MOST_SAMPLES)
    )
    if count > size:
        raise InputError(f"{count} samples cannot be drawn from a population of {size:g}")
    if trees is not None and rtol is not None:
        raise InputError("give either rtol or trees, not both")
    drawn = None if trees is None else checks.whole("trees", trees, 1, 10**12)
    kept = min(drawn or _KEPT, _MOST_KEPT, _KEPT_NODES // (2 * count))
    if keep is not None:
        kept = checks.whole("keep", keep, 0, drawn)
    if kept * 2 * count > _MOST_NODES:
        raise InputError(f"at most {_MOST_NODES // (2 * count)} trees of {count} samples can be kept whole")
    aim = None if drawn else checks.within("rtol", _RTOL if rtol is None else rtol, 1e-4, 0.5)
    return {"samples": count, "rtol": aim, "trees": drawn, "keep": kept}


def _unfinished(tracing: Tracing, rtol: float | None) -> list[str]:
    if rtol is None or tracing.relative_error <= rtol:
        return []
    return [
        f"The run ended at its limit of work, with a relative standard error of "
        f"{tracing.relative_error:.2g} in place of {rtol:g}. To go on, give rtol or raise max_updates."
    ]


def _estimates(source: Source, neutral_rate: float | None) -> dict[str, Any]:
    survey = source.survey
    stretch = source.stretch

    def per_tree(function: Callable[[Floats], Floats]) -> Measurement:
        return survey.per_tree(lambda lengths: function(stretch * lengths))

    found = survey.numbers() | {
        "pair_time": per_tree(pair_time_of),
        "branch_lengths": per_tree(lambda lengths: lengths),
        "total_length": per_tree(lambda lengths: lengths.sum(axis=-1)),
    }
    height = found["ancestor_time"]
    found["ancestor_time"] = Measurement(stretch * height.value, stretch * height.error)
    if survey.samples > 3:
        found["tajimas_d"] = per_tree(
            lambda each: spectra.tajimas_d(
                pair_time_of(each), each.sum(axis=-1), survey.samples, neutral_rate
            )
        )

    def plain(value: np.ndarray) -> Any:
        return value if np.ndim(value) else float(value)

    errors = {name: plain(each.error) for name, each in found.items()}
    errors["folded_branch_lengths"] = per_tree(spectra.fold).error
    if neutral_rate is not None:
        errors["diversity"] = 2 * neutral_rate * errors["pair_time"]
        errors["segregating_sites"] = neutral_rate * errors["total_length"]
    values = {name: plain(each.value) for name, each in found.items()}
    if source.genome is not None:
        for name in source.genome.values.keys() - {"pair_time"}:
            values[name], errors[name] = source.genome.values[name], source.genome.errors[name] / NINE_IN_TEN
    return values | {"errors": errors}


def _whole_trees(source: Source, tracing: Tracing, seed: int) -> dict[str, Any]:
    parents, times, positions = tracing.kept
    times, positions = source.in_real_units(times, positions, seed)
    # A parent must be older than its children, which rounding may have undone.
    trees, children = np.nonzero(parents >= 0)
    while (tied := times[trees, parents[trees, children]] <= times[trees, children]).any():
        rows, young = trees[tied], children[tied]
        np.maximum.at(times, (rows, parents[rows, young]), np.nextafter(times[rows, young], np.inf))
    return {"_parents": parents, "_times": times, "_positions": positions}
