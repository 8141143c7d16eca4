"""From an eigenvalue on one mesh to its mode, its error, and what it asks of the next mesh."""

from dataclasses import dataclass, replace

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.degrees import Pair, roughness
from tunedwaves.solvers.line.inverse_iteration import InverseIteration, mode_ratio
from tunedwaves.solvers.petsc import PetscScope
from tunedwaves.solvers.spectrum.eigenvalues import Search
from tunedwaves.solvers.spectrum.envelope import POINTS, Envelope
from tunedwaves.solvers.spectrum.result import Eigenmode, relative_roughness
from tunedwaves.solvers.tolerances import for_part

# How far the product of a mode and its adjoint must have fallen at its window's ends, and from there to the
# mesh's.
WINDOW_DEPTH, _END_MARGIN = 12.0, 15.0
# The user is told of a shape that stays rougher than this.
ROUGH = 0.02


@dataclass(frozen=True)
class Candidate:
    """`rounding` is the part of the mode's error that no mesh lessens."""

    mode: Eigenmode
    envelope: Envelope
    rounding: float
    roughness: Floats
    # τ_c and its error, from the slowest mode only.
    coalescence: tuple[float, float] = (np.inf, 0.0)


def shape_tolerance(rtol: float) -> float:
    """The roughness allowed in a mode."""
    return float(min(rtol**0.4 / 4, 1e-2))


def coalescence_time(log_w: Piecewise, gauge: Piecewise, ratio: Piecewise, order: int) -> float:
    """τ_c = (n + 1)/(n − 1) ⟨w|f⟩/⟨w²|f⟩."""
    count = 2 * POINTS
    widths, theta = gauss_on(log_w.breaks[:-1], log_w.breaks[1:], count)[1], log_w.at_gauss_points(count)
    logs = theta + gauge.at_gauss_points(count)
    ancestors = widths * np.exp(logs - logs.max()) * ratio.at_gauss_points(count)
    return float((order + 1) / (order - 1) * ancestors.sum() / (ancestors * np.exp(theta)).sum())


def envelope_of(space: LineSpace, frame: Frame, log_w: Piecewise, order: int, value: complex) -> Envelope:
    """With several wells, a first solve shows which of them the mode lives in."""
    envelope = Envelope.of(frame, log_w, order, value.real)
    if len(envelope.wells) == 1:
        return envelope
    return envelope.following(
        mode_ratio(ForwardOperator(space, frame, envelope.gauge()), log_w, order, value)
    )


