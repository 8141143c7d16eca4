"""The matrix that carries a solution of ∂f/∂t = (A + γ) f over a short time. Each rank steps its own columns."""

import math

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.pair_operator import Rows
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.petsc import Owner, check_converged
from tunedwaves.solvers.time_course import Snapshot
from tunedwaves.solvers.time_factors import Generator
from tunedwaves.solvers.time_stage import Stage
from tunedwaves.solvers.time_stepper import Stepper

# Products of smaller entries would be subnormal numbers, which are slow.
_TINY = 1e-140


class Propagator:
    """The state of TS is this rank's columns of the identity, and a last column by which the error is judged."""

    def __init__(self, stage: Stage, index: int, rows: Rows) -> None:
        owner, self._stage, self._rows = stage.owner, stage, rows
        self._generator = Generator(stage, index)
        self._shape = int(rows.starts[-1]), int(rows.own.stop - rows.own.start) + 1
        self._shifted = owner.own(self._generator.at(stage.problem.first_time).copy())
        self._dense = owner.own(self._shifted.convert("dense", PETSc.Mat()))
        self._ksp = owner.own(PETSc.KSP().create(stage.space.comm))
        self._ksp.setOptionsPrefix("columns_")
        self._ksp.setType("preonly")
        owner.own(self._ksp.getPC()).setType("lu")
        self._ksp.setFromOptions()
        state = owner.own(PETSc.Vec().createMPI((math.prod(self._shape), None), comm=rows.comm))
        shell = owner.own(PETSc.Mat().createPython((state.getSizes(),) * 2, self, rows.comm))

        def configure(snes: PETSc.SNES) -> None:
            snes.setType("ksponly")
            ksp = owner.own(snes.getKSP())
            ksp.setType("preonly")
            preconditioner = owner.own(ksp.getPC())
            preconditioner.setType("python")
            preconditioner.setPythonContext(self)

        self._stepper = Stepper(owner, "forward_", self, state, shell, configure)
        self._factorised: tuple[float, float] | None = None

    def _columns(self, owner: Owner, values: Floats) -> PETSc.Mat:
        return owner.own(PETSc.Mat().createDense(self._shape, array=values, comm=self._stage.space.comm))

    def residual(self, _: PETSc.TS, time: float, y: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec) -> None:
        self._generator.at(time).convert("dense", self._dense)
        with Owner() as owner:
            rates = owner.own(self._dense.matMult(self._columns(owner, y.array_r.copy())))
            out.array[:] = slope.array_r - rates.getDenseArray().ravel("F")

    def jacobian(
        self, _: PETSc.TS, time: float, __: PETSc.Vec, ___: PETSc.Vec, shift: float, *____: PETSc.Mat
    ) -> None:
        self._generator.shifted(time, shift, self._shifted)
        self._shifted.convert("dense", self._dense)
        self._ksp.setOperators(self._dense)

    def apply(self, _: PETSc.PC, source: PETSc.Vec, out: PETSc.Vec) -> None:
        with Owner() as owner:
            self._ksp.matSolve(self._columns(owner, source.array_r.copy()), self._columns(owner, out.array))
        check_converged(self._ksp, "a stage of the propagator")

    def over(self, start: float, stop: float, within: float, probe: Snapshot) -> Floats:
        """The whole matrix. Its steps are as short as the `probe` needs."""
        (size, count), stepper = self._shape, self._stepper
        self._generator.within = within
        stepper.state.array[:] = np.append(
            np.eye(count - 1, size, self._rows.own.start), probe.ratio.coefficients
        )
        # The norm of TS is a mean over all columns.
        dilution = math.sqrt(size * self._rows.comm.size / stepper.state.getSize())
        stepper.tolerances.set(1e150)
        stepper.tolerances.array[-size:] = np.repeat(
            dilution * self._stage.tolerance * probe.scales, self._stage.space.modes
        )
        for _ in stepper.steps(start, stop):
            pass
        matrix = self._rows.gather(stepper.state.array_r.reshape(count, size)[:-1].copy()).T
        matrix[np.abs(matrix) < _TINY] = 0
        return matrix
