"""Closed forms for the speed at a fixed size N, in reduced units with an offspring variance of 1.

Speeds are relative to the drift. The classical papers take the chance that a lineage with the advantage s
escapes drift to be s. Here it is 2s, so their N is 2N.
"""

import math
from dataclasses import replace

import numpy as np

from tunedwaves.models.arrays import gauss_on, rising_root
from tunedwaves.models.frame import Frame


def sweep_speed(frame: Frame, size: float) -> float:
    """If mutations never meet, each fixes with Kimura's probability 2y/(1 − exp(−2Ny))."""
    speed, near = 2 * frame.diffusion * size, np.geomspace(0.1, 400, 13) / size
    for part in frame.jumps:
        effects, rates = part._quadrature(np.concatenate([-near[::-1], near]))
        speed += (2 * size * rates * effects**2 / -np.expm1(np.minimum(-2 * size * effects, 600))).sum()
    return float(speed)


def desai_fisher_speed(rate: float, effect: float, size: float) -> float:
    """s² (2 ln Ns − ln(s/U)) / ln²(s/U)."""
    rarity = math.log(effect / rate)
    return effect**2 * (2 * math.log(2 * size * effect) - rarity) / rarity**2


def cutoff_speed(frame: Frame, size: float) -> float:
    """The deterministic wave whose density has fallen by the factor N where it would start to oscillate.

    That fall is ∫(H(k) − least H) dk up to the saddle. For diffusion, it gives v³ = 24 D² ln N.
    """
    at_rest = replace(frame, speed=0.0)

    def speed_with(saddle: float) -> float:
        return float(at_rest.symbol(saddle, 1))

    def log_fall(saddle: float) -> float:
        edges = saddle * np.append(1 - 0.5 ** np.arange(30), 1)
        k, widths = gauss_on(edges[:-1], edges[1:], 12)
        return float((k * (speed_with(saddle) - at_rest.symbol(k, 1)) * widths).sum())

    highest = min([200.0, *((1 - 1e-9) * part._poles[1] for part in frame.jumps)])
    return speed_with(rising_root(lambda k: log_fall(k) - math.log(2 * size), 0.0, highest))


def brunet_derrida_speed(frame: Frame, size: float) -> float:
    """v* − π² k Λ″(k)/(2 ln² N), where k is the decay of the deterministic front and v* its speed."""
    at_rest = replace(frame, speed=0.0)
    k = replace(frame, speed=at_rest.front_speed).saddle
    return at_rest.front_speed - math.pi**2 * k * float(at_rest.symbol(k, 2)) / (2 * math.log(2 * size) ** 2)
