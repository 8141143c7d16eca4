"""Holds ln w at one place, and makes a parameter of the frame an unknown instead.

Near the edge of existence w is proportional to the margin, so that a size of 1e12 would need the parameter
to twelve digits. With w held, the equations are as well conditioned there as anywhere.
"""

from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.degrees import top_modes
from tunedwaves.solvers.petsc import PetscScope, solve


@dataclass
class Pin:
    """The parameter is added to the growth rates of `base`, or else to its speed. `value` is the latest."""

    base: Frame
    is_offset: bool
    value: float = 0.0
    # Of its range. The size rises from the first to the second.
    ends: tuple[float, float] = (-np.inf, np.inf)
    place: float = 0.0
    # What the lower degree would add to the value.
    gap: float = 0.0

    def frame(self, value: float) -> Frame:
        if self.is_offset:
            return replace(self.base, growth=self.base.growth._with_cost(-value)[0])
        return replace(self.base, speed=self.base.speed + value)

    def _cell(self, space: LineSpace) -> int:
        return int(space.breaks[1:-1].searchsorted(self.place))

    def stiffen(self, space: LineSpace, jacobian: PETSc.Mat) -> None:
        """Make it regular. A step that leaves the pinned value alone does not feel this."""
        if (cell := self._cell(space)) in space.owned:
            jacobian.setValue(cell * space.modes, cell * space.modes, -1.0, addv=True)
        jacobian.assemble()

    def border(
        self, ksp: PETSc.KSP, space: LineSpace, log_w: Piecewise, step: Floats, *, coarse: bool
    ) -> float:
        """Change Newton's `step` so that it keeps the pinned value, and give the parameter's own."""
        slopes = np.zeros_like(step) if self.is_offset else -log_w.derivative().coefficients
        slopes[:, 0] += self.is_offset
        if coarse:
            slopes[:, top_modes(space.degree)] = 0
        with PetscScope() as scope:
            load, solution = (
                scope.own(space.vector(slopes * space.cell_sizes[:, None])),
                scope.own(space.vector()),
            )
            solve(ksp, load, solution, "the response of w to the parameter")
            response = space.share(solution)
        change = -float(step[self._cell(space), 0] / response[self._cell(space), 0])
        step += change * response
        return change
