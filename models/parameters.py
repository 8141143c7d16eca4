"""A model's parameters by name, so that a sweep can vary them."""

import dataclasses
import math
from typing import Any

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.densities import Sampled
from tunedwaves.models.errors import InputError
from tunedwaves.models.kernels import Sum, Tabulated
from tunedwaves.models.model import Model

MAX_POINTS = 100_000


def check_points(points: int, max_points: object) -> None:
    if points > (limit := checks.whole("max_points", max_points, 1)):
        raise InputError(f"{points} points are more than the limit of {limit}; max_points lifts it")


def _holders(model: Model) -> dict[str, Any]:
    """The growth law and each kernel, under the name of its class. Repeated names are numbered from 1."""
    parts = (model.growth, *model.kernel._parts)
    kinds = [_kind(part) for part in parts]
    return {
        kind + (str(kinds[: index + 1].count(kind)) if kinds.count(kind) > 1 else ""): part
        for index, (kind, part) in enumerate(zip(kinds, parts, strict=True))
    }


def _kind(part: object) -> str:
    if isinstance(part, Tabulated):
        return "table"
    return "density" if isinstance(part, Sampled) else type(part).__name__.lower()


def _names(part: Any) -> list[str]:
    if isinstance(part, Tabulated | Sampled):
        return ["rate"]
    return [field.name for field in dataclasses.fields(part)]


def full_name(model: Model, name: object) -> str:
    """Such as "staircase.rate" for "rate", if only one part of the model has a rate."""
    known = [f"{kind}.{each}" for kind, part in _holders(model).items() for each in _names(part)]
    known.append("offspring_variance")
    found = [full for full in known if name in (full, full.rpartition(".")[2])]
    if len(found) > 1:
        raise InputError(f"the model has several parameters called {name}; choose from {', '.join(found)}")
    if not found:
        raise InputError(f"the model has no parameter {name!r}; it has {', '.join(known)}")
    return found[0]


def _changed(part: Any, name: str, value: float) -> Any:
    if not isinstance(part, Tabulated | Sampled):
        return dataclasses.replace(part, **{name: value})
    factor = checks.parameter("rate", value) / part._total_rate
    if isinstance(part, Tabulated):
        return Tabulated(part.effects, factor * np.array(part.rates))
    return Sampled(part.edges, tuple(tuple(each + math.log(factor) for each in row) for row in part.logs))


def with_parameter(model: Model, name: str, value: float) -> Model:
    """The rate of a table or of a user's density is its total, and changing it keeps the shape."""
    kind, _, field = full_name(model, name).rpartition(".")
    if not kind:
        return dataclasses.replace(model, offspring_variance=value)
    holders = _holders(model)
    growth, *kernels = (holders | {kind: _changed(holders[kind], field, value)}).values()
    kernel = kernels[0] if len(kernels) == 1 else Sum(tuple(kernels))
    return dataclasses.replace(model, growth=growth, kernel=kernel)
