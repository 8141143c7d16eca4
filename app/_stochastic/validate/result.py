"""The result of `validate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tunedwaves._results import display
from tunedwaves._results.base import Result
from tunedwaves._results.content import Provenance
from tunedwaves._stochastic.simulate.result import Simulation
from tunedwaves._wave.result import Wave
from tunedwaves.models.model import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class Validation(Result):
    """The solver's and the simulator's numbers, by name. `errors` holds the standard error of each gap."""

    wave: Wave
    simulation: Simulation
    solved: dict[str, float]
    simulated: dict[str, float]
    tolerance: float
    errors: dict[str, float]
    notes: tuple[str, ...]
    _provenance: Provenance

    @property
    def model(self) -> Model:
        return self.wave.model

    @property
    def deviations(self) -> dict[str, float]:
        """Simulated less solved, in standard errors."""
        return {
            name: (self.simulated[name] - value) / self.errors[name] for name, value in self.solved.items()
        }

    @property
    def agrees(self) -> bool:
        return all(abs(deviation) <= self.tolerance for deviation in self.deviations.values())

    def _summary(self) -> Mapping[str, Any]:
        names = ("agrees", "tolerance", "solved", "simulated", "deviations")
        return {"speed": self.wave.speed, "order": self.wave.order} | {
            name: getattr(self, name) for name in names
        }

    def _columns(self) -> Mapping[str, Any]:
        columns = {
            "solved": self.solved,
            "simulated": self.simulated,
            "error": self.errors,
            "deviation": self.deviations,
        }
        numbers = {
            label: np.array([column[name] for name in self.solved]) for label, column in columns.items()
        }
        return {"quantity": np.array(list(self.solved))} | numbers

    def _heading(self) -> str:
        verdict = "agree within" if self.agrees else "DISAGREE by more than"
        return (
            f"Solver and simulator {verdict} {self.tolerance:g} standard errors, "
            f"at speed {self.wave.speed:.6g} and order {self.wave.order} of {self.model!r}"
        )

    def _table(self) -> display.Table:
        rows = [
            (
                name,
                display.cell(self.solved[name], self.errors[name]),
                display.cell(self.simulated[name], self.errors[name]),
                f"{self.errors[name]:.2g}",
                f"{gap:+.1f}",
            )
            for name, gap in self.deviations.items()
        ]
        return [("quantity", "solved", "simulated", "error", "deviation"), *rows]
