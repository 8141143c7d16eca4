"""The verb `sweep`."""

import importlib
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._results.content import Provenance
from tunedwaves._results.saved.checkpoint import Checkpoint
from tunedwaves._runtime.paths import PathLike, as_path
from tunedwaves._runtime.progress import progress as progress_bar
from tunedwaves._runtime.rank_group import RankGroup
from tunedwaves._runtime.stack import solving
from tunedwaves._studies.sweep.plan import TARGETS, WARNINGS, Row, SweepPlan
from tunedwaves._studies.sweep.result import Sweep
from tunedwaves._wave.request import FIXED_SIZE_NOTE, check_order, check_rtol, only_target
from tunedwaves.models import checks
from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.models.model import OPEN, Model, check_model
from tunedwaves.models.parameters import MAX_POINTS, check_axes, check_points
from tunedwaves.solvers.mesh_options import check_max_unknowns

if TYPE_CHECKING:
    from mpi4py import MPI


def sweep(
    model: Model,
    *,
    speed: ArrayLike | None = None,
    mean_size: ArrayLike | None = None,
    fixed_size: ArrayLike | None = None,
    vary: Mapping[str, ArrayLike] | None = None,
    order: int | None = None,
    count: int = 0,
    rtol: float = 1e-6,
    continuation: bool = True,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    comm: "MPI.Comm | None" = None,
    max_unknowns: int | None = None,
    max_points: int = MAX_POINTS,
) -> Sweep:
    """Solve at many speeds or sizes, and give one table. The ranks of `comm` share the points.

    speed, mean_size: both together give the `growth_offset` for each pair, as in `solve`.
    vary: values for parameters of the model, such as {"rate": [1e-6, 1e-5]}. Every combination is solved.
    count: also find this many of the slowest decay times.
    continuation: start a point from its neighbour's solution.
    checkpoint: a file that keeps the finished points, and from which the same sweep resumes.
    """
    check_model(model, handles=OPEN)
    targets = {"speed": speed, "mean_size": mean_size, "fixed_size": fixed_size}
    axes: dict[str, list[float]] = {}
    if speed is not None and mean_size is not None and fixed_size is None:
        axes = check_axes(model, vary, "mean_size", targets.pop("mean_size"))
    axes |= check_axes(model, vary, target := only_target(targets), targets[target])
    if fixed_size is not None:
        check_model(model)
    check_points(math.prod(map(len, axes.values())), max_points)
    order = checks.whole("order", (1 if fixed_size is None else 2) if order is None else order, 1, 10**9)
    count = checks.whole("count", count, 0, 99)
    options: dict[str, Any] = {
        "order": order,
        "count": count,
        "rtol": check_rtol(rtol),
        "continuation": bool(continuation),
        "max_unknowns": check_max_unknowns(max_unknowns),
    }
    plan = SweepPlan(
        model,
        axes,
        moments=_has_moments(model, order, count > 0 and mean_size is fixed_size is None),
        **options,
    )
    path = None if checkpoint is None else as_path(checkpoint)
    if order > 1 or count:
        # Its BLAS must be loaded before the threads are limited.
        importlib.import_module("scipy.linalg")
    with solving(comm, model=model, points=axes, checkpoint=path, **options) as comm:
        file = None if path is None else Checkpoint(path, "sweep", model, (axes, options, len(plan.chains)))
        rows = _solve_all(plan, comm, file, bool(progress))
    notes = [FIXED_SIZE_NOTE] * (fixed_size is not None) + _report_trouble(rows)
    if slow := sum(row.get("off_elements", 0) for row in rows):
        notes.append(
            f"At {slow} of {len(rows)} points the wave is so slow that its modes were found along the "
            "characteristics, and not by finite elements. The notes of spectrum name the method."
        )
    asked: dict[str, Any] = {name: values for name, values in axes.items() if name in TARGETS}
    asked["vary"] = {name: values for name, values in axes.items() if name not in TARGETS} or None
    return _tabulate(plan, rows, notes, Provenance.record(comm.size, **asked, **options))


