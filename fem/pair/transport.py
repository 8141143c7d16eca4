"""The upwind discontinuous element of a ridge, whose unknowns are its values at the Gauss points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis, gauss_basis
from tunedwaves.models.arrays import Floats, gauss
from tunedwaves.models.curves import Curve
from tunedwaves.models.frame import Frame
from tunedwaves.models.kernels import Atoms


@dataclass(frozen=True)
class NodalElement:
    modes: int

    @cached_property
    def to_modes(self) -> Floats:
        """Values times this are Legendre coefficients."""
        return gauss(self.modes)[1][:, None] * gauss_basis(self.modes, self.modes - 1)

    def lagrange(self, local: Floats) -> Floats:
        """The weight of each unknown at places in [0, 1], along a new last axis."""
        return basis(local, self.modes - 1) @ self.to_modes.T

    def transport(self, speed: float) -> tuple[Floats, Floats]:
        """v S′ on a cell of length 1: the blocks for its own unknowns, and for those of the cell upwind."""
        slopes = (
            Piecewise(np.arange(self.modes + 1.0), self.to_modes).derivative().at_gauss_points(self.modes)
        )
        inflow, outflow = self.lagrange(np.array([1.0, 0.0] if speed > 0 else [0.0, 1.0]))
        lift = abs(speed) * inflow / gauss(self.modes)[1]
        return speed * slopes.T - np.outer(lift, inflow), np.outer(lift, outflow)


def net_growth(frame: Frame, log_w: Piecewise, x: Floats) -> Floats:
    """a = g − μ − 4w/3, for each member of a pair."""
    return frame.growth(x) - frame.jump_rate_at(x) - 4 / 3 * np.exp(log_w(x))


def atom_factors(frame: Frame) -> list[Curve | None]:
    """For each of the frame's `atoms`, what multiplies its rate at the place that it starts from."""
    parts = zip(frame.jumps, frame.jump_factors, strict=True)
    return [factor for part, factor in parts if isinstance(part, Atoms) for _ in part._atoms[0]]


def local_factors(frame: Frame) -> list[Curve]:
    """Those of diffusion and drift. A drift that depends on x bends all ridges but that on x = y."""
    parts = () if frame.modulated is None else frame.modulated._parts
    return [part._factor for part in parts if part._factor is not None and not part._jumps]


def ridge_scales(front: Floats, back: Floats) -> Floats:
    """The rough size of S/(c c), from the gauges at x and y: where c is below 1, it grows like 1/c.

    With unknowns that many times smaller, an iterative solver weighs the tails and the bulk alike.
    """
    return 1 + np.exp(-np.maximum(front, back))
