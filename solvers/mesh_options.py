"""What a user may choose about the mesh."""

from dataclasses import dataclass

from tunedwaves.models.arrays import Floats


@dataclass(frozen=True)
class MeshOptions:
    """In reduced units. From order 2 they apply to the moments, which have the same breaks on each axis."""

    degree: int | None = None
    domain: tuple[float, float] | None = None
    breaks: Floats | None = None
    cover: tuple[float, float] | None = None
    min_unknowns: int = 0
    max_unknowns: int | None = None
