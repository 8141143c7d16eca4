"""The tip of a wave that advances by rare large jumps, where the picture of small steps fails."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tunedwaves.models.frame import Frame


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
    if not (frame.growth._is_fitness and frame.jumps) or v <= 0:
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
