"""What `transient` and `diversity` share: the solve, and fields of time and x in the user's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._results import display
from tunedwaves._results.content import Provenance
from tunedwaves._runtime.assumptions import doubts_about_selection
from tunedwaves._runtime.progress import announce_wait, progress
from tunedwaves._runtime.stack import solving
from tunedwaves._time.schedule import Schedule
from tunedwaves._wave.profiles import exponential
from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.time.samples import from_table, is_constant, value_at
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.mesh_options import check_max_unknowns
from tunedwaves.solvers.time.errors import overshoot, prominence
from tunedwaves.solvers.time.pace import Pace
from tunedwaves.solvers.time.problem import Problem
from tunedwaves.solvers.time.result import Snapshot, Trajectory
from tunedwaves.solvers.tolerances import ALLOWANCES

if TYPE_CHECKING:
    from mpi4py import MPI

type Name = str | int

_MOST_ROWS = 25


def by_column(stem: str, by_label: Mapping[str, Floats]) -> dict[str, Floats]:
    """Under the user's names, with what cannot be printed spelled out."""
    return {
        f"{stem}_{name if name.isprintable() else ascii(name)}": values for name, values in by_label.items()
    }


def table_in_time(columns: Mapping[str, Floats], labelled: Mapping[str, Floats]) -> display.Table:
    """For people: a choice of the rows, and each number rounded to its error.

    `labelled` holds the errors of the columns that the user named, which may themselves end in `_error`.
    """
    count = len(columns["time"])
    rows = np.unique(np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(np.int64))
    table = []
    for name, values in columns.items():
        if name.endswith("_error") and name not in labelled:
            table.append(["error", *(f"{value:.1e}" for value in values[rows])])
        else:
            # What has no error was given by the user, and is only kept short.
            errors = labelled.get(name, columns.get(f"{name}_error", 1e-5 * np.abs(values)))
            table.append([name, *(display.cell(values[row].item(), errors[row].item()) for row in rows)])
    return list(zip(*table, strict=True))


def _shortcuts(problem: Problem) -> str:
    ways = ["a shorter span", "a larger rtol"]
    if problem.paired:
        ways.append("order 1")
    if not problem.is_steady:
        ways.append("parameters that change less often")
    if any(each.profile is not None or not is_constant(each.share) for each in problem.subpopulations):
        ways.append("a smoother start" + " and smoother labels" * problem.of_labels)
    return f"It would end sooner with {', '.join(ways[:-1])}, or {ways[-1]}"


def _as_felt(schedule: Schedule, trajectory: Trajectory, units: Units) -> Schedule:
    """In place of a control's function of x: its mean over the population, and its values on a grid."""
    control, means, windows = schedule.local_control, [], trajectory.table("window") * units.length
    for time, row in zip(schedule.times.tolist(), trajectory.snapshots, strict=True):
        x, widths = row[0].quadrature
        logs = np.logaddexp.reduce([each.sampled_log_density + each.log_counted for each in row])
        means.append(np.average(control(x * units.length, time), weights=widths * np.exp(logs - logs.max())))
    times, x = (
        np.linspace(schedule.times[0], schedule.final_time, 201),
        np.linspace(windows.min(), windows.max(), 241),
    )
    grid = times, x, np.array([control(x, time) for time in times.tolist()])
    return replace(schedule, control=from_table(schedule.times, np.array(means)), local_control=grid)