def _has_moments(model: Model, order: int, spectrum_suffices: bool) -> bool:
    try:
        check_order(model, order)
    except InputError:
        if not spectrum_suffices:
            raise
        return False
    return True


def _solve_all(plan: SweepPlan, comm: "MPI.Comm", file: Checkpoint | None, show: bool) -> list[Row]:
    """Collective. Ranks take the chains in turn and never wait for each other; rank 0 keeps the record."""
    group, chains = RankGroup(comm), plan.chains
    done = (group.on_first(file.read) if file else None) or {}
    left = [number for number in range(len(chains)) if number not in done]
    mine = group.mine(left).values()
    # A communicator of our own, so that these messages cannot meet the user's.
    post = comm.Dup()
    try:
        if group.rank > 0:
            sent = [post.isend((number, plan.solve_chain(chains[number])), 0) for number in mine]
            for request in sent:
                request.wait()
        else:
            with progress_bar("sweep", sum(len(chains[number]) for number in left), show=show) as advance:
                waiting = list(reversed(mine))
                while len(done) < len(chains):
                    if waiting and not post.iprobe():
                        number = waiting.pop()
                        rows = plan.solve_chain(chains[number])
                    else:
                        number, rows = post.recv()
                    done[number] = rows
                    advance(len(rows))
                    if file and file.due and not post.iprobe():
                        file.write(done)
    finally:
        if file and left and group.rank == 0:
            file.write(done)
        post.Free()
    return comm.bcast([row for number in sorted(done) for row in done[number]])


def _report_trouble(rows: list[Row]) -> list[str]:
    """One warning for the failures and one for each kind of doubt, however many points they concern."""
    failures = [row["failure"] for row in rows if row["failure"]]
    reports: list[tuple[list[str], str, type[Warning]]] = [(failures, "failure", AccuracyWarning)]
    for name, category in WARNINGS.items():
        first = (next((text for kind, text in row["warnings"] if kind == name), "") for row in rows)
        reports.append((list(filter(None, first)), "warning", category))
    notes = []
    for texts, column, category in reports:
        if texts:
            notes.append(
                f"At {len(texts)} of {len(rows)} points there is a {column}, given in the column of that "
                f"name. The first: {texts[0]}"
            )
            warn(notes[-1], category)
    return notes


def _tabulate(plan: SweepPlan, rows: list[Row], notes: list[str], provenance: Provenance) -> Sweep:
    def gathered(part: str, names: list[str]) -> dict[str, Any]:
        return {name: np.array([row[part].get(name, np.nan) for row in rows], dtype=float) for name in names}

    grids = np.meshgrid(*plan.axes.values(), indexing="ij")
    columns = {name: grid.ravel() for name, grid in zip(plan.axes, grids, strict=True)}
    # These columns exist even if no point has a number for them.
    promised = ["speed", "mean_size", "log_mean_size"] * plan.moments
    promised += ["growth_offset"] * ("speed" in plan.axes and "mean_size" in plan.axes)
    times = [f"time_{place}" for place in range(1, plan.count + 1)]
    found = dict.fromkeys([*promised, *(name for row in rows for name in row["numbers"]), *times])
    names = [name for name in found if name not in columns and name != "unknowns"]
    columns |= gathered("numbers", names)
    columns["unknowns"] = np.array([row["numbers"].get("unknowns", 0) for row in rows])
    columns["failure"] = np.array([row["failure"] for row in rows])
    columns["warning"] = np.array([" ".join(text for _, text in row["warnings"]) for row in rows])
    if not plan.moments:
        del columns["unknowns"]
    return Sweep(
        plan.model, plan.order, columns, gathered("errors", names), tuple(notes), tuple(plan.axes), provenance
    )
