"""The adaptive loop for the spectrum of a slow wave on a lattice, which follows its fitness classes.

Within one period the modes of such a wave part by factors of exp(s²/|v|). No gauge suits two of them, and
elements would have to resolve that growth. Exponentials along the characteristics need not.
"""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.line.variants import solve_variant
from tunedwaves.solvers.spectrum.classes import Classes, shortest_advance
from tunedwaves.solvers.spectrum.eigenvalues import Complexes
from tunedwaves.solvers.spectrum.result import Modes, Wanted, continuum_edge

# A wave is slow if its modes part by more than about the exponential of this, as it moves by one effect.
_SLOW = 30.0
# In s²/|v|. Without diffusion the positive mode has settled within its default mesh at 3e4, and not at 1e5.
_BEYOND_ELEMENTS = 7e4
# The work goes as the steps times the cube of the classes. These limits keep it to seconds.
_MOST_CLASSES, _MOST_WORK = 200, 3e8
_FEWEST_STEPS, _MOST_STEPS = 16, 2**14
# Modes beyond those asked for, so that near ties may swap places from one pass to the next.
_SPARE = 1
# A wave has long steps if it holds few classes that are this share of its shortest advance.
_STEP_SHARE = 0.25
# An eigenvalue that still moves after so many is rounding.
_MOST_WIDENINGS = 10


def typical_effect(frame: Frame) -> float:
    """On the line of descent."""
    effects, rates = frame.mutations()
    tilted = np.exp(np.log(rates) + frame.saddle * effects)
    return math.sqrt(tilted @ effects**4 / (tilted @ effects**2))


def _gap(frame: Frame, order: int) -> float:
    """About the difference between the decay rates of neighbouring classes."""
    return min(typical_effect(frame), -continuum_edge(frame, order))


def is_slow(frame: Frame, order: int) -> bool:
    if not (frame.jumps and frame.is_adaptation):
        return False
    return typical_effect(frame) * _gap(frame, order) > _SLOW * abs(frame.speed)


def _fits(first: FirstOrder, spacing: float | None) -> bool:
    return bool(first.frame.only_atoms and spacing and np.ptp(core_of(first)) < spacing * _MOST_CLASSES / 2)


def has_few_classes(first: FirstOrder) -> bool:
    return _fits(first, first.frame.lattice_spacing)


def has_long_steps(first: FirstOrder) -> bool:
    return has_few_classes(first) or _fits(first, shortest_advance(first.frame) * _STEP_SHARE)


def is_beyond_elements(first: FirstOrder) -> bool:
    """Whether the positive mode is not worth trying on them."""
    frame = first.frame
    return has_long_steps(first) and typical_effect(frame) ** 2 > _BEYOND_ELEMENTS * abs(frame.speed)


def core_of(first: FirstOrder) -> tuple[float, float]:
    """The bulk, and the classes up to one jump ahead of the place where w saturates."""
    x = first.quadrature[0]
    saturated = x[(x > 0) & (first.sampled_log_w > np.log(np.abs(x) / 2))].min(initial=first.tip)
    return first.window[0], saturated + typical_effect(first.frame)


def _first_classes(first: FirstOrder, wanted: Wanted) -> Classes:
    frame, order, ends = first.frame, wanted.order, [*core_of(first), *(wanted.mesh.window or ())]
    spacing = frame.lattice_spacing
    assert spacing is not None
    # In this gauge the classes are coupled about as strongly as they differ.
    speed = math.copysign(typical_effect(frame) * _gap(frame, order) / 4, frame.speed)
    low, high = (math.floor(end / spacing) for end in (min(ends), max(ends)))
    low -= wanted.mesh.window is not None
    if wanted.mesh.window and high - low > _MOST_CLASSES / 2:
        raise InputError(
            f"the window of so slow a wave can span {_MOST_CLASSES // 2} fitness classes at most"
        )
    classes = Classes(frame, order, first.log_w, spacing, low, high, replace(frame, speed=speed).saddle)
    return replace(classes, last=max(high + 1, low + wanted.count + _SPARE + 2 * classes.sublattices))