def follow(
    verb: str,
    model: Model,
    units: Units,
    problem: Problem,
    schedule: Schedule,
    rtol: float,
    comm: "MPI.Comm | None",
    max_unknowns: int | None,
    show_progress: bool,
    inputs: tuple[object, ...],
) -> dict[str, Any]:
    """Collective: solve, and give those fields of the result that do not depend on the verb."""
    rtol = checks.within("rtol", rtol, 1e-10, 0.1)
    limit = check_max_unknowns(max_unknowns)
    options = {"order": problem.order, "rtol": rtol, "final_time": schedule.final_time, "max_unknowns": limit}
    compared = {
        "model": (problem.models, problem.costs, problem.variances),
        "times": schedule.times,
        "bins": problem.bins,
        "speed, control or rate_factor": problem.schedules,
        "control": problem.habitat and (problem.habitat.profiles, problem.habitat.pulse),
        "start": [(each.share, each.profile) for each in problem.subpopulations],
    }
    with solving(comm, **options, **compared) as ranks, progress(verb, 1.0, show=show_progress) as advance:
        from tunedwaves.solvers.time.adaptive import solve_in_time

        shown = 0.0

        def report(done: float) -> None:
            nonlocal shown
            advance(max(done - shown, 0))
            shown = max(done, shown)

        pace = Pace(lambda seconds: announce_wait(verb, seconds, _shortcuts(problem)))
        trajectory = solve_in_time(problem, rtol, ranks, limit, report, pace)
    w_at_tip = math.exp(trajectory.table("log_w_at_tip")[:, 0].max()) * units.rate
    notes = (*schedule.notes, *doubts_about_selection(model, w_at_tip))
    numbers, fields = overshoot(trajectory, trajectory.errors, rtol)
    if numbers > 1:
        notes += (
            "Long steps have damped the ripple that an uneven start keeps on a lattice, so the numbers are "
            f"uncertain by up to {numbers * rtol:.1g}: see their errors. A smaller rtol keeps it longer.",
        )
        warn(notes[-1], AccuracyWarning)
    elif fields > 1:
        notes += (
            f"The fields do not meet rtol {rtol:g} at every time, though the numbers do: see their errors.",
        )
    provenance = Provenance.record(ranks.size, *inputs, **options)
    return {
        "_schedule": schedule if problem.habitat is None else _as_felt(schedule, trajectory, units),
        "_problem": problem.finished(),
        "_trajectory": trajectory,
        "notes": notes,
        "_provenance": provenance,
    }


