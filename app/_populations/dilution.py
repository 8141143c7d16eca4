"""What the verbs of real populations do with `dilution=`."""

from dataclasses import replace
from typing import Any

from tunedwaves.models.errors import InputError
from tunedwaves.models.experiments import SerialDilution
from tunedwaves.models.model import Model, _Unstated


def diluted(model: Model, fixed_size: Any, dilution: object) -> Model:
    """Checks that there is one of the two. A transfer has a variance of 1, unless the user states another."""
    if (fixed_size is None) == (dilution is None):
        raise InputError(
            "give either fixed_size or dilution=SerialDilution(final_size, factor), but not both"
        )
    if dilution is None:
        return model
    if not isinstance(dilution, SerialDilution):
        raise InputError(f"dilution must be SerialDilution(final_size, factor), not {dilution!r}")
    if not model.growth._is_fitness:
        raise InputError(f"dilution is for adaptation; with {model.growth!r}, give a fixed_size")
    return replace(model, offspring_variance=1) if isinstance(model.offspring_variance, _Unstated) else model
