"""The usual formulas for the speed at a fixed size, to set beside `solve`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from tunedwaves.models import checks, formulas
from tunedwaves.models.frame import Frame
from tunedwaves.models.kernels import Atoms
from tunedwaves.models.model import Model, check_model
from tunedwaves.models.tails import feels_a_cut
from tunedwaves.models.units import Units

# The most by which a front may lag, as a share of its range of speeds, for the lag to be a small correction.
_SMALL_LAG = 0.25
# The source and the range of each.
_ABOUT = {
    "isolated_sweeps": (
        "Kimura's fixation probability, summed over the effects",
        "fewer than one other mutation arises and takes hold while one fixes; always an upper bound",
    ),
    "desai_fisher": (
        "Desai and Fisher, Genetics 176:1759 (2007)",
        "one beneficial effect s with U < s/10, NU > 1 (N over the offspring variance), and a speed below s²",
    ),
    "cutoff": (
        "the leading order of the cutoff theory of Tsimring, Levine and Kessler (1996)",
        "large ln N and frequent small effects: a speed well above the square of an effect that fixes",
    ),
    "brunet_derrida": (
        "Brunet and Derrida, Physical Review E (1997)",
        "invasions with ln N well above π, a front nearly as fast as the deterministic one, and "
        "dispersal whose tail falls at least exponentially",
    ),
}


@dataclass(frozen=True)
class SpeedFormula:
    """A formula's `speed`, where it comes from, and whether the model lies in its `range`."""

    speed: float
    in_range: bool
    source: str
    range: str


def speed_formulas(model: Model, *, fixed_size: float) -> dict[str, SpeedFormula]:
    """The classical estimates of the speed that have a value for this model, by name.

    For adaptation they are isolated_sweeps, desai_fisher and cutoff, and for invasion brunet_derrida. A speed
    is NaN if it would be set by where an endless tail of effects was cut off.
    """
    units = Units.of(check_model(model))
    size = checks.within("fixed_size", fixed_size, 1e-100, 1e300) * units.rate / model.offspring_variance
    # A kernel that has no wave at any speed says so here.
    _ = model.speed_range
    reduced = units.reduce(model)
    frame = Frame.of(reduced.growth, reduced.kernel, 0.0)
    found = {}
    for name, reduced_speed, in_range in (*_adaptation(frame, size), *_invasion(frame, size)):
        speed = reduced_speed * units.speed + model.kernel._drift
        # But for Kimura's, the formulas expand about a deterministic wave.
        if name != "isolated_sweeps" and feels_a_cut(
            model, model.speed_range[1] if name == "brunet_derrida" else speed
        ):
            speed, in_range = math.nan, False
        found[name] = SpeedFormula(speed, bool(in_range), *_ABOUT[name])
    return found


def _adaptation(frame: Frame, size: float) -> Iterator[tuple[str, float, bool]]:
    """The unit of x is the typical effect, unless mutations are so frequent that they act as diffusion."""
    if not frame.is_adaptation:
        return
    sweeps, log_size = formulas.sweep_speed(frame, size), math.log(2 * size)
    # Each sweep takes about this long, whether selection or drift carries it.
    duration = min(2 * size, 2 * math.log1p(2 * size))
    variance = size * float(frame.symbol(0.0, 2))
    yield "isolated_sweeps", sweeps, variance * duration < 1
    if not frame.diffusion and all(isinstance(part, Atoms) for part in frame.jumps):
        effects = {effect for part in frame.jumps for effect in part._support}
        rate, effect = frame.jump_rate, max(effects)
        if (
            len(effects) == 1
            and effect > rate
            and (speed := formulas.desai_fisher_speed(rate, effect, size)) > 0
        ):
            yield "desai_fisher", speed, rate < effect / 10 and size * rate > 1 and speed < effect**2
    if log_size > 0:
        speed = formulas.cutoff_speed(frame, size)
        # The effects that count are those that fix, which can be far larger than the typical ones.
        k = replace(frame, speed=speed).saddle
        effect_squared = sum(float(part._cumulant(k, 4)) for part in frame.jumps) / float(frame.symbol(k, 2))
        yield "cutoff", speed, log_size > 10 and speed - float(frame.symbol(0.0, 1)) > 10 * effect_squared


def _invasion(frame: Frame, size: float) -> Iterator[tuple[str, float, bool]]:
    advances = frame.diffusion or any(part._support[1] > 0 for part in frame.jumps)
    if math.isfinite(frame.growth._ceiling) and 2 * size > 1 and advances:
        speed, fastest = formulas.brunet_derrida_speed(frame, size), frame.front_speed
        near = fastest - speed < _SMALL_LAG * (fastest - float(frame.symbol(0.0, 1)))
        yield "brunet_derrida", speed, math.log(2 * size) > 3 * math.pi and near
