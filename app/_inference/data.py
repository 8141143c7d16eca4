"""What was observed: a steady population, or replicates over time."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.experiments import SerialDilution

QUANTITIES = ("speed", "fitness_variance", "substitution_rate", "pair_time", "diversity")
# The noise is estimated over neighbouring times that have this many repeats between them, or from all if they
# have at least the second number.
_REPEATS, _FEWEST_REPEATS = 40, 8


def _check_protocol(data: "Measurement | Trajectories") -> None:
    """With neither, the size must be a free parameter."""
    if data.fixed_size is not None and data.dilution is not None:
        raise InputError("give fixed_size or dilution, not both")
    if not isinstance(data.dilution, SerialDilution | None):
        raise InputError(f"dilution must be SerialDilution(final_size, factor), not {data.dilution!r}")
    if data.fixed_size is not None:
        object.__setattr__(data, "fixed_size", checks.parameter("fixed_size", data.fixed_size))


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """Observations of one population in its steady state, each as (value, standard error).

    `diversity` is the mean number of neutral differences between two individuals, at `neutral_rate`.
    `duration` is how many generations the population had evolved from a clone, if it did.
    """

    fixed_size: float | None = None
    dilution: SerialDilution | None = None
    speed: tuple[float, float] | None = None
    fitness_variance: tuple[float, float] | None = None
    substitution_rate: tuple[float, float] | None = None
    pair_time: tuple[float, float] | None = None
    diversity: tuple[float, float] | None = None
    neutral_rate: float | None = None
    duration: float | None = None

    def __post_init__(self) -> None:
        _check_protocol(self)
        if not self._observed:
            raise InputError(f"a Measurement needs at least one of {', '.join(QUANTITIES)}")
        for name, given in self._observed.items():
            pair = checks.finite_array(name, given)
            if pair.shape != (2,) or pair[1] <= 0:
                raise InputError(
                    f"{name} must be (value, standard error), with an error above 0, not {given!r}"
                )
            if pair[0] < 0 and name != "speed":
                raise InputError(f"{name} must not be negative, but is {pair[0]:g}")
            object.__setattr__(self, name, tuple(pair.tolist()))
        for name in ("neutral_rate", "duration"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.parameter(name, value))

    @property
    def _observed(self) -> dict[str, tuple[float, float]]:
        return {name: pair for name in QUANTITIES if (pair := getattr(self, name)) is not None}

    def __repr__(self) -> str:
        return f"Measurement({', '.join(f'{k}={v!r}' for k, v in vars(self).items() if v is not None)})"


def _grid(name: str, values: Any, count: int) -> Floats:
    try:
        grid = np.atleast_2d(np.ma.filled(np.ma.array(values, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in rows of one length; write NaN for a gap") from None
    if grid.ndim != 2 or grid.shape[1] != count:
        raise InputError(
            f"{name} must be [replicate, time], with a column for each of the {count} times, not {grid.shape}"
        )
    if np.isinf(grid).any():
        raise InputError(f"{name} must be finite, or NaN for a gap")
    return grid


def _averaged(values: Floats, weights: Floats, members: Floats) -> tuple[Floats, Floats]:
    """The weighted mean of the assays at each time, and their weight together."""
    weights = np.where(np.isnan(values), 0, weights)
    total = weights @ members
    return np.nan_to_num(values * weights) @ members / np.where(total > 0, total, np.nan), total


def _noise_of_repeats(fitness: Floats, members: Floats) -> tuple[Floats, float] | None:
    """The noise of one assay at each time, and its relative error."""
    means, counts = _averaged(fitness, np.ones(1), members)
    squares = np.nansum((fitness - np.nan_to_num(means) @ members.T) ** 2, axis=0) @ members
    repeats = np.maximum(counts - 1, 0).sum(axis=0)
    if repeats.sum() < _FEWEST_REPEATS or not squares.any():
        return None
    middles = np.cumsum(repeats) - repeats / 2
    near = np.exp(-2 * (np.subtract.outer(middles, middles) / _REPEATS) ** 2)
    return np.sqrt(near @ squares / (near @ repeats)), 1 / math.sqrt(2 * repeats.sum())


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories:
    """Replicates that started from one clone. `fitness` and `mutations` are [replicate, time], NaN in a gap.

    Fitness is the gain in log growth per generation over the ancestor, and times are in generations. A time
    may stand several times, for repeated assays, which are averaged.
    noise: the standard error of one assay: a number, one for each time, or one for each cell. If it is left
        out, it is estimated from repeated assays, or else fitted. `noise_error` is its own relative error.
    mutations: how many an individual carries. `neutral_rate` is that of neutral ones, if they count too.
    """

    times: Any
    fitness: Any = None
    _: KW_ONLY
    dilution: SerialDilution | None = None
    fixed_size: float | None = None
    noise: Any = None
    noise_error: float = 0.03
    mutations: Any = None
    neutral_rate: float = 0.0
    account: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        _check_protocol(self)
        given = np.atleast_1d(checks.finite_array("times", self.times))
        if given.ndim != 1 or not given.size or given.min() < 0:
            raise InputError("times must be a list of generations since the clone, none of them negative")
        times, index = np.unique(given, return_inverse=True)
        members = np.eye(len(times))[index]
        found: dict[str, Any] = {
            "times": times,
            "neutral_rate": checks.amount("neutral_rate", self.neutral_rate),
        }
        found["noise_error"] = checks.within("noise_error", self.noise_error, 0, 1)
        if self.fitness is not None:
            found |= self._assays(_grid("fitness", self.fitness, len(given)), members)
        if self.mutations is not None:
            counts = _grid("mutations", self.mutations, len(given))
            if (counts < 0).any():
                raise InputError("mutations must not be negative")
            found["mutations"] = _averaged(counts, np.ones(1), members)[0]
        for name, value in found.items():
            object.__setattr__(self, name, value)
        if not self._observed or any(np.isnan(each[:, times > 0]).all() for each in self._observed.values()):
            raise InputError("Trajectories need fitness or mutations, measured at some time after 0")
        if len({len(each) for each in self._observed.values()}) > 1:
            raise InputError("fitness and mutations must have a row for each replicate; write NaN for a gap")

    def _assays(self, fitness: Floats, members: Floats) -> dict[str, Any]:
        noise, found = self.noise, {}
        if noise is None:
            if (estimate := _noise_of_repeats(fitness, members)) is None:
                return {"fitness": _averaged(fitness, np.ones(1), members)[0]}
            noise, found = members @ estimate[0], {"noise_error": math.hypot(self.noise_error, estimate[1])}
        try:
            noise = np.broadcast_to(np.asarray(noise, dtype=float), fitness.shape)
        except (TypeError, ValueError):
            raise InputError("noise must be a number, one for each time, or one for each fitness") from None
        if not ((noise >= 0) & (noise < np.inf))[~np.isnan(fitness)].all():
            raise InputError("noise must be finite and not negative, wherever fitness was measured")
        means, weights = _averaged(fitness, 1 / np.maximum(noise, 1e-60) ** 2, members)
        return found | {"fitness": means, "noise": 1 / np.sqrt(np.where(weights > 0, weights, np.nan))}

    @property
    def _observed(self) -> dict[str, Floats]:
        return {name: each for name in ("fitness", "mutations") if (each := getattr(self, name)) is not None}

    @property
    def replicates(self) -> int:
        return len(next(iter(self._observed.values())))

    def __repr__(self) -> str:
        size = self.dilution or f"fixed_size={self.fixed_size}"
        return (
            f"Trajectories({' and '.join(self._observed)} of {self.replicates} replicates at "
            f"{len(self.times)} times up to {self.times[-1]:g}, {size})"
        )


type Data = Measurement | Trajectories
