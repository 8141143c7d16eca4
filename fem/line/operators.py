"""The two operators on a line, whole: the local forms and the gain by jumps."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise, basis
from tunedwaves.fem.line.forms import KERNEL, line_forms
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
        self._forms = line_forms(space.degree, frame.modulated is not None)
        self._growth, self._constants = self._projected(frame.growth), self._kernel_terms(frame)

    def _projected(self, function: Callable[[Floats], Floats]) -> Piecewise:
        return Piecewise.project(function, self.space.breaks, self.space.degree, self.frame.kinks)

    def _kernel_terms(self, frame: Frame) -> dict[str, float | Piecewise]:
        if frame.modulated is None:
            return {"diffusion": frame.diffusion, "speed": frame.speed, "jump_rate": frame.jump_rate}
        functions = frame.diffusion_at, frame.speed_at, frame.jump_rate_at
        return dict(zip(KERNEL, map(self._projected, functions), strict=True))

    def move_to(self, frame: Frame) -> None:
        """To a frame that differs only by a little in its speed, or in the level of its growth."""
        if frame.growth is not self.frame.growth:
            self._growth = self._projected(frame.growth)
        self.frame = frame
        self._constants["speed"] = frame.speed if frame.modulated is None else self._projected(frame.speed_at)

    def create_matrix(self) -> PETSc.Mat:
        return self.space.matrix(self._jumps.coupled if self._jumps else np.zeros_like(self.space.owned))

    def _jump_term(self, typical: Piecewise, sign: int) -> JumpTerm:
        return JumpTerm(self.frame.jumps, typical, self.space.owned, sign, self.frame.jump_factors)

    def _load(self, log_w: Piecewise, **constants: float) -> None:
        self.space.set_field("growth", self._growth)
        self.space.set_field("log_w", log_w)
        self.space.set_constants(self._constants | constants)


def _saturated_log_w(frame: Frame, breaks: Floats, degree: int) -> Piecewise:
    """Far ahead w = g + H(w′/w), with a slope that is nearly that of g."""

    def saturated(x: Floats) -> Floats:
        return np.maximum(frame.saturated_w(x), 1e-30)

    def improved(x: Floats) -> Floats:
        level = saturated(x)
        return np.log(np.clip(frame.growth(x) + frame.symbol(slope(x), 0, x), level / 2, 1.5 * level))

    log_w = Piecewise.project(lambda x: np.log(saturated(x)), breaks, degree)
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
        self._end_w = float(np.exp(typical(end)))
        # Where w dies out ahead, or has yet to saturate, that end is closed like the one behind.
        level = frame.growth(self._breaks_ahead)
        self._saturated = frame.in_closed_form or (0 < level[0] < 2 * self._end_w and level.min() > 0)
        self._ahead = np.empty((0, space.modes))
        self._close()
        if frame.jumps:
            whole = np.vstack([typical.coefficients, self._ahead])
            self._jumps = self._jump_term(Piecewise(breaks[: len(whole) + 1], whole), +1)

    def move_to(self, frame: Frame) -> None:
        super().move_to(frame)
        # Without jumps, an end is felt only in a thin layer.
        if frame.jumps:
            self._close()

    def _close(self) -> None:
        self._exits = np.zeros((len(self.space.owned), self.space.modes))
        self._constants |= {"slope_behind": 0.0, "stiffness_behind": 0.0, "stiffness_ahead": 0.0}
        self._constants |= {"inflow_ahead": float(self._saturated)}
        if self._saturated:
            # Without jumps, only the value and the slope at the end are read.
            end, degree = self._breaks_ahead[0], self.space.degree if self.frame.jumps else 1
            ahead = _saturated_log_w(self.frame, self._breaks_ahead, degree)
            self._ahead = ahead.coefficients
            self._constants |= {
                "log_w_ahead": float(ahead(end)),
                "slope_ahead": float(ahead.derivative()(end)),
            }
        else:
            self._close_by_slope(+1, self._end_w)
        if self.frame.jumps:
            self._close_by_slope(-1, 0.0)

    def _close_by_slope(self, side: int, w: float) -> None:
        """With jumps, w = 0 beyond an end would give ln w a singularity there, which slows Newton's method.

        So ln w gets its asymptotic slope instead, and the jumps that leave the last cell see that slope.
        """
        space, name = self.space, "ahead" if side > 0 else "behind"
        cell = (space.cell_count - 1) * (side > 0)
        end, size = float(space.breaks[cell + (side > 0)]), float(space.cell_sizes[cell])
        frame, slope = self.frame.at(end), float(self.frame.root(w - self.frame.growth(end), -side, end))
        self._constants[f"slope_{name}"] = slope
        if not frame.jumps:
            return
        effects, rates = frame.mutations(-side * np.append(graded_effects(-side * slope, size), -size))
        effects, rates = effects[leaving := side * effects > 0], rates[leaving]
        loss = max(-side * frame.speed, 0) + float(rates @ np.minimum(np.abs(effects), size))
        if (side < 0 and slope <= 0) or loss <= 0:
            return
        stiffness = min(float(frame.symbol(slope, 2)) / 2 - frame.diffusion, 0.1 * loss * size)
        self._constants[f"stiffness_{name}"] = stiffness
        if cell in space.owned:
            local, widths = gauss_on(0, np.minimum(np.abs(effects) / size, 1), space.modes)
            gains = size * (rates * np.exp(np.minimum(slope * effects, 200)))[:, None] * widths
            exits = np.tensordot(gains, basis(local if side < 0 else 1 - local, space.degree), axes=2)
            self._exits[cell - space.owned[0]] += exits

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

    def assemble(self, matrix: PETSc.Mat, log_w: Piecewise, order: int, shift: float = 0.0) -> None:
        """A at the given order, where α = 2n/(n + 1), less `shift` times the identity."""
        self._load(log_w, culling=2 * order / (order + 1), shift=shift)
        self.space.set_field("gauge", self.gauge)
        self.space.assemble_matrix(matrix, self._forms.forward, self._blocks)
