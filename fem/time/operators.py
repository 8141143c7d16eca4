"""The two operators on a line, for parameters that change with time. Both are divided by the mass matrix."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.jump_term import Blocks, JumpTerm
from tunedwaves.fem.line.operators import FixationEquation, ForwardOperator, _Operator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.kernels import Jumps


@dataclass(frozen=True)
class Setting:
    """The parameters at one time. The speed has the drift taken off, and each kind of jump has a factor."""

    diffusion: float
    speed: float
    control: float
    jump_factors: tuple[float, ...]


class _ScaledJumps(JumpTerm):
    """One term for each kind of jump, so that each can have a factor of its own."""

    def __init__(self, jumps: tuple[Jumps, ...], typical: Piecewise, owned: Integers, sign: int) -> None:
        self._owned, self._terms = owned, [JumpTerm((part,), typical, owned, sign) for part in jumps]
        self._pieces = [piece for term in self._terms for piece in term._pieces]
        self._matrices: list[Blocks] = []
        self.factors = (1.0,) * len(jumps)

    def weigh(self, exponent: Floats) -> None:
        super().weigh(exponent)
        self._matrices = []

    def totals(self) -> Floats:
        return np.tensordot(self.factors, [term.totals() for term in self._terms], axes=1)

    def matrix(self) -> Blocks:
        self._matrices = self._matrices or [term.matrix() for term in self._terms]
        return self._scaled(self._matrices)

    def derivative(self) -> Blocks:
        return self._scaled([term.derivative() for term in self._terms])

    def _scaled(self, parts: list[Blocks]) -> Blocks:
        pairs = zip(self.factors, parts, strict=True)
        return Blocks.join([Blocks(part.rows, part.columns, factor * part.values) for factor, part in pairs])


class _Timed(_Operator):
    _jumps: _ScaledJumps | None = None
    _control = 0.0

    def _jump_term(self, typical: Piecewise, sign: int) -> JumpTerm:
        return _ScaledJumps(self.frame.jumps, typical, self.space.owned, sign)

    def adopt(self, setting: Setting) -> None:
        """The control is added to the growth law of the frame."""
        rates = zip(setting.jump_factors, self.frame.jumps, strict=True)
        jump_rate = sum((factor * part._total_rate for factor, part in rates), 0.0)
        self._constants |= {"diffusion": setting.diffusion, "speed": setting.speed, "jump_rate": jump_rate}
        self._growth, self._control = (
            self._growth.rescaled(offset=setting.control - self._control),
            setting.control,
        )
        if self._jumps:
            self._jumps.factors = setting.jump_factors


class TimedFixation(_Timed, FixationEquation):
    """−∂θ/∂t = (M†w)/w − v θ′ + g + γ − w, for θ = ln w."""


class TimedForward(_Timed, ForwardOperator):
    """∂f/∂t = (A + γ) f."""

    def adopt(self, setting: Setting) -> None:
        changed = self._jumps is not None and self._jumps.factors != setting.jump_factors
        super().adopt(setting)
        if changed and self._jumps:
            self._blocks = self._jumps.matrix()


def inverse_mass(space: LineSpace) -> PETSc.Vec:
    """The mass matrix is diagonal, with the size of the cell for each of its modes."""
    return space.vector(np.repeat(1 / np.diff(space.breaks)[:, None], space.modes, axis=1))
