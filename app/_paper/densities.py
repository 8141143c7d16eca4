"""A simulated mean density beside the solver's."""

import numpy as np

import tunedwaves as tw
from tunedwaves._paper.claims import Claim, within
from tunedwaves._paper.study import Columns

_TOLERANCE = 0.05


def side_by_side(wave: tw.Wave, run: tw.Simulation, low: float, high: float) -> Columns:
    """At the sites from `low` to `high` that were occupied often enough to have a mean."""
    errors = run.errors["density"]
    kept = (low <= run.x) & (run.x <= high) & (run.density > 2 * errors)
    x = run.x[kept]
    return {"x": x, "simulated": run.density[kept], "error": errors[kept], "solved": wave.density(x)}


def agreement(statement: str, sites: Columns) -> Claim:
    # The sites rise and fall together with N, so their errors add up.
    total = sites["solved"].sum()
    gap, error = np.abs(sites["simulated"] - sites["solved"]).sum() / total, sites["error"].sum() / total
    return Claim(
        f"{statement} (to {_TOLERANCE:.0%})",
        f"the area between the profiles is {gap:.1%} ± {error:.1%} of N̄",
        within(_TOLERANCE, gap, error),
    )
