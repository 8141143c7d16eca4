"""∂f/∂t = (A + γ) f for each subpopulation: its mean density at order 1, or a factor of a cross-moment."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.time.operators import inverse_mass
from tunedwaves.fem.time.samples import is_constant
from tunedwaves.models.arrays import log_sum_exp
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.petsc import use_direct_solve
from tunedwaves.solvers.time.problem import Subpopulation
from tunedwaves.solvers.time.result import Snapshot, Trajectory
from tunedwaves.solvers.time.stage import Stage
from tunedwaves.solvers.time.stepper import Stepper
from tunedwaves.solvers.time.watch import Watch, log_prominence


class Generator:
    """One subpopulation's A + γ over the mass matrix. It is assembled again only at a new time."""

    def __init__(self, stage: Stage, index: int) -> None:
        self._stage, self._index, self.time = stage, index, math.nan
        self._matrix = stage.scope.own(stage.operators[index].create_matrix())
        self._scales = stage.scope.own(inverse_mass(stage.space))
        self.within = stage.problem.first_time

    def at(self, time: float) -> PETSc.Mat:
        problem = self._stage.problem
        time = problem.first_time if problem.is_steady else problem.inside(time, self.within)
        if time != self.time:
            self._stage.assemble(self._index, self._matrix, time)
            self._matrix.diagonalScale(self._scales)
            self.time = time
        return self._matrix

    def shifted(self, time: float, shift: float, out: PETSc.Mat) -> None:
        """`shift` times the identity, less the generator."""
        self.at(time).copy(out, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        out.scale(-1.0)
        out.shift(shift)


class _Factor:
    def __init__(self, stage: Stage, index: int, steady: FirstOrder | None) -> None:
        self._stage, self._index, self._generator = stage, index, Generator(stage, index)
        scope, space, start = stage.scope, stage.space, stage.problem.first_time
        ratio, self._log_scale = stage.projected_start(index, steady)

        def configure(snes: PETSc.SNES) -> None:
            snes.setType("ksponly")
            use_direct_solve(scope.own(snes.getKSP()), space.comm, small=True)

        matrix = scope.own(self._generator.at(start).copy())
        self.stepper = Stepper(scope, "forward_", self, scope.own(space.vector(ratio)), matrix, configure)
        self.now = self._look(start)

    def residual(self, _: PETSc.TS, time: float, y: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec) -> None:
        self._generator.at(time).mult(y, out)
        out.aypx(-1.0, slope)

    def jacobian(
        self, _: PETSc.TS, time: float, __: PETSc.Vec, ___: PETSc.Vec, shift: float, *matrices: PETSc.Mat
    ) -> None:
        self._generator.shifted(time, shift, matrices[1])

    def _look(self, time: float) -> Snapshot:
        space, stepper = self._stage.space, self.stepper
        snapshot = self._stage.snapshot(self._index, time, space.share(stepper.state), self._log_scale)
        stepper.tolerances.array[:] = np.repeat(
            self._stage.tolerance * snapshot.step_scales[space.owned], space.modes
        )
        return snapshot

    def advance(self, start: float, stop: float, watch: Watch, log_reference: float) -> Iterator[float]:
        """Gives the time after each step."""
        self._generator.within, time = (start + stop) / 2, start
        while time < stop:
            largest = np.abs(self.now.ratio.coefficients).max()
            if not 0 < largest < math.inf:
                raise ConvergenceError("a density has left the range of double precision")
            self.stepper.state.scale(1 / largest)
            self.stepper.tolerances.scale(1 / largest)
            self._log_scale += math.log(largest)
            for time in self.stepper.steps(time, stop):  # noqa: B020
                self.now = self._look(time)
                watch.see(self._index, time, self.now, log_prominence(self.now, log_reference))
                yield time
                if not 1e-30 < np.abs(self.now.ratio.coefficients).max() < 1e30:
                    break


def follow_factors(stage: Stage, watch: Watch, report: Callable[[float], object]) -> Trajectory:
    """The factors take turns over each stretch, so `report` hears of their mean time."""
    problem, steady = stage.problem, stage.steady_start()
    leaders = [_leader(problem.subpopulations, index) for index in range(len(problem.subpopulations))]
    factors = {index: _Factor(stage, index, steady) for index in sorted({index for index, _ in leaders})}

    def row() -> list[Snapshot]:
        return [_scaled(factors[index].now, log_factor) for index, log_factor in leaders]

    rows = [row()]
    # A multiple of another label has that one's ripple.
    watch.ripples = [watch.ripples[index] for index, _ in leaders]
    for index, factor in factors.items():
        watch.see(index, problem.first_time, factor.now)
    for start, stop in problem.stretches():
        for turn, factor in enumerate(factors.values()):
            for time in factor.advance(start, stop, watch, factors[0].now.log_size):
                report(start + (turn * (stop - start) + time - start) / len(factors))
        if stop == problem.times[len(rows)]:
            rows.append(row())
    totals = np.array([log_sum_exp(np.array([each.log_stake for each in row])) for row in rows])
    # Only at order 1 is the sum conserved, and only there is its drift an error that can be taken out.
    levels = totals if problem.order == 1 else np.full_like(totals, totals[0])
    snapshots = tuple(
        tuple(_scaled(each, -level) for each in row) for row, level in zip(rows, levels.tolist(), strict=True)
    )
    return Trajectory(
        snapshots,
        problem.variances,
        stage.start_scales(snapshots[0]),
        constraint=np.exp(np.minimum(levels - totals[0], 700)),
        pairs=(),
        steps=max(factor.stepper.count for factor in factors.values()),
        of_labels=problem.of_labels,
    )


def _scaled(snapshot: Snapshot, log_factor: float) -> Snapshot:
    return replace(snapshot, log_scale=snapshot.log_scale + log_factor)


def _leader(subpopulations: tuple[Subpopulation, ...], index: int) -> tuple[int, float]:
    """Labels with constant shares are multiples of the first. Gives its place, and ln of the multiple."""
    subpopulation = subpopulations[index]
    for place, other in enumerate(subpopulations[:index]):
        if other.kind == subpopulation.kind and is_constant(other.share) and is_constant(subpopulation.share):
            return place, math.log(subpopulation.share(0.0) / other.share(0.0))
    return index, 0.0
