"""The adaptive loop for w and the order-1 density: solve, estimate, mark, refine."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line_operators import ForwardOperator
from tunedwaves.meshes.grading import extended, split
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.asymptotics import Sketch, importance
from tunedwaves.solvers.degrees import DEFAULT_DEGREE, Pair, refined, roughness
from tunedwaves.solvers.fixation import solve_fixation
from tunedwaves.solvers.gauges import density_gauge, improved_gauge
from tunedwaves.solvers.inverse_iteration import real_ratios
from tunedwaves.solvers.limits import most_line_unknowns
from tunedwaves.solvers.profiles import ALLOWANCES, FirstOrder, log_w_with_tails

# The window ends where what matters has fallen by exp(−18). The mesh must reach on to exp(−30).
_WINDOW_DEPTH, _END_DEPTH = 18.0, 30.0
_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 30, 4


@dataclass(frozen=True)
class _Estimate:
    """What the two degrees on one mesh say about the error, and about where it comes from."""

    pair: Pair[FirstOrder]
    cover: tuple[float, float] | None

    @cached_property
    def _importance(self) -> Floats:
        fine = self.pair.fine
        x = fine.quadrature[0].ravel()
        logs = importance(fine.frame.growth, x, fine.sampled_log_w.ravel(), fine.sampled_log_shape.ravel())
        if self.cover is not None:
            # Lift each side until the end of the range to cover lies on the window's edge.
            lifts = -_WINDOW_DEPTH - np.interp(self.cover, x, logs)
            logs = np.minimum(logs + np.maximum(np.where(x < fine.tip, *lifts), 0), 0)
        return logs.reshape(fine.sampled_log_w.shape)

    @cached_property
    def window(self) -> tuple[float, float]:
        x = self.pair.fine.quadrature[0][self._importance > -_WINDOW_DEPTH]
        low, high = self.cover or (x[0], x[-1])
        return float(min(x[0], low)), float(max(x[-1], high))

    @cached_property
    def _inside(self) -> Floats:
        x = self.pair.fine.quadrature[0]
        return (x >= self.window[0]) & (x <= self.window[1])

    @cached_property
    def _margins(self) -> list[tuple[float, float]]:
        """For each end of the mesh, its distance from the core, and the importance of its last stretch."""
        x, logs = self.pair.fine.quadrature[0], self._importance
        core, margins = x[logs > -1][[0, -1]], []
        for end, inner in zip(self.pair.fine.log_w.ends, core, strict=True):
            distance = np.abs(x - end)
            near = distance <= max(0.05 * abs(end - inner), distance.min())
            margins.append((abs(end - inner), float(logs[near].max())))
        return margins

    @property
    def needed_domain(self) -> tuple[float, float]:
        low, high = self.pair.fine.log_w.ends
        behind, ahead = (0.3 * length * (level > -_END_DEPTH) for length, level in self._margins)
        return low - behind, high + ahead

    @cached_property
    def errors(self) -> dict[str, float]:
        fine, coarse = self.pair.fine, self.pair.coarse
        log_w = np.abs(fine.sampled_log_w - coarse.sampled_log_w)[self._inside].max()
        log_shape = np.abs(fine.sampled_log_shape - coarse.sampled_log_shape)[self._inside].max()
        rounding = 2e-15 * (50 + np.abs(fine.sampled_log_w[self._inside]).max())
        truncation = 10 * sum(np.exp(level) for _, level in self._margins)
        # The fields' share guards against two degrees that agree on a single number by chance.
        shared = rounding + truncation + 3e-3 * log_shape
        errors = {
            "log_size": 2 * abs(fine.log_size - coarse.log_size) + shared,
            "tip": 2 * abs(fine.tip - coarse.tip) + shared,
            "log_w": log_w + rounding + truncation,
            "log_shape": log_shape + rounding + truncation,
        }
        return {name: float(error) for name, error in errors.items()}

    def overshoot(self, rtol: float) -> dict[str, float]:
        return {name: self.errors[name] / (share * rtol) for name, share in ALLOWANCES.items()}

    def marks(self, rtol: float) -> Floats:
        """How many times too large each cell's indicator is."""
        fine, overshoot = self.pair.fine, self.overshoot(rtol)
        weight = np.where(self._inside, 1, np.exp(self._importance + _WINDOW_DEPTH)).max(axis=1)
        ratio = np.abs(fine.ratio.at_gauss_points(fine.ratio.degree + 4)).min(axis=1)
        of_w = weight * roughness(fine.log_w)
        of_shape = weight * np.minimum(roughness(fine.ratio) / (ratio + 1e-300), 1)
        marks = np.zeros_like(weight)
        both = np.maximum(of_w, of_shape)
        for indicator, excess in ((of_w, overshoot["log_w"]), (both, max(overshoot.values()))):
            if excess > 1 and indicator.max() > 0:
                # Pollution from a very rough cell says little about the smooth ones.
                enough = max(indicator.max() / (5 * excess), min(0.1 * rtol, 0.03 * indicator.max()))
                marks = np.maximum(marks, indicator / enough)
        return marks

    def result(self) -> FirstOrder:
        coarse = replace(self.pair.coarse, window=self.window)
        return replace(self.pair.fine, window=self.window, errors=self.errors, coarse=coarse)


