"""A whole model, and the speeds at which it has a wave."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, fields

from tunedwaves.models import checks
from tunedwaves.models.errors import InputError, ModelWarning, warn
from tunedwaves.models.experiments import DiminishingReturns
from tunedwaves.models.frame import Frame
from tunedwaves.models.growth import Growth, Linear
from tunedwaves.models.kernels import Kernel
from tunedwaves.models.recombination import Recombination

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
        """The open interval of speeds at which a wave exists."""
        kernel = self.kernel
        if not kernel._diffusion and not kernel._jumps:
            raise InputError(
                "drift alone has no wave, nor has a kernel whose rates or effects are all 0: "
                "add diffusion or jumps"
            )
        slowest = float(kernel._cumulant(0.0, 1))
        advances = kernel._diffusion > 0 or any(part._support[1] > 0 for part in kernel._jumps)
        fastest = math.inf if advances else kernel._drift
        front = kernel._drift + Frame.of(self.growth, kernel, kernel._drift).front_speed
        return slowest, min(fastest, front)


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


def check_variant(resident: Model, variant: object) -> Model:
    model = check_model(variant)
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
    slowest, fastest = model.speed_range
    if slowest < value < fastest and not math.isclose(value, fastest, rel_tol=1e-14):
        return value
    if value <= slowest:
        reason = "a wave must be faster than the kernel's mean displacement"
    elif fastest != model.kernel._drift:
        reason = "an invasion must be slower than its deterministic front"
    else:
        reason = "without diffusion or beneficial jumps, a wave must be slower than the drift"
    allowed = f"speed > {slowest:.10g}" if math.isinf(fastest) else f"{slowest:.10g} < speed < {fastest:.10g}"
    raise InputError(f"there is no wave at speed {value:.10g}: {reason}. The allowed range is {allowed}")
