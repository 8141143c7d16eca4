"""What the verbs of real populations do with `dilution=`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.models.experiments import SerialDilution
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model, _Unstated

# A larger share of the speed, if the effective size misses it, is worth a warning.
_NOTED = 0.03
_AFFECTED = {"speed", "fitness_variance", "substitution_rate", "pair_time", "settling_time"}


def diluted(model: Model, fixed_size: Any, dilution: object) -> Model:
    """Checks that there is one of the two. A transfer has a variance of 1, unless the user states another."""
    if (fixed_size is None) == (dilution is None):
        raise InputError(
            "give either fixed_size or dilution=SerialDilution(final_size, factor), but not both"
        )
    if dilution is None or not isinstance(model, Model):
        return model
    if not isinstance(dilution, SerialDilution):
        raise InputError(f"dilution must be SerialDilution(final_size, factor), not {dilution!r}")
    if not model.growth._is_fitness:
        raise InputError(f"dilution is for adaptation; with {model.growth!r}, give a fixed_size")
    return replace(model, offspring_variance=1) if isinstance(model.offspring_variance, _Unstated) else model


def steady_size(model: Any, fixed_size: Any, dilution: SerialDilution | None) -> tuple[Any, Any]:
    """The model, or list of them, and the fixed size that stand for any dilution in a steady state."""
    if isinstance(model, list | tuple | np.ndarray):
        model = [diluted(each, fixed_size, dilution) for each in model]
    else:
        model = diluted(model, fixed_size, dilution)
    return model, fixed_size if dilution is None else dilution.effective_size


def after_dilution[R](result: R, models: Sequence[Model], dilution: SerialDilution | None) -> R:
    """The result at the `steady_size`, with what that leaves out in its errors. Each point has a model."""
    if dilution is None:
        return result
    found: Any = result
    points = zip(models, np.ravel(found.speed), np.ravel(found.pair_time), strict=True)
    shares = np.reshape([_cycle_error(dilution, *point) for point in points], np.shape(found.speed))
    errors = dict(found.errors)
    for name in errors.keys() & _AFFECTED:
        errors[name] = errors[name] + shares * np.abs(getattr(found, name))
        errors[name] = errors[name] if shares.ndim else float(errors[name])
    notes = [f"The dilution was taken as its effective size, {dilution.effective_size:.4g}."]
    if (share := shares.max()) > _NOTED:
        notes.append(
            f"Gains this large feel the cycle itself, which lowers the speed by about {share:.0%}. "
            "The errors include that, and evolve follows the cycle."
        )
        warn(notes[-1], AccuracyWarning)
    changed: R = replace(found, dilution=dilution, errors=errors, notes=(*found.notes, *notes))
    return changed


def _cycle_error(dilution: SerialDilution, model: Model, speed: float, pair_time: float) -> float:
    """Winners lead by about the gain in a pair time, and establish less often than at the effective size."""
    size, speed = dilution.effective_size / model.offspring_variance, speed - model.kernel._drift
    if not speed > 0:
        return 0.0
    frame, late = Frame.of(model.growth, model.kernel, 0.0), dilution._lag * speed * pair_time
    effects, rates = frame.mutations() if frame.jumps else np.empty((2, 0))
    unhindered = 2 * size * (rates @ np.maximum(effects, 0) ** 2 + frame.diffusion)
    # The speed goes as N for isolated sweeps, and about as ln N in a wave.
    elasticity = max(speed / max(unhindered, speed), 1 / math.log(math.e + size * speed * pair_time))
    return -math.expm1(-elasticity * math.log(1 + late * (1 + late / 2)))
