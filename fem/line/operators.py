"""The two operators on a line, whole: the local forms and the gain by jumps."""

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.fem.line.forms import line_forms
from tunedwaves.fem.line.jump_rules import graded_effects
from tunedwaves.fem.line.jump_term import JumpTerm, reach_ahead
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.meshes.grading import extended
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.frame import Frame


class _Operator:
    _jumps: JumpTerm | None = None

    def __init__(self, space: LineSpace, frame: Frame) -> None:
        self.space, self.frame = space, frame
        self._forms = line_forms(space.degree)
        self._growth = Piecewise.project(frame.growth, space.breaks, space.degree)
        self._constants = {"diffusion": frame.diffusion, "speed": frame.speed, "jump_rate": frame.jump_rate}

    def move_to(self, frame: Frame) -> None:
        """To a frame that differs only by a little in its speed."""
        self.frame, self._constants["speed"] = frame, frame.speed

    def create_matrix(self) -> PETSc.Mat:
        return self.space.matrix(self._jumps.coupled if self._jumps else np.zeros_like(self.space.owned))

    def _jump_term(self, typical: Piecewise, sign: int) -> JumpTerm:
        return JumpTerm(self.frame.jumps, typical, self.space.owned, sign)

    def _load(self, log_w: Piecewise, **constants: float) -> None:
        self.space.set_field("growth", self._growth)
        self.space.set_field("log_w", log_w)
        self.space.set_constants(self._constants | constants)


def _saturated_log_w(frame: Frame, breaks: Floats, degree: int) -> Piecewise:
    """Far ahead w = g + H(w′/w), with a slope that is nearly that of g."""

    def improved(x: Floats) -> Floats:
        level = frame.saturated_w(x)
        return np.log(np.clip(frame.growth(x) + frame.symbol(slope(x)), level / 2, 1.5 * level))

    log_w = Piecewise.project(lambda x: np.log(frame.saturated_w(x)), breaks, degree)
    for _ in range(2):
        slope = log_w.derivative()
        log_w = Piecewise.project(improved, breaks, degree)
    return log_w


class FixationEquation(_Operator):
    """0 = (M†w)/w − v w′/w + g − w, as an equation for ln w. Beyond the mesh, w follows its tails."""

    def __init__(self, space: LineSpace, frame: Frame, typical: Piecewise) -> None:
        super().__init__(space, frame)
        end = space.breaks[-1]
        breaks = extended(
            space.breaks, space.breaks[0], end + max(reach_ahead(frame.jumps), 1e-9 * np.ptp(space.breaks))
        )
        self._breaks_ahead = breaks[space.cell_count :]
        self._close_ahead()
        self._exits = np.zeros((len(space.owned), space.modes))
        self._constants |= {"slope_behind": 0.0, "stiffness_behind": 0.0}
        if frame.jumps:
            whole = Piecewise(breaks, np.vstack([typical.coefficients, self._ahead]))
            self._jumps = self._jump_term(whole, +1)
            self._close_behind()

    def move_to(self, frame: Frame) -> None:
        super().move_to(frame)
        # Without jumps, an end is felt only in a thin layer.
        if frame.jumps:
            self._close_ahead()
            self._close_behind()

    def _close_ahead(self) -> None:
        # Without jumps, only the value and the slope at the end are read.
        end, degree = self._breaks_ahead[0], self.space.degree if self.frame.jumps else 1
        ahead = _saturated_log_w(self.frame, self._breaks_ahead, degree)
        self._ahead = ahead.coefficients
        self._constants |= {"log_w_ahead": float(ahead(end)), "slope_ahead": float(ahead.derivative()(end))}

    def _close_behind(self) -> None:
        """With jumps, w = 0 behind would give ln w a singularity at the end, which slows Newton's method.

        So ln w gets its asymptotic slope instead, and the jumps that leave the first cell see that slope.
        """
        frame, (low, high) = self.frame, self.space.breaks[:2]
        slope = float(frame.root(-frame.growth(low), +1))
        effects, rates = frame.mutations(np.append(graded_effects(slope, high - low), low - high))
        leaving = effects < 0
        loss = max(frame.speed, 0) - rates[leaving] @ np.maximum(effects[leaving], low - high)
        if slope <= 0 or loss <= 0:
            return
        stiffness = min(float(frame.symbol(slope, 2)) / 2 - frame.diffusion, 0.1 * loss * (high - low))
        self._constants |= {"slope_behind": slope, "stiffness_behind": stiffness}
        if 0 in self.space.owned:
            local, widths = gauss_on(0, np.minimum(-effects[leaving] / (high - low), 1), self.space.modes)
            gains = (high - low) * (rates * np.exp(slope * np.minimum(effects, 0)))[leaving, None] * widths
            self._exits[0] = np.tensordot(gains, basis(local, self.space.degree), axes=2)

    def residual(self, log_w: Floats) -> Floats:
        """One row for each owned cell."""
        self._load(Piecewise(self.space.breaks, log_w))
        residual = self.space.assemble_vector(self._forms.residual)
        if self._jumps:
            self._jumps.weigh(np.vstack([log_w, self._ahead]))
            residual += self._jumps.totals() + self._exits
        return residual

    def jacobian(self, matrix: PETSc.Mat, shift: float = 0.0) -> None:
        """The derivative at the point of the last residual, less `shift` times the identity."""
        self.space.set_constants({"shift": shift})
        blocks = self._jumps.derivative().within(self.space.cell_count) if self._jumps else None
        self.space.assemble_matrix(matrix, self._forms.jacobian, blocks)


class ForwardOperator(_Operator):
    """A = v∂ + M + g − αw, acting on exp(gauge) times the unknown. The gauge must be continuous."""

    def __init__(self, space: LineSpace, frame: Frame, gauge: Piecewise) -> None:
        super().__init__(space, frame)
        self.gauge = gauge.with_degree(space.degree)
        self._blocks = None
        if frame.jumps:
            self._jumps = self._jump_term(self.gauge, -1)
            self._jumps.weigh(self.gauge.coefficients)
            self._blocks = self._jumps.matrix()

    def assemble(self, matrix: PETSc.Mat, log_w: Piecewise, order: int | None, shift: float = 0.0) -> None:
        """A at the given order, where α = 2n/(n + 1) or else 2, less `shift` times the identity."""
        self._load(log_w, culling=2 if order is None else 2 * order / (order + 1), shift=shift)
        self.space.set_field("gauge", self.gauge)
        self.space.assemble_matrix(matrix, self._forms.forward, self._blocks)
