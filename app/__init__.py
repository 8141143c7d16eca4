"""Noisy travelling waves in evolution and ecology, solved by finite elements.

The names in ``__all__`` are the public interface. Everything else, the subpackages included, is private.
"""

import importlib as _importlib
import typing as _typing

from tunedwaves._faults import guard_script as _guard_script
from tunedwaves.models.densities import Density, Exponential, Gamma
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, ModelWarning
from tunedwaves.models.growth import Linear, Logistic, Step
from tunedwaves.models.kernels import Diffusion, Drift, Staircase, Tabulated
from tunedwaves.models.model import Model

# These load when first used, so that a command pays only for its own verb.
_LAZY = {
    "_diversity": ["Diversity", "diversity"],
    "_files.controls": ["read_control"],
    "_files.effects": ["read_effects"],
    "_files.model_files": ["read_model"],
    "_files.netcdf": ["load"],
    "_fixation": ["fixation"],
    "_fixation_result": ["Fixation"],
    "_refine": ["Refinement", "refine"],
    "_formulas": ["SpeedFormula", "speed_formulas"],
    "_simulate": ["simulate"],
    "_simulation": ["Simulation"],
    "_solve": ["solve"],
    "_spectrum": ["spectrum"],
    "_spectrum_result": ["Spectrum"],
    "_sweep": ["sweep"],
    "_sweep_result": ["Sweep"],
    "_transient": ["transient"],
    "_transient_result": ["Transient"],
    "_validate": ["validate"],
    "_validation": ["Validation"],
    "_wave": ["Wave"],
}

if _typing.TYPE_CHECKING:
    from tunedwaves._diversity import Diversity, diversity
    from tunedwaves._files.controls import read_control
    from tunedwaves._files.effects import read_effects
    from tunedwaves._files.model_files import read_model
    from tunedwaves._files.netcdf import load
    from tunedwaves._fixation import fixation
    from tunedwaves._fixation_result import Fixation
    from tunedwaves._formulas import SpeedFormula, speed_formulas
    from tunedwaves._refine import Refinement, refine
    from tunedwaves._simulate import simulate
    from tunedwaves._simulation import Simulation
    from tunedwaves._solve import solve
    from tunedwaves._spectrum import spectrum
    from tunedwaves._spectrum_result import Spectrum
    from tunedwaves._sweep import sweep
    from tunedwaves._sweep_result import Sweep
    from tunedwaves._transient import transient
    from tunedwaves._transient_result import Transient
    from tunedwaves._validate import validate
    from tunedwaves._validation import Validation
    from tunedwaves._wave import Wave
else:

    def __getattr__(name):
        for module, names in _LAZY.items():
            if name in names:
                return getattr(_importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *(name for names in _LAZY.values() for name in names)})


__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "Density",
    "Diffusion",
    "Diversity",
    "Drift",
    "Exponential",
    "Fixation",
    "Gamma",
    "InputError",
    "Linear",
    "Logistic",
    "Model",
    "ModelWarning",
    "Refinement",
    "Simulation",
    "Spectrum",
    "SpeedFormula",
    "Staircase",
    "Step",
    "Sweep",
    "Tabulated",
    "Transient",
    "Validation",
    "Wave",
    "diversity",
    "fixation",
    "load",
    "read_control",
    "read_effects",
    "read_model",
    "refine",
    "simulate",
    "solve",
    "spectrum",
    "speed_formulas",
    "sweep",
    "transient",
    "validate",
]

_guard_script()
