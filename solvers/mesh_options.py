"""What a user may choose about the mesh."""

from dataclasses import dataclass
from typing import Any

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError

# In units of the model's own length. Beyond this, ln w is too large for double precision.
_FARTHEST = 1e6


def check_max_unknowns(limit: object) -> int | None:
    return None if limit is None else checks.whole("max_unknowns", limit, 1)


@dataclass(frozen=True)
class MeshOptions:
    """The options of `solve` with these names, in reduced units. From order 2 they apply to the moments."""

    window: tuple[float, float] | None = None
    degree: int | None = None
    domain: tuple[float, float] | None = None
    mesh: Floats | None = None
    min_unknowns: int = 0
    max_unknowns: int | None = None

    @classmethod
    def of(cls, length: float, **given: Any) -> "MeshOptions":
        """From those that the user gave, in the user's units."""
        checked = {name: _checked(name, value, length) for name, value in given.items() if value is not None}
        options = cls(**checked)
        if options.mesh is not None and (options.domain or options.window or options.min_unknowns):
            raise InputError("a fixed mesh leaves no choice of domain, window or min_unknowns")
        if options.domain and options.window:
            raise InputError("give a domain or a window, not both")
        return options


AUTOMATIC = MeshOptions()


def _checked(name: str, value: Any, length: float) -> Any:
    match name:
        case "degree":
            return checks.whole(name, value, 2, 16)
        case "mesh":
            return checks.rising(name, value) / length
        case "min_unknowns":
            return checks.whole(name, value, 0)
        case "max_unknowns":
            return check_max_unknowns(value)
    low, high = (end / length for end in checks.interval(name, value))
    checks.within(f"the {name}, in units of the model's own length,", max(-low, high), 0, _FARTHEST)
    return low, high
