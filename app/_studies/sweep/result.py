"""The result of `sweep`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tunedwaves._results import display
from tunedwaves._results.columns import ColumnResult
from tunedwaves._results.content import Provenance
from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model

_MOST_ROWS_SHOWN, _LONGEST_REASON_SHOWN = 40, 50


@dataclass(frozen=True, eq=False)
class Sweep(ColumnResult):
    """One row for each point. A number that was not found is NaN, and the column `failure` says why."""

    model: Model
    order: int
    columns: dict[str, NDArray[Any]]
    errors: dict[str, Floats]
    notes: tuple[str, ...]
    _axes: tuple[str, ...]
    _provenance: Provenance

    @property
    def solved(self) -> NDArray[np.bool_]:
        return self["failure"] == ""

    def _columns(self) -> Mapping[str, Any]:
        columns = {}
        for name, values in self.columns.items():
            columns[name] = values
            if name in self.errors:
                columns[f"{name}_error"] = self.errors[name]
        return columns

    def _table(self) -> display.Table:
        hidden = ("mean_size", "tip", "unknowns", "warning", *["failure"] * bool(self.solved.all()))
        names = [name for name in self.columns if name in self._axes or name not in hidden]

        def cell(name: str, row: int) -> str:
            value = self[name][row].item()
            if isinstance(value, str):
                return value[:_LONGEST_REASON_SHOWN] + "…" * (len(value) > _LONGEST_REASON_SHOWN)
            error = self.errors[name][row].item() if name in self.errors else None
            return "" if np.isnan(value) else display.cell(value, 0.0 if name in self._axes else error)

        def cells(rows: range) -> display.Table:
            return [tuple(cell(name, row) for name in names) for row in rows]

        rows, half = range(len(self)), _MOST_ROWS_SHOWN // 2
        if len(rows) <= _MOST_ROWS_SHOWN:
            return [tuple(names), *cells(rows)]
        return [tuple(names), *cells(rows[:half]), ("…",) * len(names), *cells(rows[-half:])]
