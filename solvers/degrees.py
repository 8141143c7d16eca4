"""Every problem on a line is solved at two degrees on one mesh. The difference bounds the error."""

from dataclasses import dataclass

from petsc4py import PETSc

from tunedwaves.fem.line_space import LineSpace

DEFAULT_DEGREE = 10


@dataclass(frozen=True)
class Pair[T]:
    fine: T
    coarse: T


def top_modes(degree: int) -> slice:
    """The modes that the lower degree lacks: two, so that neither an even nor an odd error hides."""
    return slice(max(degree - 1, min(degree, 2)), None)


def drop_top_modes(space: LineSpace, matrix: PETSc.Mat) -> None:
    """Turn the equations of the top modes into unit rows."""
    matrix.zeroRows(space.unknowns_of(space.owned)[:, top_modes(space.degree)].ravel(), 1.0)
