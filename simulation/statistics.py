"""Estimates and their standard errors, from the sums of every batch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.simulation.batch import (
    GROUPS,
    LOG_SIZE_BIN,
    LOWEST_LOG_SIZE,
    SCALARS,
    Arrays,
    pair_sites,
    time_blocks,
)
from tunedwaves.simulation.mutations import Mutations
from tunedwaves.simulation.plan import Plan
from tunedwaves.simulation.purging import Purging
from tunedwaves.simulation.scales import DEPTH

_EDGE_SHARE, _PEAK_SHARE, _MISSED_CARRIERS = 2e-3, 0.2, 0.01
# The autocorrelation is followed for this many coalescence times, at no more than this many lags.
_LONGEST_LAG, _MOST_LAGS = 3.0, 100


@dataclass(frozen=True)
class Measurement:
    value: Floats
    error: Floats

    def widened(self, error: ArrayLike) -> "Measurement":
        return Measurement(self.value, np.hypot(self.error, error))


def jackknife(function: Callable[..., Floats], counts: Floats, *sums: Floats) -> Measurement:
    """A function of means. Along their first axis the sums are of independent groups of `counts` samples."""
    rest = counts.sum() - counts
    without = function(*(((total.sum(axis=0) - total).T / rest).T for total in sums))
    whole = function(*(total.sum(axis=0, keepdims=True) / counts.sum() for total in sums))[0]
    return Measurement(whole, np.sqrt((len(counts) - 1) * without.var(axis=0)))


def _ratio(above: Floats, below: Floats) -> Floats:
    """NaN where nothing was seen."""
    return above / np.where(below > 0, below, np.nan)


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None, :]


def _correlation(means: Floats, pairs: Floats) -> Floats:
    covariance = pairs - _outer(means)
    return _ratio(covariance, _outer(np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2), 0))))


def _decay_times(lags: Floats, rows: Floats) -> Floats:
    """Where each row first falls to 1/e. NaN if it never does, or too fast for the lags."""
    after, index = np.argmax(rows < 1 / math.e, axis=1), np.arange(len(rows))
    high, low = rows[index, after - 1], rows[index, after]
    return np.where(after > 1, lags[after] - lags[1] * _ratio(1 / math.e - low, high - low), np.nan)


def lattice_doubts(plan: Plan, error: float) -> list[str]:
    """A note, if the lattice's bias may exceed this standard error."""
    bias = plan.resolution.bias(plan.lattice)
    if bias <= max(error, 0.01):
        return []
    return [f"The lattice changes ln N by about {bias:.2g}; use a smaller spacing."]


