"""The result of `transient`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._results import display
from tunedwaves._results.base import Result
from tunedwaves._results.content import Maps
from tunedwaves._time.fields import InTime, Name, by_column, table_in_time
from tunedwaves._wave.profiles import exponential
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning, InputError, warn
from tunedwaves.models.model import Model


@dataclass(frozen=True, eq=False)
class Transient(InTime, Result):
    """A wave in time, in the user's units. Every array has the times along its first axis.

    A `type` is a name among `types`, or its place there.
    """

    variants: dict[str, Model]

    @property
    def types(self) -> tuple[str, ...]:
        return self._names

    @property
    def log_mean_size(self) -> Floats:
        return np.logaddexp.reduce(self._log_sizes, axis=1)

    @property
    def mean_size(self) -> Floats:
        return exponential(self.log_mean_size)

    @property
    def size_cv2(self) -> Floats | None:
        return self._trajectory.size_cv2.copy() if self.order == 2 else None

    @property
    def constraint(self) -> Floats:
        """⟨u|c⟩ as it was integrated. Nothing enforces it, so its distance from 1 measures the error."""
        return self._trajectory.constraint.copy()

    @property
    def log_type_sizes(self) -> dict[str, Floats]:
        """ln of each type's mean size."""
        return self._by_name(self._log_sizes)

    @property
    def mean_shares(self) -> dict[str, Floats]:
        """The mean of each type's share ⟨u_i|c_i⟩ of the constraint. It tends to the chance of a takeover.

        At order 1 it is constant.
        """
        return self._by_name(np.exp(self._trajectory.table("log_stake")))

    @property
    def errors(self) -> dict[str, Any]:
        """Absolute errors. `space` and `time` are the two parts of that of `log_mean_size`."""
        found = self._trajectory.errors
        errors: dict[str, Any] = {
            "log_mean_size": found["log_total_size"],
            "mean_size": self.mean_size * np.expm1(found["log_total_size"]),
            "log_type_sizes": self._by_name(found["log_size"]),
            "mean_shares": self._by_name(found["log_stake"] * np.exp(self._trajectory.table("log_stake"))),
            **{name: found[name].max(axis=1) for name in ("log_w", "log_density")},
            **{
                name: found[name]
                for name in ("space", "time", "size_cv2", "moment", "correlation")
                if name in found
            },
        }
        if self.order == 2:
            errors["size_moments"] = found["size_products"] * self.mean_size[:, None, None] ** 2
            errors["share_moments"] = found["stake_products"]
        return errors

    def log_w(self, x: ArrayLike, type: Name = 0) -> Floats:
        self._check_field("log_w", [self._index(type)])
        return self._log_w(x, self._index(type))

    def w(self, x: ArrayLike, type: Name = 0) -> Floats:
        """The solution of −∂w/∂t = (L† + γ − w) w."""
        return exponential(self.log_w(x, type))

    def fixation_probability(self, x: ArrayLike, type: Name = 0) -> Floats:
        """u = 2w/(b(n + 1)): the chance that one individual at x becomes the ancestor of all."""
        return self._fixation_probability(x, self._index(type))

    def log_density(self, x: ArrayLike, type: Name | None = None) -> Floats:
        return self._checked_log_density(x, self._indices(type))

    def density(self, x: ArrayLike, type: Name | None = None) -> Floats:
        """The mean number of individuals per unit of x: of one type, or of all."""
        return self._density(x, self._indices(type))

    @property
    def size_moments(self) -> Floats | None:
        """At order 2, the mean of N_i N_j, with the axes (time, type, type)."""
        if self.order == 1:
            return None
        with np.errstate(over="ignore"):
            return self._trajectory.relative_size_products * self.mean_size[:, None, None] ** 2

    @property
    def share_moments(self) -> Floats | None:
        """At order 2, the mean of ⟨u_i|c_i⟩⟨u_j|c_j⟩. For i ≠ j it is a heterozygosity."""
        return np.array([each.stakes for each in self._trajectory.pairs]) if self.order == 2 else None

    @property
    def bins(self) -> Floats | None:
        """At order 2, the edges of the bins of x."""
        return self._problem.bins * self._units.length if self.order == 2 else None

    def moment(self, first: Name | None = None, second: Name | None = None) -> Floats:
        """The mean of c_i(x) c_j(y), for densities averaged over `bins`, with the axes (time, x, y).

        Without types it is that of the whole population. With one, it is the moment within that type.
        """
        return self._binned(first, second, 0)

    def covariance(self, first: Name | None = None, second: Name | None = None) -> Floats:
        """Of the same two densities as in `moment`."""
        return self._binned(first, second, 1)

    def correlation(self, first: Name | None = None, second: Name | None = None) -> Floats:
        """Pearson's coefficient for the same two densities. It is NaN where one of them hardly varies."""
        types = self._two_sets(first, second, "correlation")
        return np.array([each.correlation(*types)[1:, 1:] for each in self._trajectory.pairs])

    def _two_sets(self, first: Name | None, second: Name | None, name: str) -> tuple[list[int], list[int]]:
        if self.order == 1:
            raise InputError("a function of two positions needs order=2")
        if (worst := self._trajectory.errors[name].max()) > min(
            20 * self._provenance.options["rtol"] ** 0.5, 0.05
        ):
            warn(
                f"the {name}s of the bins are uncertain by up to {worst:.1g}; see errors[{name!r}]",
                AccuracyWarning,
            )
        return self._indices(first), self._indices(first if second is None else second)

    def _binned(self, first: Name | None, second: Name | None, which: int) -> Floats:
        types, pairs = self._two_sets(first, second, "moment"), self._trajectory.pairs
        values = np.array([each.between(*types)[which][1:, 1:] for each in pairs])
        widths = np.diff(self._problem.bins) * self._units.speed / self.model.offspring_variance
        logs = pairs[0].log_scales[1:] - np.log(widths)
        with np.errstate(divide="ignore"):
            return np.sign(values) * exponential(np.log(np.abs(values)) + np.add.outer(logs, logs))

    def _indices(self, type: Name | None) -> list[int]:
        return list(range(len(self._names))) if type is None else [self._index(type)]

    def _summary(self) -> Mapping[str, Any]:
        names = [
            "order",
            "times",
            "final_time",
            "speed",
            "control",
            "mean_size",
            "log_mean_size",
            "constraint",
        ]
        names += ["size_cv2"] * (self.order == 2) + ["log_type_sizes", "mean_shares"] * bool(self.variants)
        names += ["size_moments", "share_moments"] * (self.order == 2 and bool(self.variants))
        return {name: getattr(self, name) for name in (*names, "unknowns", "steps")}

    def _columns(self) -> Mapping[str, Any]:
        columns = {"time": self.times, "speed": self.speed, "control": self.control}
        columns |= {"log_mean_size": self.log_mean_size, "log_mean_size_error": self.errors["log_mean_size"]}
        if self.order == 2:
            columns |= {"size_cv2": self._trajectory.size_cv2, "size_cv2_error": self.errors["size_cv2"]}
        if self.variants:
            columns |= by_column("log_size", self.log_type_sizes) | by_column("share", self.mean_shares)
        return columns

    def _table(self) -> display.Table:
        sizes, shares = (self.errors[name] for name in ("log_type_sizes", "mean_shares"))
        return table_in_time(self._columns(), by_column("log_size", sizes) | by_column("share", shares))

    def _maps(self) -> Maps | None:
        if len(self.times) == 1:
            return None
        x = self._grid(241)
        return Maps(
            {"time": self.times, "x": x},
            {"log_w": self._log_w(x, 0), "density": exponential(self._log_density(x, self._indices(None)))},
        )
