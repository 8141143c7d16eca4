"""The warnings about a solved wave. Each function gives its messages too, for the notes."""

import math

from tunedwaves._runtime.assumptions import doubts_about_selection
from tunedwaves._wave.fixed_size import PopulationForecast, missed_targets
from tunedwaves._wave.request import FIXED_SIZE_NOTE, Request
from tunedwaves.models.errors import AccuracyWarning, warn
from tunedwaves.models.tails import doubts_about_tails
from tunedwaves.solvers.moments import LEAST_CV2, LEAST_THIRD_CUMULANT
from tunedwaves.solvers.steady.result import Steady
from tunedwaves.solvers.tolerances import ALLOWANCES


def shortfalls(
    request: Request, numbers: dict[str, tuple[float, float]], errors: dict[str, float], rtol: float
) -> list[str]:
    """Warn of whatever misses its tolerance without having failed the solve, as on a user's mesh."""
    floors = {"tip": request.units.length, "speed": request.units.speed, "growth_offset": request.units.rate}
    if "size_cv2" in numbers:
        cv2 = max(numbers["size_cv2"][0], 1e-100)
        floors |= {"size_cv2": LEAST_CV2, "size_skewness": max(cv2**0.5, LEAST_THIRD_CUMULANT / cv2**1.5)}
    scales = {name: max(abs(value), floors.get(name, 0)) for name, (value, _) in numbers.items()}
    scales |= {"log_mean_size": 1}
    scales |= {"log_w": ALLOWANCES["log_w"], "log_density": ALLOWANCES["log_shape"]}
    missed = [name for name, scale in scales.items() if not errors.get(name, 0) <= rtol * scale]
    if not missed:
        return []
    listed = ", ".join(f"{name} by {errors[name]:.1e}" for name in missed)
    message = f"Not everything meets rtol {rtol:g}. These may be off: {listed}."
    warn(message, AccuracyWarning)
    return [message]


def _doubts_about_prediction(found: PopulationForecast) -> list[str]:
    if found.is_accurate:
        return []
    message = f"The prediction for this size is rough: {missed_targets(found)}."
    warn(message, AccuracyWarning)
    return [message]


def doubts_about_model(request: Request, steady: Steady, rtol: float = 1e-3) -> list[str]:
    """All that a verb which has solved a steady wave must say of its model and its fixed size."""
    fixed = request.target == "fixed_size"
    notes = [FIXED_SIZE_NOTE, *_doubts_about_prediction(request.prediction)] if fixed else []
    w = math.exp(steady.first.log_w(steady.first.tip)) * request.units.rate
    speed = steady.first.frame.speed * request.units.speed + request.model.kernel._drift
    notes += doubts_about_tails(request.model, speed, steady.log_mean_size + request.log_size_unit, rtol)
    return notes + doubts_about_selection(request.model, w)
