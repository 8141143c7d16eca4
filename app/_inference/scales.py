"""The scales on which laboratories report fitness, as gains in log growth per generation."""

import math

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

_SCALES = {
    "gain": "a gain in log growth per generation",
    "relative": "a ratio of growth per generation, whose logarithm is the gain",
    "per_cycle": "the change in the log ratio of the competitors over one assay",
    "malthusian": "a ratio of Malthusian rates, in an assay that starts from equal numbers",
}
# The model's ancestor has the gain 0. Assays of it may be this far off, and no early gain is much larger.
_BASELINE, _LARGEST_EARLY_GAIN = 0.02, 0.4


def _from_malthusian(ratios: Floats, factor: float) -> Floats:
    """The ancestor grows by e^m and the other by e^(Wm), and together they grow by the factor."""
    from scipy.optimize import newton

    def excess(rate: Floats) -> Floats:
        return np.logaddexp(rate, known * rate) - math.log(2 * factor)

    known = np.nan_to_num(ratios, nan=1.0)
    return (ratios - 1) * newton(excess, math.log(2 * factor) / np.maximum(known, 1)) / math.log2(factor)


def as_gains(values: Floats, scale: object, factor: object) -> tuple[Floats, str]:
    """The gains, and a few words on what they are from. In an assay, the culture grows by the `factor`."""
    if not isinstance(scale, str) or scale not in _SCALES:
        choices = "; ".join(f"scale={name} for {meaning}" for name, meaning in _SCALES.items())
        raise InputError(f"say what fitness means in the table: give {choices}")
    if scale in ("relative", "malthusian") and (values <= 0).any():
        raise InputError(f"with scale={scale} the ancestor is at 1, but a fitness is {np.nanmin(values):g}")
    if scale in ("gain", "relative"):
        return values if scale == "gain" else np.log(values), _SCALES[scale]
    if factor is None:
        raise InputError(
            f"scale={scale} needs dilution, or assay_factor: how many times an assay's culture grows"
        )
    growth = checks.within("assay_factor", factor, 1.01, 1e12)
    gains = values / math.log2(growth) if scale == "per_cycle" else _from_malthusian(values, growth)
    return gains, f"{_SCALES[scale]}; an assay grows {growth:g}-fold"


def check_scale(times: Floats, gains: Floats) -> list[str]:
    """Doubts about gains that do not start from 0. `times` is broadcast against them."""
    times, gains = np.broadcast_to(times, gains.shape)[~np.isnan(gains)], gains[~np.isnan(gains)]
    if not gains.size:
        return []
    first = gains[times == times.min()]
    limit = _BASELINE + 3 * first.std() / math.sqrt(len(first)) if times.min() == 0 else _LARGEST_EARLY_GAIN
    if abs(first.mean()) <= limit:
        return []
    return [
        f"the gain per generation is {first.mean():.3g} at generation {times.min():g}, but the "
        "ancestor's must be 0; check the scale of fitness, and that it is taken against the ancestor"
    ]
