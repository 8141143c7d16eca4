"""The names of quantities on the axes of pictures, with their units. Time is counted in generations."""

from tunedwaves.models.model import Model

_LABELS = {
    "x": "{coordinate} $x$ ({unit})",
    "y": "{coordinate} $y$ ({unit})",
    "effect": "effect of a new mutation ({unit})",
    "fixed_effect": "effect of a fixed mutation ({unit})",
    "tip": "{coordinate} of the tip ({unit})",
    "speed": "speed $v$ ({measure} / generation)",
    "density": r"mean density $\bar c$ (individuals / {measure})",
    "snapshot": "density $c$ (individuals / {measure})",
    "w": "$w$ (per generation)",
    "control": r"control $\gamma$ (per generation)",
    "growth_offset": "growth offset (per generation)",
    "time": "time (generations)",
    "pair_time": "pair time $T_2$ (generations)",
    "decay_time": "slowest decay times (generations)",
    "size": "size $N$ (individuals)",
    "fixed_size": "fixed size $N$ (individuals)",
    "mean_size": r"mean size $\bar N$ (individuals)",
    "log_mean_size": r"$\ln \bar N$ ($\bar N$ in individuals)",
    "size_cv2": r"Var $N$ / $\bar N^2$",
    "substitution_rate": "substitutions per generation",
    "rate": "rate (per generation)",
    "s": "$s$ (per generation)",
    "height": "height (per generation)",
    "mean": "mean effect ({unit})",
    "scale": "scale of the effects ({unit})",
    "width": "width ({unit})",
    "D": "$D$ ({measure}² / generation)",
    "velocity": "drift ({measure} / generation)",
    "map_length": "map length (Morgans)",
    "strength": "strength of diminishing returns (generations)",
}


def axis_label(name: str, model: Model) -> str:
    """Of a quantity, or of a parameter such as "staircase.rate". One without a unit keeps its name."""
    owner, _, quantity = name.rpartition(".")
    coordinate = model.growth._coordinate
    measure, unit = ("fitness", "per generation") if coordinate == "fitness" else ("length", "length")
    text = _LABELS.get(quantity, quantity)
    for key, word in {"coordinate": coordinate, "measure": measure, "unit": unit}.items():
        text = text.replace(f"{{{key}}}", word)
    return f"{owner}: {text}" if owner else text
