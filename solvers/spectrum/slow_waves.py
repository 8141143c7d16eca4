"""The adaptive loop for the spectrum of a slow wave on a lattice, which follows its fitness classes.

Within one period the modes of such a wave part by factors of exp(s²/|v|). No gauge suits two of them, and
elements would have to resolve that growth. Exponentials along the characteristics need not.
"""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.degrees import Pair
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.line.variants import solve_variant
from tunedwaves.solvers.spectrum.classes import Classes
from tunedwaves.solvers.spectrum.eigenvalues import Complexes
from tunedwaves.solvers.spectrum.result import Modes, continuum_edge

# A wave is slow if its modes part by more than about the exponential of this, as it moves by one effect.
_SLOW = 30.0
# The work goes as the steps times the cube of the classes. These limits keep it to seconds.
_MOST_CLASSES, _MOST_WORK = 200, 3e8
_FEWEST_STEPS, _MOST_STEPS = 16, 2**14
# Modes beyond those asked for, so that near ties may swap places from one pass to the next.
_SPARE = 1


def typical_effect(frame: Frame) -> float:
    """On the line of descent."""
    effects, rates = frame.mutations()
    tilted = np.exp(np.log(rates) + frame.saddle * effects)
    return math.sqrt(tilted @ effects**4 / (tilted @ effects**2))


def _gap(frame: Frame, order: int) -> float:
    """About the difference between the decay rates of neighbouring classes."""
    return min(typical_effect(frame), -continuum_edge(frame, order))


def is_slow(frame: Frame, order: int) -> bool:
    if not (frame.jumps and frame.growth._is_fitness):
        return False
    return typical_effect(frame) * _gap(frame, order) > _SLOW * abs(frame.speed)


def has_few_classes(first: FirstOrder) -> bool:
    spacing = first.frame.only_atoms and first.frame.lattice_spacing
    return bool(spacing and np.ptp(_core(first)) < spacing * _MOST_CLASSES / 2)


def _core(first: FirstOrder) -> tuple[float, float]:
    """The bulk, and the classes up to one jump ahead of the place where w saturates."""
    x = first.quadrature[0]
    saturated = x[(x > 0) & (first.sampled_log_w > np.log(np.abs(x) / 2))].min(initial=first.tip)
    return first.window[0], saturated + typical_effect(first.frame)


def solve_slow_spectrum(first: FirstOrder, order: int, count: int, rtol: float, comm: MPI.Comm) -> Modes:
    """Every rank follows all the classes, since they are few."""
    classes, log_w, of_box = _enough_classes(first, order, count, rtol, comm)
    steps, wanted = _FEWEST_STEPS, count + _SPARE
    passes = [classes.eigenvalues(steps, wanted)]
    # Another gauge rounds in another way.
    other = replace(classes, log_w=log_w.coarse, tilt=classes.tilt + 1 / typical_effect(first.frame))
    floor = of_box + 2 * _distances(passes[0][:count], other.eigenvalues(steps, wanted)).max()
    while True:
        steps *= 2
        passes.append(classes.eigenvalues(steps, wanted))
        if len(passes) < 4:
            continue
        values, errors = _extrapolated(passes[-4:], count)
        errors += floor + 1e-12 * np.abs(values)
        error = float((errors / _scales(values, order)).max())
        if error <= rtol:
            break
        if steps == _MOST_STEPS or 2 * steps * classes.count**3 > _MOST_WORK:
            raise ConvergenceError(
                f"rtol {rtol:g} was not reached: the modes of this slow wave have a relative error of "
                f"{error:.1e}, with {classes.count} fitness classes. Ask for a larger rtol or fewer modes"
            )
    # A class rises and falls like a Gaussian in time, whose width is the root of 1/|v|.
    nodes = min(
        max(128, 2 ** math.ceil(math.log2(4 * classes.spacing / abs(first.frame.speed) ** 0.5))), 4096
    )
    shapes = classes.modes(max(steps // 2, nodes), nodes, wanted)
    modes = tuple(
        replace(shape, eigenvalue=complex(value), error=float(each))
        for shape, value, each in zip(shapes, values, errors, strict=False)
    )
    time = -1 / values[0].real if order > 1 else math.inf
    time_error = time**2 * errors[0] if order > 1 else 0.0
    return Modes(modes, time, time_error, steps * classes.count, math.pi / classes.period, sampled=True)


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


def _enough_classes(
    first: FirstOrder, order: int, count: int, rtol: float, comm: MPI.Comm
) -> tuple[Classes, Pair[Piecewise], float]:
    """Add classes at either end while they move an eigenvalue. Gives ln w too, and what the last ones did."""
    frame, spacing = first.frame, first.frame.lattice_spacing
    assert spacing
    effect, edge = typical_effect(frame), continuum_edge(frame, order)
    # In this gauge the classes are coupled about as strongly as they differ.
    tilt = replace(frame, speed=math.copysign(effect * _gap(frame, order) / 4, frame.speed)).saddle
    low, high = math.floor(_core(first)[0] / spacing), math.ceil(_core(first)[1] / spacing)
    classes = Classes(frame, order, first.log_w, low, high, tilt)
    classes = replace(classes, last=max(high, low + count + _SPARE + 2 * classes.sublattices))
    values = classes.eigenvalues(_FEWEST_STEPS, count + _SPARE)
    while classes.count <= _MOST_CLASSES:
        more, changes = max(math.ceil(effect / spacing), classes.count // 5), []
        for behind, ahead in ((more, 0), (0, more)):
            wider = replace(classes, first=classes.first - behind, last=classes.last + ahead)
            others = wider.eigenvalues(_FEWEST_STEPS, count + _SPARE)
            changes.append(_distances(others[:count], values).max())
            if changes[-1] > max(0.01 * rtol, 1e-11) * _scales(others[:count], order).min():
                classes, values = wider, others
                break
        else:
            if values[count - 1].real > edge:
                log_w = solve_variant(frame, classes.ends, 0.1 * rtol, comm)
                return replace(classes, log_w=log_w.fine), log_w, 2 * sum(changes)
            classes = wider
            values = others
    raise ConvergenceError(
        f"these modes of a slow wave spread over more than {_MOST_CLASSES} fitness classes; ask for fewer modes"
    )
