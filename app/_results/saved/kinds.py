"""The only classes that a result file can hold, under names that never change.

A public dataclass has its own name in lower case. `KINDS` names the private ones.

A file stores a dataclass's fields by name. So that old files keep opening, a field that is added to one of
these classes needs a default, and one that is renamed needs an entry in `FIELDS`.
"""

import dataclasses
import importlib
from typing import Any

import tunedwaves

# Name in the file → "module:Class" within this package. A module is imported only when a file needs it.
KINDS = {
    "sum": "models.kernels:Sum",
    # A Density keeps its samples, not the user's function.
    "density": "models.densities:Sampled",
    "law": "models.laws:Law",
    "curve": "models.curves:Curve",
    "growth_with_cost": "models.growth:GrowthWithCost",
    "frame": "models.frame:Frame",
    "units": "models.units:Units",
    "piecewise": "fem.fields:Piecewise",
    "wedge_gauge": "fem.wedge.gauge:Gauge",
    "wedge_field": "fem.wedge.fields:WedgeField",
    "wedge_moments": "solvers.wedge.result:WedgeMoments",
    "ridges": "fem.pair.fields:Ridges",
    "scattered_ridges": "fem.pair.scattered:ScatteredRidges",
    "spread": "fem.pair.fields:Spread",
    "first_jumps": "fem.pair.singularities:FirstJumps",
    "kink": "fem.pair.singularities:Kink",
    "creased": "fem.pair.singularities:SubtractedSingularity",
    "pair_moments": "solvers.pair.result:PairMoments",
    "first_order": "solvers.line.result:FirstOrder",
    "steady": "solvers.steady.result:Steady",
    "eigenmode": "solvers.spectrum.result:Eigenmode",
    "mode": "_spectrum.result:Mode",
    "schedule": "_time.schedule:Schedule",
    "strand": "solvers.time.problem:Subpopulation",
    "time_problem": "solvers.time.problem:Problem",
    "snapshot": "solvers.time.result:Snapshot",
    "time_pairs": "solvers.time.result:Pairs",
    "course": "solvers.time.result:Trajectory",
    "provenance": "_results.content:Provenance",
}


# A field's name in the code → its name in the file, where they differ.
FIELDS = {"subpopulations": "strands", "_trajectory": "_course", "subtracted": "creased"}


def class_of(kind: str) -> Any:
    """None if this release has no such kind."""
    if kind in KINDS:
        module, name = KINDS[kind].split(":")
        return getattr(importlib.import_module(f"tunedwaves.{module}"), name)
    names = (name for name in tunedwaves.__all__ if name.lower() == kind and name != kind)
    return next(filter(dataclasses.is_dataclass, (getattr(tunedwaves, name) for name in names)), None)


def kind_of(cls: type) -> str | None:
    name = cls.__name__
    if name in tunedwaves.__all__ and getattr(tunedwaves, name) is cls:
        return name.lower()
    where = f"{cls.__module__.removeprefix('tunedwaves.')}:{name}"
    return next((kind for kind, known in KINDS.items() if known == where), None)
