"""The slowest solutions of A f = λ f, as plain data in reduced units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.result import tail_rise


def continuum_edge(frame: Frame, order: int) -> float:
    """Where the continuum starts. Far behind, A grows at the floor of g, and far ahead at g − αw."""
    return frame.lowest_symbol + max(frame.growth._floor, 0.0 if order == 1 else -np.inf)


@dataclass(frozen=True, eq=False)
class Eigenmode:
    """f = exp(gauge)·ratio, which is complex if the eigenvalue is."""

    frame: Frame
    order: int
    eigenvalue: complex
    error: float
    gauge: Piecewise
    ratio: Piecewise
    window: tuple[float, float]

    def factors(self, x: ArrayLike) -> tuple[Floats, NDArray]:
        """The logarithm of the envelope, and the ratio. Beyond the window the envelope follows the tail."""
        x = np.asarray(x, dtype=float)
        inside = np.clip(x, *self.window)
        rise = tail_rise(self.frame, self.window, x, self.order, self.eigenvalue.real)
        return self.gauge(inside) + rise, self.ratio(inside)


@dataclass(frozen=True, eq=False)
class Modes:
    modes: tuple[Eigenmode, ...]
    coalescence_time: float
    coalescence_error: float
    unknowns: int
    # Modes that oscillate faster than this were not looked for.
    highest_frequency: float
    # Whether the shapes are broken lines through samples, whose error was not controlled.
    sampled: bool = False
    # Whether the mesh was refined only where a mode weighs on its eigenvalue.
    rough_troughs: bool = False
    # Why modes after the slowest are missing, if they exist but could not be found.
    shortfall: str = ""
