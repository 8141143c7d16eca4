"""The speeds at which an operator has a wave, in reduced units."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tunedwaves.models.arrays import rising_root
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.growth import Growth
from tunedwaves.models.kernels import Kernel
from tunedwaves.models.sketch import sketch_of
from tunedwaves.models.wells import Chain, Wells

# A margin beyond this share of the confinement is no error of the coarse chain, without jumps and with them.
_CLEAR = 0.01, 0.1
# A range that is still open this far out is taken to be endless.
_ENDLESS = 1e3


class NoMarginError(ConvergenceError):
    """In Newton's method, w falls without end."""


@dataclass(frozen=True)
class Limit:
    speed: float
    reason: str


_TOO_SLOW = "a wave must be faster than the kernel's mean displacement"
_NO_MARGIN = "growth cannot make up for those who are left behind or stray"


@dataclass(frozen=True)
class Speeds:
    """A wave needs a margin: the top of the spectrum of M† − v∂ + g must lie above 0."""

    growth: Growth
    kernel: Kernel

    def __post_init__(self) -> None:
        if not self.kernel._diffusion and not self.kernel._jumps:
            raise InputError(
                "drift alone has no wave, nor has a kernel whose rates or effects are all 0: "
                "add diffusion or jumps"
            )

    @property
    def in_closed_form(self) -> bool:
        return self.growth._in_closed_form and not self.kernel._factors

    @property
    def is_exact(self) -> bool:
        return self._exact is not None

    def displacement(self, x: float) -> float:
        return float(self.kernel._frozen(lambda factor: float(factor(x)))._cumulant(0.0, 1))

    @cached_property
    def bounds(self) -> tuple[Limit, Limit]:
        """Those that hold however large the growth rates are, if its limits keep their signs."""
        growth, kernel = self.growth, self.kernel
        low, high = [Limit(-math.inf, "")], [Limit(math.inf, "")]
        # Unless growth is negative there, lines of descent must drift back from ahead, and out of the bulk.
        ends = {1e30: growth._ceiling >= 0 or self.in_closed_form, -1e30: growth._floor >= 0}
        low += [Limit(self.displacement(x), _TOO_SLOW) for x, is_open in ends.items() if is_open]
        if not kernel._diffusion and not any(part._factors and part._drift for part in kernel._parts):
            reason = "without diffusion or {} jumps, a wave must be {} than the drift"
            if all(part._support[1] <= 0 for part in kernel._jumps):
                high.append(Limit(kernel._drift, reason.format("beneficial", "slower")))
            if all(part._support[0] >= 0 for part in kernel._jumps):
                low.append(Limit(kernel._drift, reason.format("deleterious", "faster")))
        return max(low, key=lambda each: each.speed), min(high, key=lambda each: each.speed)

    @cached_property
    def _exact(self) -> tuple[Limit, Limit] | None:
        growth, kernel, (low, high) = self.growth, self.kernel, self.bounds
        if kernel._factors:
            return None
        if growth._in_closed_form or (not growth._has_maximum and growth._ceiling > 0):
            front = kernel._drift + Frame.of(growth, kernel, kernel._drift).front_speed
            slower = Limit(front, "an invasion must be slower than its deterministic front")
            return low, high if high.speed <= front else slower
        if not kernel._jumps and (level := growth._ground_level(kernel._diffusion)) is not None:
            reach = 2 * math.sqrt(kernel._diffusion * max(level, 0))
            return Limit(kernel._drift - reach, _NO_MARGIN), Limit(kernel._drift + reach, _NO_MARGIN)
        return None

    def margin(self, speed: float) -> float:
        """From two chains, by Richardson's rule."""
        wells = Wells.of(Frame.of(self.growth, self.kernel, speed))
        coarse, fine = (Chain(wells, each).margin for each in ((1, 2) if self.kernel._jumps else (4, 8)))
        return fine + (fine - coarse) / 3 if abs(fine - coarse) < 0.1 else fine

    def admit(self, speed: float) -> bool:
        """Close to a limit that has no closed form, the finite elements have the last word."""
        low, high = self._exact or self.bounds
        if not low.speed < speed < high.speed or math.isclose(speed, high.speed, rel_tol=1e-14):
            return False
        return bool(self._exact) or self.sustain(speed)

    def sustain(self, speed: float) -> bool:
        """Whether a lineage can last. Unlike a wave, it may outrun the frame."""
        if self.in_closed_form:
            return self.growth._ceiling > 0 and speed < self.limits[1].speed
        chain = sketch_of(Frame.of(self.growth, self.kernel, speed)).chain
        doubt = _CLEAR[bool(self.kernel._jumps)] * chain.confinement
        return chain.margin > doubt or (chain.margin > -doubt and self.margin(speed) > -doubt / 10)

    @cached_property
    def easiest(self) -> float:
        """About the speed with the largest margin: that at which mutation alone keeps up."""
        low, high = (each.speed for each in self.bounds)
        gap = min(1e-3 * float(self.kernel._cumulant(0.0, 2)), (high - low) / 2)
        places = self.growth._centre + np.array([0, -1, 1, -3, 3, -10, 10] if self.kernel._factors else [0])
        speeds = sorted({float(np.clip(self.displacement(x), low + gap, high - gap)) for x in places})
        return speeds[0] if len(speeds) == 1 else max(speeds, key=self.margin)

    @cached_property
    def limits(self) -> tuple[Limit, Limit]:
        """Of the open range. It is empty if they are not in order."""
        if self._exact:
            return self._exact
        low, high = self.bounds
        if low.speed >= high.speed or self.margin(self.easiest) <= 0:
            return Limit(0.0, _NO_MARGIN), Limit(0.0, _NO_MARGIN)
        far = self.kernel._frozen(lambda factor: float(factor(1e30)))
        if self.growth._ceiling == math.inf and (
            far._diffusion or any(part._support[1] > 0 for part in far._jumps)
        ):
            return low, high
        return self._limit(low, -1), self._limit(high, +1)

    def _limit(self, bound: Limit, side: int) -> Limit:
        near, far, room = 0.0, 1.0, side * (bound.speed - self.easiest) * (1 - 1e-3)

        tolerance = 1e-3 if self.kernel._jumps else 1e-7

        def deficit(distance: float) -> float:
            return -self.margin(self.easiest + side * distance)

        while deficit(far := min(far, room)) < 0:
            if far >= min(room, _ENDLESS):
                return bound
            near, far = far, 3 * far
        return Limit(self.easiest + side * rising_root(deficit, near, far, tolerance * far), _NO_MARGIN)


@lru_cache(maxsize=16)
def speeds_of(growth: Growth, kernel: Kernel) -> Speeds:
    return Speeds(growth, kernel)