class Statistics:
    def __init__(self, plan: Plan, states: Sequence[Arrays]) -> None:
        self._plan = plan
        scalars, self._profile, self._pairs = (
            np.concatenate([state[name].reshape(-1, *state[name].shape[2:]) for state in states])
            for name in ("scalars", "profile", "pairs")
        )
        self._sums = dict(zip(SCALARS, scalars.T, strict=True))
        self._histogram = sum(state["histogram"] for state in states)
        self.sizes, self.shares = (
            np.concatenate([state[name] for state in states], axis=1) for name in ("sizes", "shares")
        )

    def _of(self, function: Callable[..., Floats], *sums: str | Floats) -> Measurement:
        arrays = (self._sums[part] if isinstance(part, str) else part for part in sums)
        return jackknife(function, self._sums["count"], *arrays)

    def _mean(self, sums: str | Floats) -> Measurement:
        return self._of(lambda mean: mean, sums)

    def numbers(self) -> dict[str, Measurement]:
        plan, zero = self._plan, np.zeros(())
        found = {
            "speed": Measurement(np.array(plan.lattice.speed), zero),
            "mean_size": self._mean("size"),
            "log_mean_size": self._of(np.log, "size"),
            "mean_log_size": self._mean("log_size"),
            "size_cv2": self._of(lambda a, b: b / a**2 - 1, "size", "size2"),
        }
        if plan.request.sizes is not None:
            interval = plan.duration / plan.samples
            speed = self._of(lambda advance: plan.lattice.speed + advance / interval, "advance")
            found["speed"] = speed.widened(self._one_sweep() / (plan.replicates * plan.duration))
        if found["size_cv2"].value > 1e-9:
            found["size_skewness"] = self._of(
                lambda a, b, c: _ratio(c - 3 * a * b + 2 * a**3, np.maximum(b - a**2, 0) ** 1.5),
                *("size", "size2", "size3"),
            )
        else:
            found["size_cv2"] = Measurement(zero, zero)
        if plan.request.sizes is not None and plan.request.steady:
            size = plan.request.sizes(0.0, np.zeros(1, int))[0]
            exact = {"mean_size": size, "log_mean_size": np.log(size), "mean_log_size": np.log(size)}
            found |= {name: Measurement(value, zero) for name, value in exact.items()}
            return found
        # Replicates that share a trace agree on its moments, which are still only samples of it. And where N
        # hardly fluctuates, the error of the step may be more than the noise.
        bias = plan.resolution.scales.splitting * plan.lattice.time_step**2
        if plan.request.sizes is not None and plan.course is not None:
            bias = plan.course.precision
        for name in found.keys() - {"speed"}:
            found[name] = found[name].widened(
                bias * (found[name].value if name in ("mean_size", "size_cv2") else 1)
            )
        return found

    def _one_sweep(self) -> float:
        """Where few mutations fixed or none, the spread between replicates hides that one more could have."""
        every = Mutations.of(self._plan.resolution.scales.frame)
        return max(every[every.effects > 0].typical, self._plan.lattice.spacing)

    def autocorrelation(self) -> tuple[Floats, dict[str, Measurement]] | None:
        """Lags, the correlation of N with itself that much later, and the time in which that falls to 1/e."""
        plan, sizes = self._plan, self.sizes.sum(axis=0)
        if plan.request.sizes is not None or not plan.request.steady or sizes.std() < 1e-5 * sizes.mean():
            return None
        sizes, length = sizes / sizes.mean() - 1, sizes.shape[1]
        reach = min(
            length // 2, math.ceil(_LONGEST_LAG * plan.resolution.scales.coalescence_time / plan.kept_every)
        )
        shifts = np.arange(0, reach + 1, math.ceil(reach / _MOST_LAGS))
        blocks = min(time_blocks(plan), length // 2)
        units = (np.arange(len(sizes)) % GROUPS)[:, None] * blocks + np.arange(length) * blocks // length
        if not units.max():
            return None

        def summed(values: Floats) -> Floats:
            return np.bincount(units[:, : values.shape[1]].ravel(), values.ravel(), units.max() + 1)

        def correlation(mean: Floats, square: Floats, pairs: Floats, changes: Floats) -> Floats:
            return 1 - _ratio(_ratio(changes, pairs), 2 * (square - mean**2)[:, None])

        pairs = np.stack([summed(np.ones_like(sizes[:, shift:])) for shift in shifts], axis=1)
        changes = np.stack(
            [summed((sizes[:, shift:] - sizes[:, : length - shift]) ** 2) for shift in shifts], axis=1
        )
        sums, lags = (pairs[:, 0], summed(sizes), summed(sizes**2), pairs, changes), shifts * plan.kept_every
        found = {"autocorrelation": jackknife(correlation, *sums)}
        time = jackknife(lambda *means: _decay_times(lags, correlation(*means)), *sums)
        return lags, found | ({"correlation_time": time} if np.isfinite(time.error) else {})

    def fields(self) -> tuple[Floats, Floats, dict[str, Measurement]]:
        """The points of the density, those of the two-point functions, and these fields."""
        lattice, chosen = self._plan.lattice, pair_sites(self._plan)
        x = lattice.x + self._mean("offset").value
        # Behind an invasion the density is flat, but for a layer in which it feels the end of the lattice.
        edges = lattice.models[0].growth._edges or lattice.x
        layer = (edges[0] - lattice.x[0]) * 7 / DEPTH
        kept = (lattice.x > lattice.x[1] + layer) & (lattice.x < lattice.x[-2])
        kept &= lattice.x > self._reach_of_carriers()
        profile, paired = self._profile / lattice.spacing, kept[chosen]
        means, pairs = (
            profile[:, chosen][:, paired],
            self._pairs[:, paired][:, :, paired] / lattice.spacing**2,
        )
        pairs += _outer(np.sqrt(means)) * self._unresolved_ridge(lattice.x[chosen][paired])
        # Where almost nobody was seen, a correlation and its error would both come from a single visit.
        density, correlation = self._mean(means), self._of(_correlation, means, pairs)
        seen = _outer(np.where(density.value > 2 * density.error, 1, np.nan)[None])[0]
        # Where nobody was seen, one family might have been, once.
        family = lattice.variances.max() * lattice.time_step / (2 * lattice.spacing)
        once = family / self._sums["count"].sum()
        return x[kept], x[chosen][paired], {
            "density": self._mean(profile[:, kept]).widened(once),
            "moment": self._mean(pairs).widened(family * once),
            "covariance": self._of(lambda c, cc: cc - _outer(c), means, pairs).widened(family * once),
            "correlation": Measurement(correlation.value * seen, correlation.error * seen),
        }  # fmt: skip

    def _reach_of_carriers(self) -> float:
        """Behind this, the carriers of purged costs would be missed in the density."""
        lattice, density = self._plan.lattice, self._profile.sum(axis=0)
        if not isinstance(growth := lattice.models[0].growth, Purging):
            return -np.inf
        # A carrier is at least the cut behind its parent, and behind the bulk there are too many parents.
        ahead = np.interp(
            lattice.x + growth.cut, lattice.x, np.maximum.accumulate(density[::-1])[::-1], right=0
        )
        missed = (lattice.crowds.max() - 1) * ahead > _MISSED_CARRIERS * density
        return float(lattice.x[missed & (np.arange(len(density)) < density.argmax())].max(initial=-np.inf))

    def _unresolved_ridge(self, x: Floats) -> Floats:
        """Noise of age t adds b c times a Gaussian of variance 4Dt to C. The steps sum this over t by the
        midpoint rule, whose error near the diagonal goes as the root of the step. This is what it misses.
        """
        lattice, gaps = self._plan.lattice, x - x[0]
        if len(set(lattice.models)) > 1 or not (diffusion := lattice.kernels[0].diffusion):
            return np.zeros((len(x), len(x)))

        def ridge(ages: Floats) -> Floats:
            return np.exp(-(gaps[:, None] ** 2) / (8 * diffusion * ages)) / np.sqrt(
                8 * np.pi * diffusion * ages
            )

        step, count = lattice.time_step, 100
        roots, weights = gauss_on(0, (count * step) ** 0.5, 2 * count)
        missed = ridge(roots**2) @ (2 * roots * weights) - step * ridge(
            step / 2 + step * np.arange(count)
        ).sum(axis=1)
        return lattice.variances[0].item() * missed[np.abs(np.arange(len(x)) - np.arange(len(x))[:, None])]

    def heterozygosity(self) -> Measurement:
        """At each time, the sum over pairs of subpopulations of the product of their shares."""
        products = (self.shares[1:] * np.cumsum(self.shares, axis=0)[:-1]).sum(axis=0)
        spread = products.std(axis=0, ddof=1) if len(products) > 1 else np.full(products.shape[1], np.nan)
        # Once every replicate has lost its diversity, one more might not have.
        lost = (products.max(axis=0) < 1e-9) * products[:, 0].mean() / len(products)
        return Measurement(products.mean(axis=0), spread / len(products) ** 0.5).widened(lost)

    def size_distribution(self) -> tuple[Floats, Floats]:
        """Edges of bins of N, and the share of the time spent in each."""
        first, last = np.flatnonzero(self._histogram)[[0, -1]]
        shares = np.asarray(self._histogram)[first : last + 1] / self._sums["count"].sum()
        return np.exp(LOWEST_LOG_SIZE + LOG_SIZE_BIN * np.arange(first, last + 2)), shares

    def remarks(self) -> list[str]:
        if not isinstance(growth := self._plan.lattice.models[0].growth, Purging):
            return []
        return [
            f"Carriers of costs beyond {growth.cut:.2g}, {1 - 1 / growth.crowd:.2%} of the population, are "
            "taken to be in balance. They count towards the size, but lie behind the fields shown."
        ]

    def doubts(self) -> list[str]:
        """Reasons for which the estimates may be off by more than their errors."""
        plan, request, doubts = self._plan, self._plan.request, []
        ends = f"{plan.lattice.x[0]:.3g} to {plan.lattice.x[-1]:.3g}"
        for name, end in ("back", "lower"), ("top", "upper"):
            if self._mean(name).value > _EDGE_SHARE:
                doubts.append(
                    f"The population reaches the {end} end of the lattice, {ends}; widen the extent."
                )
        doubts += lattice_doubts(
            plan, float(self._of(np.log, "size").error) if request.sizes is None else 0.0
        )
        kernel, density = plan.lattice.kernels[0], self._profile.sum(axis=0)
        if request.sizes is None and not plan.lattice.sliding[0].item() and not kernel.diffusion:
            if kernel.exact:
                doubts.append(
                    f"At the speed of the drift, only multiples of {kernel.spacing:g} are ever occupied. "
                    "A wave that moves, however slowly, passes through all the places between."
                )
            elif density.max() > _PEAK_SHARE * density.sum():
                doubts.append("The population stands on a few sites of the lattice; use a smaller spacing.")
        blocks = time_blocks(plan)
        if blocks > 1 and plan.duration / blocks < 5 * plan.resolution.scales.memory:
            doubts.append(
                "The run is too short for its standard errors to be trusted; use 32 replicates or more."
            )
        if request.steady and not request.start and len(set(request.models)) == 1:
            needed, trend = plan.resolution.scales.burn_in, self._mean("trend")
            if plan.burn_in_steps * plan.lattice.time_step < needed / 2:
                doubts.append(
                    f"The burn-in is too short to forget the start; it should be about {needed:.3g}."
                )
            elif blocks == 1 and plan.duration > needed and abs(trend.value) > 5 * trend.error:
                doubts.append("The two halves of the run differ; lengthen the burn-in.")
        return doubts
