"""The true error of uniform and of adaptive meshes, measured against a finer solution."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from tunedwaves.meshes.grading import graded
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.adaptive import solve_on_mesh
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.steady.orders import solve_steady
from tunedwaves.solvers.steady.result import Steady
from tunedwaves.solvers.tolerances import for_part

# From one uniform mesh to the next, the unknowns grow by this factor.
_GROWTH = 1.6


def breaks_of(steady: Steady) -> Floats:
    return steady.first.log_w.breaks if steady.moments is None else steady.moments.breaks


@dataclass(frozen=True)
class MeshStudy:
    """Every method is collective. A series ends at the reference's own error, or at the `budget`."""

    frame: Frame
    order: int
    rtol: float
    max_unknowns: int | None
    comm: MPI.Comm

    def _solve(self, rtol: float, options: MeshOptions) -> Steady:
        return solve_steady(self.frame, self.order, rtol, self.comm, options, fields=False)

    @cached_property
    def reference(self) -> Steady:
        return self._solve(for_part(self.rtol), MeshOptions())

    @cached_property
    def floor(self) -> float:
        """The estimated error of the reference."""
        moments = self.reference.moments
        spread = 0.0 if moments is None else moments.errors["size_cv2"] / moments.size_cv2
        return float(max(self.reference.log_size_error, spread))

    @property
    def budget(self) -> int:
        if self.order > 1:
            return self.max_unknowns or max(self.reference.unknowns, 20_000)
        return self.max_unknowns or (2 if self.frame.jumps else 10) * max(self.reference.unknowns, 500)

    def error(self, steady: Steady) -> float:
        """The relative error of the mean size, or that of the size's CV² if it is larger."""
        gaps = [steady.log_mean_size - self.reference.log_mean_size]
        if self.order > 1:
            gaps.append(steady.higher.size_cv2 / self.reference.higher.size_cv2 - 1)
        return float(np.abs(gaps).max())

    def adaptive(self, degree: int) -> Iterator[Steady]:
        """The solver's own meshes, for ever smaller tolerances."""
        unknowns = 0
        for rtol in np.geomspace(0.1, self.rtol, 1 + math.ceil(math.log10(0.1 / self.rtol) - 1e-9)).tolist():
            try:
                steady = self._solve(rtol, MeshOptions(degree=degree, max_unknowns=self.budget))
            except (ConvergenceError, InputError):
                return
            if steady.unknowns > self.budget:
                return
            if steady.unknowns != unknowns:
                unknowns = steady.unknowns
                yield steady
            if self.error(steady) <= self.floor:
                return

    def uniform(self, degree: int) -> Iterator[Steady]:
        """On the reference's domain. Meshes that are too coarse to have a solution are left out."""
        finest = (self.budget * math.factorial(self.order)) ** (1 / self.order) / (degree + 1)
        factor = _GROWTH ** (1 / self.order)
        for cells in np.unique((finest / factor ** np.arange(10 - 2 * self.order)).astype(int)).tolist():
            steady = self.on_equal_cells(cells, degree) if cells >= 4 else None
            if steady is not None:
                yield steady
                if self.error(steady) <= self.floor:
                    return

    def on_equal_cells(self, cells: int, degree: int) -> Steady | None:
        ends = breaks_of(self.reference)[[0, -1]]
        # Without a vertex where growth jumps, no degree would converge at its own rate.
        anchors = [0.0] * (self.frame.growth._transition_width == 0)
        breaks = graded(ends, np.full(2, np.ptp(ends) / cells), anchors)
        try:
            with np.errstate(all="ignore"):
                if self.order == 1:
                    steady = Steady(solve_on_mesh(self.reference.first, breaks, degree, self.comm), 1)
                else:
                    steady = self._solve(for_part(self.rtol), MeshOptions(degree=degree, mesh=breaks))
        except ConvergenceError:
            return None
        return steady if math.isfinite(self.error(steady)) else None
