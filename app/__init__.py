"""Noisy travelling waves in evolution and ecology, solved by finite elements.

The names in ``__all__`` are the public interface. Everything else, the subpackages included, is private.
"""

import importlib as _importlib
import typing as _typing

from tunedwaves._runtime.faults import guard_script as _guard_script
from tunedwaves.models.densities import Density, Exponential, Gamma
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, ModelWarning
from tunedwaves.models.growth import Linear, Logistic, Step
from tunedwaves.models.kernels import Diffusion, Drift, Staircase, Tabulated
from tunedwaves.models.model import Model

# These load when first used, so that a command pays only for its own verb.
_LAZY = {
    "_time.diversity.verb": ["Diversity", "diversity"],
    "_files.tables.controls": ["read_control"],
    "_files.tables.effects": ["read_effects"],
    "_files.model_files": ["read_model"],
    "_files.saved.netcdf": ["load"],
    "_stochastic.fixation.verb": ["fixation"],
    "_stochastic.fixation.result": ["Fixation"],
    "_studies.refine.verb": ["Refinement", "refine"],
    "_populations.formulas": ["SpeedFormula", "speed_formulas"],
    "_stochastic.simulate.verb": ["simulate"],
    "_stochastic.simulate.result": ["Simulation"],
    "_wave.verb": ["solve"],
    "_spectrum.verb": ["spectrum"],
    "_spectrum.result": ["Spectrum"],
    "_studies.sweep.verb": ["sweep"],
    "_studies.sweep.result": ["Sweep"],
    "_time.transient.verb": ["transient"],
    "_time.transient.result": ["Transient"],
    "_stochastic.validate.verb": ["validate"],
    "_stochastic.validate.result": ["Validation"],
    "_wave.result": ["Wave"],
}

if _typing.TYPE_CHECKING:
    from tunedwaves._files.model_files import read_model
    from tunedwaves._files.saved.netcdf import load
    from tunedwaves._files.tables.controls import read_control
    from tunedwaves._files.tables.effects import read_effects
    from tunedwaves._populations.formulas import SpeedFormula, speed_formulas
    from tunedwaves._spectrum.result import Spectrum
    from tunedwaves._spectrum.verb import spectrum
    from tunedwaves._stochastic.fixation.result import Fixation
    from tunedwaves._stochastic.fixation.verb import fixation
    from tunedwaves._stochastic.simulate.result import Simulation
    from tunedwaves._stochastic.simulate.verb import simulate
    from tunedwaves._stochastic.validate.result import Validation
    from tunedwaves._stochastic.validate.verb import validate
    from tunedwaves._studies.refine.verb import Refinement, refine
    from tunedwaves._studies.sweep.result import Sweep
    from tunedwaves._studies.sweep.verb import sweep
    from tunedwaves._time.diversity.verb import Diversity, diversity
    from tunedwaves._time.transient.result import Transient
    from tunedwaves._time.transient.verb import transient
    from tunedwaves._wave.result import Wave
    from tunedwaves._wave.verb import solve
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