def solve_slow_spectrum(first: FirstOrder, asked: Wanted, comm: MPI.Comm) -> Modes:
    """Every rank follows all the classes, since they are few."""
    classes, count, rtol = _first_classes(first, asked), asked.count, asked.rtol
    classes, of_box = _enough_classes(classes, count, rtol)
    log_w, order = solve_variant(classes.frame, classes.ends, tolerances.for_part(rtol), comm), classes.order
    classes, wanted = replace(classes, log_w=log_w.fine), count + _SPARE
    values, errors, steps = _converged(classes, count, tolerances.PERIOD * rtol, asked.mesh.min_unknowns)
    # Another gauge rounds in another way.
    other = replace(classes, log_w=log_w.coarse, tilt=classes.tilt + 0.5 / typical_effect(classes.frame))
    mine, theirs = (each.eigenvalues(_FEWEST_STEPS, wanted) for each in (classes, other))
    errors += of_box + 2 * _distances(mine[:count], theirs) + 1e-12 * np.abs(values)
    if not (error := (errors / _scales(values, order)).max()) <= rtol:
        raise ConvergenceError(
            f"rtol {rtol:g} was not reached: the modes of this slow wave have a relative error of "
            f"{error:.1e}, with {classes.count} fitness classes. Ask for a larger rtol"
        )
    # A class rises and falls like a Gaussian in time, over a range of x that is the root of |v|.
    doublings = math.ceil(math.log2(4 * classes.spacing / abs(classes.frame.speed) ** 0.5))
    nodes = 2 ** min(max(doublings, 6), 12)
    shapes = classes.modes(max(steps // 2, nodes), nodes, wanted)
    modes = tuple(
        replace(shape, eigenvalue=complex(value), error=float(each))
        for shape, value, each in zip(shapes, values, errors, strict=False)
    )
    time = -1 / values[0].real if order > 1 else math.inf
    time_error = time**2 * errors[0] if order > 1 else 0.0
    unknowns, highest = steps * classes.count, math.pi / classes.period
    method = f"following {classes.count} fitness classes along the characteristics, in numpy"
    return Modes(modes, time, time_error, unknowns, log_w.fine, highest, other_method=method)


def _converged(classes: Classes, count: int, rtol: float, unknowns: int) -> tuple[Complexes, Floats, int]:
    """The eigenvalues, their errors and the steps, which are doubled while that is needed and affordable."""
    steps, passes = _FEWEST_STEPS, []
    while True:
        passes.append(classes.eigenvalues(steps, count + _SPARE))
        if len(passes) >= 4 and steps * classes.count >= unknowns:
            values, errors = _extrapolated(passes[-4:], count)
            costly = steps >= _MOST_STEPS or 2 * steps * classes.count**3 > _MOST_WORK
            if costly or (errors <= rtol * _scales(values, classes.order)).all():
                return values, errors, steps
        steps *= 2


def _scales(values: Complexes, order: int) -> Floats:
    """At order 1 the first eigenvalue is 0, so it is judged against the model's own rate."""
    return np.append(1.0, -values[1:].real) if order == 1 else np.abs(values.real)


def _nearest(values: Complexes, others: Complexes) -> Complexes:
    return others[np.abs(values[:, None] - others).argmin(axis=1)]


def _distances(values: Complexes, others: Complexes) -> Floats:
    return np.abs(values - _nearest(values, others))


def _extrapolated(passes: list[Complexes], count: int) -> tuple[Complexes, Floats]:
    """By Richardson's rule. The change before the last guards against an agreement by chance."""
    table = np.array([_nearest(passes[-1][:count], each) for each in passes])
    values = table[1:] + np.diff(table, axis=0) / 3
    earlier, last = np.abs(np.diff(values, axis=0))
    return values[-1], last + earlier / 8


def _enough_classes(classes: Classes, count: int, rtol: float) -> tuple[Classes, float]:
    """Add classes at either end while they move an eigenvalue. Gives what the last ones did, too."""
    frame, order = classes.frame, classes.order
    values = classes.eigenvalues(_FEWEST_STEPS, count + _SPARE)
    for _ in range(_MOST_WIDENINGS):
        more, changes = max(math.ceil(typical_effect(frame) / classes.spacing), classes.count // 5), []
        if classes.count + more > _MOST_CLASSES:
            break
        for behind, ahead in ((more, 0), (0, more)):
            wider = replace(classes, first=classes.first - behind, last=classes.last + ahead)
            others = wider.eigenvalues(_FEWEST_STEPS, count + _SPARE)
            changes.append(_distances(others[:count], values).max())
            if changes[-1] > max(tolerances.for_ends(rtol), 1e-11) * _scales(others[:count], order).min():
                break
        else:
            if values[count - 1].real > continuum_edge(frame, order):
                return classes, 2 * sum(changes)
        classes, values = wider, others
    raise ConvergenceError("the modes of this slow wave do not settle as fitness classes are added")
