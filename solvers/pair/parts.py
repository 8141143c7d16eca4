"""C for a known mean density: its ridges on a lattice or on x = y, and the rest in the tensor space."""

from functools import cached_property

import numpy as np

from tunedwaves.fem.pair.fields import Spread
from tunedwaves.fem.pair.singularities import FirstJumps, Kink, SubtractedSingularity
from tunedwaves.meshes.grading import split
from tunedwaves.models.arrays import Floats
from tunedwaves.models.densities import Continuous
from tunedwaves.models.frame import Frame, factor_at
from tunedwaves.models.kernels import Atoms
from tunedwaves.solvers.degrees import Pair
from tunedwaves.solvers.pair.closure import Closure
from tunedwaves.solvers.pair.lyapunov import Lyapunov
from tunedwaves.solvers.pair.ridges import OwnRidges, RidgeSolver

# The factor of the first jumps spans the square of the density's range, which must fit in a float.
_WIDEST_GAUGE = 250.0


class Parts:
    """The pieces of C at one degree. Without a `ridge_solver`, all of it is left to the tensor space."""

    def __init__(
        self, frame: Frame, closure: Closure, ridge_solver: RidgeSolver | None, tolerance: float
    ) -> None:
        self.frame, self.closure, self.ridge_solver, self._tolerance = frame, closure, ridge_solver, tolerance
        self._space, self._rows = closure.space, closure.space.rows
        on_lattice = ridge_solver is not None and ridge_solver.lattice is not None
        jumping = zip(frame.jumps, frame.jump_factors, strict=True)
        self._leaving = [each for each in jumping if not (on_lattice and isinstance(each[0], Atoms))]

    @property
    def all_ridges(self) -> bool:
        return not self._leaving

    @cached_property
    def ridges(self) -> OwnRidges | None:
        if self.ridge_solver is None:
            return None
        return self.ridge_solver.solve(
            self.closure.log_w, self._space.gauge, self.closure.ratio, self._tolerance
        )

    def size_moment(self) -> float:
        """The mean of N² over N̄². The tensor space would blur the ridges at the edge of an invasion."""
        closure, growth = self.closure, self.frame.growth
        if not growth._edges or self.ridges is None:
            return closure.size_moment()
        exact = self.ridges.integral(growth._size_weight, 2 * closure.log_mean_size)
        return (
            exact if self.all_ridges else exact + closure.size_moment() - closure.size_moment(self._ridgewise)
        )

    @cached_property
    def spread(self) -> Floats:
        """This rank's rows of all of C that `ridges` does not hold."""
        whole = self.closure.lyapunov.solve(self._space.diagonal(self.closure.source))
        return whole if self.ridge_solver is None else whole - self._blurred_ridges

    def less_first_jumps(self) -> tuple[Floats, Floats]:
        """The rows of the spread without the pairs that one jump has parted, and of the factor I of those."""
        assert self.ridges is not None
        space, sizes = self._space, np.repeat(self._space.sizes, self._space.modes)
        ridge = self.ridges.finished().at(space.points, np.array(0)).over(space.sampled_gauge)[0]
        ridge = ridge * factor_at(self.frame.jump_factors[0], space.points)
        jumped, stayed = (space.functional(each) / sizes for each in (np.exp(-space.sampled_gauge), ridge))
        return (
            self.spread - self._ridgewise.solve(self._gain(self._blurred_ridges)),
            self._ridgewise.solve(np.outer(jumped[self._rows.own], stayed)),
        )

    def less_kink(self, kink: Kink) -> Floats:
        """The rows of C − K."""
        space, closure = self._space, self.closure
        projected, local = kink.projections(
            self.frame, closure.log_w, space.gauge, space.line.owned, space.modes
        )
        balanced = kink.ridge_source(self.frame, space.points, 2 * space.sampled_gauge) / space.sizes[:, None]
        left_over = self._space.diagonal(closure.source - space.multiplier(balanced))
        return closure.lyapunov.solve(left_over + local + self._gain(projected))

    @cached_property
    def _leaving_gain(self) -> Floats:
        return self._space.gain(self._leaving)

    @cached_property
    def _ridgewise(self) -> Lyapunov:
        """Every jump leaves the ridges, but only those of the lattice come back."""
        return self.closure.lyapunov_of(self.closure.generator - self._leaving_gain)

    @cached_property
    def _blurred_ridges(self) -> Floats:
        return self._ridgewise.solve(self._space.diagonal(self.closure.source))

    def _gain(self, symmetric: Floats) -> Floats:
        """By the jumps that leave the ridges, of either member of a pair."""
        half = self._rows.product(self._leaving_gain, symmetric)
        return half + self._rows.transpose(half)


def spread_of(
    parts: Pair[Parts], window: tuple[float, float]
) -> tuple[Spread | None, SubtractedSingularity | None]:
    """What the ridges leave of C, as plain polynomials, and with its crease taken out if that is known."""
    fine, coarse = parts.fine, parts.coarse
    frame, space = fine.frame, fine.closure.space
    if fine.all_ridges:
        return None, None

    plain = space.finished(fine.spread, coarse.spread)
    if frame.diffusion:
        x = split(space.gauge.breaks, np.full(len(space.sizes), 5))
        if not Kink.suits(frame, x):
            return plain, None
        log_density = space.gauge(x) + np.log(np.abs(fine.closure.ratio(np.clip(x, *window))))
        kink = Kink.fitted(frame, x, log_density, np.exp(fine.closure.log_w(x)))
        return plain, SubtractedSingularity(
            kink, space.finished(fine.less_kink(kink), coarse.less_kink(kink))
        )
    densities = tuple(part for part in frame.jumps if isinstance(part, Continuous))
    if fine.ridges is None or len(set(frame.jump_factors)) > 1:
        return plain, None
    if densities != frame.jumps or np.ptp(space.sampled_gauge) > _WIDEST_GAUGE:
        return plain, None
    rest, factor = map(space.finished, fine.less_first_jumps(), coarse.less_first_jumps())
    return plain, SubtractedSingularity(FirstJumps(densities, factor), rest)
