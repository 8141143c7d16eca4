"""The result of `solve`."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves._results.base import Result
from tunedwaves._results.content import Maps, MeshFields, Provenance
from tunedwaves._runtime.assumptions import too_likely
from tunedwaves._runtime.paths import PathLike
from tunedwaves._wave.fixed_effects import fixed_effects
from tunedwaves._wave.handover import Handover
from tunedwaves._wave.mesh_fields import WaveMeshes
from tunedwaves._wave.newcomers import RelativeFixation, Variant
from tunedwaves._wave.profiles import Values, exponential, plain
from tunedwaves._wave.request import inherited_error
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning, InputError, ModelWarning, warn
from tunedwaves.models.kernels import Kernel
from tunedwaves.models.model import OPEN, Model, check_variant
from tunedwaves.solvers.steady.result import Steady


@dataclass(frozen=True, eq=False)
class Wave(Handover, Result):
    """A steady wave, in the user's units. A number that the model or the order does not give is None."""

    speed: float
    log_mean_size: float
    tip: float
    errors: dict[str, float]
    notes: tuple[str, ...]
    _provenance: Provenance
    size_cv2: float | None = None
    size_skewness: float | None = None
    mean_log_size: float | None = None
    fitness_variance: float | None = None
    substitution_rate: float | None = None
    growth_offset: float | None = None

    @property
    def mean_size(self) -> float:
        return exponential(self.log_mean_size)

    @property
    def fixed_size(self) -> float | None:
        """The size of the population that this wave stands for, if it was asked for by one."""
        return self._provenance.options.get("fixed_size")

    @property
    def unknowns(self) -> int:
        return self._steady.unknowns

    def relative_fixation(self, newcomer: ArrayLike | Model, cost: float = 0.0) -> Values:
        """How many times as often as a neutral mutant a newcomer fixes, if it arises in a random resident.

        The newcomer is a mutation with the given effect (or an array of them), or a variant that follows
        another Model. A `cost` lowers a variant's growth rate.
        """
        logs = self._log_odds(self._steady, newcomer, cost)[0]
        chance = exponential(logs.max(where=logs < math.inf, initial=-math.inf) - self.log_mean_size)
        if too_likely(self.model, chance):
            warn(
                f"this implies a chance of {chance:.2g} that one newcomer fixes, but the model assumes that "
                "it is small. The true chance is lower, and never above 1.",
                ModelWarning,
            )
        return exponential(logs)

    def relative_fixation_error(self, newcomer: ArrayLike | Model, cost: float = 0.0) -> Values:
        """The estimated absolute error of `relative_fixation`.

        From order 2, where u is only close to a fixation probability, it includes the gap to order 1.
        """
        logs, errors = self._log_odds(self._steady, newcomer, cost)
        with np.errstate(invalid="ignore", over="ignore"):
            inherited = inherited_error(self.model, self.speed, self.errors["speed"]) * (1 + np.abs(logs))
            error = np.exp(logs) * np.expm1(errors + self.errors["log_mean_size"] + inherited)
            if self.order > 1:
                exact, uncertainty = self._log_odds(self._steady.at_order_1, newcomer, cost)
                error += np.abs(np.exp(logs) - np.exp(exact)) + np.exp(exact) * np.expm1(uncertainty)
        return plain(np.where(np.isfinite(logs), error, 0.0))

    def _log_odds(self, steady: Steady, newcomer: ArrayLike | Model, cost: float) -> Floats:
        """ln of the relative fixation probability, and its error, along the first axis."""
        cost = checks.finite("cost", cost)
        if isinstance(newcomer, Model):
            return np.array(self._variant(steady, newcomer).log_odds(cost / self._units.rate))
        if isinstance(newcomer, Kernel):
            raise InputError("a variant is a whole Model(kernel=..., offspring_variance=...), not a kernel")
        if cost:
            raise InputError("a cost applies to a variant's Model; for a mutation, lower its effect")
        shifts = checks.finite_array("effect", newcomer) / self._units.length
        if (np.abs(shifts) > 1e6).any():
            raise InputError("an effect must be within a million times the model's own scale")
        return np.reshape(RelativeFixation(steady, self._rtol).log_odds(shifts.ravel()), (2, *shifts.shape))

    def neutral_cost(self, variant: Model) -> float:
        """The direct cost at which a variant fixes as often as a neutral mutant."""
        return self._variant(self._steady, variant).neutral_cost() * self._units.rate

    def fixed_effects(self, edges: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Effects, and the share of the substitutions that each accounts for.

        With `edges`, these are the centres of bins. Otherwise they are the kernel's own effects, or the
        centres of about 50 bins if it has a density.
        """
        if self.substitution_rate is None:
            raise InputError("a kernel without jumps has no substitutions")
        if edges is not None:
            edges = checks.rising("edges", edges) / self._units.length
        effects, rates = fixed_effects(self._steady.at_order_1, self._rtol, edges)
        return effects * self._units.length, rates * self._units.rate / self.substitution_rate

    def export(self, path: PathLike, comm: Any = None) -> None:
        """Write .csv, .xuc or .txt (columns x u c), or for ParaView .bp (a grid), .vtu or .pvtu (the mesh).

        With `comm` the call is collective, and each rank writes a share of a .pvtu.
        """
        from tunedwaves._results.saved.exports import export, export_together

        if comm is None:
            export(self, path)
        else:
            export_together(self, path, comm)

    def _variant(self, steady: Steady, model: Model) -> Variant:
        handicap = math.log(
            check_variant(self.model, model, handles=OPEN).offspring_variance / self.model.offspring_variance
        )
        if self.growth_offset:
            # The offset is the habitat's, and so the variant's too.
            model = replace(model, growth=model.growth._with_cost(-self.growth_offset)[0])
        return Variant(
            steady, self._rtol, self._units.reduce(model), self.speed / self._units.speed, handicap
        )

    def _summary(self) -> Mapping[str, Any]:
        names = ["order", "fixed_size", "speed", "growth_offset", "mean_size", "log_mean_size", "size_cv2"]
        names += ["size_skewness", "mean_log_size", "tip", "fitness_variance", "substitution_rate"]
        names += ["unknowns"]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _grid(self, count: int) -> Floats:
        """Points across the window, which are dense where the mesh is."""
        low, high = self.window
        breaks = np.unique(np.clip(self._steady.first.log_w.breaks * self._units.length, low, high))
        x = np.union1d(breaks, np.linspace(low, high, len(breaks)))
        return np.interp(np.linspace(0, len(x) - 1, count), np.arange(len(x)), x)

    def _columns(self) -> Mapping[str, Any]:
        x = self._grid(1001)
        return {"x": x} | self._exported_profiles(x)

    def _meshes(self) -> dict[str, MeshFields]:
        return WaveMeshes(self).by_name()

    def _maps(self) -> Maps | None:
        if self.order == 1:
            return None
        width = self._map_bin_width
        x = self._grid(161 if width is None else 61)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            names = ("log_moment", "correlation")
            fields = {name: getattr(self, name)(x[:, None], x, bin_width=width) for name in names}
        if width is not None:
            fields["bin_width"] = np.full((len(x), len(x)), width)
        return Maps({"x": x, "y": x}, fields)
