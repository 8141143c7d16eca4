"""From an eigenvalue on one mesh to its mode, its error, and what it asks of the next mesh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.arrays import Floats, gauss_on, integral
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.degrees import Pair, roughness
from tunedwaves.solvers.line.gauges import local_level, wkb_gauge
from tunedwaves.solvers.line.inverse_iteration import mode_ratio, real_ratios
from tunedwaves.solvers.spectrum.result import Eigenmode, continuum_edge

# Gauss points in a cell: enough for the polynomials times the exponential of a gauge.
_POINTS = 24
# How far the product of a mode and its adjoint must have fallen, at its window's ends and at the mesh's.
WINDOW_DEPTH, _END_DEPTH = 12.0, 27.0


@dataclass(frozen=True)
class Candidate:
    mode: Eigenmode
    roughness: Floats
    domain: tuple[float, float]
    # τ_c and its error, from the slowest mode only.
    coalescence: tuple[float, float] = (np.inf, 0.0)


def log_weight(frame: Frame, log_w: Floats, x: Floats, order: int, eigenvalue: float) -> Floats:
    """ln of the product of a mode and its adjoint by WKB, which is 0 where they oscillate."""
    level = local_level(frame, log_w, x, order, eigenvalue)
    fall = integral(x, frame.root(level, +1) - frame.root(level, -1))
    return -np.abs(fall - fall[level.argmin()])


def coalescence_time(log_w: Piecewise, gauge: Piecewise, ratio: Piecewise, order: int) -> float:
    """τ_c = (n + 1)/(n − 1) ⟨w|f⟩/⟨w²|f⟩."""
    count = 2 * _POINTS
    widths, theta = gauss_on(log_w.breaks[:-1], log_w.breaks[1:], count)[1], log_w.at_gauss_points(count)
    logs = theta + gauge.at_gauss_points(count)
    ancestors = widths * np.exp(logs - logs.max()) * ratio.at_gauss_points(count)
    return float((order + 1) / (order - 1) * ancestors.sum() / (ancestors * np.exp(theta)).sum())


@dataclass(frozen=True)
class ModeShapes:
    """The modes on one mesh. Each has its own gauge, so that it is right far from the tip too."""

    frame: Frame
    order: int
    space: LineSpace
    log_w: Pair[Piecewise]
    window: tuple[float, float]

    @cached_property
    def _x(self) -> Floats:
        return gauss_on(self.space.breaks[:-1], self.space.breaks[1:], _POINTS)[0]

    def candidate(self, value: Pair[complex], *, slowest: bool) -> Candidate:
        frame, order, log_w, eigenvalue = self.frame, self.order, self.log_w.fine, value.fine
        x, samples = self._x, log_w.at_gauss_points(_POINTS).ravel()
        weight = log_weight(frame, samples, x.ravel(), order, eigenvalue.real).reshape(x.shape)
        edge = continuum_edge(frame, order)
        # The ends shift an eigenvalue by this share of its distance from the next.
        truncation = float(np.exp(weight.flat[[0, -1]]).sum())
        gap = eigenvalue.real - edge if np.isfinite(edge) else abs(eigenvalue) + 1
        error = 2 * abs(eigenvalue - value.coarse) + gap * truncation + self._rounding(weight, eigenvalue)

        gauge = wkb_gauge(frame, log_w, order, eigenvalue.real)
        operator, coalescence = ForwardOperator(self.space, frame, gauge), (np.inf, 0.0)
        if slowest and order > 1 and not eigenvalue.imag:
            ratios = real_ratios(
                operator, self.log_w, order, Pair(eigenvalue.real, value.coarse.real), "mode_"
            )
            ratio, time = ratios.fine, coalescence_time(log_w, gauge, ratios.fine, order)
            change = abs(coalescence_time(self.log_w.coarse, gauge, ratios.coarse, order) / time - 1)
            share = 2 * change + 10 * truncation + 2e-11
            coalescence = time, time * share
            # Rounding blurs a tiny eigenvalue, but not the identity λ₀ = −1/τ_c.
            if abs(eigenvalue + 1 / time) <= 3 * (error + share / time) and 10 * share / time < error:
                eigenvalue, error = complex(-1 / time), share / time
        else:
            ratio = mode_ratio(operator, log_w, order, eigenvalue)

        window = self._window(x, weight)
        inside = (x >= window[0]) & (x <= window[1])
        mode = with_unit_peak(Eigenmode(frame, order, eigenvalue, float(error), gauge, ratio, window))
        relative = np.minimum(roughness(ratio) / (np.linalg.norm(ratio.coefficients, axis=1) + 1e-300), 1)
        matters = np.where(inside, 1, np.exp(weight / 2)).max(axis=1)
        return Candidate(mode, relative * matters, self._domain(x, weight), coalescence)

    def _rounding(self, weight: Floats, eigenvalue: complex) -> float:
        """Both degrees share the rounding of the matrix's entries, so their difference does not show it."""
        frame, sizes = self.frame, self.space.cell_sizes
        steepness = self.space.modes**2 / sizes
        entries = 2 * frame.diffusion * steepness / sizes + abs(frame.speed) * steepness + frame.jump_rate
        shares = sizes * np.exp(weight).sum(axis=1)
        return float(2e-15 * (entries @ shares) / shares.sum() + 2e-12 * abs(eigenvalue))

    def _window(self, x: Floats, weight: Floats) -> tuple[float, float]:
        core = x[weight > -WINDOW_DEPTH]
        # An end spoils a mode in proportion to its weight over the local one.
        at_end = np.where(x < x.flat[weight.argmax()], weight[0, 0], weight[-1, -1])
        clean = x[weight >= np.minimum(at_end + WINDOW_DEPTH, 0)]
        low, high = min(self.window[0], core[0]), max(self.window[1], core[-1])
        return float(max(low, clean[0])), float(min(high, clean[-1]))

    def _domain(self, x: Floats, weight: Floats) -> tuple[float, float]:
        centre, depths, ends = x.flat[weight.argmax()], -weight.flat[[0, -1]], self.space.breaks[[0, -1]]
        stretch = np.where(depths < _END_DEPTH, (_END_DEPTH + 3) / np.maximum(depths, 10), 1)
        low, high = ends + (stretch - 1) * (ends - centre)
        return float(low), float(high)


def with_unit_peak(mode: Eigenmode) -> Eigenmode:
    """The mode scaled to be 1 where its size is largest."""
    values, breaks = mode.ratio.at_gauss_points(_POINTS), mode.ratio.breaks
    samples = gauss_on(breaks[:-1], breaks[1:], _POINTS)[0]
    inside = (samples >= mode.window[0]) & (samples <= mode.window[1])
    logs = np.where(inside, mode.gauge.at_gauss_points(_POINTS) + np.log(np.abs(values) + 1e-300), -np.inf)
    # The nearest sample alone would make the scale depend on the mesh.
    best = logs.argmax()
    step = (breaks[best // _POINTS + 1] - breaks[best // _POINTS]) / 400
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
