"""The slowest mode of a very slow wave with discrete effects, on a lattice or off it.

Its line of descent may advance by bursts of jumps that nearly cancel, which no coarse lattice holds.
But along the characteristics f(x) = ∫ exp(∫(g − μ − αw − λ)/v) Σ μ f(z − y) dz/v, in positive terms alone.
Newton's method solves this for ln f, which is a broken line on an even grid.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.line.variants import solve_variant
from tunedwaves.solvers.spectrum.classes import mean_growth
from tunedwaves.solvers.spectrum.result import Eigenmode, Modes, Wanted
from tunedwaves.solvers.spectrum.slow_waves import core_of, typical_effect
from tunedwaves.solvers.tolerances import for_part

# ln f beyond the grid.
_NOTHING = -1e100
# In |v|. It keeps cycles of jumps that never mix from making Newton's matrix singular.
_DAMPING = 1e-6
_MOST_STEPS, _SETTLED = 60, 1e-10
# Smaller shares in a sum would only fill the factors.
_NEGLIGIBLE = 1e-9
# The grid is halved while the factors take about a second and 100 MB. The ends are chosen on the second grid.
_FIRST_CELLS, _CELLS_FOR_ENDS, _MOST_CELLS, _MOST_ENTRIES = 256, 2048, 2**18, 5e6
_MOST_WIDENINGS = 10


@dataclass(frozen=True)
class Descent:
    """ln f at points `x` that run against the flow, the eigenvalue, and the `entries` of the factors."""

    frame: Frame
    order: int
    log_w: Piecewise
    x: Floats
    logs: Floats
    eigenvalue: float = 0.0
    entries: int = 0

    def on(self, low: float, high: float, cells: int) -> "Descent":
        """Solved, from this one as a guess."""
        way = int(np.sign(self.frame.speed))
        x = np.linspace(low, high, cells + 1)
        growth = mean_growth(self.frame, self.order, self.log_w, x)[::way]
        found = replace(self, x=x[::way], logs=np.interp(x, self.x[::way], self.logs[::way])[::way])
        for _ in range(_MOST_STEPS):
            before, found = found, found._improved(growth)
            moved = np.abs(found.logs - before.logs).max() / (1e-3 - 1e-9 * found.logs.min())
            if moved < 1 and abs(found.eigenvalue - before.eigenvalue) < _SETTLED:
                return found
        raise ConvergenceError("Newton's method for the slowest mode did not settle")

    def _improved(self, growth: Floats) -> "Descent":
        from scipy import sparse
        from scipy.sparse.linalg import splu

        (effects, rates), step, count = self.frame.atoms, self.x[1] - self.x[0], len(self.x)
        duration, rows = step / self.frame.speed, np.arange(count)
        gain = np.append(growth - self.eigenvalue, -1.0) * duration
        padded = np.append(self.logs, _NOTHING)

        def neighbour(shift: int) -> np.ndarray:
            return np.where((rows + shift >= 0) & (rows + shift < count), rows + shift, count)

        # Each term of f is its logarithm, and how that depends on the gain and on ln f at some points.
        terms: list[tuple[Floats, Any, dict[int, Any]]] = [(gain + padded[neighbour(1)], 1.0, {1: 1.0})]
        for effect, rate in zip(effects, rates, strict=True):
            whole, part = divmod(-effect / step, 1)
            near, middle, far = (padded[neighbour(int(whole) + each)] for each in range(3))
            inside = np.minimum(near, far) > _NOTHING
            start = near + part * (middle - near)
            mean, late = _mean_exponential(inside * (gain + middle + part * (far - middle) - start))
            parts = (1 - late) * (1 - part), (1 - late) * part + late * (1 - part), late * part
            logs = np.where(inside, math.log(rate * duration) + start + mean, _NOTHING)
            terms.append((logs, late, dict(enumerate(parts, int(whole)))))
        total = np.logaddexp.reduce([logs for logs, _, _ in terms])
        matrix, waits = sparse.csc_array((count, count)), np.zeros(count)
        for logs, late, shares in terms:
            weight = np.exp(logs - total)
            waits += weight * late * duration
            for shift, share in shares.items():
                entries = (weight * share)[kept := weight * share > _NEGLIGIBLE]
                matrix += sparse.csc_array((entries, (rows[kept], rows[kept] + shift)), matrix.shape)
        damping = _DAMPING * abs(self.frame.speed)
        matrix = sparse.diags_array(matrix.sum(axis=1) + damping * waits) - matrix
        lu = splu(matrix.tocsc())
        change = lu.solve(total - self.logs)
        logs = self.logs + change
        eigenvalue = self.eigenvalue + damping * change[logs.argmax()]
        return replace(self, logs=logs - logs.max(), eigenvalue=eigenvalue, entries=lu.nnz)


def _mean_exponential(rise: Floats) -> tuple[Floats, Floats]:
    """ln of the mean of exp(rise·t) for t from 0 to 1, and its derivative."""
    size = np.maximum(np.abs(rise), 1e-6)
    kept = -np.expm1(-size)
    return np.maximum(rise, 0) + np.log(kept / size), 0.5 + np.sign(rise) * (1 / kept - 1 / size - 0.5)


def solve_by_descent(first: FirstOrder, wanted: Wanted, comm: MPI.Comm) -> Modes:
    """Every rank does the whole. If rtol is out of reach, the error says what was reached."""
    frame, order, rtol, margin = first.frame, wanted.order, wanted.rtol, typical_effect(first.frame)
    ends = [*core_of(first), *(wanted.mesh.window or ())]
    low, high, cells = min(ends) - margin, max(ends) + margin, _CELLS_FOR_ENDS
    found = Descent(frame, order, first.log_w, np.array([low, high]), np.zeros(2)).on(low, high, _FIRST_CELLS)
    found = found.on(low, high, cells)
    scale = abs(found.eigenvalue) if order > 1 else 1.0
    for _ in range(_MOST_WIDENINGS):
        # With the same points, so that the ends alone differ.
        added = (more := cells // 8) * (high - low) / cells
        wider = found.on(low - added, high + added, cells + 2 * more)
        if (of_ends := abs(wider.eigenvalue - found.eigenvalue)) < for_part(rtol) * scale + _SETTLED:
            break
        found, low, high, cells = wider, low - added, high + added, cells + 2 * more
    log_w = solve_variant(frame, (low, high), for_part(rtol), comm)
    rough, found = (replace(found, log_w=each).on(low, high, cells) for each in (log_w.coarse, log_w.fine))
    others, changes = 2 * (of_ends + abs(rough.eigenvalue - found.eigenvalue)) + _SETTLED, [math.inf]
    while True:
        before, found = found, found.on(low, high, cells := 2 * cells)
        changes.append(abs(found.eigenvalue - before.eigenvalue))
        # The error goes as the square of the spacing, but unevenly.
        error = others + max(changes[-1], changes[-2] / 4)
        costly = found.entries > _MOST_ENTRIES or 2 * cells > (wanted.mesh.max_unknowns or _MOST_CELLS)
        if cells >= wanted.mesh.min_unknowns and len(changes) > 2 and (costly or error <= rtol * scale):
            break
    rising = np.argsort(found.x)
    gauge, ratio = (
        Piecewise.linear(found.x[rising], each) for each in (found.logs[rising], np.ones(cells + 1))
    )
    mode = Eigenmode(frame, order, complex(found.eigenvalue), error, gauge, ratio, (low, high))
    time, time_error = (-1 / found.eigenvalue, error / found.eigenvalue**2) if order > 1 else (math.inf, 0.0)
    method = f"integrating along the characteristics on an even grid of {cells + 1:,} points, in scipy"
    return Modes((mode,), time, time_error, cells + 1, log_w.fine, math.inf, other_method=method)
