"""The verb `infer`."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._inference import doubts, outlook
from tunedwaves._inference.data import Data, Trajectories
from tunedwaves._inference.forward import Forward
from tunedwaves._inference.problem import Problem
from tunedwaves._inference.result import Inference
from tunedwaves._results.content import Provenance
from tunedwaves._results.saved.checkpoint import Checkpoint
from tunedwaves._runtime.paths import PathLike
from tunedwaves._runtime.progress import progress as progress_bar
from tunedwaves._runtime.rank_group import RankGroup, one_thread
from tunedwaves._runtime.seeds import choose_seed
from tunedwaves.models import checks
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.model import Model
from tunedwaves.solvers.inference.emulator import Moments
from tunedwaves.solvers.inference.search import Search

if TYPE_CHECKING:
    from mpi4py import MPI

type Point = tuple[float, ...]


class _Jobs:
    """Work at points of the unit box, shared among ranks. What is `done` is kept in the checkpoint."""

    def __init__(self, group: RankGroup, file: Checkpoint | None, advance: Callable[[float], object]) -> None:
        self._group, self._file, self._advance = group, file, advance
        self.done: dict[Any, Any] = (file and group.on_first(file.read)) or {}

    def run(self, stage: str, work: Callable[[Point], Any], points: Sequence[Point]) -> list[Any]:
        """Collective. A failure must not cost the other points, so it becomes its message."""

        def attempt(point: Point) -> Any:
            try:
                return tuple(work(point))
            except (InputError, ConvergenceError) as error:
                return str(error)

        group, waiting = self._group, [point for point in points if (stage, point) not in self.done]
        self._advance(len(points) - len(waiting))
        # Several points to a rank even out their costs.
        step = 1 if group.size == 1 else 4 * group.size
        for start in range(0, len(waiting), step):
            batch = waiting[start : start + step]
            found = group.merge(lambda: {i: attempt(each) for i, each in group.mine(batch).items()})  # noqa: B023
            self.done |= {(stage, point): each for point, each in zip(batch, found, strict=True)}
            self._advance(len(batch))
            if self._file and group.rank == 0:
                self._file.keep(self.done, last=start + step >= len(waiting))
        return [self.done[stage, point] for point in points]


def _search(search: Search, forward: Forward, group: RankGroup, jobs: _Jobs) -> tuple[Any, str]:
    """The posterior, and one reason why the forward model failed, if it did. Rank 0 decides for all."""
    reason, solved = "", 0
    while points := group.on_first(search.next_points):
        found = jobs.run("fit", forward.moments, points)
        failures = [each for each in found if isinstance(each, str)]
        reason, solved = next(iter(failures), reason), solved + len(found) - len(failures)
        if solved < len(points) / 4:
            raise InputError(f"the model cannot be solved within most of these bounds: {reason}")
        if group.rank == 0:
            search.add(points, [None if isinstance(each, str) else Moments(*each) for each in found])
    return group.on_first(search.posterior), reason


def infer(
    model: Model,
    data: Data | Sequence[Data],
    *,
    free: Mapping[str, Any],
    forecast: ArrayLike = (),
    effort: float = 1.0,
    seed: int | None = 0,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    comm: "MPI.Comm | None" = None,
) -> Inference:
    """The parameters that the data imply, with 90% intervals. Every rank of `comm` must call this.

    data: a Measurement, Trajectories, or a list of them, which are taken as independent.
    free: up to four names, as for `sweep`, each with its bounds. The prior is uniform in the logarithm,
        unless a scipy law stands in their place. The data add fixed_size, final_size and neutral_rate.
    forecast: further times, at which the first Trajectories are predicted.
    effort: multiplies the number of replicates that are simulated.
    checkpoint: a file from which a killed run resumes.
    """
    problem = Problem.of(model, data, free)
    later = np.atleast_1d(checks.finite_array("forecast", forecast))
    steady = not any(isinstance(each, Trajectories) for each in problem.data)
    if later.size and (steady or later.ndim > 1 or later.min() <= 0):
        raise InputError("forecast is a list of times after 0, and needs Trajectories among the data")
    options: dict[str, Any] = {"free": {name: (each.low, each.high) for name, each in problem.priors.items()}}
    options |= {"effort": checks.within("effort", effort, 0.1, 1000), "forecast": later.tolist()}
    options["seed"] = seed = choose_seed(seed, comm, checkpoint)
    group = RankGroup(comm, problem=problem, **options)
    # A table is the same under any name.
    marks = options, [vars(each) | {"account": ""} for each in (*problem.data, *problem.priors.values())]
    file = None if checkpoint is None else Checkpoint(checkpoint, "infer", model, marks)
    forward = Forward(problem, seed, options["effort"])
    search = Search(forward.observed, [*problem.priors.values()], seed)

    def follow(point: Point) -> Any:
        return outlook.at_draw(*problem.at(point), later, forward.generator(point))

    with one_thread(), progress_bar("infer", search.usual_points + outlook.DRAWS, show=progress) as advance:
        jobs = _Jobs(group, file, advance)
        posterior, failure = _search(search, forward, group, jobs)
        points = list(dict.fromkeys(map(tuple, posterior.draws.tolist())))[: outlook.DRAWS]
        ahead = dict(zip(points, jobs.run("outlook", follow, points), strict=True))
    kept = {point: each for point, each in ahead.items() if not isinstance(each, str)}
    if len(kept) < len(problem.priors) + 3:
        cause = next((each for each in ahead.values() if isinstance(each, str)), "it has too few draws")
        raise ConvergenceError(f"the posterior cannot be followed: {cause}")
    fitted, proposals = zip(*kept.values(), strict=True)
    parts = list(zip(problem.data, zip(*fitted, strict=True), strict=True))
    forecasts = (
        outlook.forecast_of(each, draws, later) for each, draws in parts if isinstance(each, Trajectories)
    )
    notes = doubts.notes(problem, posterior, np.array([*kept]), proposals)
    return Inference(
        model=problem.at(posterior.centre)[0],
        data=problem.data,
        estimates={name: float(value) for name, value in problem.values(posterior.centre).items()},
        samples=problem.values(posterior.draws.T),
        p_value=posterior.p_value,
        forecast=next(forecasts) if later.size else {},
        notes=(*notes, *doubts.doubts(problem, posterior, failure, comm)),
        _bands=tuple(outlook.band(*part) for part in parts),
        _provenance=Provenance.record(group.size, *problem.data, **options),
    )
