"""The result of `infer`."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tunedwaves._inference.data import Data
from tunedwaves._inference.problem import model_with
from tunedwaves._results import display
from tunedwaves._results.base import Result
from tunedwaves._results.content import Provenance
from tunedwaves._runtime.paths import PathLike, as_path, atomic_write
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model

# ArviZ's diagnostics compare chains, so the independent draws are dealt out to this many.
_CHAINS = 4


def check_export(path: PathLike) -> None:
    if as_path(path).suffix.lower() not in (".csv", ".nc"):
        raise InputError(f"cannot export to {path}: the samples go to .csv, or to .nc for ArviZ")


@dataclass(frozen=True, eq=False, kw_only=True)
class Inference(Result):
    """The posterior of the free parameters. `model` has their `estimates`, which are medians.

    `p_value` is small if no parameters within the bounds fit the data. `forecast` holds its `times`, and the
    replicates' mean `fitness` and `mutations`, each with a 90% range from `..._low` to `..._high`.
    """

    model: Model
    data: tuple[Data, ...]
    estimates: dict[str, float]
    samples: dict[str, Floats]
    p_value: float
    forecast: dict[str, Floats]
    notes: tuple[str, ...]
    _bands: tuple[dict[str, Floats], ...]
    _provenance: Provenance

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """From 5% to 95% of the posterior."""
        return {name: tuple(np.quantile(each, [0.05, 0.95]).tolist()) for name, each in self.samples.items()}

    @property
    def errors(self) -> dict[str, Any]:
        return {"estimates": {name: float(each.std()) for name, each in self.samples.items()}}

    def models(self, count: int = 20) -> list[Model]:
        """Draws from the posterior, which carry its uncertainty into `predict` or `evolve`."""
        rows = list(zip(*(each.tolist() for each in self.samples.values()), strict=True))
        drawn = rows[: checks.whole("count", count, 1, len(rows))]
        return [model_with(self.model, dict(zip(self.samples, row, strict=True))) for row in drawn]

    def export(self, path: PathLike) -> None:
        """Write the samples: as columns to .csv, or to .nc as the group `posterior`, which ArviZ reads."""
        check_export(path)
        if as_path(path).suffix.lower() == ".csv":
            return super().export(path)
        import h5netcdf

        from tunedwaves._results.saved.overview import add_variable

        with h5netcdf.File(image := io.BytesIO(), "w") as file:
            group = file.create_group("posterior")
            group.attrs["inference_library"] = "tunedwaves"
            chains = {name: each.reshape(_CHAINS, -1) for name, each in self.samples.items()}
            for axis, size in zip(("chain", "draw"), np.shape([*chains.values()])[1:], strict=True):
                add_variable(group, axis, (axis,), np.arange(size))
            for name, values in chains.items():
                add_variable(group, name, ("chain", "draw"), values)
        with atomic_write(path) as draft:
            draft.write_bytes(image.getbuffer())

    def _summary(self) -> Mapping[str, Any]:
        found = {"estimates": self.estimates, "intervals": self.intervals, "p_value": self.p_value}
        return found | ({"forecast": self.forecast} if self.forecast else {})

    def _columns(self) -> Mapping[str, Any]:
        return self.samples

    def _table(self) -> display.Table:
        rows = {name: (value, *self.intervals[name]) for name, value in self.estimates.items()}
        for index, time in enumerate(self.forecast.get("times", ())):
            for name in ("fitness", "mutations"):
                ends = (self.forecast[name + end][index] for end in ("", "_low", "_high"))
                rows[f"{name} at {time:g}"] = tuple(ends)
        cells = [
            (name, f"{value:.3g}", f"{low:.3g} to {high:.3g}") for name, (value, low, high) in rows.items()
        ]
        return [("quantity", "estimate", "90% interval"), *cells, ("p_value", f"{self.p_value:.2g}", "")]
