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

    @cached_property
    def _mean_site(self) -> Estimate:
        return block_of(self.genome.mutations, self._in_block, self._reduced(self._drifts.sum()))

    def _reduced(self, drift: float) -> float:
        return self.genome.size * math.exp(-min(drift, MOST_DRIFT))

    def _with_all_costs(self, separations: Floats, shares: Floats) -> tuple[Floats, float]:
        """The shares and the size of a block that takes each cost with its classical weight.

        It errs more in the pair time. But it knows how long lineages take to shed costs, which shapes the
        spectrum, and flattens the profile.
        """
        effects, division = self._scales.effects, self._scales.for_trees(separations)
        reach = np.hypot(self.genome.fitted.sharing / self._scales.pair_time, effects)
        classical = (1 + separations / reach[:, None]) ** -2.0 @ shares
        drift = division.drifts(self._variances, shares)[effects >= 0].sum()
        return np.where(effects < 0, classical, division.in_block(shares)), self._reduced(drift)

    def _rough_time(self, separations: Floats, shares: Floats) -> float:
        block = block_of(self.genome.mutations, *self._with_all_costs(separations, shares))
        return block.forecast.values["pair_time"]

    @cached_property
    def _drifts(self) -> Floats:
        return self._division.drifts(self._variances, self.genome.shares)

    @cached_property
    def _in_block(self) -> Floats:
        return self._division.in_block(self.genome.shares)

    @cached_property
    def _division(self) -> Division:
        return self._scales.for_trees(self.genome.separations)

    @cached_property
    def _block_depth(self) -> float:
        """What the block takes from ln T₂ at the mean site."""
        return max(
            math.log(self._reduced(self._drifts.sum()) / self._mean_site.forecast.values["pair_time"]), 0
        )

    @cached_property
    def _pair_times(self) -> Floats:
        """At the `POSITIONS`. From the mean site to an end, ln T₂ follows the variance that a site feels."""
        recombination, time = self.model.recombination, self._mean_site.forecast.values["pair_time"]
        assert recombination is not None
        if not recombination._has_ends:
            return np.full(len(POSITIONS), time)
        has_costs = (self._scales.effects < 0).any()
        usual = self._rough_time(self.genome.separations, self.genome.shares) if has_costs else time
        rise = self._rough_time(*recombination._separations(0.0)) / usual
        # What the two arms add up to, by the trapezoid rule in the distance.
        distances = np.append(0, np.geomspace(1e-15, 1, 300))
        division = self._scales.for_trees(recombination._frequency * distances)
        tight = self._variances * division.memories[:, 0]
        inside = self._block_depth / (tight @ self._in_block + 1e-300) * tight @ division.weights
        felt = inside + self._variances @ ((1 - division.weights) * division.memories)
        arms = np.append(0, np.cumsum(np.diff(distances) * (felt[1:] + felt[:-1]) / 2))
        exposures = np.interp(POSITIONS, distances, arms) + np.interp(1 - POSITIONS, distances, arms)
        mean = mean_over_positions(exposures)
        # On a map so short that rounding hides the ends, their pair time is the mean too.
        towards_end = np.maximum((mean - exposures) / max(mean - exposures[0], 1e-9 * mean, 1e-300), -1)
        return time * rise ** np.minimum(towards_end, 1)

    @property
    def profile(self) -> Floats:
        """The pair time at the `POSITIONS`, over its mean."""
        return self._pair_times / self.values["pair_time"]

    @cached_property
    def values(self) -> dict[str, float]:
        totals = self.fates.totals(self.genome.mutations)
        return totals | {"pair_time": min(mean_over_positions(self._pair_times), self.genome.size)}

    @cached_property
    def doubts(self) -> Doubts:
        trees = self._mean_site.forecast, self._in_block, self._block_depth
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
        mutations = self.genome.mutations
        shares, size = self._with_all_costs(self.genome.separations, self.genome.shares)
        jumps = Tabulated(self._scales.effects, np.append(mutations.rates * shares[:-1], 0))
        return Model(kernel=jumps + Diffusion(mutations.diffusion * shares[-1]), offspring_variance=1), size


def mean_over_positions(values: Floats) -> float:
    return 2 * float(np.trapezoid(values, POSITIONS))
