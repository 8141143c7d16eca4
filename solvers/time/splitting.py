"""One step of ∂C_ij/∂t = (A_i + A_j + 2γ) C_ij + δ_ij δ(x − y) c̄_i, where c̄_i = Σ_j ⟨u_j|C_ij⟩.

The first term is a propagator on each side of C. The second alone is solved exactly, cell by cell. To
alternate the two is symmetric in time, so strides of a whole, a half and a quarter extrapolate to order 6.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.fem.pair.operator import PairSpace
from tunedwaves.fem.time.pairs import LinearMap, TypeMoments, times_blocks
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.time.stage import Stage

# Three strides, each half the last, are what extrapolation to order 6 needs.
PARTS, _STRIDES = 4, (1, 2, 4)
# Romberg's weights for the three strides, at orders 6, 4 and 2.
_SIXTH, _FOURTH, _SECOND = np.array([[64, -20, 1], [60, -15, 0], [45, 0, 0]]) / 45


class Constraint:
    """The constraint at one time, and the exact solution of ∂C/∂t = δ(x − y) ⟨u|C⟩ for it."""

    def __init__(self, stage: Stage, spaces: list[PairSpace], time: float) -> None:
        functionals, multipliers = [], []
        for index, space in enumerate(spaces):
            log_w = stage.log_w(index, time).at_gauss_points(space.points.shape[1])
            functionals.append(space.functional(2 / 3 * np.exp(log_w + space.sampled_gauge)))
            # The source is symmetric in the density and the weight that it is contracted with.
            multipliers.append(space.source(functionals[-1]))
        self.u = np.array(functionals)
        self._rates, self._modes = np.linalg.eigh(np.array(multipliers))

    def integral(self, density: Floats, duration: float) -> Floats:
        """Of the mean density over time, as the source alone makes it grow."""
        exponents = np.minimum(duration * self._rates, 100)
        factors = np.divide(np.expm1(exponents), exponents, out=np.ones_like(exponents), where=exponents != 0)
        amplitudes = times_blocks(self._modes.swapaxes(-1, -2), density) * factors.reshape(density.shape)
        return duration * times_blocks(self._modes, amplitudes)


@dataclass(frozen=True)
class Step:
    """From `moments`, with the constraint at each node, and each type's propagator for each part."""

    moments: TypeMoments
    spaces: list[PairSpace]
    constraints: list[Constraint]
    maps: list[list[LinearMap]]
    length: float

    def _sources(self, densities: Floats) -> Floats:
        return np.array([space.source(ratio) for space, ratio in zip(self.spaces, densities, strict=True)])

    def _carried_back(self, functionals: Floats, node: int) -> list[Floats]:
        """What gives the same integral as the functionals at this node, at each node up to it."""
        history = [functionals]
        for step in reversed(self.maps[:node]):
            history.append(
                np.array([part.carry_back(each) for each, part in zip(history[-1], step, strict=True)])
            )
        return history[::-1]

    @cached_property
    def _strides(self) -> tuple[Floats, Floats]:
        """For each stride, the density that feeds the source at each node, and the mean density at the last.

        Contractions need only the weight u, carried backwards, so C itself is not touched.
        """
        weights = [self._carried_back(each.u, node) for node, each in enumerate(self.constraints)]
        free = [self.moments.contract(history[0]) for history in weights]
        feeds = np.zeros((len(_STRIDES), PARTS + 1, *free[0].shape))
        finals = np.zeros_like(feeds[:, 0])
        for level, stride in enumerate(_STRIDES):
            sources: dict[int, Floats] = {}
            for node in range(0, PARTS + 1, stride):
                density = free[node]
                for earlier, step in enumerate(self.maps[:node]):
                    if earlier in sources:
                        density = density + times_blocks(sources[earlier], weights[node][earlier])
                    density = np.array([part.carry(ratio) for part, ratio in zip(step, density, strict=True)])
                duration = stride * self.length / PARTS / (2 if node in (0, PARTS) else 1)
                feeds[level, node] = self.constraints[node].integral(density, duration)
                sources[node] = self._sources(feeds[level, node])
            finals[level] = density + times_blocks(sources[PARTS], self.constraints[-1].u)
        return feeds, finals

    def density_errors(self) -> Floats:
        """Those of order 4, in each type's mean density."""
        return np.tensordot(_SIXTH - _FOURTH, self._strides[1], axes=1)

    def square_errors(self, functionals: Floats) -> Floats:
        """The relative error in the mean square of each count, for the whole population.

        The edge of a bin cuts through a young ridge, which spreads as the root of its age. Extrapolation
        gains nothing there, so this is the error of order 2.
        """
        history, gaps = self._carried_back(functionals, PARTS), np.zeros(functionals.shape[1])
        squares = self.moments.squares(history[0])
        for node, counts in enumerate(history):
            by_cell = counts.reshape(*counts.shape[:2], len(self.spaces[0].sizes), -1)
            for total, weights in ((squares, _SIXTH), (gaps, _SIXTH - _SECOND)):
                sources = self._sources(np.tensordot(weights, self._strides[0][:, node], axes=1))
                total += np.einsum("tacm,tcmn,tacn->a", by_cell, sources, by_cell)
        return np.abs(gaps) / (np.abs(squares) + 1e-300)

    def take(self) -> None:
        for node, density in enumerate(np.tensordot(_SIXTH, self._strides[0], axes=1)):
            self.moments.add_ridges(self._sources(density))
            if node < PARTS:
                self.moments.transform(self.maps[node])
