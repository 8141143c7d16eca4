"""The block in which mutations compete. Its pair time and its variance set its own extent and size."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tunedwaves.models.arrays import Floats, rising_root
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.solvers.population.adaptation import adapting
from tunedwaves.solvers.population.cutoff import Cutoff
from tunedwaves.solvers.population.forecast import Estimate
from tunedwaves.solvers.population.mutations import Mutations
from tunedwaves.solvers.recombination.blocks import Scales
from tunedwaves.solvers.recombination.fitted import Fitted

# In the logarithms of the pair time and the size. The last step is extrapolated, which about squares it.
_TOLERANCE, _MOST_STEPS, _LONGEST_STEP = 2e-3, 30, 2.0
# The same for the first guess, in which the cutoff theory stands for the block.
_ROUGH, _MOST_ROUGH_STEPS = 0.3, 8
# These only speed the search: a step in the pair time, and about how the variance of gains follows ln N.
_LATER, _RISING = 1.2, 0.7
# A block keeps at least this share of the mutations, so that its odds are still known.
_LEAST_SHARE = 1e-30
# The rest of the genome shrinks it by at most this many e-folds, which only a first guess can ask for.
MOST_DRIFT = 200.0


def _thinned(mutations: Mutations, shares: Floats) -> Mutations:
    shares = np.maximum(shares, _LEAST_SHARE)
    return mutations.thinned(shares[:-1], float(shares[-1]))


def block_of(mutations: Mutations, shares: Floats, size: float) -> Estimate:
    return adapting(_thinned(mutations, shares), size)


@dataclass(frozen=True, eq=False)
class Genome:
    """For an offspring variance of 1: its sites are parted from one at `separations`, in these `shares`."""

    mutations: Mutations
    size: float
    separations: Floats
    shares: Floats
    fitted: Fitted

    def scales(self, pair_time: float) -> Scales:
        return Scales(self.mutations, self.size, pair_time, self.fitted)

    def competing(self, state: Floats) -> Floats:
        """The share of each effect's mutations that are in the block."""
        return self.scales(math.exp(state[0])).for_fates(self.separations, 0).in_block(self.shares)

    def variances(self, log_odds: Floats, selection_time: float) -> Floats:
        """In fitness, by each effect and last by diffusion. Fisher's theorem gives them."""
        mutations = self.mutations
        by_jumps = np.abs(mutations.rates * mutations.effects * np.expm1(log_odds))
        return np.append(by_jumps, 2 * mutations.diffusion * selection_time)


@dataclass(frozen=True, eq=False)
class Fates:
    """`state` is ln of the block's pair time, and the drift that the rest of the genome adds."""

    state: Floats
    block: Estimate
    shares: Floats
    log_odds: Floats
    selection_time: float

    @classmethod
    def of(cls, genome: Genome, start: Floats | None = None) -> "Fates":
        trials: list[Fates] = []

        def roughly(state: Floats) -> Floats:
            mutations = _thinned(genome.mutations, genome.competing(state))
            rough = Cutoff.of(mutations, math.log(genome.size) - state[1])
            return _implied(genome, state, rough.time, np.log(np.maximum(rough.odds, 1e-300)), rough.time)

        def exactly(state: Floats) -> Floats:
            shares = genome.competing(state)
            block = block_of(genome.mutations, shares, genome.size * math.exp(-state[1]))
            log_odds = block.log_odds(genome.mutations.effects)[0]
            trials.append(cls(state, block, shares, log_odds, block.selection_time))
            return _implied(genome, state, block.forecast.values["pair_time"], log_odds, block.selection_time)

        if start is None:
            start = _fixed_point(roughly, np.array([math.log(genome.size), 0]), _ROUGH, _MOST_ROUGH_STEPS)[0]
        state, weights, miss = _fixed_point(exactly, start, _TOLERANCE, _MOST_STEPS)
        if miss > _TOLERANCE:
            raise ConvergenceError("the linked block and the rest of the genome settle on no one pair time")
        last = trials[-len(weights) :]
        log_odds, time = (
            weights @ [each.log_odds for each in last],
            weights @ [each.selection_time for each in last],
        )
        return replace(last[-1], state=state, log_odds=log_odds, selection_time=float(time))

    def totals(self, mutations: Mutations) -> dict[str, float]:
        """Of the whole genome. What the block has beyond the sums of its odds is kept too."""
        block, whole = self.block, mutations.totals(self.log_odds, self.selection_time)
        own = _thinned(mutations, self.shares).totals(
            block.log_odds(mutations.effects)[0], block.selection_time
        )
        return {name: value + (block.forecast.values[name] - own[name]) for name, value in whole.items()}


def _implied(genome: Genome, state: Floats, time: float, log_odds: Floats, selection_time: float) -> Floats:
    """The state that such a block implies. It allows for how the block would follow its size, or else the two
    would overshoot in turn. That changes the path to the fixed point, but not the point.
    """
    scales, variances = genome.scales(time), genome.variances(log_odds, selection_time)
    # One size must serve all effects, so it is that of those which move the mean fitness most.
    moving = variances * np.exp(np.minimum(np.append(log_odds, 0), 0))
    pace = float(moving @ scales.pace(scales.effects)) / (moving.sum() + 1e-300)
    drifts, later = (
        each.for_fates(genome.separations, pace).drifts(variances, genome.shares) + 1e-300
        for each in (scales, genome.scales(_LATER * time))
    )
    # The slopes of ln T₂, and of the logarithm of each effect's drift, in ln N.
    of_time = min(time / genome.size * math.exp(state[1]), 1) ** 0.5
    slopes = of_time * np.log(later / drifts).clip(0) / math.log(_LATER) + _RISING * (scales.effects >= 0)

    def excess(drift: float) -> float:
        return drift - float(drifts @ np.exp(np.minimum(slopes * (state[1] - drift), 300)))

    drift = min(rising_root(excess, -1e-6, state[1] + drifts.sum() + 1, 1e-12), MOST_DRIFT)
    return np.array([math.log(time) + of_time * (state[1] - drift), drift])


def _fixed_point(
    image: Callable[[Floats], Floats], state: Floats, tolerance: float, most: int
) -> tuple[Floats, Floats, float]:
    """By Anderson's acceleration. Also the weights of the last trials in it, and the last one's miss."""
    states, misses = np.empty((2, 0, 2))
    for _ in range(most):
        miss = image(state) - state
        states, misses = np.vstack([states[-2:], state]), np.vstack([misses[-2:], miss])
        changes = misses[:-1] - miss
        products = changes @ changes.T
        older = np.linalg.solve(products + np.diag(1e-3 * products.diagonal() + 1e-20), -changes @ miss)
        weights = np.append(older, 1 - older.sum())
        step, size = weights @ (states + misses) - state, float(np.abs(miss).max())
        if size < tolerance and len(states) > 1:
            return state + step, weights, size
        # Among isolated sweeps nearly any pair time implies itself, and the secant may point away.
        step = step if step @ miss > 0 else 2 * miss
        state = state + step / max(np.abs(step).max() / (_LONGEST_STEP + size), 1)
    return state, weights, size
