"""Coordinates t in which ln N is smooth, and which span all real numbers as the speed spans its range."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats, integral, rising_root
from tunedwaves.models.formulas import sweep_speed
from tunedwaves.models.frame import Frame
from tunedwaves.models.kernels import cumulant_of_atoms
from tunedwaves.models.model import Model
from tunedwaves.solvers.limits import LARGEST_LOG_W, speed_limits
from tunedwaves.solvers.line.leaps import may_be_heavy
from tunedwaves.solvers.line.wkb import wkb_wave

# On a lattice, the wave that moves with the drift is only a limit. Speeds this close to it are skipped,
# as a share of the speed at which mutations of either sign come to matter.
_AT_REST = 1e-9
# Roughly, ln N gains this many times the saddle times the width of the nose. It is only for a start.
_NOSE = 1.3
# Above this ln N, isolated sweeps would be faster than any wave that can be solved.
_BEYOND_SWEEPS = 60.0


class SpeedScale:
    """The logarithm of the distance from the ends of the range."""

    def __init__(self, model: Model) -> None:
        self.model, (self.low, self.high) = model, model.speed_range
        self._drift = model.kernel._drift
        self._at_rest = Frame.of(model.growth, model.kernel, self._drift)

    @staticmethod
    def of(model: Model) -> "SpeedScale":
        return (_SaddleScale if model.growth._is_fitness else SpeedScale)(model)

    def for_size(self, log_size: float) -> "SpeedScale":
        """One that suits the waves of about this size."""
        return self

    @cached_property
    def ends(self) -> tuple[float, float]:
        """Of the part that can be solved."""
        low, high = speed_limits(self.model)
        return self.coordinate(low), self.coordinate(high)

    def speed(self, t: float) -> float:
        return self._drift + self._frame_speed(t)

    def _frame_speed(self, t: float) -> float:
        span = math.exp(t) if math.isinf(self.high) else (self.high - self.low) / (1 + math.exp(-t))
        return self.low - self._drift + span

    def coordinate(self, speed: float) -> float:
        return math.log(speed - self.low) - (0.0 if math.isinf(self.high) else math.log(self.high - speed))

    def start(self, log_size: float) -> tuple[float, float]:
        """A guess at the t of this size, and at the slope of ln N there."""
        return float(np.clip(0.0, *self.ends)), 3 * math.hypot(1, log_size / 10)

    def frame(self, t: float) -> Frame:
        rest, speed = self._at_rest, self._frame_speed(t)
        if rest.only_atoms and self.low < self._drift < self.high:
            least = _AT_REST * min(float(rest.atoms[1] @ np.maximum(rest.atoms[0], 0)), 1)
            speed = least if abs(speed) < least else speed
        return Frame(rest.growth, rest.diffusion, rest.jumps, speed)

    def fastest(self, log_size: float) -> float:
        """A t that the wave of this size does not exceed."""
        return self.ends[1]

    def why_out_of_range(self, *, too_small: bool) -> str:
        if too_small:
            return "this size is too small: the wave would be no faster than the kernel's mean displacement"
        if math.isinf(self.high):
            return (
                "this size is too large: w would span more orders of magnitude than double precision resolves"
            )
        if self.high == self._drift:
            return (
                "this size is too large: Muller's ratchet all but never clicks, so the speed is that of the "
                "drift (0 without one) to two parts in a million of the mutation pressure"
            )
        return (
            "this size is too large: the speed is that of the deterministic front, to a part in ten million"
        )


class _SaddleScale(SpeedScale):
    """For adaptation: ln of the saddle k, plus ln of how much the tilt exp(ky) speeds up beneficial jumps.

    The speed itself will not do. Costs that never fix can make up nearly all of its range.
    """

    def __init__(self, model: Model, deciding: Frame | None = None) -> None:
        super().__init__(model)
        self._deciding = deciding or self._at_rest

    def for_size(self, log_size: float) -> SpeedScale:
        """Rare gains can pin the saddle, and give one t to all speeds far below the pressure of the costs."""
        rest = self._at_rest
        if not self.low < self._drift < self.high or not any(map(may_be_heavy, rest.jumps)):
            return self
        if log_size > _BEYOND_SWEEPS or sweep_speed(rest, math.exp(log_size)) > self._drift - self.low:
            return self
        common = wkb_wave(rest).deciding
        if common is rest or not any(part._support[1] > 0 for part in common.jumps):
            return self
        return _SaddleScale(self.model, common)

    @cached_property
    def _straddling(self) -> tuple[Floats, Floats]:
        """The beneficial effects of those jumps that have costs too."""
        parts = [part for part in self._deciding.jumps if part._support[0] < 0 < part._support[1]]
        effects, rates = np.hstack([np.empty((2, 0)), *(part._quadrature(np.zeros(1)) for part in parts)])
        return effects[effects > 0], rates[effects > 0]

    def _gain(self, k: ArrayLike) -> Floats:
        gains = [part._cumulant(k, 1) for part in self._deciding.jumps if part._support[0] >= 0]
        return np.sum([cumulant_of_atoms(*self._straddling, k, 1), *gains], axis=0)

    @cached_property
    def _neutral_gain(self) -> float:
        return float(self._gain(0.0))

    def _of_saddle(self, k: ArrayLike) -> Floats:
        return np.log(k) + (np.log(self._gain(k) / self._neutral_gain) if self._neutral_gain else 0)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        k = self._deciding.saddles
        return k, self._of_saddle(k)

    def _frame_speed(self, t: float) -> float:
        saddle = math.exp(t)
        if self._neutral_gain:
            k, coordinates = self._table
            after = int(np.clip(np.searchsorted(coordinates, t), 1, len(k) - 1))
            saddle = rising_root(lambda k: float(self._of_saddle(k)) - t, k[after - 1], k[after])
        return float(self._deciding.symbol(saddle, 1))

    def coordinate(self, speed: float) -> float:
        return float(self._of_saddle(replace(self._deciding, speed=speed - self._drift).saddle))

    @cached_property
    def ends(self) -> tuple[float, float]:
        (k, coordinates), rest = self._table, self._deciding
        low, high = super().ends
        if self.low < self._drift < self.high:
            return low, high
        # Where costs set the units, even one unit of speed can be out of reach.
        with np.errstate(over="ignore"):
            beyond = k * (k * rest.symbol(k, 1) - rest.symbol(k)) > LARGEST_LOG_W
        return low, min([high, *coordinates[beyond][:1]])

    def fastest(self, log_size: float) -> float:
        """That of mutations which never meet. With a heavy tail of gains, WKB is far beyond it."""
        if not self._neutral_gain or log_size > _BEYOND_SWEEPS:
            return self.ends[1]
        speed = sweep_speed(self._at_rest, math.exp(log_size)) + self._drift
        return float(np.clip(self.coordinate(speed), *self.ends)) if speed > self.low else self.ends[1]

    def start(self, log_size: float) -> tuple[float, float]:
        """By the fall of the deterministic density, ∫k²H″/2 dk, and the width of its nose."""
        k, t = self._table
        k, t = k[kept := np.arange(len(t)) <= np.searchsorted(t, self.ends[1])], t[kept]
        spread = self._deciding.symbol(k, 2) / 2
        logs = t + integral(k, k**2 * spread) + np.maximum.accumulate(_NOSE * k * np.cbrt(spread))
        near = np.interp(np.arcsinh([log_size - 0.5, log_size, log_size + 0.5]), np.arcsinh(logs), t)
        return float(np.clip(near[1], *self.ends)), 1 / max(near[2] - near[0], 1e-4)
