"""The result of `fixation`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tunedwaves._results.base import Result
from tunedwaves._results.content import Provenance
from tunedwaves.models.arrays import Floats, Integers
from tunedwaves.models.model import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class Fixation(Result):
    """How often a label fixed. The first axis of each array is the start. `errors` holds standard errors.

    `intervals` are the central 95% of each start's Beta posterior under a flat prior, and `coverage` is the
    share of them that hold the target. `density` and `labelled` are the starts, at `x`. `positions` are the
    midpoints of logistic labels.
    """

    model: Model
    variant: Model | None
    speed: float | None
    fixed_size: float | None = None
    order: int | None
    label: str
    target: float
    runs: int
    probability: float
    relative_fixation: float | None
    mean_time: float
    fixed: Integers
    intervals: Floats
    x: Floats
    density: Floats
    labelled: Floats
    positions: Floats | None
    seed: int
    errors: dict[str, float]
    notes: tuple[str, ...]
    _provenance: Provenance

    @property
    def starts(self) -> int:
        return len(self.fixed)

    @property
    def coverage(self) -> float:
        return float(self._covered.mean())

    @property
    def _covered(self) -> np.ndarray:
        return (self.intervals[:, 0] <= self.target) & (self.target <= self.intervals[:, 1])

    def _summary(self) -> Mapping[str, Any]:
        names = (
            *("speed", "fixed_size", "order", "label", "target", "probability", "coverage"),
            *("relative_fixation", "mean_time", "starts", "runs", "seed"),
        )
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _columns(self) -> Mapping[str, Any]:
        low, high = self.intervals.T
        columns = {"start": np.arange(self.starts), "fixed": self.fixed, "low": low, "high": high}
        return columns if self.positions is None else columns | {"position": self.positions}
