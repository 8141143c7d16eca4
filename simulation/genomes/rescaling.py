"""The smaller population that stands for a real one: it has the same Ns, NU and NR.

One of its generations is `step` real ones. The model's time is continuous, so the step is as long as it can
be while little happens in it.
"""

import math
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.models.recombination import Recombination
from tunedwaves.simulation.mutations import Mutations

# In one step, at most: the advantage of a sweep, the spread of fitness, and the chance of outcrossing.
_GAIN, _SPREAD, _OUTCROSSING = 0.1, 0.1, 0.3
# At least: the steps in a pair time, the individuals, and the individuals for each one sampled.
_STEPS, _FEWEST, _PER_SAMPLE = 80, 200, 10
# Effects below the first, over the pair time, act as diffusion. That takes steps of the second.
_FINE, _DIFFUSIVE = 0.1, 0.5
# A genome has pieces of 32 loci, in sets of 16. A locus spans at most this share of a linked block.
LOCI, _FEWEST_PIECES, _MOST_SETS, _LOCUS = 32, 16, 32, 0.2
# Without a map, each sweep in progress needs as many loci as this many blocks.
_SHARED_LOCUS = 10.0
# A larger cost in one step is as lethal.
_LETHAL = 8.0


@dataclass(frozen=True, eq=False)
class Rescaling:
    """Effects and rates are for one step. Mutations that are not `counted` stand for diffusion.

    `drift` and `fine_rate` are the speed and the substitutions that are known without simulating.
    `gain` is the advantage of a usual sweep, and `bias` about the relative error of it all.
    """

    size: int
    step: float
    effects: Floats
    rates: Floats
    counted: Floats
    exchanges: float
    tract: float
    pieces: int
    drift: float
    fine_rate: float
    gain: float
    bias: float

    @classmethod
    def of(
        cls, model: Model, size: float, samples: int, pair_time: float, rising: float, coarseness: float
    ) -> "Rescaling":
        """`rising` is the variance in fitness that substitutions make. `coarseness` lengthens the step."""
        assert model.recombination is not None
        frequency, tract = model.recombination._exchanges()
        frame, size = Frame.of(model.growth, model.kernel, 0.0), size / model.offspring_variance
        every = Mutations.of(frame, np.array([-_FINE, _FINE]) / pair_time)
        is_fine = np.abs(every.effects) * pair_time < _FINE
        fine, coarse = every[is_fine], every[~is_fine]
        gain = coarse.sweeps(size).typical

        # What happens in a step of each length, over its limit.
        steps = size / np.geomspace(max(_FEWEST, _PER_SAMPLE * samples), 1e12, 2000).round()
        costs = coarse[coarse.effects * pair_time < -1]
        purging = np.expm1(np.outer(steps, costs.effects)) ** 2 @ (costs.rates / -costs.effects)
        spread = np.sqrt(purging + max(rising, 0) * steps**2) / _SPREAD
        haste = np.max([gain * steps / _GAIN, spread, _STEPS * steps / pair_time], axis=0)
        allowed = (haste <= coarseness) & (steps * frequency * (tract == 0) <= _OUTCROSSING * coarseness)
        chosen = int(np.argmax(allowed)) if allowed.any() else -1
        step = float(steps[chosen])

        if tract:
            blocks = 2 * frequency * _memory(coarse, pair_time) + 1 / tract
        else:
            # Two sweeps must not share a locus, where they could never be joined.
            blocks = _SHARED_LOCUS * max(rising, 0) / (pair_time**-2 + gain**2 / 5)
        pieces = min(math.ceil(blocks / (_LOCUS * coarseness**2 * LOCI * _FEWEST_PIECES)) or 1, _MOST_SETS)
        pieces *= _FEWEST_PIECES

        jump = _DIFFUSIVE / pair_time
        jumps = (frame.diffusion + fine.moment(2) / 2) / jump**2
        effects = np.append(coarse.effects, [-jump, jump]) * step
        rates = np.append(coarse.rates * _tilt(effects[:-2]), [jumps, jumps]) * step
        excess = _extra_drift(model.recombination, costs, max(rising, 0), pair_time, step)
        return cls(
            size=round(size / step * math.exp(min(excess, 1))),
            step=step,
            effects=np.maximum(effects, -_LETHAL),
            rates=rates,
            counted=np.append(np.ones(len(effects) - 2), [0, 0]),
            exchanges=min(frequency * step, LOCI * pieces),
            tract=tract,
            pieces=pieces,
            drift=fine.moment(1),
            fine_rate=fine.fixing(pair_time).moment(0),
            gain=gain,
            bias=math.hypot(0.02 * haste[chosen] ** 1.5, 0.05 * blocks / (LOCI * pieces), 0.2 * excess),
        )

    @property
    def updates(self) -> float:
        """The work of one generation, in the units of the simulator of fitness classes."""
        mixing = min(self.exchanges, 1) * self.pieces * (0.12 if self.tract else 1.5)
        return self.size * (2.5 + self.pieces / 40 + mixing + 4 * (self.exchanges + float(self.rates.sum())))


def _memory(mutations: Mutations, pair_time: float) -> float:
    """For how long linkage matters: the time of a sweep, the stay of a cost, or a pair time at most."""
    effects, gains = mutations.effects, mutations.effects > 0
    times = 1 / np.hypot(1 / pair_time, np.where(gains, 0.3, 1) * effects)
    variances = mutations.rates * np.abs(effects) * np.where(gains, 1 + 2 * effects * pair_time, 1)
    return float(np.average(times, weights=variances * times)) if len(times) else pair_time


def _extra_drift(
    recombination: Recombination, costs: Mutations, rising: float, pair_time: float, step: float
) -> float:
    """How much more the other sites take from ln N in separate generations, which a larger size makes up for.

    However far apart two sites are, a generation parts them at most half of the time.
    """
    rates, shares = recombination._separations()
    frequency = recombination._exchanges()[0]
    whole, part = divmod(frequency * step, 1)
    flips = 2 * rates / frequency
    parted = (1 - (1 - flips) ** whole * (1 - part * flips)) / 2
    # Each source of variance: how fast selection removes it, and what it is in one step.
    fading, variances = -step * np.append(costs.effects, 0), np.append(costs.rates * -costs.effects, rising)
    felt, forgetting = _tilt(-fading), 3 * step / pair_time
    separate = felt[:, None] / ((felt * fading + forgetting)[:, None] + np.outer(np.exp(-fading), parted))
    continuous = 1 / np.add.outer(fading + forgetting, rates * step)
    return float(step**2 * variances @ (separate**2 - continuous**2) @ shares)


def _tilt(effects: Floats) -> Floats:
    """Factors on the rates that undo the first effects of separate generations.

    A cost then has the load μ/|y|, and a gain the chance 2y to escape drift, as in continuous time.
    """
    costs, gains = np.minimum(effects, -1e-12), np.maximum(effects, 0)
    return np.expm1(costs) / costs * (1 + 5 / 6 * gains * (1 + gains / 2))
