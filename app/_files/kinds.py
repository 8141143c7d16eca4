"""The only classes that a result file can hold, under names that never change.

A file stores a dataclass's fields by name. So that old files keep opening, a field that is added to one of
these classes needs a default, and one that is renamed needs a new format version and a step in `load`.
"""

import importlib
from typing import Any

# Name in the file → "module:Class" within this package. A module is imported only when a file needs it.
KINDS = {
    "model": "models.model:Model",
    "linear": "models.growth:Linear",
    "step": "models.growth:Step",
    "logistic": "models.growth:Logistic",
    "sum": "models.kernels:Sum",
    "diffusion": "models.kernels:Diffusion",
    "drift": "models.kernels:Drift",
    "staircase": "models.kernels:Staircase",
    "tabulated": "models.kernels:Tabulated",
    "exponential": "models.densities:Exponential",
    "gamma": "models.densities:Gamma",
    "density": "models.densities:Sampled",
    "frame": "models.frame:Frame",
    "units": "models.units:Units",
    "piecewise": "fem.fields:Piecewise",
    "wedge_gauge": "fem.wedge_gauge:Gauge",
    "wedge_field": "fem.wedge_fields:WedgeField",
    "wedge_moments": "solvers.wedge_result:WedgeMoments",
    "ridges": "fem.pair_fields:Ridges",
    "spread": "fem.pair_fields:Spread",
    "first_jumps": "fem.pair_creases:FirstJumps",
    "kink": "fem.pair_creases:Kink",
    "creased": "fem.pair_creases:Creased",
    "pair_moments": "solvers.pair_result:PairMoments",
    "first_order": "solvers.profiles:FirstOrder",
    "steady": "solvers.steady:Steady",
    "eigenmode": "solvers.modes:Eigenmode",
    "wave": "_wave:Wave",
    "mode": "_spectrum_result:Mode",
    "spectrum": "_spectrum_result:Spectrum",
    "refinement": "_refine:Refinement",
    "sweep": "_sweep_result:Sweep",
    "simulation": "_simulation:Simulation",
    "fixation": "_fixation_result:Fixation",
    "validation": "_validation:Validation",
    "schedule": "_schedule:Schedule",
    "strand": "solvers.time_problem:Strand",
    "time_problem": "solvers.time_problem:Problem",
    "snapshot": "solvers.time_course:Snapshot",
    "time_pairs": "solvers.time_course:Pairs",
    "course": "solvers.time_course:Course",
    "transient": "_transient_result:Transient",
    "diversity": "_diversity:Diversity",
    "provenance": "_result:Provenance",
}


def class_of(kind: str) -> Any:
    module, name = KINDS[kind].split(":")
    return getattr(importlib.import_module(f"tunedwaves.{module}"), name)


def kind_of(cls: type) -> str | None:
    where = f"{cls.__module__.removeprefix('tunedwaves.')}:{cls.__name__}"
    # A Density keeps its samples, not the user's function.
    where = where.replace("models.densities:Density", KINDS["density"])
    return next((kind for kind, known in KINDS.items() if known == where), None)
