"""The ridges of a lattice, for a known mean density: a sparse system on each mesh of an adaptive loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise, gauss_basis
from tunedwaves.fem.node_copy import node_copy
from tunedwaves.fem.pair.fields import Ridges
from tunedwaves.fem.pair.lattice import Lattice, RidgeEquations
from tunedwaves.models.arrays import Floats, Integers, gauss_on
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers.degrees import DEFAULT_DEGREE, refined, top_modes
from tunedwaves.solvers.moments import sharp_kinks
from tunedwaves.solvers.pair.limits import check_room_for_lattice
from tunedwaves.solvers.pair.mesh import PairMesh
from tunedwaves.solvers.pair.ridge_system import RidgeSystem
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.stopping import Round, StoppingRule, adapt

# The ridges carry their own errors, so a few rounds that miss the tolerance end in a warning.
_MOST_ROUNDS = 6
# Factors are affordable up to this many unknowns, and this many that cut the lattice's triangle in two.
_MOST_UNKNOWNS, _WIDEST_CUT = 200_000, 5_000
# An iteration is, up to this many entries of the matrix, and entries times steps. That takes a few seconds.
_MOST_ENTRIES, _MOST_WORK = 15e6, 1e9
# Fitted: its steps for each root of the number of jumps until two lines coalesce.
_STEPS = 15
# It ends at this residual. Errors add up until two lines coalesce, to at most this many times their own.
_RESIDUAL, _AMPLIFICATION = 1e-13, 1e3
# Each repeat reaches values that are ten decades smaller.
_MOST_RESCALINGS = 6
# Gauss points in a cell: enough for the polynomials times the exponential of a gauge.
_POINTS = 16


class _Size(NamedTuple):
    """Of a system of ridges. The `cut` is the unknowns that part it in two."""

    unknowns: float
    entries: float
    cut: float

    @property
    def suits_factors(self) -> bool:
        return bool(self.unknowns <= _MOST_UNKNOWNS and self.cut <= _WIDEST_CUT)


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
    """Without a `lattice`, only the ridge x = y is found, with `lone_modes` in each cell."""

    mesh: PairMesh
    breaks: Floats
    lattice: Lattice | None
    comm: MPI.Comm
    lone_modes: int = 13

    @classmethod
    def of(cls, mesh: PairMesh, breaks: Floats, comm: MPI.Comm) -> "RidgeSolver":
        """With the lattice of the kernel's atoms, unless it is too fine. Refining `breaks` never loses it."""
        frame, start = mesh.first.frame, mesh.first_breaks(DEFAULT_DEGREE, 1e-6)
        lattice = Lattice.of(frame, sharp_kinks(frame, start[0], start[-1]))
        if lattice is not None and (np.ptp(start) / lattice.spacing) ** 2 / 2 <= _MOST_UNKNOWNS:
            for coarser in (start, np.append(start[:-1:2], start[-1])):
                if (solver := cls(mesh, coarser, lattice, comm))._affordable(lattice.phases(coarser)):
                    return solver
        return cls(mesh, breaks, None, comm)

    def solve(self, log_w: Piecewise, gauge: Piecewise, ratio: Piecewise, tolerance: float) -> OwnRidges:
        """For the mean density exp(gauge)·ratio, to a relative `tolerance` on the window if it can be."""
        phases = self.lattice.phases(self.breaks) if self.lattice else self.breaks
        rule = StoppingRule(lambda finer: None if self._affordable(finer) else "more", 1, rounds=_MOST_ROUNDS)

        def solve(phases: Floats) -> Round[OwnRidges]:
            ridges, marks = self._solve_on(phases, log_w, gauge, ratio, tolerance)
            excess = np.where(marks > tolerance, 3 * marks / tolerance, 0)
            return Round(ridges, marks.max() / tolerance, lambda: refined(phases, excess, self._modes - 1))

        return adapt(solve, phases, rule).answer

    @property
    def _modes(self) -> int:
        """Fewer suffice where a step of the lattice is much shorter than any cell."""
        if self.lattice is None:
            return self.lone_modes
        return int(np.interp(np.log2(self.lattice.spacing / np.diff(self.breaks).min()), [-4, 0], [5, 11]))

    def _size(self, phases: Floats) -> _Size:
        along = (len(phases) - 1) * self._modes
        if self.lattice is None:
            return _Size(along, 2 * self._modes * along, self._modes)
        sites, steps = np.ptp(self.breaks) / self.lattice.spacing, self.lattice.steps
        unknowns = along * sites**2 / 2
        return _Size(
            unknowns, 2 * (self._modes + len(steps)) * unknowns, along * sites * np.abs(steps).max() / 2
        )

    def _affordable(self, phases: Floats) -> bool:
        size, first = self._size(phases), self.mesh.first
        # Each of two lines jumps, and they coalesce at about a third of the mean of w.
        steps = _STEPS * np.sqrt(1 + 6 * first.frame.jump_rate / first.mean_w)
        return size.suits_factors or bool(size.entries <= min(_MOST_ENTRIES, _MOST_WORK / steps))

    def _solve_on(
        self, phases: Floats, log_w: Piecewise, gauge: Piecewise, ratio: Piecewise, tolerance: float
    ) -> tuple[OwnRidges, Floats]:
        """The ridges, and for each cell of the period the largest relative error that matters."""
        period, lattice, comm, size = len(phases) - 1, self.lattice, self.comm, self._size(phases)
        check_room_for_lattice(comm, size.unknowns, size.entries)
        breaks, places = lattice.repeated(phases, *gauge.ends) if lattice else (phases, np.arange(period))
        own = self.mesh.gauge(breaks)
        equations = RidgeEquations(self.mesh.first.frame, lattice, own, period, self._modes, comm)
        influence, cells = self.mesh.influence(equations.points).max(axis=1), equations.cells
        weights = influence[cells] * influence[equations.partners]
        values, unsolved = self._values(
            equations, log_w, equations.source(gauge, ratio), size, tolerance / 10 / (weights + 1e-200)
        )
        found, marks = values @ equations.element.to_modes, np.zeros(period)
        roughness = _relative(np.abs(found[:, top_modes(self._modes - 1)]).sum(axis=1), values)
        np.maximum.at(marks, places[cells], roughness * weights)
        comm.Allreduce(MPI.IN_PLACE, marks, MPI.MAX)
        spacing = lattice.spacing if lattice else float(np.ptp(breaks))
        return OwnRidges(spacing, own, equations.ridges, cells, found, roughness + unsolved, comm), marks

    def _values(
        self, equations: RidgeEquations, log_w: Piecewise, source: Floats, size: _Size, allowed: Floats
    ) -> tuple[Floats, Floats]:
        """The unknowns, and by patch the relative error of the algebra.

        An iteration is far cheaper than factors, but loses values that are tiny beside the others, as on
        ridges that take many rare jumps to reach. So it is repeated in units of the values that it found.
        """
        comm, transport, scales = self.comm, equations.transport(log_w), equations.scales
        whole = transport + equations.jumps()
        try:
            for _ in range(_MOST_RESCALINGS):
                with PetscScope() as scope:
                    system = RidgeSystem.of(scope, comm, whole, source)
                    values, residuals = system.iterated(transport, scales, _RESIDUAL)
                errors = _relative(_AMPLIFICATION * residuals.max(axis=1), np.abs(values))
                if not size.suits_factors or comm.allreduce((errors <= allowed).all(), MPI.LAND):
                    return values, errors
                found = np.abs(values).max(axis=1, keepdims=True)
                scales = np.maximum(found, _AMPLIFICATION * _RESIDUAL * scales)
        except ConvergenceError:
            if not size.suits_factors:
                raise
        check_room_for_lattice(comm, *size)
        with PetscScope() as scope:
            system = RidgeSystem.of(scope, comm, whole, source)
            return system.factorised(), np.zeros(len(source))


def _relative(errors: Floats, values: Floats) -> Floats:
    """To the least value of each patch."""
    return errors / np.maximum(values.min(axis=1), errors + 1e-300)
