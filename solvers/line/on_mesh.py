"""w and the order-1 density on one mesh, at the speed that it was made for and at speeds nearby."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.degrees import Pair, top_modes
from tunedwaves.solvers.line.fixation import FixationSolver
from tunedwaves.solvers.line.gauges import density_gauge, improved_gauge
from tunedwaves.solvers.line.inverse_iteration import InverseIteration
from tunedwaves.solvers.line.pin import Pin
from tunedwaves.solvers.line.result import FirstOrder, log_w_with_tails, projected_log_w
from tunedwaves.solvers.petsc import PetscScope


def _without_jumps(frame: Frame, log_w: Piecewise, *, coarse: bool) -> Piecewise:
    """The density over its gauge is then 1/D. A solve could not tell the shares of distant wells."""
    if frame.modulated is None:
        ratio = np.eye(1, log_w.degree + 1)
    else:
        ratio = Piecewise.project(
            lambda x: 1 / (frame.diffusion_at(x) + 1e-30), log_w.breaks, log_w.degree
        ).coefficients
        ratio[:, top_modes(log_w.degree)] *= not coarse
    # The gauge is continuous, and leaves out the tiny steps of ln w at the vertices.
    steps = log_w.coefficients[:, :1] - log_w.derivative().antiderivative().coefficients[:, :1]
    steps -= np.sort(steps, axis=0)[len(steps) // 2]
    return Piecewise(log_w.breaks, ratio * np.exp(np.clip(steps, -30, 30)))


class WaveOnMesh:
    """`wave` is the latest solution. Another speed costs a fraction of the first, since all else is kept."""

    def __init__(
        self,
        scope: PetscScope,
        frame: Frame,
        guess: Piecewise,
        comm: MPI.Comm,
        earlier: FirstOrder | None,
        tilt: float,
        *,
        may_refine: bool,
        pin: Pin | None = None,
    ) -> None:
        self._fixation = FixationSolver(scope, frame, guess, comm, may_refine=may_refine, pin=pin)
        self._gauged, self._tilt, frame = self._fixation.log_w, tilt, self._fixation.frame
        gauge = density_gauge(frame, self._gauged)
        if earlier is not None and frame.jumps:
            gauge = improved_gauge(gauge, earlier.gauge, earlier.ratio)
        self._gauge = gauge
        if frame.jumps:
            self._operator = ForwardOperator(self._fixation.space, frame, gauge)
            self._density = InverseIteration(scope, self._operator, "density_")
        self.wave = self._before = self._wave_with(self._fixation.log_w)

    def _wave_with(self, log_w: Piecewise, *, coarse: bool = False) -> FirstOrder:
        frame = self._fixation.frame
        # With jumps a new gauge would need new integrals, and the old one is near enough. Without them it is
        # the whole density, so two degrees that shared it would agree whatever their errors.
        if not frame.jumps and log_w is not self._gauged:
            self._gauged, self._gauge = log_w, density_gauge(frame, log_w)
        if frame.jumps:
            self._operator.move_to(frame)
            ratio = self._density.density(log_w, coarse=coarse)
        else:
            ratio = _without_jumps(frame, log_w, coarse=coarse)
        return FirstOrder.normalised(frame, log_w, self._gauge, ratio, self._tilt)

    def move_to(self, frame: Frame) -> FirstOrder:
        """The wave in a frame that differs only by its speed, or by the level of its growth."""
        last, before = self.wave, self._before
        if frame == last.frame == self._fixation.frame:
            return last
        guess, step = last.log_w, frame.speed - last.frame.speed
        if abs(step) < 2 * abs(span := last.frame.speed - before.frame.speed):
            change = step / span * (guess.coefficients - before.log_w.coefficients)
            guess = replace(guess, coefficients=guess.coefficients + change)
        elif frame.is_adaptation:
            # Mostly, the tip moves with the turning point.
            shift = last.frame.lowest_symbol - frame.lowest_symbol
            guess = projected_log_w(
                lambda x: log_w_with_tails(last.frame, last.log_w, x - shift), guess.breaks, guess.degree
            )
        self._fixation.move_to(frame, guess)
        self._before, self.wave = last, self._wave_with(self._fixation.log_w)
        return self.wave

    def shift(self, step: float) -> FirstOrder:
        """The wave whose pinned ln w is higher by this step."""
        self._fixation.move_to(self.wave.frame, self.wave.log_w.rescaled(offset=step))
        self.wave = self._wave_with(self._fixation.log_w)
        return self.wave

    def pair(self) -> Pair[FirstOrder]:
        """The latest wave, and the same at the lower degree."""
        return Pair(self.wave, self._wave_with(self._fixation.coarse(), coarse=True))
