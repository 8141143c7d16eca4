"""A user's own start, or a label's share of one, as a function of x in reduced units."""

from dataclasses import replace
from typing import Any

import numpy as np

from tunedwaves._time.schedule import as_field, in_units
from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.time.samples import constant, from_table, is_constant
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.errors import InputError
from tunedwaves.models.series import as_table
from tunedwaves.models.units import Units
from tunedwaves.solvers.line.wkb import wkb_wave
from tunedwaves.solvers.time.mesh import reach_of
from tunedwaves.solvers.time.problem import Problem, Subpopulation
from tunedwaves.solvers.time.result import edge_of

# A start matters until it has fallen by exp(−depth), below the finest rtol, or has all but underflowed.
_DEPTH, _NOTHING = 26.0, 1e-270


def _points_in(*breaks: Floats) -> Floats:
    cuts = np.unique(np.concatenate(breaks))
    wide = np.diff(cuts) > 1e-11 * np.ptp(cuts)
    return gauss_on(cuts[:-1][wide], cuts[1:][wide], 3)[0].ravel()


class Starts:
    """A function is sampled over the steady waves' domains, and as far again to either side."""

    def __init__(self, problem: Problem, units: Units) -> None:
        self._problem, self._units = problem, units
        self._final, self._breaks = wkb_wave(problem.final_frame), np.linspace(*reach_of(problem), 513)

    def subpopulation(self, name: str, given: Any, kind: int, variance: float) -> Subpopulation:
        """For a density in individuals per unit of x. A table is 0 beyond its rows."""
        units = self._units
        profile = as_field(name, given, self._breaks * units.length, least=0, relative=True)
        if not callable(given):
            points, values = as_table(name, given)
            profile = from_table(np.pad(points, 1, mode="edge"), np.pad(values, 1))
        elif is_constant(profile) and not self._final.frame.growth._endless_bulk:
            raise InputError(f"{name} is the same wherever it was sampled; give a narrow one as a table")
        profile = in_units(profile, units.length, variance / units.speed)
        x = _points_in(profile.breaks)
        support = self._support(name, x, profile(x), 0 * x)
        if callable(given) and not self._breaks[2] < support[0] <= support[1] < self._breaks[-3]:
            raise InputError(
                f"{name} has not died away {self._range(x)}; give one that reaches so far as a table"
            )
        return Subpopulation(kind, constant(1.0), profile, support)

    def labelled(self, whole: Subpopulation, given: dict[str, Any]) -> tuple[Subpopulation, ...]:
        """The parts of a start, by the share that each label has at each x."""
        length = self._units.length
        shares = {
            name: in_units(as_field(f"label {name}", share, self._breaks * length, least=0), length, 1)
            for name, share in given.items()
        }
        x = _points_in(
            self._breaks, *(each.breaks for each in (*shares.values(), whole.profile) if each is not None)
        )
        totals = np.sum([share(x) for share in shares.values()], axis=0)
        if (gaps := np.abs(totals - 1)).max() > 1e-7:
            worst = gaps.argmax()
            raise InputError(
                f"the labels' shares must add up to 1, but give {totals[worst]:.8g} "
                f"at x = {x[worst] * length:.4g}"
            )
        if whole.profile is None:
            wkb = wkb_wave(self._problem.first_frame)
            x = x[(x > wkb.domain[0]) & (x < wkb.domain[1])]
            values, logs = 1 + 0 * x, wkb.log_density(x)
        else:
            values, logs = whole.profile(x), 0 * x
        return tuple(
            replace(
                whole,
                share=share,
                support=self._support(f"label {name}", x, values * _cleaned(share, x), logs),
            )
            for name, share in shares.items()
        )

    def _support(self, name: str, x: Floats, values: Floats, logs: Floats) -> tuple[float, float]:
        """Where the density exp(logs)·values matters to the size or to the ancestry."""
        if not (present := values > _NOTHING).any():
            raise InputError(f"{name} has no one {self._range(x)}; give a narrow one as a table")
        x, logs = x[present], logs[present] + np.log(values[present])
        growth, log_w = self._problem.models[0].growth, self._final.log_w(x)
        returning = np.exp(np.minimum(log_w - self._final.log_w(np.full(1, edge_of(growth))), 0))
        sized = logs + np.log(np.maximum(np.abs(growth._size_weight(x)), returning) + _NOTHING)
        matters = x[(sized > sized.max() - _DEPTH) | (logs + log_w > (logs + log_w).max() - _DEPTH)]
        return float(matters[0]) - 2, float(matters[-1]) + 2

    def _range(self, x: Floats) -> str:
        return f"between x = {x[0] * self._units.length:.4g} and {x[-1] * self._units.length:.4g}"


def _cleaned(share: Piecewise, x: Floats) -> Floats:
    """Without the rounding that the sampling leaves where the share is 0."""
    values = share(x)
    return np.where(values > 1e-10 * values.max(initial=0), values, 0)
