"""Which ridges to solve for, out of the dense set that discrete effects on no lattice make.

A ridge matters by its share of the pairs at about its distance. That share is foreseen from a random walk:
the distance between two lines of descent, until they coalesce. The walk only ranks the ridges.
"""

from dataclasses import dataclass, replace

import numpy as np

from tunedwaves.fem.pair.scattered_equations import RidgeSet
from tunedwaves.fem.pair.transport import atom_factors
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame

# Each effect that is followed from ridge to ridge costs a product of dense matrices.
_MOST_EFFECTS = 40
# Ridges that take more jumps than this to reach are too many, and too light, to be worth solving for.
_MOST_JUMPS = 300
# The walk goes on from visits that are this many times too light, since a ridge adds up many of them.
_FOLLOWED = 30
# Points of the grid on which the walk's total weight is found.
_GRID = 200
# Sums of effects that are equal differ by less than this share of the mesh, after rounding.
_SLACK = 1e-11


@dataclass(frozen=True)
class Ranking:
    """Ridges from the heaviest down, and the `grains` of each and of the next. `base` holds none of them."""

    base: RidgeSet
    distances: Floats
    grains: Floats

    def heaviest(self, count: int) -> RidgeSet:
        count = min(count, len(self.distances))
        return replace(self.base, distances=np.sort(self.distances[:count]), grain=float(self.grains[count]))


def rank_ridges(
    frame: Frame, span: float, reach: float, coalescence: float, grain: float, most: int
) -> Ranking:
    """At most `most` ridges, no lighter than `grain` and within `reach`, on a mesh of length `span`."""
    all_effects, all_rates = frame.mutations(np.linspace(-span, span, 2 * _GRID + 1))
    all_rates = _tilted(frame, all_effects, all_rates)
    total = 2 * all_rates.sum() + coalescence
    density = _density(all_effects, all_rates / total, span)

    def grains(distances: Floats, weights: Floats) -> Floats:
        return weights / np.exp(np.interp(distances, np.linspace(0, span, _GRID + 1), density))

    effects, rates = frame.atoms
    near = np.flatnonzero(np.abs(effects) < span)
    effects, rates = effects[near], rates[near]
    chances = _tilted(frame, effects, rates) / total
    first_grains = grains(np.abs(effects), chances)
    order = np.argsort(-first_grains, kind="stable")
    followed, ignored = order[:_MOST_EFFECTS], order[_MOST_EFFECTS:]
    # Nothing is gained by ridges that are lighter than those of an effect which is not followed.
    grain = max(grain, first_grains[ignored].max(initial=0))
    steps, chances = np.append(effects[followed], -effects[followed]), np.tile(chances[followed], 2)

    # Weights are those of the distances d and −d together.
    visited = [(np.zeros(1), np.ones(1))]
    while len(visited) <= _MOST_JUMPS and len(visited[-1][0]):
        distances, weights = visited[-1]
        distances, weights = _merged(np.abs(np.add.outer(distances, steps)), np.outer(weights, chances), span)
        sizes = grains(distances, weights / 2) * (distances < reach)
        kept = np.argsort(-sizes)[: min(most, np.count_nonzero(sizes > grain / _FOLLOWED))]
        if len(kept) == most:
            grain = max(grain, sizes[kept[-1]])
        visited.append((distances[kept], weights[kept]))
    distances, weights = map(np.concatenate, zip(*visited, strict=True))
    distances, weights = _merged(distances, weights, span)
    sizes = np.append(np.inf, grains(distances, weights / 2)[1:])
    order, count = np.argsort(-sizes), min(most, np.count_nonzero(sizes > grain))
    all_factors, atoms = atom_factors(frame), near[followed]
    factors = [all_factors[atom] for atom in atoms]
    base = RidgeSet(np.empty(0), effects[followed], rates[followed], factors, atoms, _SLACK * span, np.inf)
    return Ranking(base, distances[order[:count]], np.maximum(np.append(sizes[order], 0), grain))


def _tilted(frame: Frame, effects: Floats, rates: Floats) -> Floats:
    """Lines of descent jump at the plain rates in the bulk, and at those of the saddle near the tip."""
    return rates * (1 + np.exp(np.minimum(frame.saddle * effects, 500))) / 2


def _merged(distances: Floats, weights: Floats, span: float) -> tuple[Floats, Floats]:
    """Each distinct distance once, in rising order."""
    order = np.argsort(distances, axis=None)
    distances = distances.ravel()[order]
    starts = np.flatnonzero(np.diff(distances, prepend=-span) > _SLACK * span)
    distances = distances[starts]
    return distances * (distances > _SLACK * span), np.add.reduceat(weights.ravel()[order], starts)


def _density(effects: Floats, chances: Floats, span: float) -> Floats:
    """ln of the walk's visits per unit distance, on a grid from 0 to `span`. Its start is not counted."""
    from scipy.linalg import toeplitz

    places = np.minimum(np.abs(effects) / span * _GRID, 2 * _GRID + 1)
    below = np.floor(places).astype(np.int64)
    moves = np.zeros(2 * _GRID + 3)
    np.add.at(moves, below, chances * (below + 1 - places))
    np.add.at(moves, below + 1, chances * (places - below))
    moves = toeplitz(np.append(2 * moves[0], moves[1 : 2 * _GRID + 1]))
    visits = np.linalg.solve(np.eye(len(moves)) - moves, moves[_GRID])[_GRID:]
    # Bins span several ridges, so a ridge counts beside its neighbours, and not only where it stands alone.
    visits = np.convolve(np.pad(np.abs(visits), 3, mode="reflect"), np.full(7, 1 / 7), "valid")
    return np.log(visits * _GRID / span + 1e-300)
