"""The part of a start that a lattice kernel never smooths, and the error of having lost it.

No mutation leads from one offset of the fitness classes to another, so at order 1 each offset keeps its share
of ⟨u|c⟩. Long steps damp that ripple. Once two passes have both lost it, their difference shows nothing.
"""

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.solvers.time.problem import Problem
from tunedwaves.solvers.time.result import Snapshot, Trajectory

# A cell's quadrature follows so many periods. A start that needs no finer cells has no ripple to lose.
_MOST_PERIODS = 4.0
# Cells with less than exp(−this) of the ancestors may be coarser.
_NEGLIGIBLE = 15.0


def _harmonic(snapshot: Snapshot, log_weight: Floats, spacing: float) -> float:
    """The size of the first harmonic of the weighted density, over its integral."""
    (x, widths), logs = snapshot.quadrature, snapshot.sampled_log_density + log_weight
    masses = widths * np.sign(snapshot.sampled_ratio) * np.exp(logs - logs.max())
    return float(abs((masses * np.exp(2j * np.pi * x / spacing)).sum()) / np.abs(masses).sum())


def _is_resolved(snapshot: Snapshot, spacing: float) -> bool:
    ancestors = (snapshot.sampled_log_density + snapshot.sampled_log_w).max(axis=1)
    coarse = np.diff(snapshot.ratio.breaks) > _MOST_PERIODS * spacing
    return bool(ancestors[coarse].max(initial=-np.inf) < ancestors.max() - _NEGLIGIBLE)


def lost_ripples(trajectory: Trajectory, problem: Problem) -> dict[str, Floats]:
    """Errors to add, by name, with time along the first axis."""
    of_density, of_size = np.zeros((2, len(trajectory.snapshots), len(problem.subpopulations)))
    for index, subpopulation in enumerate(problem.subpopulations if problem.order == 1 else ()):
        frame, history = problem.base_frame(subpopulation.kind), [row[index] for row in trajectory.snapshots]
        spacing = frame.only_atoms and history[0].weight and frame.lattice_spacing
        if spacing and all(_is_resolved(each, spacing) for each in history):
            kept = np.array([_harmonic(each, each.sampled_log_w, spacing) for each in history])
            of_density[:, index] = 2 * np.maximum(kept[0] - kept, 0)
            # A bulk that spans several classes averages the ripple out.
            felt = [_harmonic(each, each.log_counted, spacing) for each in history]
            of_size[:, index] = of_density[:, index] * felt
    of_density, of_size = (-np.log1p(-np.minimum(each, 0.999)) for each in (of_density, of_size))
    return {"log_density": of_density, "log_size": of_size, "log_total_size": of_size.max(axis=1)}
