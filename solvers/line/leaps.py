"""The tip of a wave with rare large gains, where the picture of small steps fails."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tunedwaves.models.frame import Frame
from tunedwaves.models.kernels import Atoms, Jumps, Tabulated

# Gains this many times the nose's distance land where w has long saturated, which WKB does not know.
_OVERSHOOT = 3.0
# Cuts are powers of this, so that the tables of a frame serve many speeds.
_CUT_RATIO, _CUTS = 4.0, 3


@dataclass(frozen=True)
class Leap:
    """Between rare large jumps a clone only grows, loses its mutants, and falls back in the frame."""

    tip: float
    speed: float
    loss: float
    # The part of the loss that is deleterious, or a direct cost.
    deaths: float

    def slope(self, x: Any) -> Any:
        return (x - self.loss) / self.speed


def find_leap(frame: Frame, tip: float) -> Leap | None:
    """This picture, if it puts the tip clearly behind the `tip` that small steps would give."""
    v = frame.speed
    if not (frame.is_adaptation and frame.jumps) or v <= 0:
        return None
    effects, rates = frame.mutations([-(v**0.5)])
    # Costs that are large against the width of a class only shift the picture.
    deaths = float(rates[effects < -(v**0.5)].sum() - frame.growth(0.0))
    if tip <= deaths or frame.diffusion * (tip - deaths) > 0.3 * v**2:
        return None
    x = (tip - deaths) * np.geomspace(0.9, 0.005, 100)[:, None]
    effects, rates = frame.mutations([-(v**0.5), *x[::8, 0]])
    effects, rates = effects[kept := effects >= -(v**0.5)], rates[kept]
    # Jumps too small to change a clone's fate only slow the frame down.
    large = np.abs(effects) * x > v
    speeds, losses = v - (~large @ (rates * effects))[:, None], (large @ rates)[:, None]
    speeds = np.maximum(speeds, 1e-3 * v)
    rise = np.clip(effects, 0, x)
    growth = np.exp(np.minimum(((x - losses) * rise - rise**2 / 2) / speeds, 600))
    mutants = (large * (effects > 0) * growth * np.maximum(effects / x, 1)) @ rates
    # The tip is where a clone makes one more such mutant, in the time that the frame takes to pass it.
    gains = np.maximum(effects, 0)
    step = 0.5 * (rates @ gains**2) / (rates @ gains + 1e-300)
    logs = np.log(mutants * np.minimum(np.sqrt(6 * speeds), step)[:, 0] / speeds[:, 0] + 1e-300)
    below = int(np.argmax(logs < 0))
    if not below or losses[below, 0] > 0.5 * x[below, 0] or speeds[below, 0] < 0.3 * v:
        return None
    place = float(np.interp(0, logs[[below, below - 1]], x[[below, below - 1], 0]))
    return Leap(deaths + place, float(speeds[below, 0]), deaths + float(losses[below, 0]), deaths)


def may_be_heavy(part: Jumps) -> bool:
    """Whether its gains may fall more slowly than any exponential."""
    return not isinstance(part, Atoms) and part._support[1] > 0 and math.isinf(part._poles[1])


def without_rare_gains(frame: Frame, nose: float) -> list[tuple[float, Frame]]:
    """Cuts, and frames without the gains beyond them, if a far tail of gains sets the saddle."""
    tails = [part for part in frame.jumps if may_be_heavy(part) and part._support[1] > _OVERSHOOT * nose]
    if not (frame.is_adaptation and tails):
        return []
    effects, rates = frame.mutations([_OVERSHOOT * nose])
    near = effects <= _OVERSHOOT * nose
    spread = np.exp(np.log(rates[near]) + frame.saddle * effects[near]) @ effects[near] ** 2
    if 2 * frame.diffusion + spread > float(frame.symbol(frame.saddle, 2)) / 2:
        return []
    effects, rates = replace(frame, jumps=tuple(tails)).mutations()
    found = []
    for cut in _CUT_RATIO ** (math.ceil(math.log(nose, _CUT_RATIO)) - np.arange(_CUTS)):
        jumps: list[Jumps] = [part for part in frame.jumps if part not in tails]
        if (kept := effects <= cut).any():
            jumps.append(Tabulated(effects[kept], rates[kept]))
        if frame.diffusion or any(frame.speed < 0 or part._support[1] > 0 for part in jumps):
            found.append((float(cut), replace(frame, jumps=tuple(jumps))))
    return found
