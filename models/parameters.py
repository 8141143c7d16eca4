"""A model's parameters by name, so that a sweep can vary them and a fit can free them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.errors import InputError
from tunedwaves.models.growth import Growth
from tunedwaves.models.kernels import Kernel, Sum
from tunedwaves.models.model import Model

MAX_POINTS = 100_000
# The k of `k * kernel`, for the whole kernel.
FACTOR = "kernel.factor"


def check_points(points: int, max_points: object) -> None:
    if points > (limit := checks.whole("max_points", max_points, 1)):
        raise InputError(f"{points} points are more than the limit of {limit}; max_points lifts it")


def _holders(model: Model) -> dict[str, tuple[str, Any]]:
    """Each part of the model and the field that it is in, by its kind. Repeated names are numbered from 1."""
    parts = []
    for field in dataclasses.fields(model):
        if isinstance(part := getattr(model, field.name), Kernel):
            parts += [(field.name, term._name, term) for term in part._parts]
        elif part is not None and not isinstance(part, float):
            parts.append((field.name, type(part).__name__.lower(), part))
    kinds = [kind for _, kind, _ in parts]
    return {
        kind + (str(kinds[: index + 1].count(kind)) if kinds.count(kind) > 1 else ""): (field, part)
        for index, (field, kind, part) in enumerate(parts)
    }


def _parameters_of(part: Any) -> tuple[str, ...]:
    if isinstance(part, Growth | Kernel):
        return part._parameters
    return tuple(field.name for field in dataclasses.fields(part))


def full_name(model: Model, name: object) -> str:
    """Such as "staircase.rate" for "rate", if only one part of the model has a rate."""
    known = [f"{kind}.{each}" for kind, (_, part) in _holders(model).items() for each in _parameters_of(part)]
    known += [FACTOR, "offspring_variance"]
    found = [full for full in known if name in (full, full.rpartition(".")[2])]
    if len(found) > 1:
        raise InputError(f"the model has several parameters called {name}; choose from {', '.join(found)}")
    if not found:
        raise InputError(f"the model has no parameter {name!r}; it has {', '.join(known)}")
    return found[0]


def check_axes(model: Model, vary: object, target: str, points: Any) -> dict[str, list[float]]:
    """The values of each parameter in `vary`, and last the `points` of the speed or size named `target`."""
    vary = {} if vary is None else vary
    if not isinstance(vary, Mapping):
        raise InputError(f"vary must map names to values, as in {{'rate': [1e-6, 1e-5]}}, not {vary!r}")
    if len({full_name(model, name) for name in vary}) < len(vary):
        raise InputError("two names in vary mean the same parameter")
    axes = {}
    for name, values in {**vary, target: points}.items():
        array = np.atleast_1d(checks.finite_array(name, *checks.unmasked(values)))
        if array.ndim != 1 or not array.size:
            raise InputError(f"{name} must be a number or a list of one or more numbers")
        axes[name] = array.tolist()
    return axes


def _with_parameter(model: Model, name: str, value: float) -> Model:
    if name == FACTOR:
        return dataclasses.replace(model, kernel=value * model.kernel)
    kind, _, field = name.rpartition(".")
    if not kind:
        return dataclasses.replace(model, offspring_variance=value)
    holders = _holders(model)
    where, holder = holders[kind]
    if where != "kernel":
        return dataclasses.replace(model, **{where: dataclasses.replace(holder, **{field: value})})
    parts = [
        part._with_parameter(field, value) if each == kind else part
        for each, (place, part) in holders.items()
        if place == "kernel"
    ]
    return dataclasses.replace(model, kernel=parts[0] if len(parts) == 1 else Sum(tuple(parts)))


def with_parameters(model: Model, values: Mapping[str, float]) -> Model:
    """The rate of a table, a histogram or a user's density is its total, and changing it keeps the shape."""
    named = {full_name(model, name): value for name, value in values.items()}
    # A gamma's scale is turned into its mean by the new shape, and the factor multiplies the new rates.
    for name in sorted(named, key=lambda name: (name == FACTOR, name.endswith(".scale"))):
        model = _with_parameter(model, name, named[name])
    return model
