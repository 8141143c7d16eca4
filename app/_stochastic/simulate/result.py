"""The result of `simulate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tunedwaves._results.base import Result
from tunedwaves._results.content import Maps, Provenance
from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Result):
    """Averages over time and replicates after the burn-in, and traces. `errors` holds standard errors.

    `density` is at `x`; `moment`, `covariance` and `correlation` are between the points `pair_x`. They are
    means over bins of `bin_width`, or values at points if that is None. `size_shares` is the share of the
    time that N spent between each two `size_edges`.

    At `times`, `type_sizes` and `shares` have the axes (subpopulation, replicate, time), the residents first.
    A share is the subpopulation's part of the constraint, ⟨u|c_i⟩.

    `autocorrelation` is that of N at the `lags`, and falls to 1/e in the `correlation_time`. They are None
    unless N fluctuates under a steady constraint.
    """

    model: Model
    constraint: str
    order: int | None
    speed: float
    mean_size: float
    log_mean_size: float
    mean_log_size: float
    size_cv2: float
    size_skewness: float | None = None
    x: Floats
    density: Floats
    pair_x: Floats
    moment: Floats
    covariance: Floats
    correlation: Floats
    bin_width: float | None
    size_edges: Floats
    size_shares: Floats
    times: Floats | None = None
    type_sizes: Floats | None = None
    shares: Floats | None = None
    heterozygosity: Floats | None = None
    lags: Floats | None = None
    autocorrelation: Floats | None = None
    correlation_time: float | None = None
    replicates: int
    duration: float
    burn_in: float
    time_step: float
    spacing: float
    seed: int
    errors: dict[str, Any]
    notes: tuple[str, ...]
    _provenance: Provenance

    @property
    def sizes(self) -> Floats | None:
        """N(t), with the axes (replicate, time)."""
        return None if self.type_sizes is None else self.type_sizes.sum(axis=0)

    def _summary(self) -> Mapping[str, Any]:
        names = (
            *("constraint", "order", "speed", "mean_size", "log_mean_size", "mean_log_size", "size_cv2"),
            *("size_skewness", "correlation_time", "times", "heterozygosity", "replicates", "duration"),
            *("burn_in", "time_step", "spacing", "seed"),
        )
        shown = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return {name: value for name, value in shown.items() if name != "times" or "heterozygosity" in shown}

    def _json(self, **extra: object) -> str:
        errors = {name: error for name, error in self.errors.items() if name in self._summary()}
        return super()._json(errors=errors, **extra)

    def _columns(self) -> Mapping[str, Any]:
        return {"x": self.x, "density": self.density, "density_error": self.errors["density"]}

    def _maps(self) -> Maps:
        fields = {name: np.asarray(getattr(self, name)) for name in ("moment", "covariance", "correlation")}
        return Maps({"x": self.pair_x, "y": self.pair_x}, fields)