def _solve_on(
    frame: Frame, guess: Piecewise, comm: MPI.Comm, earlier: FirstOrder | None, *, may_refine: bool
) -> Pair[FirstOrder]:
    space, log_w = solve_fixation(frame, guess, comm, may_refine=may_refine)
    gauge = density_gauge(frame, log_w.fine)
    if earlier is not None and frame.jumps:
        gauge = improved_gauge(gauge, earlier.gauge, earlier.ratio)
    ratio = real_ratios(ForwardOperator(space, frame, gauge), log_w, 1, Pair(0.0, 0.0), "density_")
    return Pair(
        FirstOrder.normalised(frame, log_w.fine, gauge, ratio.fine),
        FirstOrder.normalised(frame, log_w.coarse, gauge, ratio.coarse),
    )


def _is_similar(known: FirstOrder, frame: Frame) -> bool:
    """Whether the tip will have moved by less than its width, and the wave kept its scales."""
    other = known.frame
    if other.growth != frame.growth or (frame.growth._invades and other.jumps != frame.jumps):
        return False
    scales = [(each.saddle, each.lowest_symbol, each.speed) for each in (other, frame)]
    shift = abs(other.lowest_symbol - frame.lowest_symbol)
    return shift < 0.5 * known.mean_w and np.allclose(*scales, rtol=0.1, atol=0)


def first_mesh(sketch: Sketch, rtol: float, degree: int, domain: tuple[float, float] | None = None) -> Floats:
    """A mesh that is often fine enough at once, since a round of refinement costs more than a few cells."""
    return sketch.breaks(min(1.05 * rtol ** (-0.55 / max(degree, 5)), 3.5), domain)


def solve_first_order(
    frame: Frame,
    rtol: float,
    comm: MPI.Comm,
    *,
    degree: int = DEFAULT_DEGREE,
    domain: tuple[float, float] | None = None,
    cover: tuple[float, float] | None = None,
    min_unknowns: int = 0,
    max_unknowns: int | None = None,
    aim: float | None = None,
    start: FirstOrder | None = None,
    observe: Callable[[FirstOrder], None] | None = None,
) -> FirstOrder:
    """Refine until the estimates meet `rtol`, and on towards the smaller `aim` for as long as that helps.

    A given `domain` is kept, and its truncation is not counted. The window is made to include `cover`.
    `start` is the solution of a similar problem, which is used as a guess if it is similar enough.
    `observe` sees the solution on each mesh. Only ln N must meet `rtol`: the caller checks the fields.
    """
    sketch, aim, limit = Sketch(frame), aim or rtol, max_unknowns or most_line_unknowns(frame.jumps)
    breaks = first_mesh(sketch, aim, degree, domain)
    if cover is not None and domain is None:
        breaks = extended(breaks, cover[0] - 5 * sketch.tip_width, cover[1] + 5 * sketch.tip_width)
    guess: Callable[[Floats], Floats] = sketch.log_w
    if start is not None and not _is_similar(start, frame):
        start = None
    if start is not None:
        guess = partial(log_w_with_tails, start.frame, start.log_w)
        if (
            domain is None
            and cover is None
            and 0.6 < len(start.log_w.breaks) / len(breaks)
            and start.errors["log_shape"] < 1e3 * aim
        ):
            breaks = start.log_w.breaks
    history: list[_Estimate] = []
    for _ in range(_MOST_ROUNDS):
        earlier = history[-1].pair.fine if history else start
        pair = _solve_on(frame, Piecewise.project(guess, breaks, degree), comm, earlier, may_refine=True)
        estimate = _Estimate(pair, cover) if domain is None else _EstimateInDomain(pair, cover)
        history.append(estimate)
        if observe is not None:
            observe(estimate.result())
        scores = [max(each.overshoot(aim).values()) for each in history]
        best, breaks = int(np.argmin(scores)), pair.fine.log_w.breaks
        finer = extended(refined(breaks, estimate.marks(aim), degree), *estimate.needed_domain)
        stuck = len(history) - best > _MOST_IDLE_ROUNDS or (len(finer) - 1) * (degree + 1) > limit
        if len(finer) == len(breaks) or stuck:
            break
        breaks, guess = finer, partial(log_w_with_tails, frame, pair.fine.log_w)
    estimate = history[-1 if scores[-1] <= 1 else best]
    if (pieces := -(-min_unknowns // estimate.pair.fine.unknowns)) > 1:
        fine = estimate.pair.fine
        breaks = split(fine.log_w.breaks, np.full(len(fine.log_w.coefficients), pieces))
        pair = _solve_on(frame, Piecewise.project(fine.log_w, breaks, degree), comm, fine, may_refine=False)
        estimate = replace(estimate, pair=pair)
    if not estimate.errors["log_size"] <= rtol:
        raise ConvergenceError(
            f"rtol {rtol:g} was not reached: the error of the mean size is {estimate.errors['log_size']:.1e} "
            f"with {estimate.pair.fine.unknowns} unknowns. Ask for a larger rtol"
            + (", or raise max_unknowns" if (len(finer) - 1) * (degree + 1) > limit else "")
        )
    return estimate.result()


class _EstimateInDomain(_Estimate):
    @cached_property
    def _margins(self) -> list[tuple[float, float]]:
        return [(0.0, -np.inf)] * 2


def solve_on_mesh(known: FirstOrder, breaks: Floats, degree: int, comm: MPI.Comm) -> FirstOrder:
    """The solution on a given mesh, from a `known` one. Its truncation is not counted."""
    guess = Piecewise.project(partial(log_w_with_tails, known.frame, known.log_w), breaks, degree)
    return _EstimateInDomain(_solve_on(known.frame, guess, comm, known, may_refine=False), None).result()
