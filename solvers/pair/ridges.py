"""The ridges of a lattice, for a known mean density: one sparse solve on each mesh of an adaptive loop."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise, gauss_basis
from tunedwaves.fem.node_copy import node_copy
from tunedwaves.fem.pair.fields import Ridges
from tunedwaves.fem.pair.lattice import Lattice, RidgeEquations
from tunedwaves.models.arrays import Floats, Integers, gauss_on
from tunedwaves.solvers.degrees import DEFAULT_DEGREE, refined, top_modes
from tunedwaves.solvers.pair.mesh import PairMesh
from tunedwaves.solvers.petsc import PetscScope, check_converged, direct_solver, petsc_errors
from tunedwaves.solvers.stopping import StoppingRule

# The ridges carry their own errors, so a few rounds that miss the tolerance end in a warning.
_MOST_ROUNDS = 6
# The factors' size goes as the square of the unknowns that cut the lattice's triangle in two.
_MOST_UNKNOWNS, _WIDEST_CUT = 200_000, 5_000
# Gauss points in a cell: enough for the polynomials times the exponential of a gauge.
_POINTS = 16


@dataclass(frozen=True)
class OwnRidges:
    """This rank's patches, each a cell of a ridge, with their `coefficients` and relative `errors`."""

    spacing: float
    gauge: Piecewise
    ridges: Integers
    cells: Integers
    coefficients: Floats
    errors: Floats
    comm: MPI.Comm

    def integral(self, weight: Callable[[Floats], Floats], log_scale: float) -> float:
        """Of weight(x) weight(y) C(x, y) over the plane, in units of exp(log_scale)."""
        x, widths = gauss_on(self.gauge.breaks[self.cells], self.gauge.breaks[self.cells + 1], _POINTS)
        y = x - self.spacing * self.ridges[:, None]
        values = self.coefficients @ gauss_basis(_POINTS, self.coefficients.shape[1] - 1).T
        values *= np.exp(self.gauge(x) + self.gauge(y) - log_scale) * widths * weight(x) * weight(y)
        return float(self.comm.allreduce(values.sum(axis=1) @ (1 + (self.ridges > 0))))

    def finished(self) -> Ridges:
        shape = self.comm.allreduce(self.ridges.max(initial=0), MPI.MAX) + 1, len(self.gauge.coefficients)
        places = self.ridges * shape[1] + self.cells
        coefficients, errors = (
            node_copy(self.comm, shape[0] * shape[1], places, each)
            for each in (self.coefficients, self.errors)
        )
        return Ridges(self.spacing, self.gauge, coefficients.reshape(*shape, -1), errors.reshape(shape))


@dataclass(frozen=True)
class RidgeSolver:
    """Without a `lattice`, only the ridge x = y is found."""

    mesh: PairMesh
    breaks: Floats
    lattice: Lattice | None
    comm: MPI.Comm

    @classmethod
    def of(cls, mesh: PairMesh, breaks: Floats, comm: MPI.Comm) -> "RidgeSolver":
        """With the lattice of the kernel's atoms, unless it is too fine. Refining `breaks` never loses it."""
        lattice, start = Lattice.of(mesh.first.frame), mesh.first_breaks(DEFAULT_DEGREE, 1e-6)
        if lattice is not None and (np.ptp(start) / lattice.spacing) ** 2 / 2 <= _MOST_UNKNOWNS:
            for coarser in (start, np.append(start[:-1:2], start[-1])):
                if (solver := cls(mesh, coarser, lattice, comm))._affordable(lattice.phases(coarser)):
                    return solver
        return cls(mesh, breaks, None, comm)

    def solve(self, log_w: Piecewise, gauge: Piecewise, ratio: Piecewise, tolerance: float) -> OwnRidges:
        """For the mean density exp(gauge)·ratio, to a relative `tolerance` on the window if it can be."""
        phases = self.lattice.phases(self.breaks) if self.lattice else self.breaks
        rule = StoppingRule(lambda finer: None if self._affordable(finer) else "more", 1, rounds=_MOST_ROUNDS)
        while True:
            ridges, marks = self._solve_on(phases, log_w, gauge, ratio)
            finer = refined(phases, np.where(marks > tolerance, 3 * marks / tolerance, 0), self._modes - 1)
            if rule.stops(marks.max() / tolerance, phases, finer):
                return ridges
            phases = finer

    @property
    def _modes(self) -> int:
        """Fewer suffice where a step of the lattice is much shorter than any cell."""
        if self.lattice is None:
            return 13
        return int(np.interp(np.log2(self.lattice.spacing / np.diff(self.breaks).min()), [-4, 0], [5, 11]))

    def _affordable(self, phases: Floats) -> bool:
        along = (len(phases) - 1) * self._modes
        if self.lattice is None:
            return along <= _MOST_UNKNOWNS
        sites, reach = np.ptp(self.breaks) / self.lattice.spacing, np.abs(self.lattice.steps).max()
        return bool(along * sites**2 / 2 <= _MOST_UNKNOWNS and along * sites * reach / 2 <= _WIDEST_CUT)

    def _solve_on(
        self, phases: Floats, log_w: Piecewise, gauge: Piecewise, ratio: Piecewise
    ) -> tuple[OwnRidges, Floats]:
        """The ridges, and for each cell of the period the largest relative error that matters."""
        period, lattice = len(phases) - 1, self.lattice
        breaks, places = lattice.repeated(phases, *gauge.ends) if lattice else (phases, np.arange(period))
        own = self.mesh.gauge(breaks)
        equations = RidgeEquations(self.mesh.first.frame, lattice, own, period, self._modes)
        comm, count = self.comm, len(equations.cells)
        patches = np.arange(comm.rank * count // comm.size, (comm.rank + 1) * count // comm.size)
        values = self._values(equations, log_w, patches, equations.source(gauge, ratio, patches))
        found, cells = values @ equations.element.to_modes, equations.cells[patches]
        roughness = np.abs(found[:, top_modes(self._modes - 1)]).sum(axis=1)
        roughness = np.minimum(roughness / np.maximum(values.min(axis=1), 1e-200), 1)
        marks, weights = np.zeros(period), self.mesh.influence(equations.points).max(axis=1)
        np.maximum.at(marks, places[cells], roughness * weights[cells] * weights[equations.partners[patches]])
        comm.Allreduce(MPI.IN_PLACE, marks, MPI.MAX)
        spacing = lattice.spacing if lattice else float(np.ptp(breaks))
        return OwnRidges(spacing, own, equations.ridges[patches], cells, found, roughness, comm), marks

    def _values(
        self, equations: RidgeEquations, log_w: Piecewise, patches: Integers, sources: Floats
    ) -> Floats:
        comm, modes, count = self.comm, equations.modes, len(equations.cells)
        rows, columns, values = equations.entries(log_w, patches)
        sizes = len(patches) * modes, count * modes
        with PetscScope() as scope, petsc_errors("the solve for the ridges"):
            matrix = scope.own(PETSc.Mat().createAIJ((sizes, sizes), comm=comm))
            matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
            matrix.setValuesCOO(values)
            solution, source = map(scope.own, matrix.createVecs())
            source.array[:] = -sources.ravel()
            ksp = direct_solver(scope, comm, matrix, "ridge_", small=False)
            ksp.solve(source, solution)
            check_converged(ksp, "the solve for the ridges")
            return solution.array_r.reshape(-1, modes).copy()