@dataclass(frozen=True, eq=False, repr=False)
class InTime:
    """Every array has the times along its first axis."""

    model: Model
    _names: tuple[str, ...]
    _units: Units
    _schedule: Schedule
    _problem: Problem
    _trajectory: Trajectory
    notes: tuple[str, ...]
    _provenance: Provenance

    @property
    def times(self) -> Floats:
        return self._schedule.times.copy()

    @property
    def final_time(self) -> float:
        return self._schedule.final_time

    @property
    def order(self) -> int:
        return self._problem.order

    @property
    def speed(self) -> Floats:
        return self._at_times(self._schedule.speed)

    @property
    def control(self) -> Floats:
        """γ. If that depends on x, its mean over the population."""
        return self._at_times(self._schedule.control)

    @property
    def steps(self) -> int:
        """Those of the last forward pass."""
        return self._trajectory.steps

    @property
    def unknowns(self) -> int:
        return self._problem.unknowns(self._trajectory.snapshots[0][0].ratio.breaks)

    @property
    def windows(self) -> Floats:
        """For each time, the range of x that holds the bulk and the ancestors."""
        windows = self._trajectory.table("window")
        return (
            np.stack([windows[..., 0].min(axis=1), windows[..., 1].max(axis=1)], axis=1) * self._units.length
        )

    def _at_times(self, field: Piecewise) -> Floats:
        return np.array(
            [value_at(field, time) for time in (np.nextafter(self.times[0], -np.inf), *self.times[1:])]
        )

    def _index(self, name: Name) -> int:
        if isinstance(name, str) and name in self._names:
            return self._names.index(name)
        if isinstance(name, int | np.integer) and 0 <= name < len(self._names):
            return int(name)
        raise InputError(
            f"expected one of {', '.join(map(repr, self._names))}, or its place among them, not {name!r}"
        )

    def _subpopulation(self, index: int) -> list[Snapshot]:
        return [row[index] for row in self._trajectory.snapshots]

    def _points(self, x: ArrayLike) -> Floats:
        return np.clip(checks.finite_array("x", x) / self._units.length, -1e50, 1e50)

    def _check_field(self, name: str, indices: list[int]) -> None:
        """Warn of a field that misses its tolerance."""
        errors = self._trajectory.errors[name] * (1 if name == "log_w" else prominence(self._trajectory))
        allowed = ALLOWANCES["log_w" if name == "log_w" else "log_shape"] * self._provenance.options["rtol"]
        if (worst := errors[:, indices].max(axis=1)).max() > allowed:
            time = self.times[worst.argmax()]
            warn(
                f"this field is uncertain by a share of up to {worst.max():.1g}, at time {time:g}",
                AccuracyWarning,
            )

    def _log_w(self, x: ArrayLike, index: int) -> Floats:
        points, problem, snapshots = self._points(x), self._problem, self._subpopulation(index)
        if not snapshots[0].weight:
            return np.full((len(snapshots), *points.shape), -np.inf)
        rows = [
            problem.log_w_anywhere(problem.subpopulations[index].kind, each.log_w, points)
            for each in snapshots
        ]
        return np.array(rows) + math.log(self._units.rate)

    def _fixation_probability(self, x: ArrayLike, index: int) -> Floats:
        self._check_field("log_w", [index])
        variance = self.model.offspring_variance * self._trajectory.variances[index]
        return exponential(self._log_w(x, index)) * 2 / (variance * (self.order + 1))

    def _log_density(self, x: ArrayLike, indices: list[int]) -> Floats:
        """Of the sum of the subpopulations. It is −∞ beyond the mesh, and where rounding has left nothing."""
        points, trajectory = self._points(x), self._trajectory
        low = trajectory.snapshots[0][0].ratio.ends[0]
        if self.model.growth._endless_bulk and (points < low).any():
            raise InputError(f"the density behind x = {low * self._units.length:.4g} was not followed")
        with np.errstate(divide="ignore"):
            logs = [
                self._reduced_log_density(points, index) + np.log(trajectory.variances[index])
                for index in indices
            ]
        return np.logaddexp.reduce(logs, axis=0) + math.log(self.model.offspring_variance / self._units.speed)

    def _reduced_log_density(self, x: Floats, index: int) -> Floats:
        snapshots, subpopulation = self._subpopulation(index), self._problem.subpopulations[index]
        rows = [np.log(np.maximum(each.ratio(x), 0)) + each.gauge(x) + each.log_scale for each in snapshots]
        if subpopulation.profile is not None:
            rows[0] = (
                np.log(np.maximum(subpopulation.profile(x) * subpopulation.share(x), 0))
                + self._trajectory.start_scales[index]
            )
        low, high = snapshots[0].ratio.ends
        return np.where((x < low) | (x > high), -np.inf, rows)

    def _checked_log_density(self, x: ArrayLike, indices: list[int]) -> Floats:
        points, windows = self._points(x), self._trajectory.table("window")[:, indices]
        low, high = windows[..., 0].min(axis=1).max(), windows[..., 1].max(axis=1).min()
        if ((points < low) | (points > high)).any():
            warn(
                "at some of the times x lies outside the window, where the density is too small to "
                "matter and its logarithm has no error bound; see `windows`",
                AccuracyWarning,
            )
        self._check_field("log_density", indices)
        return self._log_density(x, indices)

    def _density(self, x: ArrayLike, indices: list[int]) -> Floats:
        self._check_field("log_density", indices)
        return exponential(self._log_density(x, indices))

    @property
    def _log_sizes(self) -> Floats:
        unit = math.log(self.model.offspring_variance / self._units.rate)
        return self._trajectory.table("log_size") + np.log(self._trajectory.variances) + unit

    def _by_name(self, table: Floats) -> dict[str, Floats]:
        return dict(zip(self._names, table.T, strict=True))

    def _grid(self, count: int) -> Floats:
        return np.linspace(self.windows[:, 0].min(), self.windows[:, 1].max(), count)
