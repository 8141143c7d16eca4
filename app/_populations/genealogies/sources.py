"""Which population is simulated for the trees, and what the user must be told of that choice."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from tunedwaves._populations.recombining.estimate import recombines
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.models.recombination import Outcrossing
from tunedwaves.simulation.genomes.pilot import TooLarge
from tunedwaves.simulation.genomes.survey import GenomeSurvey
from tunedwaves.simulation.mutations import Mutations
from tunedwaves.simulation.populations.survey import Survey
from tunedwaves.solvers.population.forecast import Forecast
from tunedwaves.solvers.recombination.theory import Linkage, block_length

# Above this share of N/b, a sample from discrete generations has noticeably more singletons than ours.
_LARGE_SAMPLE = 0.1
# A smaller change in ln N moves no result by more than a few of its standard errors.
_NOTED_THINNING = 0.05
# The errors of the step and of the spacing are about this large, so a smaller bias is not worth a word.
_SMALL_BIAS = 0.01
# A block that is more than this share of the genome has the genome's trees.
_WHOLE = 0.97
_ONE_SITE = (
    "The spectrum is the mean over the genome, and each tree is that of one site. These are not trees along "
    "the genome, and they say nothing of linkage between sites."
)


@dataclass(frozen=True, eq=False)
class Source:
    """`selection` is the fastest growth rate. If a block is simulated, `genome` predicts the whole."""

    survey: Survey
    selection: float
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    genome: Forecast | None = None

    @classmethod
    def of(
        cls, model: Model, size: float, samples: int, seed: int, rtol: float, aim: float, budget: float
    ) -> "Source":
        """`aim` is the relative error that is expected, and `rtol` the one that was asked for, or 0."""
        if not recombines(model):
            return _classes(Survey(replace(model, recombination=None), size, samples, seed, aim), size, rtol)
        try:
            return _genomes(GenomeSurvey(model, size, samples, seed, budget), aim)
        except TooLarge as obstacle:
            return _block(Linkage.of(model, size), samples, seed, aim, str(obstacle))

    @property
    def stretch(self) -> float:
        """The factor on a block's times that gives it the genome's pair time."""
        if self.genome is None:
            return 1.0
        return self.genome.values["pair_time"] / float(self.survey.numbers()["pair_time"].value)

    def in_real_units(self, times: Floats, positions: Floats, seed: int) -> tuple[Floats, Floats]:
        """Of the trees that were kept."""
        if isinstance(self.survey, GenomeSurvey):
            return times, positions
        grid = self.survey.grid
        loads = grid.purged.loads(positions.shape, np.random.default_rng(seed))
        return times * grid.time_step * self.stretch, positions * grid.spacing + loads


def _biased(reason: str, bias: float, rtol: float) -> list[str]:
    if bias <= max(rtol, _SMALL_BIAS):
        return []
    return [f"{reason}. That may change the results by about {bias:.0%}, which the errors do not include."]


def _classes(survey: Survey, size: float, rtol: float) -> Source:
    reason = (
        "This front holds so few individuals that lineages reach back beyond the part that is simulated"
        if survey.model.growth._endless_bulk
        else "The effects span more scales than one lattice holds, so some were approximated"
    )
    notes = _about_generations(survey.model, size, survey.samples, survey.pilot.bearings.pair_time)
    return Source(survey, survey.grid.fastest_growth, notes, _biased(reason, survey.grid.bias, rtol))


def _genomes(survey: GenomeSurvey, rtol: float) -> Source:
    rules = survey.rules
    size = rules.size * rules.step * survey.model.offspring_variance
    notes = [
        f"A population of {rules.size} whole genomes was simulated, with the same Ns, NU and NR.",
        _ONE_SITE,
        *_about_generations(survey.model, size, survey.samples, survey.scales.pair_time),
    ]
    reason = "The simulated population is very small for this one; a larger max_updates allows more"
    return Source(survey, rules.gain, notes, _biased(reason, rules.bias, rtol))


def _block(linkage: Linkage, samples: int, seed: int, rtol: float, obstacle: str) -> Source:
    model, size = linkage.block
    source = _classes(Survey(model, size, samples, seed, rtol), size, rtol)
    values = linkage.values | {"speed": linkage.values["speed"] + linkage.model.kernel._drift}
    length = block_length(linkage.model.recombination or Outcrossing(0), values["pair_time"])
    share = linkage.forecast.errors["pair_time"] / linkage.forecast.values["pair_time"]
    remark = (
        f"Whole genomes cannot be simulated: {obstacle}. These are the trees of the asexual block that stays "
        f"linked to a site, about {length:.2g} of the genome, and a sample's fitness is that "
        f"of its block. Times are scaled to the predicted pair time, which may be off by {share:.0%} beyond "
        "the errors. Parts of the spectrum may be off by a fifth, and with sweeps by half."
    )
    whole = length > _WHOLE
    notes, doubts = [_ONE_SITE, *[remark] * whole, *source.notes], [remark] * (not whole) + source.doubts
    doubts += filter(None, [linkage.doubts.untested])
    return replace(source, notes=notes, doubts=doubts, genome=replace(linkage.forecast, values=values))


def _about_generations(model: Model, size: float, samples: int, pair_time: float) -> list[str]:
    """Where a population with discrete generations would differ from ours, in which time is continuous."""
    notes = []
    if samples > _LARGE_SAMPLE * size / model.offspring_variance:
        notes.append(
            "The sample is a large part of the population. Time is continuous here, and discrete "
            "generations would give somewhat more singletons."
        )
    if model.growth._is_fitness:
        mutations = Mutations.of(Frame.of(model.growth, model.kernel, 0.0))
        if (thinning := mutations.discrete_thinning(pair_time)) > _NOTED_THINNING:
            notes.append(
                "Costly mutations are frequent. Time is continuous here, and discrete generations with "
                f"fitness exp(x) would give about the trees of fixed_size={size * math.exp(-thinning):.3g}."
            )
    return notes
