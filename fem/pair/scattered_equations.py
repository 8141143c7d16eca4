"""The equations of a set of ridges, in upwind discontinuous elements, and what jumps carry out of that set.

    0 = v S_d′ + (a(x) + a(y)) S_d + Σ_k μ_k (S_(d − e_k)(x − e_k) + S_(d + e_k)(x)) + δ_d0 c̄

Here a = g − μ − 4w/3, and the sum is over the ridges of the set. The unknowns are values at Gauss points.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.pair.operator import PairSpace
from tunedwaves.fem.pair.scattered import Patches, RidgeMesh, ScatteredRidges, projected
from tunedwaves.fem.pair.transport import NodalElement, net_growth, ridge_scales
from tunedwaves.models.arrays import Floats, Integers, expand_ranges, gauss_on
from tunedwaves.models.curves import Curve
from tunedwaves.models.frame import Frame, factor_at


@dataclass(frozen=True, eq=False)
class RidgeSet:
    """Rising `distances` from 0, and the discrete effects that lead from one to another.

    Distances closer than `slack` are the same. The ridges left out weigh at most `grain` each: that is the
    width of the strip along them which holds as many pairs.
    """

    distances: Floats
    effects: Floats
    rates: Floats
    factors: list[Curve | None]
    # Which of the frame's atoms these are.
    atoms: Integers
    slack: float
    grain: float

    @cached_property
    def neighbours(self) -> Integers:
        """By ridge, member of the pair and effect: the ridge at d − e or at d + e, or else −1."""
        wanted = np.abs(np.add.outer(self.distances, [-self.effects, self.effects]))
        found = np.minimum(np.searchsorted(self.distances, wanted - self.slack), len(self.distances) - 1)
        return np.where(np.abs(self.distances[found] - wanted) <= self.slack, found, -1)


class ScatteredEquations:
    """Each equation is multiplied by the length of its patch, so that a patch may have none."""

    def __init__(
        self, frame: Frame, chosen: RidgeSet, gauge: Piecewise, log_w: Piecewise, modes: int
    ) -> None:
        self._frame, self._chosen, self._gauge, self._log_w = frame, chosen, gauge, log_w
        self.mesh, self.element = RidgeMesh(gauge.breaks, chosen.distances), NodalElement(modes)
        self._modes, self._slope = modes, gauge.derivative()

    def points(self, patches: Patches) -> tuple[Floats, Floats]:
        """x and y."""
        x = gauss_on(patches.low, patches.high, self._modes)[0]
        return x, x - self.mesh.distances[patches.ridges, None]

    def scales(self, patches: Patches) -> Floats:
        return ridge_scales(*(self._gauge(each) for each in self.points(patches)))

    def source(self, patches: Patches, gauge: Piecewise, ratio: Piecewise) -> Floats:
        """For the mean density exp(gauge)·ratio."""
        source, on = np.zeros((len(patches.ridges), self._modes)), patches.ridges == 0
        x = self.points(patches)[0][on]
        source[on] = ratio(x) * np.exp(gauge(x) - 2 * self._gauge(x))
        return source * (patches.high - patches.low)[:, None]

    def transport(self, patches: Patches) -> sparse.csr_array:
        """The rows of the terms along the ridges. Nothing flows into the mesh."""
        frame, count = self._frame, len(patches.ridges)
        within, from_upwind = self.element.transport(frame.speed)
        growth = sum(
            net_growth(frame, self._log_w, z) + frame.speed * self._slope(z) for z in self.points(patches)
        )
        own = within + ((patches.high - patches.low)[:, None] * growth)[..., None] * np.eye(self._modes)
        numbers = self.mesh.starts[patches.ridges[0]] + np.arange(count)
        upwind = numbers + (1 if frame.speed > 0 else -1)
        exists = (upwind >= self.mesh.starts[patches.ridges]) & (
            upwind < self.mesh.starts[patches.ridges + 1]
        )
        blocks = np.stack([own, exists[:, None, None] * from_upwind], axis=2)
        columns = np.repeat(
            np.stack([numbers, np.where(exists, upwind, numbers)], axis=1), self._modes, axis=0
        )
        return self._rows(np.full(count * self._modes, 2), columns.ravel(), blocks)

    def jumps(self, patches: Patches) -> sparse.csr_array:
        """The rows of the gain from other ridges of the set."""
        chosen, (low, high), first = self._chosen, self._gauge.ends, patches.ridges[0]
        places = np.reshape(self.points(patches), (2, -1))
        ridges = np.repeat(patches.ridges - first, self._modes)
        neighbours = chosen.neighbours[first : patches.ridges[-1] + 1]
        linked, members, effects = np.nonzero(neighbours >= 0)
        rows, links = expand_ranges(*np.searchsorted(linked, [ridges, ridges + 1]))
        origins = places[members[links], rows] - chosen.effects[effects[links]]
        inside = (origins > low) & (origins < high)
        rows, links, origins = rows[inside], links[inside], origins[inside]
        fronts = np.maximum(origins, places[1 - members[links], rows])
        columns, local = self.mesh.locate(neighbours[linked, members, effects][links], fronts)
        logs = np.log(chosen.rates)[effects[links]] + self._gauge(origins)
        gains = np.exp(logs - self._gauge(places)[members[links], rows])
        gains *= np.repeat(patches.high - patches.low, self._modes)[rows]
        for effect, factor in enumerate(chosen.factors):
            if factor is not None:
                own = effects[links] == effect
                gains[own] *= factor_at(factor, origins[own])
        values = gains[:, None] * self.element.lagrange(local)
        return self._rows(np.bincount(rows, minlength=len(ridges)), columns, values)

    def _rows(self, counts: Integers, patches: Integers, values: Floats) -> sparse.csr_array:
        """Rows that take `values` from all unknowns of `counts` patches each."""
        modes = self._modes
        columns = (patches.astype(np.int32)[:, None] * modes + np.arange(modes, dtype=np.int32)).ravel()
        starts = np.append(0, np.cumsum(counts) * modes).astype(np.int32)
        rows = sparse.csr_array(
            (values.ravel(), columns, starts), (len(counts), self.mesh.starts[-1] * modes)
        )
        rows.sum_duplicates()
        return rows


class Projections:
    """The patches of this rank's ridges, each projected on its pair of cells of the tensor space."""

    def __init__(self, space: PairSpace, ridges: ScatteredRidges) -> None:
        self._space, parts = space, list(projected(ridges, space.gauge, space.modes))
        self._blocks = np.concatenate([np.empty((0, space.modes, space.modes)), *(each for _, each in parts)])
        self._blocks = self._blocks.reshape(-1, space.modes**2)
        places = [[each.ridges, each.cells * len(space.sizes) + each.partners] for each, _ in parts]
        self._ridges, self._places = np.hstack([np.empty((2, 0), np.int64), *places])

    def of(self, front: np.ndarray, back: np.ndarray) -> Floats:
        """Own rows of the sum of all ranks' ridges marked in `front`, and mirror images marked in `back`."""
        return self._summed(front) + self._space.rows.transpose(self._summed(back))

    def _summed(self, marked: np.ndarray) -> Floats:
        space, taken = self._space, np.flatnonzero(marked[self._ridges])
        places, index = np.unique(self._places[taken], return_inverse=True)
        sums = sparse.csr_array((np.ones(len(taken)), (index, taken)), (len(places), len(self._blocks)))
        return space.assembled(*np.divmod(places, len(space.sizes)), sums @ self._blocks)
