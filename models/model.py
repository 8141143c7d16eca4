"""A whole model, and the speeds at which it has a wave."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, fields

from tunedwaves.models import checks
from tunedwaves.models.errors import InputError, ModelWarning, warn
from tunedwaves.models.experiments import DiminishingReturns
from tunedwaves.models.growth import Growth, Linear
from tunedwaves.models.kernels import Kernel
from tunedwaves.models.landscapes import as_meant
from tunedwaves.models.recombination import Recombination
from tunedwaves.models.speeds import Speeds, speeds_of
from tunedwaves.models.units import Units

# The fields that only some verbs handle, and what the others tell the user.
_OPTIONAL = {
    "epistasis": "a population with epistasis has no steady state: follow it in time with evolve",
    "recombination": "predict and genealogies take a population that recombines",
}
# What a verb handles if it takes any linear operator.
OPEN = ("any growth", "Modulated")
_FOR_OPEN_MODELS = "solve, spectrum, transient and simulate take it, with a speed or a mean size"


class _Unstated(float):
    """A default that can be told from the same number given on purpose."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """Individuals grow at the rate `growth`, move by `kernel`, and vary in their number of offspring.

    `offspring_variance` is 2 for a birth-death process, and 1 for the Wright-Fisher model.
    `epistasis` is for `evolve`, and `recombination` for `predict` and `genealogies`.
    """

    growth: Growth = field(default_factory=Linear)
    kernel: Kernel
    offspring_variance: float = _Unstated(2)
    epistasis: DiminishingReturns | None = None
    recombination: Recombination | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.growth, Growth):
            raise InputError(f"growth must be a growth law such as Linear() or Step(s), not {self.growth!r}")
        object.__setattr__(self, "growth", as_meant(self.growth))
        if not isinstance(self.kernel, Kernel):
            raise InputError(f"kernel must be a kernel such as Diffusion(D), not {self.kernel!r}")
        if not isinstance(self.epistasis, DiminishingReturns | None):
            raise InputError(
                f"epistasis must be DiminishingReturns(strength) or None, not {self.epistasis!r}"
            )
        if not isinstance(self.recombination, Recombination | None):
            raise InputError(
                "recombination must be Crossover(map_length), Outcrossing(rate), GeneConversion(rate, tract) "
                f"or None, not {self.recombination!r}"
            )
        if not isinstance(self.offspring_variance, _Unstated):
            variance = checks.parameter("offspring_variance", self.offspring_variance)
            object.__setattr__(self, "offspring_variance", variance)

    def __repr__(self) -> str:
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        return f"Model({', '.join(f'{name}={part!r}' for name, part in parts.items() if part is not None)})"

    @property
    def speed_range(self) -> tuple[float, float]:
        """The open interval of speeds at which a wave exists.

        Where no closed form is known, an end is good to about 1e-4 of the range, or with jumps to 1e-2.
        """
        speeds, unit = _speeds(self)
        low, high = (each.speed * unit for each in speeds.limits)
        if low >= high and not speeds.in_closed_form:
            shortfall = -speeds.margin(speeds.easiest) * Units.of(self).rate
            raise InputError(
                "this model has no wave at any speed: "
                + (
                    f"growth cannot make up for those who stray. Raise it by more than {shortfall:.3g}, "
                    "or let solve(speed=..., mean_size=...) find the growth_offset"
                    if shortfall > 0
                    else f"{speeds.bounds[0].reason}, and {speeds.bounds[1].reason}"
                )
            )
        return low, high


def _speeds(model: Model) -> tuple[Speeds, float]:
    """With their unit. Closed forms need no reduced units."""
    if (own := Speeds(model.growth, model.kernel)).in_closed_form:
        return own, 1.0
    model.growth._check_limits()
    units = Units.of(model)
    reduced = units.reduce(model)
    return speeds_of(reduced.growth, reduced.kernel), units.speed


def check_model(model: object, *, handles: Collection[str] = ()) -> Model:
    """Refuses each optional field that is set, "any growth" and "Modulated", unless the verb `handles` it."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as Model(kernel=Diffusion(D=1)), not {model!r}")
    for name, advice in _OPTIONAL.items():
        if name not in handles and (part := getattr(model, name)) is not None:
            raise InputError(f"{name}={part!r} is not handled here; {advice}. Or leave {name} out")
    if "any growth" not in handles and not model.growth._in_closed_form:
        raise InputError(f"the growth law {model.growth!r} is not handled here; {_FOR_OPEN_MODELS}")
    if "Modulated" not in handles and model.kernel._factors:
        raise InputError(f"a Modulated kernel is not handled here; {_FOR_OPEN_MODELS}")
    return model


def check_variant(resident: Model, variant: object, *, handles: Collection[str] = ()) -> Model:
    model = check_model(variant, handles=handles)
    if model.growth._endless_bulk != resident.growth._endless_bulk:
        raise InputError("a variant must grow like its resident: both adapt, or both invade")
    if isinstance(model.offspring_variance, _Unstated) and (variance := resident.offspring_variance) != 2:
        warn(
            f"The variant has the default offspring_variance of 2, and its resident {variance:g}. That alone "
            f"multiplies its odds by {variance / 2:g}. Give the variant offspring_variance={variance:g}, "
            "or offspring_variance=2 if that is meant.",
            ModelWarning,
        )
    return model


def check_speed(model: Model, speed: object) -> float:
    """The speed as a float, if the model has a wave at it."""
    value = checks.finite("speed", speed)
    speeds, unit = _speeds(model)
    if not speeds.admit(value / unit):
        raise no_wave(model, value)
    return value


def check_any_speed(model: Model) -> None:
    """Says why if the model has no wave at all. That is cheaper than to find the whole range."""
    speeds = _speeds(model)[0]
    if not speeds.in_closed_form and not speeds.admit(speeds.easiest):
        _ = model.speed_range


def check_carried(model: Model, speed: float) -> None:
    """Refuses a speed at which no offset to the growth rates would give a wave."""
    growth = model.growth
    level = growth._peak + 1 if growth._has_maximum else growth._ceiling
    low, high = Speeds(growth._with_cost(level)[0], model.kernel).bounds
    if not low.speed < speed < high.speed:
        raise InputError(
            f"there is no wave at speed {speed:.10g}: {(low if speed <= low.speed else high).reason}"
        )


def no_wave(model: Model, speed: float) -> InputError:
    """Says why, and which speeds would work."""
    (slowest, fastest), speeds = model.speed_range, _speeds(model)[0]
    reason = speeds.limits[abs(speed - fastest) < abs(speed - slowest) or speed > fastest].reason
    digits = 10 if speeds.is_exact else 3 if model.kernel._jumps else 5
    low, high = f"{slowest:.{digits}g}", f"{fastest:.{digits}g}"
    allowed = f"speed > {low}" if math.isinf(fastest) else f"{low} < speed < {high}"
    about = "" if speeds.is_exact else "about "
    return InputError(
        f"there is no wave at speed {speed:.10g}: {reason}. The allowed range is {about}{allowed}"
    )
