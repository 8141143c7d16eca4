"""Keeps the carriers of lethal and very costly mutations off the lattice of a wave.

They leave no descendants, and die out long before the wave changes. So for the others such a mutation is a
death, and beside each of those stand exp ∫μ/|y| − 1 carriers, as in mutation–selection balance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.models.growth import GrowthWithCost
from tunedwaves.models.kernels import Atoms, Jumps, Kernel, Sum, Tabulated, cumulant_of_atoms
from tunedwaves.models.model import Model
from tunedwaves.simulation.mutations import Mutations, guess_pair_time
from tunedwaves.simulation.scales import DEPTH, Scales

# A kernel is left whole unless more than this share of the population carries costs of thrice the cut.
_FEW_CARRIERS = 1e-6
# It is also left whole if its own lattice has no more steps than this in its largest cost.
_FEW_STEPS = 30


@dataclass(frozen=True)
class NearJumps(Jumps):
    """A density of effects, without the costs beyond `cut`."""

    whole: Jumps
    cut: float

    def _quadrature(self, edges: Floats) -> tuple[Floats, Floats]:
        effects, rates = self.whole._quadrature(np.append(edges, -self.cut))
        return effects[effects > -self.cut], rates[effects > -self.cut]

    @cached_property
    def _graded(self) -> tuple[Floats, Floats]:
        cuts = self.cut / 2.0 ** np.arange(30)
        return self._quadrature(np.append(-cuts, cuts))

    @property
    def _total_rate(self) -> float:
        return float(self._graded[1].sum())

    @property
    def _support(self) -> tuple[float, float]:
        return -self.cut, self.whole._support[1]

    def _cumulant(self, k: ArrayLike, derivative: int = 0) -> Floats:
        return cumulant_of_atoms(*self._graded, k, derivative)

    def _in_units(self, length: float, rate: float) -> Kernel:
        return NearJumps(self.whole._in_units(length, rate)._jumps[0], self.cut / length)


@dataclass(frozen=True)
class Purging(GrowthWithCost):
    """Growth, less the rate of the costs beyond `cut`. An individual on the lattice stands for `crowd`."""

    crowd: float
    cut: float


def crowd_of(model: Model) -> float:
    return model.growth.crowd if isinstance(model.growth, Purging) else 1.0


def _without_far_costs(model: Model, cut: float) -> Model:
    parts: list[Kernel] = [part for part in model.kernel._parts if not isinstance(part, Jumps)]
    for part in model.kernel._jumps:
        if part._support[0] > -cut:
            parts.append(part)
        elif isinstance(part, Atoms):
            effects, rates = part._atoms
            parts.append(Tabulated(effects, rates * (effects > -cut)))
        else:
            parts.append(NearJumps(part, cut))
    every = Mutations.of(Frame.of(model.growth, model.kernel, 0.0), [-cut])
    far = every[every.effects <= -cut]
    growth = Purging(model.growth, far.moment(0), math.exp(min(-far.moment(-1), 600)), cut)
    return replace(model, growth=growth, kernel=Sum(tuple(parts)))


def _cut(scales: Scales) -> float:
    """A cost that takes even the best individual so far back that it is never an ancestor."""
    return DEPTH / scales.slope + scales.nose_width + DEPTH / scales.fall_ahead


def _is_wide(model: Model, cut: float) -> bool:
    frame = Frame.of(model.growth, model.kernel, 0.0)
    every = Mutations.of(frame, [-3 * cut])
    if -every[every.effects < -3 * cut].moment(-1) < _FEW_CARRIERS:
        return False
    own = frame.lattice_spacing if frame.only_atoms else None
    return not own or -every.effects[0] > _FEW_STEPS * own


def _moves(model: Model) -> bool:
    return bool(model.kernel._diffusion or model.kernel._jumps)


def purged(models: Sequence[Model], speed: float | None, size: float | None) -> list[Model]:
    """The models that the lattice follows, for a wave of this speed or else of this fixed size."""
    resident = models[0]
    costs = any(part._support[0] < 0 for model in models for part in model.kernel._jumps)
    if not (costs and all(Frame.of(model.growth, model.kernel, 0.0).is_adaptation for model in models)):
        return list(models)
    if speed is not None:
        cut = _cut(Scales(resident, speed))
    else:
        assert size is not None
        cut = 2 * DEPTH / guess_pair_time(resident, size)
        if _moves(near := _without_far_costs(resident, cut)):
            cut = max(_cut(Scales.at_size(near, size / crowd_of(near))), cut / 2)
    near_models = [_without_far_costs(model, cut) for model in models]
    useful = any(_is_wide(model, cut) for model in models) and all(map(_moves, near_models))
    return near_models if useful else list(models)
