"""∫w(x + shift) c̄(x) dx, for the w of the resident or of a variant: how often a newcomer fixes."""

from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.meshes.grading import extended
from tunedwaves.models.arrays import Floats, gauss_on, log_sum_exp
from tunedwaves.models.curves import Curve
from tunedwaves.models.frame import Frame, factor_at
from tunedwaves.solvers.degrees import Pair
from tunedwaves.solvers.line.result import FirstOrder, log_w_with_tails
from tunedwaves.solvers.steady.result import Steady

_POINTS = 20
# The share of the way from either end of a mesh to the wave that the end may have spoilt.
_RIM = 0.04
# In lengths of the mesh: how far the tails are followed, and how far if they have not faded by then.
_TAIL_LENGTHS = 3, 3000


@dataclass(frozen=True)
class Overlap:
    steady: Steady
    frame: Frame
    log_w: Pair[Piecewise]
    # Of the rate at which the newcomer arises.
    factor: Curve | None = None

    def logarithm(self, shift: float) -> tuple[float, float]:
        """Relative to a neutral resident, with its error."""
        first, own = self.steady.first, self.log_w.fine
        assert first.coarse is not None
        breaks = np.union1d(first.log_w.breaks, np.clip(own.breaks - shift, *first.log_w.ends))
        x, widths = (part.ravel() for part in gauss_on(breaks[:-1], breaks[1:], _POINTS))
        log_ratio = self.steady.log_ratio(x)

        def integrands(resident: FirstOrder, log_w: Piecewise) -> tuple[Floats, float]:
            log_density = resident.log_shape_on_mesh(x) + log_ratio
            signed = widths * np.sign(resident.ratio(x))
            neutral = log_sum_exp(log_density + resident.log_w(x), signed)
            logs = log_density + self._log_w_near_mesh(log_w, x + shift) - neutral
            logs += np.log(factor_at(self.factor, x) + 1e-300)
            return logs, log_sum_exp(logs, signed)

        (logs, total), (_, coarse) = integrands(first, own), integrands(first.coarse, self.log_w.coarse)
        doubt = self._doubt(x, x + shift) @ (widths * np.exp(logs - total))
        return total, 2 * abs(total - coarse) + float(doubt) + self._share_left_out(shift, total)

    def _share_left_out(self, shift: float, total: float) -> float:
        """At most, of the carriers of a cost y behind a short mesh. They are about μ(y)/|y| of all."""
        first = self.steady.first
        if not first.tilt:
            return 0.0
        low, high = first.log_w.ends
        effects, rates = first.frame.mutations()
        far = effects < min(low, (low - high) / 4)
        log_w = self._log_w_near_mesh(self.log_w.fine, np.minimum(effects[far] + first.tip, low) + shift)
        return float((rates[far] / -effects[far]) @ np.exp(np.minimum(log_w + first.log_size - total, 100)))

    def _log_w_near_mesh(self, log_w: Piecewise, x: Floats) -> Floats:
        """Behind the mesh only the order of magnitude counts, since all of it is in doubt."""
        low = log_w.ends[0]
        behind = np.minimum(x - low, 0) * log_w.derivative()(low)
        return log_w_with_tails(self.frame, log_w, np.maximum(x, low)) + behind

    def _doubt(self, x: Floats, shifted: Floats) -> Floats:
        """The relative error of the integrand that both degrees share."""
        first, log_w = self.steady.first, self.log_w.fine
        (low, high), (w_low, w_high) = _without_rim(first.log_w, first.tip), _without_rim(log_w, first.tip)
        if self.steady.moments is not None:
            low, high = np.clip(self.steady.moments.window, low, high)
            # Behind an invasion, the mean density is level.
            low = (
                min(low, _without_rim(first.log_w, first.tip)[0]) if self.frame.growth._endless_bulk else low
            )
        level = self.frame.saturated_w(np.array(w_high))
        unsaturated = abs(log_w(w_high) - np.log(level)) if self.frame.in_closed_form else 10
        return 3.0 * ((x < low) | (x > high) | (shifted < w_low)) + 0.3 * unsaturated * (shifted > w_high)

    def support(self, shift: float) -> tuple[float, float]:
        """Where the integrand matters, by the asymptotic tails."""
        mesh = self.steady.first.log_w.breaks
        for far in np.ptp(mesh) * np.array(_TAIL_LENGTHS) + abs(shift):
            breaks = extended(mesh, mesh[0] - far, mesh[-1] + far)
            x, widths = (part.ravel() for part in gauss_on(breaks[:-1], breaks[1:], 4))
            logs = self.steady.log_density(x) + log_w_with_tails(self.frame, self.log_w.fine, x + shift)
            low, high = x[logs + np.log(widths) > log_sum_exp(logs, widths) - 19][[0, -1]]
            if breaks[1] < low and high < breaks[-2]:
                break
        return float(low), float(high)


def _without_rim(field: Piecewise, tip: float) -> tuple[float, float]:
    low, high = field.ends
    return low + _RIM * min(tip - low, abs(low)), high - _RIM * (high - tip)
