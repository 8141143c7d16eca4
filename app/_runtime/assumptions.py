"""The warnings that every verb gives where the model's assumption of weak selection fails."""

from tunedwaves._runtime.warn import warn
from tunedwaves.models.errors import ModelWarning
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units

# Above this, 1 − exp(−u) and u differ by a tenth, and the branching approximation with them.
_SMALL_PROBABILITY = 0.2


def too_likely(model: Model, probability: float) -> bool:
    """With D = 1 or s = 1, the parameters are scaled ones, and u is not meant as a probability."""
    return probability >= _SMALL_PROBABILITY and bool(Units.of(model).rate != 1 or model.kernel._jumps)


def doubts_about_selection(model: Model, w_at_tip: float) -> list[str]:
    """Warn, and give the message for the notes. `w_at_tip` is in the user's units."""
    if not too_likely(model, probability := w_at_tip / model.offspring_variance):
        return []
    message = (
        f"The fixation probability at the tip is {probability:.2g}, but the model assumes that it is small. "
        "Selection is too strong for it, unless these parameters are in scaled units."
    )
    warn(message, ModelWarning)
    return [message]
