"""The whole genome's numbers from its blocks, their profile along a chromosome, and their error bars."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.kernels import Diffusion, Tabulated
from tunedwaves.models.model import Model
from tunedwaves.models.recombination import Recombination
from tunedwaves.solvers.population.adaptation import adapting
from tunedwaves.solvers.population.forecast import TARGETS, Estimate, Forecast
from tunedwaves.solvers.population.kimura import log_kimura
from tunedwaves.solvers.population.mutations import Mutations
from tunedwaves.solvers.recombination.blocks import Division, Scales
from tunedwaves.solvers.recombination.doubts import Doubts
from tunedwaves.solvers.recombination.fates import MOST_DRIFT, Fates, Genome, block_of
from tunedwaves.solvers.recombination.fitted import FITTED, Fitted

# From an end of the chromosome to its middle. The profile changes over the length of a block from the end.
POSITIONS = np.concatenate([[0], np.geomspace(1e-9, 0.05, 60)[:-1], np.linspace(0.05, 0.5, 28)])


# Beyond this, selection is too strong for the model or its units are scaled ones.
_MOST_UNLINKED = 0.2


class GenomeForecast(Forecast):
    targets = dict.fromkeys(TARGETS, 0.10)

    def scale(self, name: str) -> float:
        """Each of many blocks has its own noise, so a speed near 0 is judged against the variance too."""
        return max(super().scale(name), (name == "speed") * self.values["fitness_variance"] / 20)


def block_length(recombination: Recombination, pair_time: float) -> float:
    """The share of the genome that stays linked to a site for a pair time."""
    separations, shares = recombination._separations()
    return float(np.average(np.exp(-separations * pair_time), weights=shares))


def limits(model: Model, size: float) -> tuple[dict[str, float], dict[str, float]]:
    """The numbers without recombination, and those of independent sites."""
    size = size / model.offspring_variance
    mutations = Mutations.of(model.kernel, size)
    linked = adapting(mutations, size).forecast.values
    free = mutations.totals(log_kimura(2 * size * mutations.effects), size) | {"pair_time": size}
    one, other = (
        each | {"speed": each["speed"] + model.kernel._drift, "relative_diversity": each["pair_time"] / size}
        for each in (linked, free)
    )
    return one, other


@dataclass(frozen=True, eq=False)
class Linkage:
    """The theory of one population."""

    model: Model
    genome: Genome
    fates: Fates

    @classmethod
    def of(cls, model: Model, size: float, fitted: Fitted = FITTED, start: Floats | None = None) -> "Linkage":
        assert model.recombination is not None
        size = size / model.offspring_variance
        genome = Genome(Mutations.of(model.kernel, size), size, *model.recombination._separations(), fitted)
        return cls(model, genome, Fates.of(genome, start))

    @cached_property
    def _variances(self) -> Floats:
        return self.genome.variances(self.fates.log_odds, self.fates.selection_time)

    @cached_property
    def _scales(self) -> Scales:
        return self.genome.scales(math.exp(self.fates.state[0]))

    def _trees(self, separations: Floats, shares: Floats) -> Estimate:
        division = self._scales.for_trees(separations)
        size = self.genome.size * math.exp(-min(division.drifts(self._variances, shares).sum(), MOST_DRIFT))
        return block_of(self.genome.mutations, division.in_block(shares), size)

    @cached_property
    def _mean_site(self) -> Estimate:
        return self._trees(self.genome.separations, self.genome.shares)

    @cached_property
    def _in_block(self) -> Floats:
        return self._division.in_block(self.genome.shares)

    @cached_property
    def _division(self) -> Division:
        return self._scales.for_trees(self.genome.separations)

    @cached_property
    def _depths(self) -> tuple[float, float]:
        """What the block, and the rest of the genome, take from ln(T₂/N) at the mean site."""
        loose = float(self._division.drifts(self._variances, self.genome.shares).sum())
        depth = math.log(self.genome.size / self._mean_site.forecast.values["pair_time"])
        return max(depth - loose, 0), loose

    @cached_property
    def _pair_times(self) -> Floats:
        """At the `POSITIONS`. From the mean site to an end, ln T₂ follows the variance that a site feels."""
        recombination, time = self.model.recombination, self._mean_site.forecast.values["pair_time"]
        assert recombination is not None
        if not recombination._has_ends:
            return np.full(len(POSITIONS), time)
        at_end = self._trees(*recombination._separations(0.0)).forecast.values["pair_time"]
        # What the two arms add up to, by the trapezoid rule in the distance.
        distances = np.append(0, np.geomspace(1e-15, 1, 300))
        division = self._scales.for_trees(recombination._frequency * distances)
        tight = self._variances * division.memories[:, 0]
        inside = self._depths[0] / (tight @ self._in_block + 1e-300) * tight @ division.weights
        felt = inside + self._variances @ ((1 - division.weights) * division.memories)
        arms = np.append(0, np.cumsum(np.diff(distances) * (felt[1:] + felt[:-1]) / 2))
        exposures = np.interp(POSITIONS, distances, arms) + np.interp(1 - POSITIONS, distances, arms)
        mean = mean_over_positions(exposures)
        # On a map so short that rounding hides the ends, their pair time is the mean too.
        towards_end = np.maximum((mean - exposures) / max(mean - exposures[0], 1e-9 * mean, 1e-300), -1)
        return time * (at_end / time) ** np.minimum(towards_end, 1)

    @property
    def profile(self) -> Floats:
        """The pair time at the `POSITIONS`, over its mean."""
        return self._pair_times / self.values["pair_time"]

    @cached_property
    def values(self) -> dict[str, float]:
        totals = self.genome.mutations.totals(self.fates.log_odds, self.fates.selection_time)
        return totals | {"pair_time": min(mean_over_positions(self._pair_times), self.genome.size)}

    @cached_property
    def doubts(self) -> Doubts:
        trees = self._mean_site.forecast, self._in_block, self._depths[0]
        return Doubts(self.genome, self.fates, self.values["pair_time"], *trees)

    @cached_property
    def forecast(self) -> Forecast:
        """Without the kernel's drift."""
        return GenomeForecast(self.values, self.doubts.errors)

    @property
    def unlinked_drift(self) -> float:
        """What separate generations would take from ln N: they part two sites at most half of the time."""
        unlinked = float(-np.expm1(-2 * self.genome.separations) @ self.genome.shares)
        return min(4 * self.values["fitness_variance"] * unlinked, _MOST_UNLINKED)

    @property
    def block(self) -> tuple[Model, float]:
        """An asexual population, and its size, whose trees have about the shape of the mean site's."""
        genome, effects = self.genome, self._scales.effects
        # All costs go into it, since the time that lineages need to shed them shapes the rare alleles.
        reach = np.hypot(genome.fitted.sharing / self.values["pair_time"], effects)
        classical = (1 + genome.separations / reach[:, None]) ** -2.0 @ genome.shares
        shares = np.where(effects < 0, classical, self._in_block)
        drift = self._division.drifts(self._variances, genome.shares)[effects >= 0].sum()
        jumps = Tabulated(effects, np.append(genome.mutations.rates * shares[:-1], 0))
        kernel = jumps + Diffusion(genome.mutations.diffusion * shares[-1])
        return Model(kernel=kernel, offspring_variance=1), genome.size * math.exp(-drift)


def mean_over_positions(values: Floats) -> float:
    return 2 * float(np.trapezoid(values, POSITIONS))
