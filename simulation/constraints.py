"""The rules that keep a population finite."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.simulation.lattice import Lattice, renumber
from tunedwaves.simulation.tuning import Weight

# The size that each of some replicates must have at a time.
type Sizes = Callable[[float, Integers], Floats]


@dataclass
class Population:
    """Some replicates at one time. `lead` is how far each one's frame has run ahead of the lattice's speed.

    `pace` scales the next noise step, and `fresh` says that half a mean step is due before it.
    """

    occupancy: Floats
    offsets: Floats
    replicates: Integers
    lead: Floats
    pace: Floats
    time: float
    fresh: bool = True

    def chosen(self, rows: Integers) -> "Population":
        """A copy of these replicates."""
        kept = {name: getattr(self, name)[rows] for name in ("replicates", "lead", "pace")}
        offsets = self.offsets[:, rows] if self.offsets.shape[1] > 1 else self.offsets
        return replace(self, occupancy=self.occupancy[:, rows], offsets=offsets, **kept)


class Constraint(Protocol):
    def weights(self, population: Population) -> Floats:
        """u at each type's sites, up to a factor in each replicate."""

    def excess(self, population: Population) -> Floats:
        """The factor by which each replicate must be culled."""

    def follow(self, population: Population) -> Floats:
        """Move each replicate's frame to where it belongs, and give the excess."""


class Weighted:
    """Σ ⟨u|c⟩ = 1 over the types, for tuned or given weights u(x, t). Before time 0 they are frozen."""

    def __init__(self, lattice: Lattice, weights: Sequence[Weight], *, steady: bool) -> None:
        self._x, self._weights = lattice.x, weights
        self._constant = steady and not lattice.sliding.any()
        self._last: tuple[float, Floats] | None = None

    def weights(self, population: Population) -> Floats:
        if self._last is None or not (self._constant or self._last[0] == population.time):
            x, time = self._x + population.offsets[:, 0], max(population.time, 0.0)
            values = np.stack([u(x[index], time) for index, u in enumerate(self._weights)])
            self._last = population.time, values[:, None]
        return self._last[1]

    def excess(self, population: Population) -> Floats:
        return (population.occupancy @ self.weights(population).transpose(0, 2, 1)).sum(axis=0)[:, 0]

    follow = excess


class Capped:
    """An adapting population of a given size. Each replicate's frame follows its mean, by whole sites."""

    def __init__(self, lattice: Lattice, sizes: Sizes) -> None:
        self._lattice, self._sizes, self._weights = lattice, sizes, lattice.crowds * np.ones_like(lattice.x)
        self._bulk = lattice.models[0].growth._position_of(0.0)

    def _total(self, population: Population, values: Floats | float = 1.0) -> Floats:
        return (population.occupancy @ (self._weights * values).transpose(0, 2, 1)).sum(axis=0)[:, 0]

    def weights(self, population: Population) -> Floats:
        return self._weights

    def excess(self, population: Population) -> Floats:
        return self._total(population) / self._sizes(population.time, population.replicates)

    def follow(self, population: Population) -> Floats:
        occupancy, spacing = population.occupancy, self._lattice.spacing
        total = self._total(population)
        mean = self._total(population, self._lattice.x - self._bulk) / total + population.offsets[0, 0]
        population.lead = population.lead + mean + renumber(occupancy, -mean[None, :, None], spacing)[0, :, 0]
        return total / self._sizes(population.time, population.replicates)


class Front:
    """An invasion whose front stands where a given number of individuals lie ahead of it."""

    # Should the front have to move by more sites than this at once, uniform culling does the rest.
    _REACH = 8

    def __init__(self, lattice: Lattice, sizes: Sizes) -> None:
        self._lattice, self._sizes = lattice, sizes
        self._places = lattice.spacing * np.arange(-self._REACH, self._REACH + 1)
        self._ahead = lattice.size_weight(lattice.x[:, None] - self._places)

    def weights(self, population: Population) -> Floats:
        return self._lattice.size_weight(self._lattice.x + population.offsets)

    def excess(self, population: Population) -> Floats:
        sizes = self._sizes(population.time, population.replicates)
        return np.minimum((population.occupancy @ self._ahead[:, 0]).sum(axis=0) / sizes, 1)

    def follow(self, population: Population) -> Floats:
        spacing, sizes = self._lattice.spacing, self._sizes(population.time, population.replicates)
        ahead = (population.occupancy @ self._ahead).sum(axis=0) / sizes[:, None]
        cell, rows = (ahead[:, 1:-1] > 1).sum(axis=1), np.arange(len(ahead))
        more, fewer = ahead[rows, cell], ahead[rows, cell + 1]
        part = np.clip((more - 1) / np.maximum(more - fewer, 1e-15), 0, 1)
        move = self._places[cell] + part * spacing + population.offsets[0, :, 0]
        population.offsets = renumber(population.occupancy, population.offsets - move[:, None], spacing)
        population.lead = population.lead + move
        return more + part * (fewer - more)
