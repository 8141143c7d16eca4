"""The rightmost eigenvalues of the forward operator on one mesh, by SLEPc."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from slepc4py import SLEPc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.degrees import Pair, drop_top_modes
from tunedwaves.solvers.petsc import PetscScope, check_converged, use_direct_solve
from tunedwaves.solvers.spectrum.graded import TINY
from tunedwaves.solvers.spectrum.oscillations import Oscillations
from tunedwaves.solvers.spectrum.result import continuum_edge

type Complexes = NDArray[np.complex128]

# A mode that is bound more weakly than this, relative to the edge, counts as part of the continuum.
_WEAKEST_BINDING = 1e-7
# The eigenvalue that dropped modes get, so that no search finds them.
_FAR_AWAY = -1e14
# More restarts mean that modes crowd together. A dense solve then takes over, while it takes seconds.
_MOST_RESTARTS, _LARGEST_DENSE = 100, 2500
# With so many beyond twice the wanted, the modes of an ordinary wave need no restart.
_SPARE_VECTORS = 14


@dataclass(frozen=True)
class Search:
    """Which eigenvalues are wanted. `target` is a small positive rate, so that it is never one of them."""

    frame: Frame
    order: int
    target: float

    @cached_property
    def oscillations(self) -> Oscillations:
        return Oscillations(self.frame)

    def slowest(self, space: LineSpace, log_w: Pair[Piecewise], count: int) -> Pair[Complexes]:
        """Up to `count` true modes, slowest first, and the nearest to each at the lower degree."""
        with PetscScope() as scope:
            operator = self._operator(space)
            matrix = scope.own(operator.create_matrix())
            self._assemble(operator, matrix, log_w.fine)
            # With jumps, a slow mode that oscillates can be further from the target than a fast one.
            wanted = 2 * count + 8 if self.frame.jumps else count
            while True:
                nearest = self._nearest(matrix, wanted)
                fine = self._true_modes(nearest)[:count]
                if len(nearest) >= matrix.size[0] - 1 or np.abs(nearest - self.target).max() >= self._radius(
                    fine, count
                ):
                    break
                wanted *= 2
            if not len(fine):
                return Pair(fine, fine)
            self._assemble(operator, matrix, log_w.coarse)
            drop_top_modes(space, matrix, _FAR_AWAY)
            within = int((np.abs(nearest - self.target) <= np.abs(fine - self.target).max()).sum())
            others = self._nearest(matrix, within)
            return Pair(fine, others[np.abs(fine[:, None] - others).argmin(axis=1)])

    def all_true_modes(self, space: LineSpace, log_w: Piecewise) -> Complexes:
        """By a dense solve, since in a long box the continuum crowds any Krylov method."""
        with PetscScope() as scope:
            operator = self._operator(space)
            matrix = scope.own(operator.create_matrix())
            self._assemble(operator, matrix, log_w)
            return self._true_modes(self._nearest(matrix, matrix.size[0]))

    def _operator(self, space: LineSpace) -> ForwardOperator:
        """In the saddle's gauge exp(−kx), A is symmetric for diffusion, and else as normal as it gets."""
        gauge = Piecewise.linear(space.breaks, -self.frame.saddle * space.breaks)
        return ForwardOperator(space, self.frame, gauge)

    def _assemble(self, operator: ForwardOperator, matrix: PETSc.Mat, log_w: Piecewise) -> None:
        """The mass matrix is diagonal, so a scaling leaves a standard eigenproblem."""
        space = operator.space
        operator.assemble(matrix, log_w, self.order)
        scale = space.vector(np.repeat(np.diff(space.breaks)[:, None] ** -0.5, space.modes, axis=1))
        matrix.diagonalScale(scale, scale)
        scale.destroy()

    def _nearest(self, matrix: PETSc.Mat, wanted: int) -> Complexes:
        """At least `wanted` eigenvalues, those nearest to the target."""
        size = matrix.size[0]
        with PetscScope() as scope:
            if 4 * wanted <= size:
                eps = self._solved(scope, matrix, wanted)
                # A limit that the user set is an order to stop.
                crowded = eps.getIterationNumber() >= _MOST_RESTARTS == eps.getTolerances()[1]
                if eps.getConvergedReason() > 0 or not crowded:
                    return _eigenvalues(eps)[: wanted + 1]
            if size > _LARGEST_DENSE:
                raise ConvergenceError(
                    f"the modes lie too close together to be told apart on {size} unknowns"
                )
            return self._all(scope.own(matrix.convert("dense", PETSc.Mat())))

    def _all(self, dense: PETSc.Mat) -> Complexes:
        """Nearest first. SLEPc would also find and sort the vectors, at several times the cost."""
        comm, values = dense.comm.tompi4py(), None
        if parts := comm.gather(dense.getDenseArray()):
            inverse = np.linalg.inv(np.vstack(parts) - self.target * np.eye(dense.size[0]))
            # Subnormal numbers would slow LAPACK down.
            inverse[np.abs(inverse) < TINY] = 0
            values = np.linalg.eigvals(inverse) + 0j
            values = self.target + 1 / values[np.argsort(-np.abs(values))][: np.count_nonzero(values)]
        return comm.bcast(values)

    def _solved(self, scope: PetscScope, matrix: PETSc.Mat, wanted: int) -> SLEPc.EPS:
        eps = scope.own(SLEPc.EPS().create(matrix.comm))
        eps.setOptionsPrefix("spectrum_")
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setType("krylovschur")
        eps.setDimensions(wanted, min(2 * wanted + _SPARE_VECTORS, matrix.size[0]))
        eps.setTarget(self.target)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setTolerances(1e-12, _MOST_RESTARTS)
        transform = scope.own(eps.getST())
        transform.setType("sinvert")
        use_direct_solve(scope.own(transform.getKSP()), matrix.comm, small=True)
        eps.setFromOptions()
        eps.solve()
        return eps

    def _true_modes(self, eigenvalues: Complexes) -> Complexes:
        """Those above the continuum, one of each family on a lattice, and both of a conjugate pair."""
        upper = eigenvalues[eigenvalues.imag >= 0]
        edge, highest = continuum_edge(self.frame, self.order), self.oscillations.highest_frequency
        both = np.concatenate([upper, upper[upper.imag > 0].conj()])
        kept = (both.imag <= 1.001 * highest) & (both.imag > -0.999 * highest)
        modes = both[kept & (both.real > edge * (1 - _WEAKEST_BINDING))]
        return modes[np.lexsort((-modes.imag, -modes.real))]

    def _radius(self, modes: Complexes, count: int) -> float:
        """How far from the target a mode that is slower than the last one could lie."""
        edge = continuum_edge(self.frame, self.order)
        if not self.frame.jumps:
            return 0.0
        rate = -modes[-1].real if len(modes) == count else -edge
        return (
            self.target
            + (1.5 if len(modes) == count else 1) * rate
            + self.oscillations.frequency_within(rate)
        )


def _eigenvalues(eps: SLEPc.EPS) -> Complexes:
    check_converged(eps, "the search for eigenvalues")
    return np.array([eps.getEigenvalue(index) for index in range(eps.getConverged())], dtype=complex)
