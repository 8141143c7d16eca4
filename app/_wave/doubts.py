"""The warnings about a solved wave. Each function gives its messages too, for the notes."""

import math

from tunedwaves._runtime.assumptions import doubts_about_selection
from tunedwaves._runtime.warn import warn
from tunedwaves._wave.request import FIXED_SIZE_NOTE, Request
from tunedwaves.models.errors import AccuracyWarning, ModelWarning
from tunedwaves.solvers.steady.result import Steady
from tunedwaves.solvers.tolerances import ALLOWANCES

# Above this size_cv2, the mean of ln N no longer gives the fixed size within a few per cent of the speed.
_BURSTS = 1.75
# Nor does it below this size, in reduced units.
_SMALL_WAVE = 500.0


def shortfalls(
    request: Request, numbers: dict[str, tuple[float, float]], errors: dict[str, float], rtol: float
) -> list[str]:
    """Warn of whatever misses its tolerance without having failed the solve, as on a user's mesh."""
    floors = {"tip": request.units.length, "speed": request.units.speed}
    scales = {name: max(abs(value), floors.get(name, 0)) for name, (value, _) in numbers.items()}
    scales |= {"log_mean_size": 1, "mean_log_size": 1}
    scales |= {"log_w": ALLOWANCES["log_w"], "log_density": ALLOWANCES["log_shape"]}
    missed = [name for name, scale in scales.items() if not errors.get(name, 0) <= rtol * scale]
    if not missed:
        return []
    listed = ", ".join(f"{name} by {errors[name]:.1e}" for name in missed)
    message = f"Not everything meets rtol {rtol:g}. These may be off: {listed}."
    warn(message, AccuracyWarning)
    return [message]


def doubts_about_fixed_size(steady: Steady) -> list[str]:
    cv2, log_size = steady.higher.size_cv2, steady.mean_log_size()[0]
    if log_size > steady.log_mean_size - math.log1p(cv2) + 1e-9:
        message = (
            "At this size few mutations segregate at once, so the speed is that of isolated sweeps. "
            "That is an upper bound, which is exact only if they never meet."
        )
    elif cv2 > _BURSTS:
        message = (
            f"The tuned wave's size comes in bursts (size_cv2 is {cv2:.3g}), as between isolated sweeps and "
            "a travelling wave. The speed for a fixed size may then be too high by 10% or much more."
        )
    elif log_size < math.log(_SMALL_WAVE) - 0.01:
        message = (
            "This wave is small: N times the scale of selection, over the offspring variance, is only "
            f"{math.exp(log_size):.3g}. The speed for a fixed size may then be off by 10% or more."
        )
    else:
        return []
    message += " simulate(model, fixed_size=...) measures it."
    warn(message, ModelWarning)
    return [message]


def doubts_about_model(request: Request, steady: Steady) -> list[str]:
    """All that a verb which has solved a steady wave must say of its model and its fixed size."""
    notes = [FIXED_SIZE_NOTE, *doubts_about_fixed_size(steady)] if request.target == "fixed_size" else []
    w = math.exp(steady.first.log_w(steady.first.tip)) * request.units.rate
    return notes + doubts_about_selection(request.model, w)
