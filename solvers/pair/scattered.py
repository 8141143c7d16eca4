"""The heavy ridges of discrete effects on no lattice, for a known mean density. Each lies on one rank."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
from scipy import sparse

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.node_copy import node_copy
from tunedwaves.fem.pair.operator import Jumping, PairSpace
from tunedwaves.fem.pair.scattered import ScatteredRidges
from tunedwaves.fem.pair.scattered_equations import Projections, RidgeSet, ScatteredEquations
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.models.kernels import Atoms, Staircase, Tabulated
from tunedwaves.solvers.pair.closure import Closure
from tunedwaves.solvers.pair.ridge_system import RidgeSystem
from tunedwaves.solvers.petsc import PetscScope

# Of each patch. With two fewer, values near the tip are off by 4e-4.
MODES = 9


@dataclass(frozen=True)
class HeavyRidges:
    """`own` holds this rank's run of the `chosen` ridges, which starts at `first`."""

    chosen: RidgeSet
    own: ScatteredRidges
    first: int
    comm: MPI.Comm

    @classmethod
    def solve(
        cls, frame: Frame, chosen: RidgeSet, gauge: Piecewise, closure: Closure, tolerance: float
    ) -> "HeavyRidges":
        """On the mesh of the `gauge`. The `tolerance` is for the algebra."""
        comm = closure.space.rows.comm
        equations = ScatteredEquations(frame, chosen, gauge, closure.log_w, MODES)
        starts = equations.mesh.starts
        first, last = np.searchsorted(starts, np.array([comm.rank, comm.rank + 1]) * starts[-1] / comm.size)
        runs = [equations.mesh.patches(run) for run in equations.mesh.runs(first, last)]

        def rows(parts: Iterable[sparse.csr_array]) -> sparse.csr_array:
            return sparse.vstack([sparse.csr_array((0, starts[-1] * MODES)), *parts], format="csr")

        def joined(parts: Iterable[Floats]) -> Floats:
            return np.concatenate([np.empty((0, MODES)), *parts])

        source = joined(equations.source(each, closure.space.gauge, closure.ratio) for each in runs)
        with PetscScope() as scope:
            along = [equations.transport(each) for each in runs]
            whole = (part + equations.jumps(each) for part, each in zip(along, runs, strict=True))
            system = RidgeSystem.of(scope, comm, rows(whole), source)
            values, _ = system.iterated(rows(along), joined(map(equations.scales, runs)), tolerance)
        coefficients = values @ equations.element.to_modes
        errors = np.abs(coefficients[:, -1])
        return cls(
            chosen,
            ScatteredRidges(gauge, chosen.distances[first:last], coefficients, errors),
            int(first),
            comm,
        )

    def integral(self, weight: Callable[[Floats], Floats], log_scale: float) -> Floats:
        return np.array(self.comm.allreduce(self.own.integral(weight, log_scale)))

    def finished(self) -> ScatteredRidges:
        counts = self.comm.allgather(len(self.own.errors))
        places = sum(counts[: self.comm.rank]) + np.arange(counts[self.comm.rank])
        coefficients, errors = (
            node_copy(self.comm, sum(counts), places, each)
            for each in (self.own.coefficients, self.own.errors)
        )
        return replace(self.own, distances=self.chosen.distances, coefficients=coefficients, errors=errors)

    def outflow(self, frame: Frame, space: PairSpace) -> Floats:
        """Own rows of the source of the rest of C: the pairs that a jump takes off these ridges."""
        chosen, projections = self.chosen, Projections(space, self.own)
        leaves = chosen.neighbours[self.first : self.first + len(self.own.distances)] < 0

        def gain(jumps: Jumping, front: np.ndarray, back: np.ndarray) -> Floats:
            return space.rows.product(space.gain(jumps), projections.of(front, back))

        half = np.zeros_like(space.rows.identity())
        for index, (effect, rate) in enumerate(zip(chosen.effects, chosen.rates, strict=True)):
            jump = Staircase(rate, effect), chosen.factors[index]
            half += gain([jump], leaves[:, 1, index], leaves[:, 0, index])
        others: Jumping = []
        ignored = ~np.isin(np.arange(len(frame.atoms[0])), chosen.atoms)
        for part, factor in zip(frame.jumps, frame.jump_factors, strict=True):
            if not isinstance(part, Atoms):
                others.append((part, factor))
                continue
            own, ignored = np.split(ignored, [len(part._atoms[0])])
            if own.any():
                others.append((Tabulated(*(column[own] for column in part._atoms)), factor))
        if others:
            half += gain(others, *np.ones((2, len(leaves)), bool))
        return half + space.rows.transpose(half)
