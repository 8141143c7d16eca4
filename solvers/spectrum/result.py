"""The slowest solutions of A f = λ f, as plain data in reduced units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.degrees import roughness
from tunedwaves.solvers.line.result import tail_rise
from tunedwaves.solvers.mesh_options import AUTOMATIC, MeshOptions

# Here a kernel's factors have reached their limits.
_FAR = np.array([-1e15, 1e15])
# In reduced units. A factor that vanishes leaves H a least value below this, in place of none.
_BOTTOMLESS = -1e5


def lowest_symbol_at(frame: Frame, x: Floats) -> Floats:
    if frame.modulated is None:
        return np.full(x.shape, frame.lowest_symbol)
    lowest = frame.symbol(frame.saddle_at(x), 0, x)
    return np.where(lowest < _BOTTOMLESS, -np.inf, lowest)


def continuum_edge(frame: Frame, order: int) -> float:
    """Where the continuum starts. At a far end A grows at the limit of g, less αg if w has saturated."""
    edges, culling = [], (order - 1) / (order + 1)
    limits, ahead = (frame.growth._floor, frame.growth._ceiling), frame.saddle_at(_FAR) * _FAR > 0
    for limit, lowest, is_ahead in zip(limits, lowest_symbol_at(frame, _FAR).tolist(), ahead, strict=True):
        saturated = limit > (0 if is_ahead else -lowest)
        edges.append(lowest + (limit if not saturated else -culling * limit if culling else 0.0))
    return max(edges)


def relative_roughness(ratio: Piecewise) -> Floats:
    return np.minimum(roughness(ratio) / (np.linalg.norm(ratio.coefficients, axis=1) + 1e-300), 1)


@dataclass(frozen=True)
class Wanted:
    """What is asked of a spectrum. Of the `mesh` options, those for a window and for unknowns count."""

    order: int
    count: int
    rtol: float
    mesh: MeshOptions = AUTOMATIC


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
    # On the mesh that the modes were solved on.
    log_w: Piecewise
    # Modes that oscillate faster than this were not looked for.
    highest_frequency: float
    # What found the modes, if not the elements. Their shapes are then broken lines through samples.
    other_method: str = ""
    # Whether the mesh was refined only where a mode weighs on its eigenvalue.
    rough_troughs: bool = False
    # Why modes after the slowest are missing, if they exist but could not be found.
    shortfall: str = ""
