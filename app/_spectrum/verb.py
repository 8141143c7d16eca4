"""The verb `spectrum`."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tunedwaves._results.content import Provenance
from tunedwaves._runtime.assumptions import naming_scaled_effects
from tunedwaves._runtime.stack import solving
from tunedwaves._spectrum.result import Mode, Spectrum, inverse
from tunedwaves._wave.doubts import doubts_about_model
from tunedwaves._wave.request import Request, check_rtol, highest_order, inherited_error
from tunedwaves.models import checks
from tunedwaves.models.bars import doubts_about_bars
from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.models.model import OPEN, Model
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.limits import is_at_edge, most_line_unknowns
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.spectrum.result import Modes, Wanted, continuum_edge
from tunedwaves.solvers.steady.observables import approximate_coalescence_time

if TYPE_CHECKING:
    from mpi4py import MPI

# Each further mode oscillates once more, and needs a few more cells.
_MOST_MODES, _UNKNOWNS_PER_MODE = 100, 40
# Two modes mix by about their errors over the gap between them.
_DISTINCT = 10.0
_UNCERTAIN_SPEED = (
    "The times are those of the tuned wave of this speed, but the speed itself is uncertain. The "
    "population's may be several times shorter or longer, though their bars are cut at 0."
)


@naming_scaled_effects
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
    window: ArrayLike | None = None,
    min_unknowns: int = 0,
    max_unknowns: int | None = None,
    _speed_error: float = 0.0,
) -> Spectrum:
    """The `count` slowest modes of A = v∂ + M + g − 2n/(n + 1) w, at any order n.

    speed, mean_size: both together find the `growth_offset`, as in `solve`.
    approximation: also give the paper's approximation to the coalescence time, which needs the mean density.
    window: a range (low, high) of x on which the modes must be accurate too.
    min_unknowns: refine to at least this many.
    max_unknowns: the limit on them. It also lifts the limit of 100 modes.
    """
    request = Request.of(model, OPEN, speed=speed, mean_size=mean_size, fixed_size=fixed_size)
    order, count = checks.whole("order", order, 1, 10**9), checks.whole("count", count, 1)
    rtol = check_rtol(rtol)
    mesh = MeshOptions.of(
        request.units.length, window=window, min_unknowns=min_unknowns, max_unknowns=max_unknowns
    )
    limit = mesh.max_unknowns
    if mesh.min_unknowns > (most := limit or most_line_unknowns(model.kernel._jumps)):
        raise InputError(f"{min_unknowns} unknowns are more than the limit of {most}; max_unknowns lifts it")
    if count > (most := max(_MOST_MODES, (limit or 0) // _UNKNOWNS_PER_MODE)):
        raise InputError(f"count must be at most {most}, not {count}; a larger max_unknowns lifts this limit")
    density_order = order if order <= highest_order(model) else 1
    if mean_size is not None and density_order != order:
        raise InputError(f"the mean size is not solved at order {order} for this kernel, so give a speed")
    arguments: dict[str, Any] = {request.target: request.value, "order": order, "count": count, "rtol": rtol}
    arguments |= {"approximation": bool(approximation), "max_unknowns": limit}
    arguments |= {"mean_size": request.mean_size} if request.mean_size else {}
    arguments["min_unknowns"] = mesh.min_unknowns or None
    arguments["window"] = None if window is None else np.asarray(window, float).tolist()
    accuracy = rtol if mean_size is fixed_size is None else tolerances.for_speed(rtol)
    with solving(comm, model=model, **arguments) as comm:
        from tunedwaves.solvers.spectrum.adaptive import solve_spectrum
        from tunedwaves.solvers.steady.orders import solve_steady

        steady, tuned, tuned_error = request.solve(request.size_order(order), accuracy, comm, MeshOptions())
        doubts = doubts_about_model(request, steady)
        found = solve_spectrum(steady.first, Wanted(order, count, rtol, mesh), comm)
        first, estimate = steady.first, None
        if approximation and order > 1:
            if steady.order != density_order:
                # More digits would take minutes at order 3, and the error says what there is.
                enough = max(rtol, 1e-4) if density_order == 3 else rtol
                steady = solve_steady(first.frame, density_order, enough, comm, MeshOptions(), fields=False)
            estimate = approximate_coalescence_time(steady, order)

    rate, edge = request.units.rate, continuum_edge(first.frame, order) * request.units.rate
    name = "speed" if request.mean_size is None else "growth_offset"
    settled, tuned_error = {"speed": request.value, name: tuned}, tuned_error or _speed_error
    if first.frame.in_closed_form:
        inherited, shift = inherited_error(model, tuned, tuned_error), 0.0
    elif is_at_edge(first.frame, first.mean_w):
        # The height of w was held, and is inverse to the size.
        inherited, shift = 0.0, rate * first.mean_w * (steady.log_size_error + accuracy * bool(mean_size))
    else:
        # An error in the speed or the offset is one in the margin.
        inherited = 0.0
        shift = 2 * tuned_error * (1 if request.mean_size else abs(first.mean_slope) / request.units.length)
    eigenvalues, errors = _eigenvalues(found, order, rate, inherited, shift)
    times = {"coalescence_time": (found.coalescence_time, found.coalescence_error)} if found.modes else {}
    times |= {"approximate_coalescence_time": estimate} if estimate else {}
    for label, (time, error) in times.items():
        if math.isfinite(time):
            errors[label] = min(error + (inherited + shift / rate * time) * time, time) / rate
    notes = doubts + _omissions(found, count, edge, rate) + _shortfalls(found, order, rtol, mesh)
    if (wide := doubts_about_bars({"times": inverse(np.abs(eigenvalues.real))}, errors)) and fixed_size:
        wide.append(_UNCERTAIN_SPEED)
    notes += wide
    if estimate and density_order != order:
        notes.append(f"The approximation uses the density of order 1, in place of that of order {order}.")
    return Spectrum(
        model=model,
        order=order,
        eigenvalues=eigenvalues,
        modes=tuple(Mode(mode, request.units) for mode in found.modes),
        continuum_edge=edge,
        coalescence_time=found.coalescence_time / rate if found.modes else None,
        approximate_coalescence_time=estimate[0] / rate if estimate else None,
        unknowns=found.unknowns,
        errors={"speed": 0.0, name: tuned_error} | errors,
        notes=tuple(notes),
        _first=first,
        _units=request.units,
        _provenance=Provenance.record(comm.size, **arguments),
        _log_w=found.log_w,
        **settled,
    )


def _eigenvalues(
    found: Modes, order: int, rate: float, inherited: float, shift: float
) -> tuple[NDArray[np.complex128], dict[str, Any]]:
    """In the user's units, with their errors and those of the times and periods."""
    values = np.array([mode.eigenvalue for mode in found.modes], dtype=complex) * rate
    errors = np.array([mode.error for mode in found.modes]) * rate + inherited * np.abs(values) + shift
    if order == 1:
        # It is 0 exactly, so what was computed is all error.
        errors[0], values[0] = errors[0] + abs(values[0]), 0
    decay, frequency = np.abs(values.real), np.abs(values.imag)
    # No mode grows, and no time is negative, so the bars end at 0.
    errors = np.where(decay > 0, np.minimum(errors, np.abs(values)), errors)
    return values, {
        "eigenvalues": errors,
        "times": np.where(decay > 0, inverse(decay) ** 2, 0) * np.minimum(errors, decay),
        "periods": np.where(frequency > 0, 2 * np.pi * inverse(frequency) ** 2, 0)
        * np.minimum(errors, frequency),
    }


