"""The adaptive loop in time. Two degrees give the error in space, and two tolerances that in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.line.space import LineSpace
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.degrees import DEFAULT_DEGREE
from tunedwaves.solvers.petsc import PetscScope, failure, user_options
from tunedwaves.solvers.referee import without_options
from tunedwaves.solvers.stopping import Round
from tunedwaves.solvers.time.ends import Ends
from tunedwaves.solvers.time.errors import differences, overshoot
from tunedwaves.solvers.time.factors import follow_factors
from tunedwaves.solvers.time.fixation import TooCoarseError
from tunedwaves.solvers.time.pace import Pace
from tunedwaves.solvers.time.pairs import follow_pairs
from tunedwaves.solvers.time.problem import Problem
from tunedwaves.solvers.time.refinement import Refinement
from tunedwaves.solvers.time.result import Trajectory
from tunedwaves.solvers.time.ripples import lost_ripples
from tunedwaves.solvers.time.stage import Stage
from tunedwaves.solvers.time.watch import Watch

# Hears of the share of the whole work that is done.
type Report = Callable[[float], object]

# Fields that miss their tolerance end in a warning, not a failure, and so get few rounds of their own.
_ROUNDS_FOR_FIELDS = 2
# The scout's, one at each of two degrees, and one with shorter steps.
_FEWEST_PASSES = 4
_HIDDEN = (
    "a label or a start has so few descendants that the ripples of its sharp edge hide them, and "
    "without diffusion that edge is never smoothed. Give it a smooth edge, or one nearer the tip"
)
# Tolerances of a step. The error estimate of a pass is its difference to one that was looser.
_TIGHTER, _TIGHTEST = 10.0, 1e-13
# The range of that of the first passes, which only find where the wave goes.
_SCOUTING = 1e-5, 1e-4
# A wave's errors relax within about this much reduced time.
_MEMORY = 20.0
_PREFIXES = "backward_", "forward_"


def _has_options() -> bool:
    return any(map(user_options, _PREFIXES))


@dataclass
class _Passes:
    """A pass runs backwards, then forwards. Their number is unknown, so each reports a share of the rest."""

    ends: Ends
    comm: MPI.Comm
    report: Report
    pace: Pace
    limited: bool
    done: float = 0.0
    finished: int = 0
    _known: dict[tuple[bytes, int, float], tuple[Trajectory, Watch]] = field(default_factory=dict)

    def run(self, breaks: Floats, degree: int, tolerance: float, share: float) -> tuple[Trajectory, Watch]:
        """At a loose rtol, the scout's last pass is asked for again."""
        key = breaks.tobytes(), degree, tolerance
        self._known = {each: known for each, known in self._known.items() if each[::2] == key[::2]}
        if key not in self._known:
            self._known[key] = self._solve(breaks, degree, tolerance, share)
            self.finished += 1
        return self._known[key]

    def refereed(self, trajectory: Trajectory, breaks: Floats, tolerance: float) -> dict[str, Floats] | None:
        """Under a user's options the steps may ignore the tolerance. A pass without them shows that."""
        if not _has_options():
            return None
        with without_options(*_PREFIXES):
            return differences(trajectory, self._solve(breaks, DEFAULT_DEGREE, tolerance, 0.9)[0], 0.0)

    def _solve(self, breaks: Floats, degree: int, tolerance: float, share: float) -> tuple[Trajectory, Watch]:
        problem, start = self.ends.problem, self.done
        span = (problem.final_time - problem.first_time) or 1.0
        self.done += share * (1 - start)
        back = 0.0 if problem.is_steady else 0.1 if problem.paired else 0.5
        self.pace.begin(max(_FEWEST_PASSES - self.finished, 2))

        def reach(part: float) -> None:
            self.report(start + (self.done - start) * part)
            self.pace.see(part)

        def backwards(time: float) -> None:
            reach(back * (problem.final_time - time) / span)

        def forwards(time: float) -> None:
            reach(back + (1 - back) * (time - problem.first_time) / (float(np.ptp(problem.times)) or 1.0))

        watch = Watch(problem, len(breaks) - 1)
        with PetscScope() as scope:
            # At order 2 the ranks share the square, and each needs the whole line.
            space = LineSpace(breaks, degree, MPI.COMM_SELF if problem.paired else self.comm)
            stage = Stage(scope, self.ends, space, tolerance, backwards)
            if not problem.paired:
                return follow_factors(stage, watch, forwards), watch
            # A refusal comes at once or never, so that it wastes no work.
            limited = self.limited and not self.finished
            return follow_pairs(stage, watch, forwards, self.comm, limited=limited), watch


