"""The matrix that carries a solution of ∂f/∂t = (A + γ) f over a short time."""

import math

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.pair.rows import Rows
from tunedwaves.fem.time.pairs import LinearMap
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.time.bands import blocks_for
from tunedwaves.solvers.time.factors import Generator
from tunedwaves.solvers.time.result import Snapshot
from tunedwaves.solvers.time.stage import Stage
from tunedwaves.solvers.time.stepper import Stepper

# Products of smaller entries would be subnormal numbers, which are slow.
_TINY = 1e-140


class Propagator:
    """The state of TS is this rank's columns of the identity, and a last one that judges the error."""

    def __init__(self, stage: Stage, index: int, rows: Rows) -> None:
        scope, self._stage, self._rows = stage.scope, stage, rows
        self._generator = Generator(stage, index)
        self._shape = int(rows.own.stop - rows.own.start) + 1, int(rows.starts[-1])
        starts, columns, _ = self._generator.at(stage.problem.first_time).getValuesCSR()
        self._blocks = blocks_for(rows, np.repeat(np.arange(rows.count), np.diff(starts)), columns)
        # The time of the blocks, the shift that TS asks for, and the one that they were factorised with.
        self._time = self._shift = self._factorised = math.nan
        state = scope.own(PETSc.Vec().createMPI((math.prod(self._shape), None), comm=rows.comm))
        shell = scope.own(PETSc.Mat().createPython((state.getSizes(),) * 2, self, rows.comm))

        def configure(snes: PETSc.SNES) -> None:
            snes.setType("ksponly")
            ksp = scope.own(snes.getKSP())
            ksp.setType("preonly")
            preconditioner = scope.own(ksp.getPC())
            preconditioner.setType("python")
            preconditioner.setPythonContext(self)

        self._stepper = Stepper(scope, "forward_", self, state, shell, configure)

    def residual(self, _: PETSc.TS, time: float, y: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec) -> None:
        matrix = self._generator.at(time)
        if self._generator.time != self._time:
            self._blocks.load(matrix.getValuesCSR()[2])
            self._time, self._factorised = self._generator.time, math.nan
        self._blocks.multiply(*self._columns(y, out))
        out.aypx(-1.0, slope)

    def jacobian(
        self, _: PETSc.TS, __: float, ___: PETSc.Vec, ____: PETSc.Vec, shift: float, *_____: PETSc.Mat
    ) -> None:
        """The generator is that of the residual just before."""
        self._shift = shift

    def apply(self, _: PETSc.PC, source: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._shift != self._factorised:
            self._blocks.factorise(self._shift)
            self._factorised = self._shift
        self._blocks.solve(*self._columns(source, out))

    def _columns(self, given: PETSc.Vec, out: PETSc.Vec) -> tuple[Floats, Floats]:
        return given.array_r.reshape(self._shape), out.array.reshape(self._shape)

    def over(self, start: float, stop: float, within: float, probe: Snapshot) -> LinearMap:
        """Its steps are as short as the `probe` needs."""
        (count, size), stepper = self._shape, self._stepper
        self._generator.within = within
        stepper.state.array[:] = np.append(
            np.eye(count - 1, size, self._rows.own.start), probe.ratio.coefficients
        )
        # The norm of TS is a mean over all columns.
        dilution = math.sqrt(size * self._rows.comm.size / stepper.state.getSize())
        stepper.tolerances.set(1e150)
        stepper.tolerances.array[-size:] = np.repeat(
            dilution * self._stage.tolerance * probe.step_scales, self._stage.space.modes
        )
        for _ in stepper.steps(start, stop):
            pass
        columns = stepper.state.array_r.reshape(count, size)[:-1]
        return LinearMap(self._rows, np.where(np.abs(columns) < _TINY, 0, columns))
