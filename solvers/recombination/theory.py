"""The whole genome's numbers from its blocks, their profile along a chromosome, and their error bars."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model
from tunedwaves.solvers.population.forecast import Estimate, Forecast
from tunedwaves.solvers.population.mutations import Mutations
from tunedwaves.solvers.recombination.blocks import Division, Scales
from tunedwaves.solvers.recombination.fates import MOST_DRIFT, Fates, Genome, block_of
from tunedwaves.solvers.recombination.fitted import FITTED, Fitted

# From an end of the chromosome to its middle. The profile changes over the length of a block from the end.
POSITIONS = np.concatenate([[0], np.geomspace(1e-9, 0.05, 60)[:-1], np.linspace(0.05, 0.5, 28)])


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
        size = self.genome.size * math.exp(-min(division.drift(self._variances, shares), MOST_DRIFT))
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
        loose = self._division.drift(self._variances, self.genome.shares)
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


def mean_over_positions(values: Floats) -> float:
    return 2 * float(np.trapezoid(values, POSITIONS))