def _shortfalls(found: Modes, order: int, rtol: float, mesh: MeshOptions) -> list[str]:
    """Warn of what misses its tolerance without having failed the solve."""
    values, errors = np.array([(mode.eigenvalue, mode.error) for mode in found.modes]).reshape(-1, 2).T
    shares, notes = (errors.real / (np.abs(values.real) + 1e-300))[order == 1 :], []
    if (shares > rtol).any():
        notes.append(f"Not every time meets rtol {rtol:g}: one may be off by a share of {shares.max():.1g}.")
    gaps = np.abs(values[:, None] - values) - _DISTINCT * (errors[:, None] + errors).real
    if len(twins := np.argwhere(np.triu(gaps < 0, 1))) and not found.other_method:
        notes.append(
            f"Modes {twins[0, 0]} and {twins[0, 1]} have almost the same eigenvalue, so each of their "
            "shapes may be any mixture of the two."
        )
    low, high = mesh.window or (np.inf, -np.inf)
    if any(low < mode.window[0] or high > mode.window[1] for mode in found.modes):
        notes.append(
            "Not every mode could be followed across the whole window; each has its own as `window`."
        )
    for note in notes:
        warn(note, AccuracyWarning)
    return notes


def _omissions(found: Modes, count: int, edge: float, rate: float) -> list[str]:
    notes = []
    if found.shortfall:
        notes.append(
            f"Of the {count} modes asked for, only the slowest is given. This wave is so slow that the "
            f"others could not be told apart: {found.shortfall}."
        )
        warn(notes[-1], AccuracyWarning)
    elif len(found.modes) < count:
        notes.append(
            f"Of the {count} modes asked for, {len(found.modes)} exist above the continuum, which starts at "
            f"{edge:.6g}. Whatever decays faster belongs to the continuum, and has no single relaxation time."
        )
        warn(notes[-1], AccuracyWarning)
    if found.other_method:
        notes.append(
            "This wave is so slow that only w was found by finite elements. The modes were not: they come "
            f"from {found.other_method}, and every rank does all of that. Their shapes are "
            "interpolated and have no error bound, and they say nothing in the deep troughs between classes."
        )
    if found.rough_troughs:
        notes.append("The shapes are resolved only where they have ancestors, and not in deep troughs.")
    if math.isfinite(found.highest_frequency):
        notes.append(
            f"With discrete effects, only modes with |Im λ| up to {found.highest_frequency * rate:.4g} are "
            "listed. The others are ripples between the fitness classes."
        )
    return notes
