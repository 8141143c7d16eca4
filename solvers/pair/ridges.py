"""The singular part of C, for a known mean density: one sparse solve on each mesh of an adaptive loop."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.pair.fields import Ridges
from tunedwaves.fem.pair.lattice import Lattice, RidgeEquations
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.degrees import DEFAULT_DEGREE, refined, top_modes
from tunedwaves.solvers.pair.mesh import PairMesh
from tunedwaves.solvers.petsc import PetscScope, check_converged, direct_solver, petsc_errors
from tunedwaves.solvers.stopping import StoppingRule

# The ridges carry their own errors, so a few rounds that miss the tolerance end in a warning.
_MOST_ROUNDS = 6
# The factors' size goes as the square of the unknowns that cut the lattice's triangle in two.
_MOST_UNKNOWNS, _WIDEST_CUT = 200_000, 5_000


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

    def solve(self, log_w: Piecewise, gauge: Piecewise, ratio: Piecewise, tolerance: float) -> Ridges:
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
    ) -> tuple[Ridges, Floats]:
        """The ridges, and for each cell of the period the largest relative error that matters."""
        period, lattice = len(phases) - 1, self.lattice
        breaks, places = lattice.repeated(phases, *gauge.ends) if lattice else (phases, np.arange(period))
        own = self.mesh.gauge(breaks)
        equations = RidgeEquations(self.mesh.first.frame, lattice, own, period, self._modes)
        values = self._values(equations, log_w, equations.source(gauge, ratio))
        found = equations.modal(values)
        roughness = np.abs(found[:, top_modes(self._modes - 1)]).sum(axis=1)
        roughness = np.minimum(roughness / np.maximum(values.min(axis=1), 1e-200), 1)
        coefficients = np.zeros((equations.ridges[-1] + 1, len(places), self._modes))
        errors, marks = np.zeros(coefficients.shape[:2]), np.zeros(period)
        coefficients[equations.ridges, equations.cells] = found
        errors[equations.ridges, equations.cells] = roughness
        weights = np.exp(-self.mesh.depth(equations.points).min(axis=1))
        np.maximum.at(
            marks, places[equations.cells], roughness * weights[equations.cells] * weights[equations.partners]
        )
        spacing = lattice.spacing if lattice else float(np.ptp(breaks))
        return Ridges(spacing, own, coefficients, errors), marks

    def _values(self, equations: RidgeEquations, log_w: Piecewise, sources: Floats) -> Floats:
        comm, modes, count = self.comm, equations.modes, len(equations.cells)
        patches = np.arange(comm.rank * count // comm.size, (comm.rank + 1) * count // comm.size)
        rows, columns, values = equations.entries(log_w, patches)
        sizes = len(patches) * modes, count * modes
        with PetscScope() as scope, petsc_errors("the solve for the ridges"):
            matrix = scope.own(PETSc.Mat().createAIJ((sizes, sizes), comm=comm))
            matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
            matrix.setValuesCOO(values)
            solution, source = map(scope.own, matrix.createVecs())
            source.array[:] = -sources[patches].ravel()
            ksp = direct_solver(scope, comm, matrix, "ridge_", small=False)
            ksp.solve(source, solution)
            check_converged(ksp, "the solve for the ridges")
            return np.concatenate(comm.allgather(solution.array_r)).reshape(count, modes)
