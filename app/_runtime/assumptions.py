"""The warnings that every verb gives where the model's assumption of weak selection fails."""

import functools
from collections.abc import Callable

import numpy as np

from tunedwaves.models.errors import ConvergenceError, InputError, ModelWarning, warn
from tunedwaves.models.kernels import Atoms
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units

# Above this, 1 − exp(−u) and u differ by a tenth, and the branching approximation with them.
_SMALL_PROBABILITY = 0.2
# With an operator of any shape, rates above this are taken to be in scaled units.
_SCALED_RATE = 0.1
# Published laws of s put a few per cent of the mutations beyond this, and laws of 2Ns a large part.
_BEYOND_ANY_EFFECT, _MANY_MUTATIONS = 5.0, 0.1


def too_likely(model: Model, probability: float) -> bool:
    """With D = 1 or s = 1, the parameters are scaled ones, and u is not meant as a probability."""
    if probability < _SMALL_PROBABILITY:
        return False
    if not model.growth._in_closed_form or model.kernel._factors:
        return Units.of(model).rate < _SCALED_RATE
    return bool(Units.of(model).rate != 1 or model.kernel._jumps)


def population_scaled_effects(model: Model) -> str:
    """The message for effects that look like 2Ns or 4Ns, or else nothing."""
    jumps, limit = model.kernel._jumps, _BEYOND_ANY_EFFECT * model.growth._lethal_cost
    for part in jumps:
        if np.abs(part._support).max() <= limit:
            continue
        effects, rates = part._quadrature(np.array([-limit, limit]))
        large = np.abs(effects) > limit
        # One huge cost beside other effects is how a lethal is written.
        if (
            isinstance(part, Atoms)
            and effects[0] < 0
            and len(effects) + len(jumps) + bool(model.kernel._diffusion) > 2
        ):
            large[0] = False
        if (share := rates[large].sum() / rates.sum()) > _MANY_MUTATIONS:
            return (
                f"In {part!r}, {share:.0%} of the effects are larger than {limit:g}. They look "
                "like 2Ns or 4Ns, but an effect is s itself, per generation, and -1 is lethal. Divide them "
                "by the 2N or 4N of their source, unless these parameters are in scaled units."
            )
    return ""


def naming_scaled_effects[**P, R](verb: Callable[P, R]) -> Callable[P, R]:
    """For a verb. Effects in the wrong units are the likely cause of a failure, which ends it unwarned."""

    @functools.wraps(verb)
    def guarded(*args: P.args, **options: P.kwargs) -> R:
        try:
            return verb(*args, **options)
        except (InputError, ConvergenceError) as error:
            model = args[0] if args else options.get("model")
            message = population_scaled_effects(model) if isinstance(model, Model) else ""
            if message in str(error):
                raise
            raise type(error)(f"{error}. {message}") from None

    return guarded


def doubts_about_selection(model: Model, w_at_tip: float) -> list[str]:
    """Warn, and give the message for the notes. `w_at_tip` is in the user's units."""
    if message := population_scaled_effects(model):
        warn(message, ModelWarning)
        return [message]
    if not too_likely(model, probability := w_at_tip / model.offspring_variance):
        return []
    message = (
        f"The fixation probability at the tip is {probability:.2g}, but the model assumes that it is small. "
        "Selection is too strong for it, unless these parameters are in scaled units."
    )
    warn(message, ModelWarning)
    return [message]