def _drift(trajectory: Trajectory, problem: Problem) -> float:
    """That of the constraint. It adds up for ever, while the errors of the wave that it stands for relax."""
    return (
        float(np.abs(trajectory.constraint - 1).max()) * _MEMORY / max(float(np.ptp(problem.times)), _MEMORY)
    )


def _tolerance(scouted: Trajectory, problem: Problem, rtol: float, scouting: float) -> float:
    """The constraint's drift shows the error. That goes as the tolerance, or more steeply at order 2."""
    room = rtol / (_drift(scouted, problem) + 1e-300)
    fall = (0.3 * room) ** 0.75 if scouted.pairs else 0.1 * room
    tightest, loosest = tolerances.for_steps(rtol)
    return min(max(fall * scouting, tightest), loosest, scouting)


def _scout(passes: _Passes, mesh: Refinement, rtol: float) -> tuple[Floats, float]:
    """Cheap passes find where the wave goes and where it is rough. Gives a mesh, and a tolerance of steps."""
    scouting = min(max(tolerances.for_steps(rtol)[1], _SCOUTING[0]), _SCOUTING[1])
    smooth, patience, extent, worst = 3 * rtol, _ROUNDS_FOR_FIELDS, np.ptp(mesh.first_breaks), math.inf

    def solve(breaks: Floats) -> Round[tuple[Floats, float]]:
        nonlocal patience, extent, worst
        trajectory, watch = passes.run(breaks, DEFAULT_DEGREE, scouting, 0.06)
        before, worst, outgrown = worst, float(watch.indicator.max()), mesh.reaches_an_end(watch)
        # Roughness that refinement does not lessen is a travelling jump.
        mesh.has_edges |= bool(extent == np.ptp(breaks)) and worst > max(before / 5, 100 * smooth)
        extent, patience = np.ptp(breaks), patience - (not outgrown)
        finer = mesh.improved(breaks, watch, math.inf if mesh.has_edges else max(smooth, 1e-5 * worst))
        refused = mesh.rule.refuses(finer)
        done = not outgrown and (refused or worst < 100 * smooth or not patience or mesh.has_edges)
        answer = breaks if refused else finer, _tolerance(trajectory, mesh.ends.problem, rtol, scouting)
        return Round(answer, 0 if done else math.inf, lambda: finer)

    if (scouted := mesh.adapt(solve, mesh.first_breaks)).excess:
        raise mesh.rule.failure(rtol, "the population reaches an end of the mesh")
    return scouted.answer


class _InSpace(NamedTuple):
    """A trajectory, and its errors in space. Those of the numbers are `excess` times rtol."""

    trajectory: Trajectory
    errors: dict[str, Floats]
    excess: float
    breaks: Floats
    tolerance: float