@dataclass(frozen=True)
class ModeShapes:
    """The modes on one mesh. Each has its own gauge, so that it is right far from the tip too.

    A mode's window takes in as much of the wave's `window` as the mesh allows, and all of the user's `cover`.
    """

    search: Search
    space: LineSpace
    log_w: Pair[Piecewise]
    window: tuple[float, float]
    cover: tuple[float, ...] = ()

    def candidate(self, value: Pair[complex], envelope: Envelope, *, slowest: bool) -> Candidate:
        """Its mode is not yet scaled."""
        frame, order, log_w, eigenvalue = self.search.frame, self.search.order, self.log_w.fine, value.fine
        x, weight, gauge = envelope.x, envelope.weight, envelope.gauge()
        # The ends shift an eigenvalue by this share of its distance from the next.
        truncation, rounding = float(np.exp(weight.flat[[0, -1]]).sum()), self._rounding(envelope, eigenvalue)
        gap = eigenvalue.real - self.search.edge if np.isfinite(self.search.edge) else abs(eigenvalue) + 1
        error = 2 * abs(eigenvalue - value.coarse) + gap * truncation + rounding

        operator, coalescence = ForwardOperator(self.space, frame, gauge), (np.inf, 0.0)
        if slowest and order > 1 and not eigenvalue.imag:
            with PetscScope() as scope:
                iteration = InverseIteration(scope, operator, "mode_")
                ratio = iteration.ratio(log_w, order, eigenvalue.real)
                time = coalescence_time(log_w, gauge, ratio, order)
                share = (error + abs(eigenvalue + 1 / time)) * abs(time)
                if share > for_part(self.search.rtol):
                    lower = iteration.ratio(self.log_w.coarse, order, value.coarse.real, coarse=True)
                    change = abs(coalescence_time(self.log_w.coarse, gauge, lower, order) / time - 1)
                    share = 2 * change + 10 * truncation + 2e-11
            # A mode that is wrong at both degrees still breaks the identity λ₀ = −1/τ_c.
            coalescence = time, abs(time) * max(share, (abs(eigenvalue + 1 / time) - 3 * error) * abs(time))
            # Rounding blurs a tiny eigenvalue, but not that identity.
            if abs(eigenvalue + 1 / time) <= 3 * (error + share / time) and 10 * share / time < error:
                eigenvalue, error, rounding = complex(-1 / time), share / time, 0.0
        else:
            ratio = mode_ratio(operator, log_w, order, eigenvalue)

        window = self._window(x, weight)
        inside = (x >= window[0]) & (x <= window[1])
        mode = Eigenmode(frame, order, eigenvalue, float(error), gauge, ratio, window)
        rough = relative_roughness(ratio)
        if self.cover:
            rough = np.maximum(rough, np.minimum(roughness(log_w), 1))
        matters = np.where(inside, 1, np.exp(weight / 2)).max(axis=1)
        return Candidate(mode, envelope, rounding, rough * matters, coalescence)

    def _rounding(self, envelope: Envelope, eigenvalue: complex) -> float:
        """Both degrees share the rounding of the matrix's entries, so their difference does not show it."""
        frame, sizes, x = self.search.frame, self.space.cell_sizes, envelope.x[:, POINTS // 2]
        steepness = self.space.modes**2 / sizes
        entries = (2 * frame.diffusion_at(x) / sizes + np.abs(frame.speed_at(x))) * steepness
        shares = sizes * np.exp(envelope.weight).sum(axis=1)
        mean = (entries + frame.jump_rate_at(x)) @ shares / shares.sum()
        return float(2e-15 * mean + 2e-12 * abs(eigenvalue))

    def _window(self, x: Floats, weight: Floats) -> tuple[float, float]:
        wanted = [*x[weight > -WINDOW_DEPTH][[0, -1]], *self.window, *self.cover]
        # An end spoils a mode in proportion to its weight over the local one.
        at_end = np.where(x < x.flat[weight.argmax()], weight[0, 0], weight[-1, -1])
        clean = x[weight >= np.minimum(at_end + WINDOW_DEPTH, 0)]
        return float(max(min(wanted), clean[0])), float(min(max(wanted), clean[-1]))

    def domain(self, envelope: Envelope) -> tuple[float, float]:
        """The ends that a mesh needs for this mode."""
        x, weight = envelope.x, envelope.weight
        centre, depths, ends = x.flat[weight.argmax()], -weight.flat[[0, -1]], self.space.breaks[[0, -1]]
        covered = [min([centre, *self.cover]), max([centre, *self.cover])]
        needed = np.maximum(-np.interp(covered, x.ravel(), weight.ravel()), WINDOW_DEPTH) + _END_MARGIN
        stretch = np.where(depths < needed, (needed + 3) / np.maximum(depths, needed / 2.7), 1)
        low, high = ends + (stretch - 1) * (ends - centre)
        return float(low), float(high)


def with_unit_peak(mode: Eigenmode) -> Eigenmode:
    """The mode scaled to be 1 where its size is largest."""
    values, breaks = mode.ratio.at_gauss_points(POINTS), mode.ratio.breaks
    samples = gauss_on(breaks[:-1], breaks[1:], POINTS)[0]
    inside = (samples >= mode.window[0]) & (samples <= mode.window[1])
    logs = np.where(inside, mode.gauge.at_gauss_points(POINTS) + np.log(np.abs(values) + 1e-300), -np.inf)
    # The nearest sample alone would make the scale depend on the mesh.
    best = logs.argmax()
    step = (breaks[best // POINTS + 1] - breaks[best // POINTS]) / 400
    cells, local = mode.ratio.locate((samples.flat[best] + step * np.arange(-40, 41)).clip(*mode.window))
    modes = basis(local, mode.ratio.degree)
    envelope, ratio = (
        (field.coefficients[cells] * modes[:, : field.degree + 1]).sum(axis=1)
        for field in (mode.gauge, mode.ratio)
    )
    peak = np.argmax(envelope + np.log(np.abs(ratio) + 1e-300))
    return replace(
        mode,
        gauge=mode.gauge.rescaled(offset=-envelope[peak]),
        ratio=Piecewise(breaks, mode.ratio.coefficients / ratio[peak]),
    )
