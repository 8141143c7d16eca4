"""The model, the data and the free parameters, checked before any work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tunedwaves._inference.data import Data, Measurement, Trajectories
from tunedwaves._populations.dilution import diluted
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model, check_model
from tunedwaves.models.parameters import full_name, with_parameters
from tunedwaves.solvers.inference.priors import Prior

_MOST_FREE = 4
# These belong to the data, not to the model.
_OF_DATA = ("fixed_size", "final_size", "noise", "neutral_rate")
# An unknown noise is sought between these multiples of the changes from one assay to the next.
_NOISE_RANGE = np.array([0.03, 1.2])


def _varied(data: Data, values: Mapping[str, float]) -> Data:
    changes: dict[str, Any] = {"neutral_rate": values.get("neutral_rate", data.neutral_rate)}
    if data.dilution is None:
        changes["fixed_size"] = values.get("fixed_size", data.fixed_size)
    elif "final_size" in values:
        changes["dilution"] = replace(data.dilution, final_size=values["final_size"])
    if isinstance(data, Trajectories) and data.noise is None:
        changes["noise"] = values.get("noise")
    return replace(data, **changes)


def _check_data(data: Sequence[Data], free: Mapping[str, Any]) -> None:
    sizes: dict[str, set[float | None]] = {
        "fixed_size": {each.fixed_size for each in data if each.dilution is None},
        "final_size": {each.dilution.final_size for each in data if each.dilution},
    }
    for name, given in sizes.items():
        if name in free and (not given or len(given - {None}) > 1):
            other = " (with dilution, the size is final_size)" * (name == "fixed_size")
            raise InputError(f"{name} can be free only if the data have one {name}{other}")
    if None in sizes["fixed_size"] and "fixed_size" not in free:
        raise InputError("the data need fixed_size or dilution, unless fixed_size is free")
    neutral = [each for each in data if {"diversity", "mutations"} & {*each._observed}]
    if "neutral_rate" in free and not neutral:
        raise InputError("neutral_rate can be free only if diversity or mutations were measured")
    if "neutral_rate" not in free and any(each.neutral_rate is None for each in neutral):
        raise InputError("a diversity needs its neutral_rate, unless that is free")


def _noise_bounds(data: Sequence[Data]) -> Any:
    """None if all noise is known."""
    unknown = [
        np.diff(row[~np.isnan(row)], prepend=0)
        for each in data
        if isinstance(each, Trajectories) and each.fitness is not None and each.noise is None
        for row in each.fitness
    ]
    return _NOISE_RANGE * max(np.sqrt(np.mean(np.concatenate(unknown) ** 2)), 1e-6) if unknown else None


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    data: tuple[Data, ...]
    priors: dict[str, Prior]

    @classmethod
    def of(cls, model: Model, data: Any, free: Any) -> "Problem":
        every = tuple(data) if isinstance(data, list | tuple) else (data,)
        if not every or not all(isinstance(each, Measurement | Trajectories) for each in every):
            raise InputError("data must be a Measurement, Trajectories, or a list of them")
        for each in every:
            check_model(model, handles=("recombination" if isinstance(each, Measurement) else "epistasis",))
            if isinstance(each, Trajectories) and not model.growth._is_fitness:
                raise InputError(
                    f"Trajectories are of adaptation, which needs Linear(), not {model.growth!r}"
                )
        if all(each.dilution for each in every):
            model = diluted(model, None, every[0].dilution)
        if not isinstance(free, Mapping) or not 1 <= len(set(free) - {"noise"}) <= _MOST_FREE:
            raise InputError(
                f"free must give the bounds of 1 to {_MOST_FREE} parameters, as in {{'rate': (1e-7, 1e-4)}}"
            )
        _check_data(every, free)
        if (noise := _noise_bounds(every)) is None and "noise" in free:
            raise InputError(
                "noise can be free only for Trajectories with no noise given and no repeated assays"
            )
        try:
            names = [name if name in _OF_DATA else full_name(model, name) for name in free]
        except InputError as error:
            raise InputError(f"{error}. The data add {', '.join(_OF_DATA)}") from None
        if len(set(names)) < len(names):
            raise InputError("two names in free mean the same parameter")
        bounds = {**free} | ({} if noise is None else {"noise": free.get("noise", noise)})
        problem = cls(model, every, {name: Prior.of(name, given) for name, given in bounds.items()})
        for corner in (0, 1):
            problem.at([corner] * len(bounds))
        return problem

    def values(self, point: Any) -> dict[str, Any]:
        """At a point of the unit box, or at columns of them."""
        return {name: prior.value(u) for (name, prior), u in zip(self.priors.items(), point, strict=True)}

    def at(self, point: Any) -> tuple[Model, list[Data]]:
        values = {name: float(value) for name, value in self.values(point).items()}
        return model_with(self.model, values), [_varied(each, values) for each in self.data]


def model_with(model: Model, values: Mapping[str, float]) -> Model:
    return with_parameters(model, {name: value for name, value in values.items() if name not in _OF_DATA})
