"""The fixed point of order 2 without a matrix, on a mesh so fine that half the degree nearly solves it.

Diffusion rules such small cells, so the Laplacian alone preconditions their interiors and edges. The rest is
left to the multigrid of the lower degree.
"""

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.wedge.fields import nodes_to_modes
from tunedwaves.fem.wedge.forms import CellMatrices
from tunedwaves.meshes.wedge import Wedge
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.wedge.closure import Closure
from tunedwaves.solvers.wedge.multigrid import CONDITION, Multigrid
from tunedwaves.solvers.wedge.skeleton import Skeleton

# Each keeps a vector as large as the solution. Later steps gain little, since long thin cells then decide.
_MOST_STEPS = 8
# The tolerance is a hundredth of the user's. This many times as much is still no reason to build a matrix.
_SLACK = 30.0
# The residual of the lower degree is cut to this share at least, so that the difference tells its error.
_LEAST_GAIN = 0.3


def _common_basis(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Numbers and columns with first·columns = second·columns·numbers, orthonormal under `second`."""
    inverse = np.linalg.inv(np.linalg.cholesky(second))
    numbers, columns = np.linalg.eigh(inverse @ first @ inverse.T)
    return numbers, inverse.T @ columns


def _edge_waves(degree: int) -> Floats:
    """The standing waves of an edge, by inner node. They make its condensed block near diagonal."""
    modes = nodes_to_modes(1, degree)[2:]
    slopes = Piecewise(np.arange(len(modes) + 1.0), modes).derivative().coefficients
    return _common_basis(slopes @ slopes.T, modes @ modes.T)[1]


class _Preconditioner:
    """On a cell the Laplacian is a·L₀ + b·L₁, so that one basis makes the interiors of all cells diagonal."""

    def __init__(
        self, scope: PetscScope, skeleton: Skeleton, matrices: CellMatrices, lower: Multigrid
    ) -> None:
        self._skeleton, self._lower, edge = skeleton, lower, skeleton.width
        self._sums, self._embedding = scope.own(skeleton.vector()), skeleton.from_degree(lower.skeleton)
        self._coarse = [scope.own(lower.skeleton.vector()) for _ in range(2)]
        self._weights, units = matrices.laplacian()
        shares, self._basis = _common_basis(units[0, edge:, edge:], units[:, edge:, edge:].sum(axis=0))
        self._pivots = self._weights @ np.array([shares, 1 - shares])
        self._couplings = self._basis.T @ units[:, edge:, :edge]
        # A triangle's three vertices come first, and each is a wave by itself.
        self._waves = np.pad(np.kron(np.eye(3), _edge_waves(skeleton.degree)), ((3, 0), (3, 0)))
        self._waves[:3, :3] = np.eye(3)
        stiffness = self._weights @ np.einsum(
            "ik,sij,jk->sk", self._waves, units[:, :edge, :edge], self._waves
        )
        for slot, other in np.ndindex(2, 2):
            products = (self._couplings[slot] @ self._waves) * (self._couplings[other] @ self._waves)
            stiffness -= self._weights[:, [slot, other]].prod(axis=1)[:, None] / self._pivots @ products
        self._stiffness = self._assembled(stiffness)

    def _assembled(self, loads: Floats) -> Floats:
        self._skeleton.add_up(slice(None), loads, self._sums)
        return self._skeleton.on_cells(self._sums)

    def __call__(self, loads: Floats) -> Floats:
        """Each cell's loads, which are overwritten by the nodal values of the correction."""
        edge, lower, (load, correction) = self._skeleton.width, self._lower, self._coarse
        inner = loads[:, edge:] @ self._basis / self._pivots
        outer = loads[:, :edge] - sum(
            self._weights[:, [slot]] * (inner @ self._couplings[slot]) for slot in range(2)
        )
        lower.skeleton.add_up(slice(None), outer @ self._embedding, load)
        lower.cycle(load, correction)
        outer = self._assembled(outer @ self._waves) / self._stiffness @ self._waves.T
        outer += lower.skeleton.on_cells(correction) @ self._embedding.T
        for slot in range(2):
            inner -= (self._weights[:, [slot]] * outer) @ self._couplings[slot].T / self._pivots
        loads[:, :edge], loads[:, edge:] = outer, inner @ self._basis.T
        return loads


class _Preconditioned:
    """`Closure`'s equation, preconditioned. A vector holds the nodal values of each cell in turn."""

    def __init__(self, matrices: CellMatrices, closure: Closure, preconditioner: _Preconditioner) -> None:
        self._matrices, self._closure, self._preconditioner = matrices, closure, preconditioner

    def __call__(self, values: Floats, constraint: float = 0.0) -> Floats:
        closure, loads = self._closure, self._matrices.times(values)
        r = closure.contracted(values)
        loads[closure.ridge.cells] += closure.loads(closure.start * (closure.norm @ r - constraint) - r, None)
        return self._preconditioner(loads)

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self(vector.array_r.reshape(-1, self._matrices.size)).ravel()


def solve_without_matrix(
    wedge: Wedge, matrices: CellMatrices, closure: Closure, guess: Floats, lower: Multigrid, tolerance: float
) -> tuple[Floats, float] | None:
    """The nodal values on this rank's cells, in place of the guess, and their error. None if it is slow."""
    comm, values = closure.comm, guess
    values /= closure.norm @ closure.contracted(values)
    with PetscScope() as scope:
        skeleton = Skeleton(wedge, matrices.degree)
        operator = _Preconditioned(matrices, closure, _Preconditioner(scope, skeleton, matrices, lower))
        matrix = scope.own(PETSc.Mat().createPython(((values.size, None),) * 2, operator, comm))
        error, defect = map(scope.own, matrix.createVecs())
        defect.array[:] = operator(values, 1.0).ravel()
        size = comm.allreduce(np.vdot(values, values)) ** 0.5 / CONDITION
        ksp = scope.own(PETSc.KSP().create(comm))
        ksp.setOptionsPrefix("multigrid_")
        ksp.setOperators(matrix)
        ksp.setType("gmres")
        ksp.setGMRESRestart(_MOST_STEPS)
        scope.own(ksp.getPC()).setType("none")
        ksp.setTolerances(
            rtol=min(_LEAST_GAIN, tolerance * size / (defect.norm() + 1e-300)), max_it=_MOST_STEPS
        )
        ksp.setFromOptions()
        ksp.solve(defect, error)
        if not (residual := ksp.getResidualNorm() / size) <= _SLACK * tolerance:
            return None
        values -= error.array_r.reshape(values.shape)
        return values, residual
