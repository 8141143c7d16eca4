"""The result of `spectrum`."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tunedwaves._results.base import Result
from tunedwaves._results.content import MeshFields, Provenance
from tunedwaves._results.saved.exports import real_columns
from tunedwaves._runtime.stack import solving, start_mpi
from tunedwaves._wave.profiles import Values, plain, reduced_points
from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.line.result import FirstOrder, log_w_on, log_w_with_tails
from tunedwaves.solvers.spectrum.result import Eigenmode, relative_roughness

if TYPE_CHECKING:
    from tunedwaves.fem.handover import DolfinxFields, Operators


@dataclass(frozen=True, eq=False)
class Mode:
    """A solution f of A f = λ f, as a function of x. It is 1 where it is largest, and complex if λ is."""

    _mode: Eigenmode
    _units: Units

    @property
    def window(self) -> tuple[float, float]:
        low, high = self._mode.window
        return low * self._units.length, high * self._units.length

    def _on_mesh(self, x: Floats) -> tuple[Floats, NDArray]:
        """The logarithm of the envelope, and the ratio to it, at reduced x."""
        return self._mode.gauge(x), self._mode.ratio(x)

    def _factors(self, x: ArrayLike) -> tuple[Floats, NDArray]:
        return self._mode.factors(reduced_points(x, self._units, self._mode.window))

    def __call__(self, x: ArrayLike) -> Values:
        return plain(_product(*self._factors(x)))

    def log_abs(self, x: ArrayLike) -> Values:
        """ln |f|, which is right where f itself is too small for a float."""
        envelope, ratio = self._factors(x)
        return plain(envelope + np.log(np.abs(ratio) + 1e-300))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(eigenvalue={self._mode.eigenvalue * self._units.rate:.6g})"


class LeftMode(Mode):
    """A solution φ of A†φ = λφ. The integral of φ f is 1 for its own mode f, and 0 for every other."""

    def _on_mesh(self, x: Floats) -> tuple[Floats, NDArray]:
        envelope, ratio = super()._on_mesh(x)
        return envelope - math.log(self._units.length), ratio

    def _factors(self, x: ArrayLike) -> tuple[Floats, NDArray]:
        points, (low, high) = reduced_points(x, self._units, self._mode.window), self._mode.ratio.ends
        if ((points < low) | (points > high)).any():
            raise InputError("a left mode is not known beyond the mesh; the option window= widens it")
        return self._on_mesh(points)


def _product(envelope: Floats, ratio: NDArray) -> NDArray:
    """Beyond the range of a float, it is as large as can be."""
    return np.exp(np.minimum(envelope + np.log(np.abs(ratio) + 1e-300), 709)) * np.sign(ratio)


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
    # On the mesh of the modes.
    _log_w: Piecewise | None = None
    growth_offset: float | None = None

    @property
    def times(self) -> Floats:
        """The decay times −1/Re λ."""
        return inverse(np.abs(self.eigenvalues.real))

    @property
    def periods(self) -> Floats:
        """2π/|Im λ|, which is infinite for a mode that does not oscillate."""
        return 2 * np.pi * inverse(np.abs(self.eigenvalues.imag))

    @property
    def _elements(self) -> Piecewise:
        """A field on the mesh of the modes, and of their degree."""
        return self.modes[0]._mode.ratio if self.modes else self._log_w or self._first.log_w

    @property
    def _follows_classes(self) -> bool:
        return self._elements.degree == 1

    @property
    def mesh(self) -> Floats:
        """The vertices of the mesh of the modes."""
        return self._elements.breaks * self._units.length

    @property
    def _w_on_mesh(self) -> Piecewise:
        if self._follows_classes:
            raise InputError(
                "this wave is so slow that its modes were followed along the characteristics, so there are "
                "no matrices and no left modes; ask for a faster wave"
            )
        first, field = self._first, self._elements
        return self._log_w or log_w_on(first.frame, first.log_w, field.breaks, field.degree)

    @cached_property
    def left_modes(self) -> tuple[Mode, ...]:
        """The solutions φ of A†φ = λφ, with ∫φ f dx = 1. Each rank finds them alone, when first asked."""
        with solving(start_mpi().COMM_SELF) as comm:
            from tunedwaves.solvers.spectrum.left_modes import left_mode

            log_w, rtol = self._w_on_mesh, self._provenance.options["rtol"]
            return tuple(
                LeftMode(left_mode(each._mode, log_w, rtol, comm), self._units) for each in self.modes
            )

    @property
    def _named_modes(self) -> dict[str, Mode]:
        """With the left ones, if they can be had."""
        named = {f"mode_{index}": mode for index, mode in enumerate(self.modes)}
        with suppress(InputError, ConvergenceError, ImportError):
            named |= {f"left_mode_{index}": mode for index, mode in enumerate(self.left_modes)}
        return named

    def _fields(self, points: Floats, *, as_values: bool) -> dict[str, Floats]:
        """ln w and every mode: as its values and their logarithm, or else as a ratio and its scale."""
        x, first = points[:, 0] / self._units.length, self._first
        found = {
            "log_w": log_w_with_tails(first.frame, self._log_w or first.log_w, x) + math.log(self._units.rate)
        }
        for name, mode in self._named_modes.items():
            envelope, ratio = mode._on_mesh(x)
            if as_values:
                found |= real_columns({name: _product(envelope, ratio)})
                found[f"log_abs_{name}"] = envelope + np.log(np.abs(ratio) + 1e-300)
            else:
                for part, values in real_columns({name: ratio}).items():
                    found |= {f"{part}_ratio": values, f"log_{part}_scale": envelope}
        return found

    def to_dolfinx(self, comm: Any = None) -> "DolfinxFields":
        """The mesh, shared among the ranks of `comm`, with `w`, `mode_0`, … and `left_mode_0`, … Collective.

        A complex mode comes in two parts, as `mode_1_real` and `mode_1_imag`.
        """
        with solving(comm) as ranks:
            from tunedwaves.fem.handover import DolfinxFields

            return DolfinxFields.of(
                ranks, self.mesh, 1, self._elements.degree, partial(self._fields, as_values=False)
            )

    def operators(self, comm: Any = None, *, gauge: str = "symmetric") -> "Operators":
        """The PETSc matrices of A ψ = λ B ψ on the mesh of the modes, and their gauge. This is collective.

        Eigenvalues below `continuum_edge` belong to the box and not to the wave.
        gauge: "symmetric", in which the eigenvalues were found. But ψ is lost to rounding far behind the tip.
            "density" is close to ln c at order 1. It keeps the slowest modes accurate in the bulk too.
        """
        with solving(comm, gauge=gauge) as ranks:
            from tunedwaves.solvers.handover import operators_of

            return operators_of(self._first, self.order, gauge, self._units, ranks, self._w_on_mesh)

    def _indicators(self, points: Floats) -> dict[str, Floats]:
        x, found = points[:, 0] / self._units.length, dict[str, Floats]()
        for index, mode in enumerate(each._mode for each in self.modes):
            found[f"mode_{index}_outside_window"] = (x != x.clip(*mode.window)).astype(float)
            if not self._follows_classes:
                found[f"mode_{index}_roughness"] = relative_roughness(mode.ratio)[mode.ratio.locate(x)[0]]
        return found

    def _meshes(self) -> dict[str, MeshFields]:
        fields = partial(self._fields, as_values=True)
        return {"": MeshFields(self.mesh, 1, self._elements.degree, fields, self._indicators)}

    def _summary(self) -> Mapping[str, Any]:
        names = ["order", "speed", "eigenvalues", "times", "periods", "continuum_edge", "coalescence_time"]
        names[2:2] = ["growth_offset"] * (self.growth_offset is not None)
        names += ["approximate_coalescence_time"] * (self.approximate_coalescence_time is not None)
        return {name: getattr(self, name) for name in (*names, "unknowns")}

    def _table(self) -> Any:
        return [
            row for row in super()._table() if row[0].startswith("times") or row[1] not in ("inf", "-inf")
        ]

    def _columns(self) -> Mapping[str, Any]:
        asked = self._provenance.options.get("window", ())
        ends = [*asked, *(end * self._units.length for end in self._first.window)]
        low = max([min(ends), *(mode.window[0] for mode in self.modes)])
        x = np.linspace(low, min([max(ends), *(mode.window[1] for mode in self.modes)]), 1001)
        return {"x": x} | {name: mode(x) for name, mode in self._named_modes.items()}


def inverse(values: Floats) -> Floats:
    return np.divide(1, values, out=np.full(len(values), np.inf), where=values > 0)
