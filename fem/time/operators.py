"""The two operators on a line, for parameters that change with time. Both are divided by the mass matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.jump_term import Blocks, JumpTerm
from tunedwaves.fem.line.operators import FixationEquation, ForwardOperator, _Operator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.frame import Frame, factor_at
from tunedwaves.models.kernels import Kernel


@dataclass(frozen=True)
class Setting:
    """The parameters at one time. Each term of the `kernel` has a factor.

    `control` is added to the growth law of the frame, and so is `change`(x), if it is given.
    """

    kernel: Kernel
    factors: tuple[float, ...]
    speed: float
    control: float
    change: Callable[[Floats], Floats] | None = None

    @property
    def net_speed(self) -> float:
        """With a drift taken off that is the same everywhere."""
        return self.speed - sum(
            each * part._drift for each, part in zip(self.factors, self.kernel._parts, strict=True)
        )


class _ScaledJumps(JumpTerm):
    """One term for each kind of jump, so that each can have a factor of its own."""

    def __init__(self, frame: Frame, typical: Piecewise, owned: Integers, sign: int) -> None:
        parts = zip(frame.jumps, frame.jump_factors, strict=True)
        self._owned = owned
        self._terms = [JumpTerm((part,), typical, owned, sign, (factor,)) for part, factor in parts]
        self._pieces = [piece for term in self._terms for piece in term._pieces]
        self._matrices: list[Blocks] = []
        self.factors = (1.0,) * len(frame.jumps)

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

    def _jump_term(self, typical: Piecewise, sign: int) -> JumpTerm:
        return _ScaledJumps(self.frame, typical, self.space.owned, sign)

    @cached_property
    def _steady_growth(self) -> Piecewise:
        return self._growth

    @cached_property
    def _shapes(self) -> list[Floats]:
        """The coefficients of each term's factor in x, and last those of 1."""
        assert self.frame.modulated is not None
        factors = [*(part._factor for part in self.frame.modulated._parts), None]
        return [self._projected(partial(factor_at, each)).coefficients for each in factors]

    def adopt(self, setting: Setting) -> None:
        terms = list(zip(setting.factors, setting.kernel._parts, strict=True))
        amounts = {
            "diffusion": [*(factor * part._diffusion for factor, part in terms), 0.0],
            "speed": [*(-factor * part._drift for factor, part in terms), setting.speed],
            "jump_rate": [
                *(factor * sum(each._total_rate for each in part._jumps) for factor, part in terms),
                0.0,
            ],
        }
        for name, row in amounts.items():
            if self.frame.modulated is None:
                self._constants[name] = sum(row)
            else:
                self._constants[name] = Piecewise(self.space.breaks, np.tensordot(row, self._shapes, axes=1))
        self._growth = self._steady_growth.rescaled(offset=setting.control)
        if setting.change is not None:
            self._growth.coefficients[:] += self._projected(setting.change).coefficients
        if self._jumps:
            self._jumps.factors = tuple(factor for factor, part in terms if part._jumps)


class TimedFixation(_Timed, FixationEquation):
    """−∂θ/∂t = (M†w)/w − v θ′ + g + γ − w, for θ = ln w."""


class TimedForward(_Timed, ForwardOperator):
    """∂f/∂t = (A + γ) f."""

    def adopt(self, setting: Setting) -> None:
        before = self._jumps and self._jumps.factors
        super().adopt(setting)
        if self._jumps and self._jumps.factors != before:
            self._blocks = self._jumps.matrix()


def inverse_mass(space: LineSpace) -> PETSc.Vec:
    """The mass matrix is diagonal, with the size of the cell for each of its modes."""
    return space.vector(np.repeat(1 / np.diff(space.breaks)[:, None], space.modes, axis=1))
