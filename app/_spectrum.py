"""The verb `spectrum`, and its result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tunedwaves._profiles import Values, plain, reduced_points
from tunedwaves._request import FIXED_SIZE_NOTE, Request, check_rtol
from tunedwaves._result import Provenance, Result
from tunedwaves._stack import solving
from tunedwaves._warn import warn
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats, log_sum_exp
from tunedwaves.models.errors import AccuracyWarning, InputError
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.modes import Eigenmode, Modes, continuum_edge
from tunedwaves.solvers.profiles import FirstOrder
from tunedwaves.solvers.steady import Steady

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mpi4py import MPI

_MOST_MODES = 100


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
        return _inverse(np.abs(self.eigenvalues.real))

    @property
    def periods(self) -> Floats:
        """2π/|Im λ|, which is infinite for a mode that does not oscillate."""
        return 2 * np.pi * _inverse(np.abs(self.eigenvalues.imag))

    def _summary(self) -> Mapping[str, Any]:
        names = ["order", "speed", "eigenvalues", "times", "periods", "continuum_edge", "coalescence_time"]
        names += ["approximate_coalescence_time"] * (self.approximate_coalescence_time is not None)
        return {name: getattr(self, name) for name in (*names, "unknowns")}

    def _table(self) -> Any:
        return [
            row for row in super()._table() if row[0].startswith("times") or row[1] not in ("inf", "-inf")
        ]

    def _columns(self) -> Mapping[str, Any]:
        windows = np.array(
            [mode.window for mode in self.modes] or [np.multiply(self._first.window, self._units.length)]
        )
        x = np.linspace(windows[:, 0].max(), windows[:, 1].min(), 1001)
        return {"x": x} | {f"mode_{index}": mode(x) for index, mode in enumerate(self.modes)}

    def _draw(self, figure: "Figure") -> None:
        from tunedwaves._plots.spectrum import draw_spectrum

        draw_spectrum(figure, self)


def _inverse(values: Floats) -> Floats:
    return np.divide(1, values, out=np.full(len(values), np.inf), where=values > 0)


def spectrum(
    model: Model,
    *,
    speed: float | None = None,
    mean_size: float | None = None,
    fixed_size: float | None = None,
    order: int = 2,
    count: int = 3,
    rtol: float = 1e-6,
    approximation: bool = False,
    comm: "MPI.Comm | None" = None,
    max_unknowns: int | None = None,
) -> Spectrum:
    """The `count` slowest modes of A = v∂ + M + g − 2n/(n + 1) w, at any order n.

    approximation: also give the paper's approximation to the coalescence time, which needs the mean density.
    max_unknowns: the limit on them. It also lifts the limit of 100 modes.
    """
    request = Request.of(model, speed=speed, mean_size=mean_size, fixed_size=fixed_size)
    order, count, rtol = (
        checks.whole("order", order, 1, 10**9),
        checks.whole("count", count, 1),
        check_rtol(rtol),
    )
    limit = None if max_unknowns is None else checks.whole("max_unknowns", max_unknowns, 1)
    if count > (most := _MOST_MODES if limit is None else max(_MOST_MODES, limit // 40)):
        raise InputError(f"count must be at most {most}, not {count}; a larger max_unknowns lifts this limit")
    solvable = order if order <= (2 if model.kernel._jumps else 3) else 1
    arguments = {request.target: request.value, "order": order, "count": count, "rtol": rtol}
    arguments |= {"approximation": bool(approximation), "max_unknowns": limit}
    notes = [FIXED_SIZE_NOTE] if fixed_size is not None else []
    if mean_size is not None and solvable != order:
        raise InputError(f"the mean size is not solved at order {order} for this kernel, so give a speed")
    with solving(comm, model=model, **arguments) as comm:
        from tunedwaves.solvers.orders import solve_steady
        from tunedwaves.solvers.spectrum import solve_spectrum

        size_order = {"speed": 1, "mean_size": order, "fixed_size": 2}[request.target]
        # An error in the speed passes on to the rates, so the search gets a share of the tolerance only.
        accuracy = rtol if speed is not None else rtol / 5
        steady, found_speed, speed_error = request.solve(size_order, accuracy, comm, MeshOptions())
        found = solve_spectrum(steady.first, order, count, rtol, comm, limit)
        estimate = None
        if approximation and order > 1:
            if steady.order != solvable:
                steady = solve_steady(
                    steady.first.frame, solvable, max(rtol, 1e-4 * (solvable > 2)), comm, MeshOptions()
                )
            estimate = _approximate_time(steady, order)
            if solvable != order:
                notes.append(
                    f"The approximation uses the density of order 1, in place of that of order {order}."
                )
    # Rates vary no faster than ln N̄ does, which the search has fixed to within its tolerance.
    inherited = 0.0 if speed is not None else 3 * accuracy
    return _result(
        request,
        steady.first,
        found,
        estimate,
        (found_speed, speed_error, inherited),
        notes,
        Provenance.record(comm.size, **arguments),
    )


def _approximate_time(steady: Steady, order: int) -> tuple[float, float]:
    """b(n + 1)²/(2(n − 1)⟨w²|c̄⟩) and its error. With ⟨u|c̄⟩ = 1 that is (n + 1)/(n − 1) ⟨w|c̄⟩/⟨w²|c̄⟩."""

    def time(first: FirstOrder) -> float:
        x, widths = first.quadrature[0], first.signed_widths
        ancestors = first.sampled_log_w + first.sampled_log_shape + steady.log_ratio(x)
        ratio = log_sum_exp(ancestors, widths) - log_sum_exp(ancestors + first.sampled_log_w, widths)
        return (order + 1) / (order - 1) * math.exp(ratio)

    assert steady.first.coarse is not None
    value = time(steady.first)
    return value, 2 * abs(value - time(steady.first.coarse)) + value * steady.relative_error


def _result(
    request: Request,
    first: FirstOrder,
    found: Modes,
    estimate: tuple[float, float] | None,
    speed: tuple[float, float, float],
    notes: list[str],
    provenance: Provenance,
) -> Spectrum:
    units, order, count, inherited = (
        request.units,
        provenance.options["order"],
        provenance.options["count"],
        speed[2],
    )
    eigenvalues = np.array([mode.eigenvalue for mode in found.modes], dtype=complex) * units.rate
    spread = np.array([mode.error for mode in found.modes]) * units.rate + inherited * np.abs(
        eigenvalues.real
    )
    if order == 1:
        # It is 0 exactly, so what was computed is all error.
        spread[0], eigenvalues[0] = spread[0] + abs(eigenvalues[0]), 0
    decay, frequency = np.abs(eigenvalues.real), np.abs(eigenvalues.imag)
    errors: dict[str, Any] = {
        "speed": speed[1],
        "eigenvalues": spread,
        "times": np.where(decay > 0, spread * _inverse(decay) ** 2, 0),
        "periods": np.where(frequency > 0, 2 * np.pi * spread * _inverse(frequency) ** 2, 0),
    }
    time = found.coalescence_time / units.rate if found.modes else None
    if time is not None and math.isfinite(time):
        errors["coalescence_time"] = found.coalescence_error / units.rate + inherited * time
    if estimate is not None:
        errors["approximate_coalescence_time"] = (estimate[1] + inherited * estimate[0]) / units.rate
    edge = continuum_edge(first.frame, order) * units.rate
    if len(eigenvalues) < count:
        notes.append(
            f"Of the {count} modes asked for, {len(eigenvalues)} exist above the continuum, which starts at "
            f"{edge:.6g}. Whatever decays faster belongs to the continuum, and has no single relaxation time."
        )
        warn(notes[-1], AccuracyWarning)
    if math.isfinite(found.highest_frequency):
        notes.append(
            f"With discrete effects, only modes with |Im λ| up to {found.highest_frequency * units.rate:.4g} are "
            "listed. The others are ripples between the fitness classes."
        )
    return Spectrum(
        model=request.model,
        order=order,
        speed=speed[0],
        eigenvalues=eigenvalues,
        modes=tuple(Mode(mode, units) for mode in found.modes),
        continuum_edge=edge,
        coalescence_time=time,
        approximate_coalescence_time=None if estimate is None else estimate[0] / units.rate,
        unknowns=found.unknowns,
        errors=errors,
        notes=tuple(notes),
        _first=first,
        _units=units,
        _provenance=provenance,
    )
