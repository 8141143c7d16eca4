"""Products of small matrices whose eigenvalues differ by far more than the range of a float.

Each is kept as X D Y, with tame outer factors and the logarithms of a diagonal D. Elimination with complete
pivoting restores that form after a product, and keeps the relative accuracy of every level of D.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError

# Levels this far below the last wanted one are less than its rounding.
_NEGLIGIBLE = 45.0
# Products of smaller entries would be subnormal numbers. The second is the level of a pivot that is 0.
TINY, _NO_LEVEL = 1e-140, -1e30
# A sum this much smaller than its terms is rounding, which would couple classes that never mix.
_CANCELLED = 1e-11
# An eigenvalue is read off once its logarithm is this near to the level of the pencil.
_NEAR, _MOST_LEVELS = 0.5, 100
_LOST = "the faster modes are lost in rounding"


@dataclass(frozen=True)
class Graded:
    """Matrices left·diag(exp(levels))·right along the first axis. The `wanted` highest levels are kept."""

    left: Floats
    levels: Floats
    right: Floats
    wanted: int

    @classmethod
    def of(cls, matrices: Floats, log_scales: Floats, wanted: int) -> "Graded":
        rows = np.broadcast_to(log_scales[:, None], matrices.shape[:2])
        left, levels, right = _eliminated(rows, matrices, np.zeros(rows.shape), wanted)
        return cls(left, levels, right, wanted)

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Graded":
        return Graded(self.left[chosen], self.levels[chosen], self.right[chosen], self.wanted)

    def __matmul__(self, other: "Graded") -> "Graded":
        left, levels, right = _eliminated(
            self.levels, _times(self.right, other.left), other.levels, self.wanted
        )
        return Graded(_times(self.left, left), levels, _times(right, other.right), self.wanted)

    def merged(self, count: int) -> "Graded":
        """The products of runs of neighbours, later ones on the left, until `count` are left."""
        return self if len(self) == count else (self[1::2] @ self[::2]).merged(count)

    def cycles(self) -> "Graded":
        """For each matrix, the product of them all in the cyclic order that starts with it."""
        products, places = self, np.arange(len(self))
        for doubling in range(len(self).bit_length() - 1):
            products = products[np.roll(places, -(2**doubling))] @ products
        return products

    def log_eigenvalues(self, count: int) -> NDArray[np.complex128]:
        """The `count` largest of the first matrix, and the conjugate of the last."""
        found: list[complex] = []
        while len(found) < count:
            found += self[:1]._cluster(len(found))
        return np.array(found)

    def _cluster(self, place: int) -> list[complex]:
        """The eigenvalue at this place in the order of size, and those that tie with it."""
        from scipy.linalg import eigvals

        if self.levels[0, place] <= _NO_LEVEL:
            raise ConvergenceError(_LOST)
        level, low, high, stride = self.levels[0, place], -np.inf, np.inf, 8.0
        for _ in range(_MOST_LEVELS):
            (matrix,), (mass,), _ = self._pencil(level)
            above, below = eigvals(matrix, mass, homogeneous_eigvals=True)
            sizes = np.log(np.abs(above) + TINY) - np.log(np.abs(below) + TINY)
            size = np.sort(sizes)[-1 - place]
            if abs(size) < _NEAR:
                ties = np.abs(sizes - size) < 1e-9 * (1 + abs(level))
                # Sublattices that never mix have equal moduli. The one that does not oscillate leads.
                angles = sorted(np.angle(above * below + 0j)[ties], key=lambda each: abs(each - 1e-6))
                return [complex(level + size, each) for each in angles]
            low, high = (level, high) if size > 0 else (low, level)
            level, stride = level + (size if abs(size) < 8 else np.sign(size) * stride), 2 * stride
            if not low < level < high:
                level = (low + high) / 2
        raise ConvergenceError(_LOST)

    def eigenvectors(self, log_eigenvalue: complex) -> NDArray[np.complex128]:
        """One of unit length for each matrix. All must have this eigenvalue."""
        matrices, masses, log_scales = self._pencil(log_eigenvalue.real)
        singular = matrices - np.exp(1j * log_eigenvalue.imag) * masses
        coordinates = np.linalg.svd(singular)[2][:, -1].conj()
        logs = np.log(np.abs(coordinates) + TINY) + log_scales
        weights = np.sign(coordinates) * np.exp(logs - logs.max(axis=1, keepdims=True))
        vectors = (self.left @ weights[..., None])[..., 0]
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def log_gains(self, before: NDArray, after: NDArray) -> NDArray[np.complex128]:
        """ln g, where each matrix takes `before` to g times `after`. It is read at the clearest level."""
        given = (self.right @ before[..., None])[..., 0]
        taken = (np.linalg.pinv(self.left) @ after[..., None])[..., 0]
        clearest = np.arange(len(self)), np.abs(given * taken).argmax(axis=1)
        return self.levels[clearest] + np.log((given[clearest] + TINY) / (taken[clearest] + TINY) + 0j)

    def _pencil(self, level: float) -> tuple[Floats, Floats, Floats]:
        """Two bounded matrices with the eigenvalues over exp(level), and ln of their columns' scales."""
        overlaps = _times(self.right, self.left)
        identity = np.where(np.eye(overlaps.shape[1]), 0, -np.inf)
        with np.errstate(divide="ignore"):
            logs = (self.levels - level)[..., None] + np.log(np.abs(overlaps))
        rows, columns = _hungarian_scales(np.maximum(logs, identity))
        scales = rows[:, :, None] + columns[:, None, :]
        return np.sign(overlaps) * np.exp(logs + scales), np.exp(identity + scales), columns


