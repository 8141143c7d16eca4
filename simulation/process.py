"""The constrained branching random walk: a mean step, a noise step, and culling after each."""

from dataclasses import replace

import numpy as np

from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.simulation.constraints import Constraint, Population
from tunedwaves.simulation.lattice import Lattice, MeanStep

# With more surviving families than this, a site's noise is Gaussian: 0 lies 14 standard deviations away.
_MANY_FAMILIES = 400.0
# These bind only in the rare steps in which a few families carry all the weight.
_DEEPEST_FALL, _SLOWEST_PACE = 0.25, 0.25


def branch(families: Floats, random: np.random.Generator) -> Floats:
    """The exact step of critical branching, Gamma(Poisson(n)), with n in units of one surviving family."""
    many = families > _MANY_FAMILIES
    few = ~many
    large = families[many]
    noise = random.standard_normal(len(large))
    noise *= np.sqrt(2 * large)
    noise += large
    families[few] = random.standard_gamma(random.poisson(families[few]))
    families[many] = noise
    return families


class Process:
    """Noise acts at the middle of each step, which makes averages right to second order in the step."""

    def __init__(self, lattice: Lattice, constraint: Constraint) -> None:
        self.lattice, self.constraint = lattice, constraint
        self._half, self._whole = (MeanStep(lattice, lattice.time_step * part) for part in (0.5, 1))

    def populate(self, occupancy: Floats, replicates: Integers, time: float) -> Population:
        """Replicates that start from these occupancies, culled to meet the constraint."""
        lattice, count = self.lattice, len(replicates)
        occupancy = np.broadcast_to(occupancy, (len(occupancy), count, len(lattice.x))).copy()
        # Whenever the run starts, the sites of every type pass through their nominal places at time 0.
        offsets = (lattice.sliding * time + lattice.spacing / 2) % lattice.spacing - lattice.spacing / 2
        population = Population(occupancy, offsets, replicates, np.zeros(count), np.ones(count), time)
        self.hold(population)
        return population

    def _excess(self, population: Population) -> Floats:
        excess = self.constraint.follow(population)
        if not 0 < excess.min() <= excess.max() < np.inf:
            raise ConvergenceError(
                f"at time {population.time:.4g} no individual with a weight above 0 is left on the lattice; "
                "widen the extent, or check that the weight keeps the wave in its frame"
            )
        return excess[:, None]

    def hold(self, population: Population) -> None:
        """Cull to meet the constraint."""
        population.occupancy /= self._excess(population)

    def _move(self, population: Population, mean: MeanStep) -> None:
        population.occupancy, population.offsets = mean(population.occupancy, population.offsets)
        population.time += mean.time

    def step(self, population: Population, random: np.random.Generator) -> None:
        """Culling is linear, so that which is due after the noise is left to the next step or snapshot."""
        self._move(population, self._half if population.fresh else self._whole)
        excess, before = self._excess(population), population.occupancy
        family = self.lattice.variances * (self.lattice.time_step / 2 * population.pace[:, None])
        population.occupancy = after = branch(before * (1 / (excess * family)), random)
        after *= family
        left = self.constraint.excess(population)
        # In continuous time a shrinking population is scaled up, and its noise slows: it never dies out.
        if left.min() < _DEEPEST_FALL:
            crashed = np.flatnonzero(left < _DEEPEST_FALL)
            undone = ((_DEEPEST_FALL - left[crashed]) / (1 - left[crashed]))[:, None]
            after[:, crashed] += undone * (before[:, crashed] / excess[crashed] - after[:, crashed])
            left[crashed] = _DEEPEST_FALL
        # Noise is stronger in a population that has been culled. The next step makes up for the culling
        # that was put off during this one, as in the Adams-Bashforth rule; else the error is of first order.
        population.pace, population.fresh = np.maximum(1.5 - 0.5 / left, _SLOWEST_PACE), False

    def snapshot(self, population: Population) -> Population:
        """A copy at the end of the last step."""
        copy = replace(population, occupancy=population.occupancy.copy(), fresh=True)
        if not population.fresh:
            self._move(copy, self._half)
            self.hold(copy)
        return copy

    def shares(self, population: Population, weights: Floats | None = None) -> Floats:
        """Each type's part of the constraint in each replicate, or of the sum with other weights."""
        weights = self.constraint.weights(population) if weights is None else weights
        parts = np.vecdot(population.occupancy, weights)
        return parts / parts.sum(axis=0)
