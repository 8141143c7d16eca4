"""A wave as objects of DOLFINx and PETSc, in the user's units."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from tunedwaves._runtime.stack import solving
from tunedwaves._wave.two_point import TwoPoint
from tunedwaves.fem.pair.fields import Spread
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.line.result import log_w_with_tails

if TYPE_CHECKING:
    from tunedwaves.fem.handover import DolfinxFields, Operators
    from tunedwaves.solvers.wedge.result import WedgeMoments

# Beyond this, forms take minutes to compile.
_HIGHEST_DEGREE = 20


@dataclass(frozen=True, eq=False, repr=False)
class Handover(TwoPoint):
    def to_dolfinx(
        self, comm: Any = None, *, order: int | None = None, degree: int | None = None
    ) -> "DolfinxFields":
        """The solver's mesh, shared among the ranks of `comm`, with the fields on it. This is collective.

        order: of the moment, by default the wave's own. Order 1 gives the line with `w`, `density` and
            `fixation_probability`. Higher ones give `moment`, and those three by axis, as in `density_y`.
        degree: of the functions, by default that of the solve.

        With jumps, `moment` is the solution in the square's own polynomials, ridges included. Its values ring
        around a ridge, but its integrals against smooth weights are accurate.
        """
        order = self.order if order is None else checks.whole("order", order, 1, self.order)
        if degree is not None:
            degree = checks.whole("degree", degree, 1, _HIGHEST_DEGREE)
        with solving(comm, order=order, degree=degree) as ranks:
            from tunedwaves.fem.handover import DolfinxFields

            steady, spread = self._steady, None
            if order == 1:
                breaks, own = steady.first.log_w.breaks, steady.first.log_w.degree
            elif self._jump_pairs is None:
                breaks, own = steady.higher.breaks, cast("WedgeMoments", steady.moments).ratios[-1].degree
            else:
                spread = self._jump_pairs.moments.in_tensor_space(steady.first.log_w.degree + 1)
                breaks, own = steady.higher.breaks, spread.modes - 1
            fields, square = partial(self._logs_and_ratios, spread), spread is not None
            return DolfinxFields.of(
                ranks, breaks * self._units.length, order, degree or own, fields, square=square
            )

    def operators(
        self, comm: Any = None, *, order: int | None = None, gauge: str = "symmetric"
    ) -> "Operators":
        """The PETSc matrices of A ψ = λ B ψ on the mesh of w, and their gauge. This is collective.

        order: by default the wave's own. The eigenvalues are those of `spectrum`, but the mesh is not refined
            for them, and those below `continuum_edge` belong to the box and not to the wave.
        gauge: "symmetric" keeps eigenvalues accurate, but ψ is then lost to rounding far behind the tip.
            "density" is close to ln c at order 1. It keeps the slowest modes accurate in the bulk too.
        """
        order = self.order if order is None else checks.whole("order", order, 1)
        with solving(comm, order=order, gauge=gauge) as ranks:
            from tunedwaves.solvers.handover import operators_of

            return operators_of(self._steady.first, order, gauge, self._units, ranks)

    def _logs_and_ratios(self, spread: Spread | None, points: Floats) -> dict[str, Floats]:
        steady, first, x = self._steady, self._steady.first, points / self._units.length
        log_w = log_w_with_tails(first.frame, first.log_w, x) + math.log(self._units.rate)
        log_shape = first.log_shape_on_mesh(x)
        profiles = {
            "log_w": log_w,
            "log_fixation_probability": log_w
            + math.log(2 / self.model.offspring_variance / (self.order + 1)),
            "log_density": log_shape + steady.log_ratio(x) + self._log_density_unit,
        }
        if (order := x.shape[1]) == 1:
            return {name: values[:, 0] for name, values in profiles.items()}
        if spread is None:
            moment = cast("WedgeMoments", steady.moments).ratios[order - 1].at(x)
            scale = moment.log_scale + log_shape.sum(axis=1)
        else:
            scale = (moment := spread.at(*x.T)).log_scale
        return {"moment_ratio": moment.value, "log_moment_scale": scale + order * self._log_density_unit} | {
            f"{name}_{axis}": column
            for name, values in profiles.items()
            for axis, column in zip("xyz", np.transpose(values), strict=False)
        }