def _hungarian_scales(logs: Floats) -> tuple[Floats, Floats]:
    """What to add to rows and columns, so that no entry is above 0 and those of one permutation are 0."""
    from scipy.optimize import linear_sum_assignment

    chosen = np.array([linear_sum_assignment(each, maximize=True)[1] for each in logs])
    matched = np.take_along_axis(logs, chosen[..., None], axis=2)
    columns = np.zeros(chosen.shape)
    for _ in range(chosen.shape[1]):
        rows = -matched[..., 0] - np.take_along_axis(columns, chosen, axis=1)
        columns = np.minimum(columns, -(logs + rows[..., None]).max(axis=1))
    return rows, columns


def _times(first: Floats, second: Floats) -> Floats:
    product = first @ second
    return product * (np.abs(product) > _CANCELLED * (np.abs(first) @ np.abs(second)) + TINY)


def _eliminated(rows: Floats, matrices: Floats, columns: Floats, wanted: int) -> tuple[Floats, ...]:
    """The three factors of diag(exp(rows))·matrices·diag(exp(columns))."""
    rest = np.where(np.abs(matrices) < TINY, 0, matrices)
    scales, every = rows[:, :, None] + columns[:, None, :], np.arange(len(rest))
    lefts, levels, rights = [], [], []
    for rank in range(min(rest.shape[1:])):
        with np.errstate(divide="ignore"):
            sizes = np.log(np.abs(rest)) + scales
        i, j = np.unravel_index(sizes.reshape(len(rest), -1).argmax(axis=1), rest.shape[1:])
        levels.append(np.maximum(sizes[every, i, j], _NO_LEVEL))
        if rank >= wanted and (levels[-1] < levels[wanted - 1] - _NEGLIGIBLE).all():
            levels.pop()
            break
        column, row = rest[every, :, j], rest[every, i]
        pivot = np.where(levels[-1] > _NO_LEVEL, rest[every, i, j], 1)[:, None]
        top = levels[-1][:, None]
        lefts.append(np.sign(column) * np.exp(sizes[every, :, j] - top))
        rights.append(np.sign(row) * np.sign(pivot) * np.exp(sizes[every, i] - top))
        update = column[:, :, None] * (row / pivot)[:, None, :]
        rest -= update
        rest *= np.abs(rest) > _CANCELLED * np.abs(update)
        rest[every, i] = rest[every, :, j] = 0
    return np.stack(lefts, axis=2), np.stack(levels, axis=1), np.stack(rights, axis=1)
