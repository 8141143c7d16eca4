"""The block in which mutations compete. Its pair time and its variance set its own extent and size."""

import math
from dataclasses import dataclass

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
_TOLERANCE, _MOST_STEPS = 2e-3, 30
# A block keeps at least this share of the mutations, so that its odds are still known.
_LEAST_SHARE = 1e-30
# The rest of the genome shrinks it by at most this many e-folds, which only a first guess can ask for.
MOST_DRIFT = 200.0


def block_of(mutations: Mutations, shares: Floats, size: float) -> Estimate:
    shares = np.maximum(shares, _LEAST_SHARE)
    return adapting(mutations.thinned(shares[:-1], float(shares[-1])), size)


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
        """By Anderson's acceleration of the fixed point."""
        state = _first_guess(genome) if start is None else start
        trials: list[Fates] = []
        images: list[Floats] = []
        for _ in range(_MOST_STEPS):
            trials.append(trial := cls._at(genome, state))
            images.append(trial._image(genome))
            states, targets = np.array([each.state for each in trials[-3:]]), np.array(images[-3:])
            weights = _mixture(targets - states)
            state = weights @ targets
            if np.abs(images[-1] - trial.state).max() < _TOLERANCE and len(trials) > 1:
                odds = weights @ [each.log_odds for each in trials[-3:]]
                time = float(weights @ [each.selection_time for each in trials[-3:]])
                return cls(state, trial.block, trial.shares, odds, time)
            state = images[-1] + np.tanh(state - images[-1])
        raise ConvergenceError("the linked block and the rest of the genome do not settle on one pair time")

    @classmethod
    def _at(cls, genome: Genome, state: Floats) -> "Fates":
        shares = genome.scales(math.exp(state[0])).for_fates(genome.separations, 0).in_block(genome.shares)
        block = block_of(genome.mutations, shares, genome.size * math.exp(-state[1]))
        log_odds = block.log_odds(genome.mutations.effects)[0]
        return cls(state, block, shares, log_odds, block.selection_time)

    def _image(self, genome: Genome) -> Floats:
        time = self.block.forecast.values["pair_time"]
        return _next_state(genome, self.state, time, self.log_odds, self.selection_time)


def _next_state(
    genome: Genome, state: Floats, time: float, log_odds: Floats, selection_time: float
) -> Floats:
    """What a block with these odds implies, allowing for how its variance and time would follow its size."""
    mutations, scales = genome.mutations, genome.scales(time)
    variances = genome.variances(log_odds, selection_time)
    # One size must serve all effects, so it is that of those which move the mean fitness most.
    moving = variances[:-1] * np.exp(np.minimum(log_odds, 0))
    pace = float(moving @ scales.pace(mutations.effects)) / (moving.sum() + variances[-1] + 1e-300)
    division = scales.for_fates(genome.separations, pace)
    steady = division.drift(np.where(scales.effects < 0, variances, 0), genome.shares)
    rising = division.drift(variances, genome.shares) - steady

    def excess(drift: float) -> float:
        return drift - steady - rising * math.exp(min(0.7 * (state[1] - drift), 600))

    drift = rising_root(excess, steady - 1e-6, state[1] + steady + 2 + 2 * math.log1p(rising), 1e-12)
    return np.array([math.log(time) + time / genome.size * math.exp(state[1]) * (state[1] - drift), drift])


def _first_guess(genome: Genome) -> Floats:
    state = np.array([math.log(genome.size), 0.0])
    for _ in range(3):
        shares = genome.scales(math.exp(state[0])).for_fates(genome.separations, 0).in_block(genome.shares)
        shares = np.maximum(shares, _LEAST_SHARE)
        rough = Cutoff.of(genome.mutations.thinned(shares[:-1], shares[-1]), math.log(genome.size) - state[1])
        state = _next_state(genome, state, rough.time, np.log(np.maximum(rough.odds, 1e-300)), rough.time)
    return state


def _mixture(misses: Floats) -> Floats:
    """Weights that add up to 1, and make the least sum of these rows. Older rows are trusted less."""
    changes = misses[:-1] - misses[-1]
    products = changes @ changes.T
    older = np.linalg.solve(products + np.diag(1e-3 * products.diagonal() + 1e-20), -changes @ misses[-1])
    return np.append(older, 1 - older.sum())
