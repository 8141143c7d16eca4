"""Noisy travelling waves in evolution and ecology, solved by finite elements.

The names in ``__all__`` are the public interface. Everything else, the subpackages included, is private.
"""

from tunedwaves.models.densities import Density, Exponential, Gamma
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, ModelWarning
from tunedwaves.models.growth import Linear, Logistic, Step
from tunedwaves.models.kernels import Diffusion, Drift, Staircase, Tabulated
from tunedwaves.models.model import Model

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "Density",
    "Diffusion",
    "Drift",
    "Exponential",
    "Gamma",
    "InputError",
    "Linear",
    "Logistic",
    "Model",
    "ModelWarning",
    "Staircase",
    "Step",
    "Tabulated",
]
