"""Every problem on a line is solved at two degrees on one mesh. The difference bounds the error."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.meshes.grading import split
from tunedwaves.models.arrays import Floats

if TYPE_CHECKING:
    from petsc4py import PETSc

    from tunedwaves.fem.line.space import LineSpace

DEFAULT_DEGREE = 10


@dataclass(frozen=True)
class Pair[T]:
    fine: T
    coarse: T


def top_modes(degree: int) -> slice:
    """The modes that the lower degree lacks: two, so that neither an even nor an odd error hides."""
    return slice(max(degree - 1, min(degree, 2)), None)


def drop_top_modes(space: "LineSpace", matrix: "PETSc.Mat", diagonal: float = 1.0) -> None:
    """Cut the top modes off from the other equations."""
    matrix.zeroRows(space.unknowns_of(space.owned)[:, top_modes(space.degree)].ravel(), diagonal)


def roughness(field: Piecewise) -> Floats:
    """The size of the top modes in each cell, less what rounding explains."""
    sizes = np.abs(field.coefficients)
    return np.maximum(sizes[:, top_modes(field.degree)].sum(axis=1) - 4e-16 * sizes.max(axis=1), 0)


def refined(breaks: Floats, excess: Floats, degree: int) -> Floats:
    """Cut each cell whose indicator is `excess` times too large into enough pieces, but at most four."""
    wanted = np.ceil(np.maximum(excess, 1) ** (1 / max(degree - 2, 2)))
    return split(breaks, np.minimum(wanted, 4).astype(np.int64))