def _converged_in_space(
    passes: _Passes, mesh: Refinement, rtol: float, breaks: Floats, tolerance: float
) -> _InSpace:
    patience, best = 0 if mesh.has_edges else _ROUNDS_FOR_FIELDS, math.inf

    def solve(breaks: Floats) -> Round[_InSpace]:
        nonlocal patience, best, tolerance
        coarse = passes.run(breaks, DEFAULT_DEGREE - 2, tolerance, 0.2)[0]
        trajectory, watch = passes.run(breaks, DEFAULT_DEGREE, tolerance, 0.35)
        errors = differences(trajectory, coarse, 10 * np.exp(watch.margins).sum())
        numbers, fields = overshoot(trajectory, errors, rtol)
        found, missed = _InSpace(trajectory, errors, numbers, breaks, tolerance), numbers > tolerances.SPACE
        # Far costs fill the matrix, so that each further round would take many minutes.
        if mesh.has_edges and numbers == math.inf and passes.limited and mesh.ends.problem.is_wide:
            raise ConvergenceError(f"{_HIDDEN}. With max_unknowns, finer meshes are tried up to that limit")
        # Fields that do not respond to refinement, as along a moving edge, are left to a warning.
        pursued = fields > tolerances.SPACE and patience > 0 and fields < best / 5
        patience, best = patience - (not missed), fields
        if mesh.has_edges:
            watch.indicator = watch.weighted
        if (worst := watch.indicator.max()) < 0.3 * rtol and not pursued:
            # The two passes may then differ by their steps, and not by their degrees.
            tolerance = max(tolerance / _TIGHTER, _TIGHTEST)
        excess = max(numbers, fields if pursued else 0) / tolerances.SPACE

        def finer() -> Floats:
            return mesh.improved(breaks, watch, tolerances.marking_level(worst, excess, rtol))

        return Round(found, excess, finer, rank=missed)

    found = mesh.adapt(solve, breaks).answer
    if mesh.has_edges and found.excess == math.inf:
        raise ConvergenceError(f"{_HIDDEN}. Finer meshes were tried, but {mesh.rule.reason}")
    if found.excess > tolerances.SPACE:
        raise mesh.rule.failure(rtol, f"the error in space is {found.excess * rtol:.1e}")
    return found


def solve_in_time(
    problem: Problem, rtol: float, comm: MPI.Comm, max_unknowns: int | None, report: Report, pace: Pace
) -> Trajectory:
    """The sizes and fixation probabilities meet `rtol`, but for lost ripples. The caller checks the rest."""
    mesh = Refinement(problem, rtol, comm, max_unknowns)
    passes = _Passes(mesh.ends, comm, report, pace, limited=max_unknowns is None)
    scouted = _scout(passes, mesh, rtol)
    trajectory, in_space, _, breaks, tolerance = _converged_in_space(passes, mesh, rtol, *scouted)
    best = math.inf
    while True:
        tolerance /= _TIGHTER
        try:
            looser, (trajectory, watch) = trajectory, passes.run(breaks, DEFAULT_DEGREE, tolerance, 0.9)
        except TooCoarseError:
            raise mesh.lost_tip() from None
        in_time = differences(trajectory, looser, _drift(trajectory, problem) + 30 * tolerance)
        judged = {name: in_space[name] + in_time[name] for name in in_space}
        for name, lost in lost_ripples(trajectory, problem, watch.ripples).items():
            in_time[name] = np.maximum(in_time[name], lost)
        errors = {name: in_space[name] + in_time[name] for name in in_space}
        # Above order 1 the loss is only an estimate, so it ends in a warning and never in a failure.
        numbers, fields = overshoot(trajectory, errors if problem.order == 1 else judged, rtol)
        pursued = best == math.inf and overshoot(trajectory, in_space, rtol)[1] < 1 < fields < _TIGHTER
        if numbers <= 1 and not pursued:
            if gaps := passes.refereed(trajectory, breaks, tolerance):
                if (excess := overshoot(trajectory, gaps, rtol)[0]) > 1:
                    raise failure(f"the steps in time left an error of {excess * rtol:.1e}")
                errors = {name: np.maximum(errors[name], in_space[name] + 2 * gaps[name]) for name in errors}
            for name in {"moment", "correlation"} & set(errors):
                errors[name] += [each.ridge_error for each in trajectory.pairs]
            parts = {"space": in_space["log_total_size"], "time": in_time["log_total_size"]}
            return replace(trajectory, errors=errors | parts)
        # Under a user's options the steps may never shrink.
        if tolerance < _TIGHTEST or not numbers < (0.7 if _has_options() else 2) * best:
            raise mesh.rule.failure(rtol, f"the error stays at {numbers * rtol:.1e} as the steps shrink")
        best = min(best, numbers)
