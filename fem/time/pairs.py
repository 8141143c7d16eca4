"""Second moments of types, C_ij = exp(G_i(x) + G_j(y)) Σ X_ij φ(x) φ(y), shared by rows among ranks."""

from dataclasses import dataclass
from itertools import pairwise, product

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.fem.pair.rows import Rows
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.growth import Growth


def times_blocks(blocks: Floats, vectors: Floats) -> Floats:
    """For each type, a block-diagonal matrix times a vector."""
    return (blocks @ vectors.reshape(*blocks.shape[:-1], 1)).reshape(vectors.shape)


@dataclass(frozen=True)
class LinearMap:
    """A square matrix P, of which this rank has some `columns`, as the rows of an array."""

    rows: Rows
    columns: Floats

    def carry(self, vector: Floats) -> Floats:
        """P·vector."""
        image = vector[self.rows.own] @ self.columns
        self.rows.comm.Allreduce(MPI.IN_PLACE, image)
        return image

    def carry_back(self, functionals: Floats) -> Floats:
        """functionals·P, for one or for a few."""
        own = self.columns @ np.atleast_2d(functionals).T
        return self.rows.gather(own).T.reshape(functionals.shape)


class TypeMoments:
    """`blocks[i, j]` is this rank's rows of X_ij. Vectors are whole, with one row for each type."""

    def __init__(self, rows: Rows, type_count: int) -> None:
        self.rows = rows
        self.blocks = np.zeros((type_count, type_count, rows.own.stop - rows.own.start, rows.starts[-1]))

    def contract(self, functionals: Floats) -> Floats:
        """Σ_j X_ij·functionals[j]."""
        own = (self.blocks @ functionals[None, :, :, None]).sum(axis=1)[..., 0]
        return self.rows.gather(own.T).T

    def between(self, functionals: Floats, chosen: slice) -> Floats:
        """The `chosen` rows of F_i X_ij F_jᵀ, for one matrix F of functionals for each type."""
        return np.array(
            [
                [
                    self.rows.product(left[chosen], block @ right.T)
                    for block, right in zip(blocks, functionals, strict=True)
                ]
                for blocks, left in zip(self.blocks, functionals, strict=True)
            ]
        )

    def squares(self, functionals: Floats) -> Floats:
        """The diagonals of those products, summed over the types."""
        halves = (self.blocks @ functionals.transpose(0, 2, 1)[None]).sum(axis=1)
        return self.rows.comm.allreduce(np.einsum("iax,ixa->a", functionals[..., self.rows.own], halves))

    def add_product(self, left: Floats, right: Floats) -> None:
        self.blocks += left[:, None, self.rows.own, None] * right[None, :, None, :]

    def add_ridges(self, sources: Floats) -> None:
        """Add a block-diagonal matrix to each X_ii."""
        cell_count, modes = sources.shape[1:3]
        cells = np.arange(self.rows.own.start // modes, self.rows.own.stop // modes)
        for index, source in enumerate(sources):
            by_cell = self.blocks[index, index].reshape(len(cells), modes, cell_count, modes)
            by_cell[np.arange(len(cells)), :, cells] += source[cells]

    def transform(self, maps: list[LinearMap]) -> None:
        """X_ij becomes P_i X_ij P_jᵀ."""
        for i, j in product(range(len(maps)), repeat=2):
            half = self.rows.product(self.blocks[i, j], maps[j].columns)
            self.blocks[i, j] = self.rows.transposed_product(maps[i].columns, half)


@dataclass(frozen=True)
class Counts:
    """For each type, the functionals of its size and of its number in each bin, over exp(`log_scales`)."""

    functionals: Floats
    log_scales: Floats

    @classmethod
    def of(cls, growth: Growth, gauges: list[Piecewise], units: Floats, bins: Floats) -> "Counts":
        breaks, degree = gauges[0].breaks, gauges[0].degree
        cuts = np.union1d(breaks, np.clip(bins, breaks[0], breaks[-1]))
        x, widths = gauss_on(cuts[:-1], cuts[1:], 32)
        cells = np.searchsorted(breaks, cuts[:-1], side="right") - 1
        polynomials = basis((x - breaks[cells, None]) / np.diff(breaks)[cells, None], degree)
        logs = np.array([gauge(x) for gauge in gauges]) + np.log(units)[:, None, None]
        functionals = np.zeros((len(gauges), len(bins), len(breaks) - 1, degree + 1))
        log_scales = np.zeros(len(bins))
        for index, (low, high) in enumerate([(-np.inf, np.inf), *pairwise(bins)]):
            inside = (cuts[:-1] >= low) & (cuts[1:] <= high)
            log_scales[index] = logs[:, inside].max(initial=-1e300)
            weights = (widths * (1 if index else growth._size_weight(x)))[inside]
            pieces = np.einsum(
                "tcq,cqm->ctm", weights * np.exp(logs[:, inside] - log_scales[index]), polynomials[inside]
            )
            np.add.at(functionals[:, index].swapaxes(0, 1), cells[inside], pieces)
        return cls(functionals.reshape(len(gauges), len(bins), -1), log_scales)
