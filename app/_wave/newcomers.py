"""The fate of a newcomer in a wave, relative to a neutral mutant: a new mutation, or a variant."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tunedwaves._runtime.stack import solving
from tunedwaves.models.arrays import Floats
from tunedwaves.models.curves import Curve
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, warn
from tunedwaves.models.frame import Frame
from tunedwaves.models.growth import Growth, GrowthWithCost
from tunedwaves.models.model import Model
from tunedwaves.models.speeds import NoMarginError, Speeds
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.degrees import Pair
from tunedwaves.solvers.line.coverage import Coverage
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.steady.overlaps import Overlap
from tunedwaves.solvers.steady.result import Steady

# In the search for a neutral cost, odds below this are only known to be too low.
_RARE = 1e-3
# With far costs, a newcomer of huge effect draws on so much fine detail that an error bar has to do.
_MOST_UNKNOWNS = 1000


def _budget(first: FirstOrder) -> int | None:
    return first.unknowns + _MOST_UNKNOWNS if first.tilt else None


class RelativeFixation:
    """In reduced units. What the wave's own solution does not hold is solved on this rank alone."""

    def __init__(
        self, steady: Steady, rtol: float, variant: Frame | None = None, factor: Curve | None = None
    ) -> None:
        self._rtol, first = rtol, steady.first
        assert first.coarse is not None
        self._overlap = Overlap(steady, first.frame, Pair(first.log_w, first.coarse.log_w), factor)
        if variant is not None and variant != first.frame:
            self._solve(variant, first.log_w.ends, None)

    def log_odds(self, shifts: Floats, negligible: float = 1e-300) -> tuple[Floats, Floats]:
        """With their errors. Odds that are `negligible` need only be right in absolute terms."""
        logs, errors, excess = self._evaluate(shifts, negligible)
        if not (excess <= 1).all():
            doubtful = shifts[~(excess <= 1)]
            extremes = np.array([doubtful.min(), doubtful.max()])
            ranges = np.array([self._overlap.support(shift) for shift in extremes])
            low, high = self._overlap.steady.first.log_w.ends
            needed = [*(ranges + extremes[:, None]).flat, low, high]
            with suppress(ConvergenceError):
                self._solve(self._overlap.frame, (min(needed), max(needed)), (ranges.min(), ranges.max()))
            logs, errors, excess = self._evaluate(shifts, negligible)
        if not (excess <= 1).all():
            error = excess.max() * tolerances.ODDS * self._rtol
            warn(f"the relative fixation probability is uncertain by a share of {error:.1g}", AccuracyWarning)
        return logs, errors

    def _evaluate(self, shifts: Floats, negligible: float) -> tuple[Floats, Floats, Floats]:
        logs, errors = np.array([self._overlap.logarithm(shift) for shift in shifts]).reshape(-1, 2).T
        weight = np.exp(np.minimum(logs - math.log(negligible), 0))
        return logs, errors, errors * weight / (tolerances.ODDS * self._rtol)

    def _solve(
        self, frame: Frame, for_w: tuple[float, float], for_density: tuple[float, float] | None
    ) -> None:
        from mpi4py import MPI

        steady, aim = self._overlap.steady, tolerances.for_newcomer(self._rtol)
        with solving(MPI.COMM_SELF) as comm:
            from tunedwaves.solvers.line.adaptive import solve_first_order
            from tunedwaves.solvers.line.variants import solve_variant

            if for_density is not None:
                first = solve_first_order(
                    steady.first.frame,
                    self._rtol,
                    comm,
                    MeshOptions(window=for_density, max_unknowns=_budget(steady.first)),
                    aim=aim,
                    coverage=Coverage.BULK,
                )
                steady = replace(steady, first=first)
            log_w = solve_variant(frame, for_w, tolerances.ODDS * aim, comm)
            self._overlap = Overlap(steady, frame, log_w, self._overlap.factor)


class Variant:
    """Another model, in the resident's reduced units. `handicap` is ln of the ratio of their variances b."""

    def __init__(self, steady: Steady, rtol: float, model: Model, speed: float, handicap: float) -> None:
        self._steady, self._rtol, self._model, self._speed = steady, rtol, model, speed
        self._handicap, self._odds = handicap, dict[Growth, RelativeFixation]()

    def log_odds(self, cost: float, negligible: float = 1e-300) -> tuple[float, float]:
        """With its error."""
        law, kernel, speed = self._model.growth, self._model.kernel, self._speed
        # Where a cost is a shift of x, one w serves for every cost.
        growth, shift = (GrowthWithCost(law, cost), 0.0) if kernel._factors and cost else law._with_cost(cost)
        speeds = Speeds(growth, kernel)
        if growth._floor > 0 and law._floor != 0:
            raise InputError("a variant's growth rate, less its cost, must be negative far behind")
        if growth._floor > 0 or (growth._floor == 0 and speed <= speeds.displacement(-1e30)):
            # It can then win from anywhere in the endless bulk.
            return math.inf, 0.0
        if not speeds.sustain(speed):
            return -math.inf, 0.0
        if growth not in self._odds:
            try:
                self._odds[growth] = RelativeFixation(
                    self._steady, self._rtol, Frame.of(growth, kernel, speed)
                )
            except NoMarginError:
                return -math.inf, 0.0
        logs, errors = self._odds[growth].log_odds(np.array([shift]), negligible)
        return float(logs[0]) - self._handicap, float(errors[0])

    def neutral_cost(self) -> float:
        from scipy.optimize import brentq

        free = self.log_odds(0.0, _RARE)[0]
        if abs(free) < 1e-12:
            return 0.0
        # Where growth is 0 far behind, any gain would let it win from there.
        if free == -math.inf or (free < 0 and self._model.growth._floor == 0):
            raise InputError("no cost makes this variant neutral: it is worse than the resident without one")
        near, far = 0.0, math.copysign(0.25, free)
        while self.log_odds(far, _RARE)[0] * free > 0:
            near, far = far, 2 * far
        return float(
            brentq(
                lambda cost: np.tanh(self.log_odds(cost, _RARE)[0] / 30), near, far, xtol=1e-3 * self._rtol
            )
        )
