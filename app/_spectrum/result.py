"""The result of `spectrum`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tunedwaves._results.base import Result
from tunedwaves._results.content import Provenance
from tunedwaves._wave.profiles import Values, plain, reduced_points
from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.spectrum.result import Eigenmode


@dataclass(frozen=True, eq=False)
class Mode:
    """A solution f of A f = λ f, as a function of x. It is 1 where it is largest, and complex if λ is."""

    _mode: Eigenmode
    _units: Units

    @property
    def window(self) -> tuple[float, float]:
        low, high = self._mode.window
        return low * self._units.length, high * self._units.length

    def __call__(self, x: ArrayLike) -> Values:
        envelope, ratio = self._mode.factors(reduced_points(x, self._units, self._mode.window))
        return plain(np.exp(envelope + np.log(np.abs(ratio) + 1e-300)) * np.sign(ratio))

    def log_abs(self, x: ArrayLike) -> Values:
        """ln |f|, which is right where f itself is too small for a float."""
        envelope, ratio = self._mode.factors(reduced_points(x, self._units, self._mode.window))
        return plain(envelope + np.log(np.abs(ratio) + 1e-300))

    def __repr__(self) -> str:
        return f"Mode(eigenvalue={self._mode.eigenvalue * self._units.rate:.6g})"


@dataclass(frozen=True, eq=False)
class Spectrum(Result):
    """The slowest modes of a wave. `continuum_edge` is −inf where there is no continuum."""

    model: Model
    order: int
    speed: float
    eigenvalues: NDArray[np.complex128]
    modes: tuple[Mode, ...]
    continuum_edge: float
    coalescence_time: float | None
    approximate_coalescence_time: float | None
    unknowns: int
    errors: dict[str, Any]
    notes: tuple[str, ...]
    _first: FirstOrder
    _units: Units
    _provenance: Provenance

    @property
    def times(self) -> Floats:
        """The decay times −1/Re λ."""
        return inverse(np.abs(self.eigenvalues.real))

    @property
    def periods(self) -> Floats:
        """2π/|Im λ|, which is infinite for a mode that does not oscillate."""
        return 2 * np.pi * inverse(np.abs(self.eigenvalues.imag))

    def _summary(self) -> Mapping[str, Any]:
        names = ["order", "speed", "eigenvalues", "times", "periods", "continuum_edge", "coalescence_time"]
        names += ["approximate_coalescence_time"] * (self.approximate_coalescence_time is not None)
        return {name: getattr(self, name) for name in (*names, "unknowns")}

    def _table(self) -> Any:
        return [
            row for row in super()._table() if row[0].startswith("times") or row[1] not in ("inf", "-inf")
        ]

    def _columns(self) -> Mapping[str, Any]:
        low, high = (end * self._units.length for end in self._first.window)
        for mode in self.modes:
            low, high = max(low, mode.window[0]), min(high, mode.window[1])
        x = np.linspace(low, high, 1001)
        return {"x": x} | {f"mode_{index}": mode(x) for index, mode in enumerate(self.modes)}


def inverse(values: Floats) -> Floats:
    return np.divide(1, values, out=np.full(len(values), np.inf), where=values > 0)
