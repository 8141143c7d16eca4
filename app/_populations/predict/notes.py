"""What a prediction says of itself: how it was made, and whatever is doubtful."""

import math

from tunedwaves._populations.recombining.estimate import notes_on_linkage
from tunedwaves._runtime.assumptions import doubts_about_selection, too_likely
from tunedwaves._wave.fixed_size import PopulationForecast, missed_targets
from tunedwaves.models.bars import doubts_about_bars
from tunedwaves.models.errors import AccuracyWarning, ModelWarning, warn
from tunedwaves.models.model import Model
from tunedwaves.models.tails import doubts_about_tails

_BARS = (
    "Each error is the half-width of the range that holds nine times in ten, and includes the method's own."
)
_NOISY = 'Simulated numbers are noisy, and not smooth in the parameters: to fit them, give method="theory".'
_THEORIES = {
    "balance": "Kimura's rates under background selection",
    "sweeps": "successive sweeps with clonal interference",
    "wave": "the tuned wave of order 1 that stands for this size",
}
# A theory with less weight than this is not named.
_MINOR = 0.1

type _Solved = list[tuple[Model, float, PopulationForecast]]


def notes_on(
    populations: list[tuple[Model, float]], found: list[PopulationForecast | str], method: str
) -> list[str]:
    """It warns of the doubts too. A point that failed is its message."""

    def where(count: int) -> str:
        return "" if len(found) == 1 else f" at {count} of {len(found)} points"

    solved = [
        (*asked, each) for asked, each in zip(populations, found, strict=True) if not isinstance(each, str)
    ]
    notes, doubts = [], []
    if shares := [each.shares for *_, each in solved if each.method == "theory"]:
        used = [
            text for kind, text in _THEORIES.items() if any(each.get(kind, 0) > _MINOR for each in shares)
        ]
        notes.append(f"This is an approximation{where(len(shares))}, by {', and by '.join(used)}.")
    if simulated := len(solved) - len(shares):
        why = ", because no theory is accurate enough there" if method == "auto" else ""
        notes.append(f"The population was simulated{where(simulated)}{why}. {_NOISY}")
    notes += notes_on_linkage([each for *_, each in solved])
    if rough := [each for *_, each in solved if not each.is_accurate]:
        doubts.append(f"The prediction is rough{where(len(rough))}: {missed_targets(rough[0])}.")
    if failures := [each for each in found if isinstance(each, str)]:
        doubts.append(f"There is no prediction{where(len(failures))}. The first reason: {failures[0]}")
    for doubt in doubts:
        warn(doubt, AccuracyWarning)
    if solved:
        model, _, strongest = max(solved, key=lambda point: point[2].winners / point[0].offspring_variance)
        doubts += doubts_about_selection(model, 2 * strongest.winners) or _too_brief(solved)
        doubts += _of_numbers(solved)
    return [*notes, _BARS, *doubts]


def _too_brief(solved: _Solved) -> list[str]:
    for model, _, each in solved:
        if too_likely(model, 1 / (time := each.forecast.values["pair_time"])):
            message = (
                f"The pair time is only {time:.2g}, but the model assumes that it spans many generations. "
                "The population is too small or selection too strong for it, unless these are scaled units."
            )
            warn(message, ModelWarning)
            return [message]
    return []


def _of_numbers(solved: _Solved) -> list[str]:
    """Of the first point that has any: a tail that was cut off, or a bar as wide as its value."""
    for model, size, each in solved:
        forecast = each.forecast
        # Less than one substitution in a pair time is as good as none.
        scales = {"speed": forecast.scale("speed"), "substitution_rate": 1 / forecast.values["pair_time"]}
        doubts = doubts_about_tails(model, forecast.values["speed"], math.log(size))
        if doubts := doubts + doubts_about_bars(forecast.values, forecast.errors, scales):
            return doubts
    return []
