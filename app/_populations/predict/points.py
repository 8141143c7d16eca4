"""The populations that one call of `predict` asks about."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tunedwaves._populations.recombining.estimate import check_population
from tunedwaves._wave.fixed_size import check_size
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model
from tunedwaves.models.parameters import check_axes, check_points, with_parameters


@dataclass(frozen=True, eq=False)
class Points:
    """`columns` holds each point's varied parameters, or its place among the `models`, and last its size."""

    model: Model
    models: tuple[Model, ...]
    columns: dict[str, list[float]]
    # The arguments that would repeat the call, and whether its numbers are arrays.
    asked: dict[str, Any]
    many: bool

    @classmethod
    def of(cls, model: Any, vary: Any, fixed_size: Any, max_points: int) -> "Points":
        listed = isinstance(model, list | tuple | np.ndarray)
        models = tuple(map(check_population, model if listed else [model]))
        if not models:
            raise InputError("the list of models is empty")
        axes = check_axes(models[0], vary, "fixed_size", fixed_size)
        *varied, _ = axes
        sizes, many = axes["fixed_size"], listed or bool(vary) or np.ndim(fixed_size) > 0
        check_points(len(models) if listed else math.prod(map(len, axes.values())), max_points)
        if not listed:
            columns = dict(
                zip(axes, map(list, zip(*itertools.product(*axes.values()), strict=True)), strict=True)
            )
        elif varied:
            raise InputError("give a list of models or vary, not both")
        elif len(sizes) not in (1, len(models)):
            raise InputError(f"{len(models)} models need one fixed_size, or one each, not {len(sizes)}")
        elif len({each.growth._is_fitness for each in models}) > 1:
            raise InputError("the models of a list must all adapt, or all invade")
        else:
            columns = {"model": list(range(len(models))), "fixed_size": sizes * (len(models) // len(sizes))}
        asked = {
            "vary": {name: axes[name] for name in varied} or None,
            "fixed_size": sizes if many else sizes[0],
        }
        points = cls(models[0], models if listed else (), columns, asked, many)
        _ = points.populations
        return points

    @cached_property
    def populations(self) -> list[tuple[Model, float]]:
        *_, sizes = self.columns.values()
        varied = {name: each for name, each in self.columns.items() if name != "fixed_size"}
        models = self.models or varied_models(self.model, varied, len(sizes))
        for each in models:
            if each.growth._endless_bulk:
                # An invasion that never moves says so here.
                _ = each.speed_range
        return [(each, check_size(each, size)) for each, size in zip(models, sizes, strict=True)]


def varied_models(model: Model, columns: dict[str, Any], count: int) -> tuple[Model, ...]:
    rows = zip(*columns.values(), strict=True) if columns else [()] * count
    return tuple(with_parameters(model, dict(zip(columns, row, strict=True))) for row in rows)
