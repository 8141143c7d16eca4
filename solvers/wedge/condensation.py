"""Static condensation: each cell's interior is eliminated, so that only the skeleton reaches PETSc."""

from collections.abc import Callable, Sequence

import numpy as np

from tunedwaves.meshes.wedge import Wedge
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.wedge.skeleton import Skeleton

# Cell matrices are made and condensed in batches of this many entries, which fit a processor's cache.
_BATCH = 400_000
# With fewer cells, their matrix product would wait for memory.
_FEWEST_CELLS = 48


def _solve(matrices: Floats, loads: Floats) -> Floats:
    # For more loads than unknowns, a product with the inverse is the quicker.
    wide = loads.shape[2] > 2 * loads.shape[1]
    return np.linalg.inv(matrices) @ loads if wide else np.linalg.solve(matrices, loads)


class Condensed:
    """The operator whose cell matrices `matrices(cells)` gives, on the skeleton of each of `degrees`.

    The first degree is the operator's own. The others are its Galerkin projections, for multigrid.
    """

    def __init__(
        self, scope: PetscScope, wedge: Wedge, degrees: Sequence[int], matrices: Callable[[slice], Floats]
    ) -> None:
        self.skeletons = [Skeleton(wedge, degree) for degree in degrees]
        self.matrices = [scope.own(skeleton.matrix()) for skeleton in self.skeletons]
        self.skeleton = skeleton = self.skeletons[0]
        count, step = len(wedge.intervals), max(_BATCH // skeleton.nodes**2, _FEWEST_CELLS)
        self._batches = [slice(start, start + step) for start in range(0, count, step)]
        self._interiors = np.empty((count, skeleton.nodes - skeleton.width, skeleton.width))
        edge, embeddings = skeleton.width, [skeleton.from_degree(lower) for lower in self.skeletons[1:]]
        for cells in self._batches:
            blocks = matrices(cells)
            self._interiors[cells] = -_solve(blocks[:, edge:, edge:], blocks[:, edge:, :edge])
            schur = blocks[:, :edge, :edge] + blocks[:, :edge, edge:] @ self._interiors[cells]
            projections = [schur, *(embedding.T @ schur @ embedding for embedding in embeddings)]
            for level, matrix, projection in zip(self.skeletons, self.matrices, projections, strict=True):
                level.add_blocks(cells, projection, matrix)
        for matrix in self.matrices:
            matrix.assemble()

    def fill(self, boundaries: Floats) -> Floats:
        """All nodal values of cells that carry no interior load."""
        return np.hstack([boundaries, np.matvec(self._interiors, boundaries)])

    def through_boundaries(self, matrices: Callable[[slice], Floats]) -> Floats:
        """For a matrix on each cell's nodal values, the one that does the same before `fill`."""
        edge = self.skeleton.width
        condensed = np.empty((len(self._interiors), matrices(slice(0)).shape[1], edge))
        for cells in self._batches:
            blocks = matrices(cells)
            condensed[cells] = blocks[..., :edge] + blocks[..., edge:] @ self._interiors[cells]
        return condensed
