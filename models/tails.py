"""Whether it matters that the endless tail of a law was cut off.

A jump by y that was dropped would have given its carrier a fixation probability of g(y)/b at most, and its
fixation would have moved the wave by y at most. Summed over all who can take it, this bounds the speed that
the tail could add.
"""

import math

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.distribution import Distribution, advice_to_end
from tunedwaves.models.errors import AccuracyWarning, warn
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units

# In waves above this ln N, a jump from the bulk falls short of the tip. It then gains about exp(ky), where k
# is the slope of the nose. A heavy tail, which sets that slope itself, has long been flagged by then.
_LONG_WAVE = 100.0
# The share of its speed by which a cut may change a deterministic wave.
_UNFELT = 0.01


def _cut_laws(model: Model) -> list[Distribution]:
    laws = [part for part in model.kernel._jumps if isinstance(part, Distribution)]
    return [part for part in laws if len(part._lost_gains[0])]


def _lost_gains(model: Model) -> tuple[Floats, Floats]:
    effects, rates = np.hstack([part._lost_gains for part in _cut_laws(model)])
    return effects, rates


def _added_speed(model: Model, speed: float | None, log_odds: Floats) -> float:
    """As a share of the speed that selection adds. The odds are against those of a neutral mutation."""
    effects, rates = _lost_gains(model)
    excess = 0.0 if speed is None else abs(speed - float(model.kernel._cumulant(0.0, 1)))
    scale = excess or float(model.kernel._cumulant(0.0, 2)) / Units.of(model).length
    return float(np.exp(np.minimum(np.log(rates * effects + 1e-320) + log_odds, 300)).sum() / scale)


def _log_odds_in_nose(model: Model, speed: float) -> Floats:
    return Frame.of(model.growth, model.kernel, speed).saddle * _lost_gains(model)[0]


def lost_speed(model: Model, speed: float | None, log_size: float) -> float:
    """The bound, as a share of the speed that selection adds. Without a speed, the kernel gives the scale."""
    if not _cut_laws(model):
        return 0.0
    growth, effects = model.growth, _lost_gains(model)[0]
    rates = np.maximum(growth(effects) if math.isinf(growth._peak) else growth._peak, Units.of(model).rate)
    log_odds = log_size + np.log(rates / model.offspring_variance)
    if growth._endless_bulk and speed:
        # Behind a front stand Ng/v individuals in each length, and those within y of it can jump it too.
        log_odds = log_odds + np.log1p(rates * effects / abs(speed))
    if speed is not None and log_size > _LONG_WAVE:
        log_odds = np.minimum(log_odds, np.maximum(_log_odds_in_nose(model, speed), _LONG_WAVE))
    return _added_speed(model, speed, log_odds)


def feels_a_cut(model: Model, speed: float) -> bool:
    """Whether a deterministic wave of this speed does, which uses every tail, however rare."""
    if not _cut_laws(model):
        return False
    return _added_speed(model, speed, np.minimum(_log_odds_in_nose(model, speed), _LONG_WAVE)) > _UNFELT


def doubts_about_tails(model: Model, speed: float | None, log_size: float, rtol: float = 1e-3) -> list[str]:
    """Warn unless the tails are known not to matter, and give the message for the notes."""
    if not (share := lost_speed(model, speed, log_size)) > rtol:
        return []
    part = max(_cut_laws(model), key=lambda each: each._lost_gains[1] @ each._lost_gains[0] ** 2)
    cut = part._lost_gains[0][0]
    harm = (
        f"change the speed by up to {share:.1g} of itself" if share < 1 else "make this answer wholly wrong"
    )
    message = (
        f"The endless tail of {part.law!r} was cut off at about {cut:.2g}, and at this size the jumps beyond "
        f"could {harm}. To keep them, {advice_to_end(10 * cut)}."
    )
    warn(message, AccuracyWarning)
    return [message]
