"""Kimura's chance of fixation (1962), against that of a neutral mutation."""

import numpy as np

from tunedwaves.models.arrays import Floats


def log_kimura(scaled_effect: Floats) -> Floats:
    """ln of x/(1 − exp(−x)), for x = 2Ny."""
    size = np.maximum(np.abs(scaled_effect), 1e-4)
    far = np.log(size / -np.expm1(-size)) + np.minimum(scaled_effect, 0)
    return np.where(size > 1e-4, far, scaled_effect / 2 * (1 - np.clip(scaled_effect, -1, 1) / 12))


def kimura(scaled_effect: Floats) -> Floats:
    return np.exp(log_kimura(scaled_effect))
