"""The errors of a trajectory in time, from its differences to a less accurate one."""

import numpy as np

from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.solvers.time.result import WINDOW_DEPTH, Pairs, Snapshot, Trajectory
from tunedwaves.solvers.tolerances import ALLOWANCES

# A subpopulation whose size is below this share of what its odds would give is right in absolute terms only.
_SLIGHT = 1e-3
# Bins are compared so many rows at a time, so that no rank copies the whole square.
_PANEL = 64


def _gap(fine: Floats, coarse: Floats) -> Floats:
    """A size that is 0 in both trajectories has no error."""
    with np.errstate(invalid="ignore"):
        return np.where(fine == coarse, 0, np.nan_to_num(np.abs(fine - coarse), nan=np.inf, posinf=np.inf))


def _numbers(trajectory: Trajectory) -> dict[str, Floats]:
    numbers = {name: trajectory.table(name) for name in ("log_size", "log_stake")}
    numbers["log_total_size"] = trajectory.log_total_size
    if trajectory.pairs:
        numbers["size_cv2"] = trajectory.size_cv2
        numbers["size_products"] = trajectory.relative_size_products
        numbers["stake_products"] = np.array([each.stakes for each in trajectory.pairs])
    return numbers


def _field_gaps(fine: Snapshot, coarse: Snapshot) -> tuple[float, float]:
    inside = fine.importance > -WINDOW_DEPTH
    x, (low, high) = fine.quadrature[0], fine.window
    log_w = np.abs(fine.sampled_log_w - coarse.sampled_log_w)[(x >= low) & (x <= high)].max()
    return log_w, np.abs(fine.sampled_log_density - coarse.sampled_log_density)[inside].max()


def _bin_gaps(fine: Pairs, coarse: Pairs) -> tuple[float, float]:
    """The largest among the bins that matter: of a moment over its two bins' sizes, and of a correlation."""
    chosen, scales = 1 + np.flatnonzero(fine.matter), np.exp(coarse.log_scales - fine.log_scales)
    sizes, gaps = np.sqrt(np.abs(np.einsum("ijaa->a", fine.products))) + 1e-150, np.zeros(2)
    for start in range(0, len(chosen), _PANEL):
        rows = chosen[start : start + _PANEL]
        (mine, my_correlations), (theirs, their_correlations) = (
            _panel(each, rows, chosen) for each in (fine, coarse)
        )
        moments = (mine - theirs * np.outer(scales[rows], scales[chosen])) / np.outer(
            sizes[rows], sizes[chosen]
        )
        correlations = np.nan_to_num(my_correlations - their_correlations)
        gaps = np.maximum(gaps, [np.abs(moments).max(), np.abs(correlations).max()])
    return gaps[0], gaps[1]


def _panel(pairs: Pairs, rows: Integers, columns: Integers) -> tuple[Floats, Floats]:
    """The mean products and the correlations of some counts of the whole population."""
    means, everyone = pairs.means.sum(axis=0), list(range(len(pairs.means)))
    products, spreads = pairs.products[:, :, rows[:, None], columns].sum(axis=(0, 1)), pairs.spreads(everyone)
    covariances = products - np.outer(means[rows], means[columns])
    return products, np.clip(covariances / np.outer(spreads[rows], spreads[columns]), -1, 1)


def differences(fine: Trajectory, coarse: Trajectory, floor: float) -> dict[str, Floats]:
    """By name, with time along the first axis. `floor` is an error that the difference does not show."""
    theirs, errors = _numbers(coarse), {}
    for name, values in _numbers(fine).items():
        gaps = _gap(values, theirs[name])
        # Two trajectories may cross at one time by chance.
        typical = np.minimum(gaps, 10 * gaps.min(axis=0) + 10 * np.median(gaps, axis=0)).max(axis=0)
        errors[name] = gaps + 0.2 * typical + (floor + 1e-12) * (np.abs(values) if "products" in name else 1)
    rows = zip(fine.snapshots, coarse.snapshots, strict=True)
    fields = np.array([[_field_gaps(*pair) for pair in zip(*row, strict=True)] for row in rows])
    given = np.isfinite(fine.start_scales)
    fields[0, given, 1] = np.abs(fine.start_scales - coarse.start_scales)[given]
    if fine.pairs:
        binned = np.array([_bin_gaps(*each) for each in zip(fine.pairs, coarse.pairs, strict=True)])
        errors |= {"moment": binned[:, 0] + floor, "correlation": binned[:, 1] + floor}
    return errors | {"log_w": fields[..., 0] + floor, "log_density": fields[..., 1] + floor}


def prominence(trajectory: Trajectory) -> Floats:
    """By time and subpopulation: 1, or less for a subpopulation that hardly counts towards the size."""
    stakes = trajectory.table("log_stake")
    odds = np.where(np.isfinite(stakes), stakes - np.logaddexp.reduce(stakes, axis=1, keepdims=True), 0)
    if trajectory.of_labels:
        return np.ones_like(stakes)
    shares = trajectory.table("log_size") - trajectory.log_total_size[:, None]
    return np.exp(np.minimum(shares - odds - np.log(_SLIGHT), 0))


def overshoot(trajectory: Trajectory, errors: dict[str, Floats], rtol: float) -> tuple[float, float]:
    """How many times too large the errors are: of the numbers, and of the fields after the start."""
    weights = prominence(trajectory)
    worst = [errors["log_stake"]]
    if not trajectory.of_labels:
        worst += [errors["log_total_size"], np.minimum(errors["log_size"], 1e3) * weights]
    if trajectory.pairs:
        worst.append(errors["size_cv2"] / np.maximum(trajectory.size_cv2, 1))
        worst += [
            errors["size_products"] / (1 + trajectory.size_cv2[:, None, None]),
            errors["stake_products"],
        ]
    log_density = (errors["log_density"] * weights)[1:].max(initial=0) / ALLOWANCES["log_shape"]
    fields = max(errors["log_w"].max() / ALLOWANCES["log_w"], log_density)
    numbers = float(np.max([each.max() for each in worst]))
    return (np.inf if np.isnan(numbers) else numbers / rtol), float(fields) / rtol
