"""The only classes that a result file can hold, under names that never change.

A file stores a dataclass's fields by name. So that old files keep opening, a field that is added to one of
these classes needs a default, and one that is renamed needs an entry in `FIELDS`.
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
    "wedge_gauge": "fem.wedge.gauge:Gauge",
    "wedge_field": "fem.wedge.fields:WedgeField",
    "wedge_moments": "solvers.wedge.result:WedgeMoments",
    "ridges": "fem.pair.fields:Ridges",
    "spread": "fem.pair.fields:Spread",
    "first_jumps": "fem.pair.singularities:FirstJumps",
    "kink": "fem.pair.singularities:Kink",
    "creased": "fem.pair.singularities:SubtractedSingularity",
    "pair_moments": "solvers.pair.result:PairMoments",
    "first_order": "solvers.line.result:FirstOrder",
    "steady": "solvers.steady.result:Steady",
    "eigenmode": "solvers.spectrum.result:Eigenmode",
    "wave": "_wave.result:Wave",
    "mode": "_spectrum.result:Mode",
    "spectrum": "_spectrum.result:Spectrum",
    "refinement": "_studies.refine.verb:Refinement",
    "sweep": "_studies.sweep.result:Sweep",
    "simulation": "_stochastic.simulate.result:Simulation",
    "fixation": "_stochastic.fixation.result:Fixation",
    "validation": "_stochastic.validate.result:Validation",
    "schedule": "_time.schedule:Schedule",
    "strand": "solvers.time.problem:Subpopulation",
    "time_problem": "solvers.time.problem:Problem",
    "snapshot": "solvers.time.result:Snapshot",
    "time_pairs": "solvers.time.result:Pairs",
    "course": "solvers.time.result:Trajectory",
    "transient": "_time.transient.result:Transient",
    "diversity": "_time.diversity.verb:Diversity",
    "provenance": "_results.base:Provenance",
}


# A field's name in the code → its name in the file, where they differ.
FIELDS = {"subpopulations": "strands", "_trajectory": "_course", "subtracted": "creased"}


def class_of(kind: str) -> Any:
    module, name = KINDS[kind].split(":")
    return getattr(importlib.import_module(f"tunedwaves.{module}"), name)


def kind_of(cls: type) -> str | None:
    where = f"{cls.__module__.removeprefix('tunedwaves.')}:{cls.__name__}"
    # A Density keeps its samples, not the user's function.
    where = where.replace("models.densities:Density", KINDS["density"])
    return next((kind for kind, known in KINDS.items() if known == where), None)
