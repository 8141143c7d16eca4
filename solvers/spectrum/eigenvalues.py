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
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.models.frame import Frame
from tunedwaves.models.sketch import sketch_of
from tunedwaves.solvers.degrees import Pair, drop_top_modes
from tunedwaves.solvers.limits import is_at_edge
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.petsc import (
    PetscScope,
    check_converged,
    failure,
    judge_solves,
    use_direct_solve,
    user_options,
)
from tunedwaves.solvers.referee import without_options
from tunedwaves.solvers.spectrum.envelope import symmetric_gauge
from tunedwaves.solvers.spectrum.graded import TINY
from tunedwaves.solvers.spectrum.oscillations import Oscillations
from tunedwaves.solvers.spectrum.result import continuum_edge, lowest_symbol_at
from tunedwaves.solvers.tolerances import for_part

type Complexes = NDArray[np.complex128]

# A mode that is bound more weakly than this, relative to the edge, counts as part of the continuum.
_WEAKEST_BINDING = 1e-7
# The eigenvalue that dropped modes get, so that no search finds them.
_FAR_AWAY = -1e14
# More restarts mean that modes crowd together. A dense solve then takes over, while it takes seconds.
_MOST_RESTARTS, _LARGEST_DENSE = 100, 2500
# With so many beyond twice the wanted, the modes of an ordinary wave need no restart.
_SPARE_VECTORS = 14
# The least target, as a share of the ancestors' mean w, or of the model's rates where w is next to nothing.
_NEAREST = 1e-3
_PREFIX, _ROUNDING = "spectrum_", 1e-11


@dataclass(frozen=True)
class Search:
    """Which eigenvalues are wanted. `target` is a small positive rate, so that it is never one of them."""

    frame: Frame
    order: int
    target: float
    rtol: float

    @classmethod
    def of(cls, first: FirstOrder, order: int, rtol: float) -> "Search":
        frame, rate = first.frame, first.mean_w
        if is_at_edge(frame, rate):
            rate = _NEAREST * sketch_of(frame).rate
        # At rest the frame costs nothing, and too near a target would drown the other modes in rounding.
        least = min(_NEAREST * rate, -continuum_edge(frame, order) or rate)
        return cls(frame, order, min(rate, max(-frame.at(first.tip).lowest_symbol, least)), rtol)

    @cached_property
    def edge(self) -> float:
        return continuum_edge(self.frame, self.order)

    @cached_property
    def _wells(self) -> tuple[Floats, Floats]:
        """Where g − αw may have a maximum, and the highest eigenvalue that a mode there could have."""
        frame = self.frame
        x = np.unique(np.concatenate([frame.growth._landmarks, *(each.landmarks for each in frame.factors)]))
        growth, lowest = frame.growth(x), lowest_symbol_at(frame, x)
        # Where growth outruns the frame, w has saturated. At the rim of such a patch it has not.
        outruns = growth + lowest > 0
        levels = lowest + np.where(outruns, -(self.order - 1) / (self.order + 1) * growth, growth)
        levels[:-1][outruns[1:] != outruns[:-1]] = 0
        peaks = 1 + np.flatnonzero((levels[1:-1] > levels[:-2]) & (levels[1:-1] >= levels[2:]))
        peaks = peaks[levels[peaks] > self.edge * (1 - _WEAKEST_BINDING)]
        return x[peaks], levels[peaks]

    def wells_above(self, eigenvalue: float) -> Floats:
        """The places that a mesh must hold, lest a slower mode than this one lives there."""
        places, levels = self._wells
        return places[levels > eigenvalue]

    @cached_property
    def oscillations(self) -> Oscillations:
        return Oscillations(self.frame)

    def slowest(self, space: LineSpace, log_w: Pair[Piecewise], count: int) -> Pair[Complexes]:
        """Up to `count` true modes, slowest first, and the nearest to each at the lower degree."""
        found = self._slowest(space, log_w, count)
        if not user_options(_PREFIX):
            return found
        with without_options(_PREFIX):
            right = self._slowest(space, log_w, count)
        # Two searches differ by rounding, which the lower degree shows where it is large.
        allowed = np.abs(right.fine - right.coarse) + for_part(self.rtol) * np.abs(right.fine) + _ROUNDING
        if len(found.fine) != len(right.fine) or (np.abs(found.fine - right.fine) > allowed).any():
            raise failure(
                "the search for eigenvalues gave others than the slowest, or too few digits", _PREFIX
            )
        return Pair(
            found.fine, found.fine + np.abs(found.fine - right.fine) + np.abs(right.fine - right.coarse)
        )

    def _slowest(self, space: LineSpace, log_w: Pair[Piecewise], count: int) -> Pair[Complexes]:
        with PetscScope() as scope:
            operator, matrix = self._assembled(scope, space, log_w.fine)
            # With jumps, a slow mode that oscillates can be further from the target than a fast one.
            # And of two patches that hardly feel each other, a short search would find only one.
            wanted = 2 * count + 8 if self.frame.jumps or len(self._wells[0]) > 1 else count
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
            matrix = self._assembled(scope, space, log_w)[1]
            return self._true_modes(self._nearest(matrix, matrix.size[0]))

    def _assembled(
        self, scope: PetscScope, space: LineSpace, log_w: Piecewise
    ) -> tuple[ForwardOperator, PETSc.Mat]:
        operator = ForwardOperator(space, self.frame, symmetric_gauge(self.frame, log_w))
        self._assemble(operator, matrix := scope.own(operator.create_matrix()), log_w)
        return operator, matrix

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
        eps.setOptionsPrefix(_PREFIX)
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setType("krylovschur")
        eps.setDimensions(wanted, min(2 * wanted + _SPARE_VECTORS, matrix.size[0]))
        eps.setTarget(self.target)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setTolerances(1e-12, _MOST_RESTARTS)
        transform = scope.own(eps.getST())
        transform.setType("sinvert")
        use_direct_solve(ksp := scope.own(transform.getKSP()), matrix.comm, small=True)
        eps.setFromOptions()
        judge_solves(ksp, "a solve in the search for eigenvalues", 1e-10)
        eps.solve()
        return eps

    def _true_modes(self, eigenvalues: Complexes) -> Complexes:
        """Those above the continuum, one of each family on a lattice, and both of a conjugate pair."""
        upper = eigenvalues[eigenvalues.imag >= 0]
        edge, highest = self.edge, self.oscillations.highest_frequency
        both = np.concatenate([upper, upper[upper.imag > 0].conj()])
        kept = (both.imag <= 1.001 * highest) & (both.imag > -0.999 * highest)
        modes = both[kept & (both.real > edge * (1 - _WEAKEST_BINDING))]
        return modes[np.lexsort((-modes.imag, -modes.real))]

    def _radius(self, modes: Complexes, count: int) -> float:
        """How far from the target a mode that is slower than the last one could lie."""
        if not self.frame.jumps:
            return 0.0
        rate = -modes[-1].real if len(modes) == count else -self.edge
        return (
            self.target
            + (1.5 if len(modes) == count else 1) * rate
            + self.oscillations.frequency_within(rate)
        )


def _eigenvalues(eps: SLEPc.EPS) -> Complexes:
    check_converged(eps, "the search for eigenvalues")
    return np.array([eps.getEigenvalue(index) for index in range(eps.getConverged())], dtype=complex)
