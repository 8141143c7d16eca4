"""Sorts mutations into those that the lattice carries and those that are known in the mean.

The scale is the pair time T. A cost far above 1/T is purged before it can interfere with anything, and
only thins the population. Mutations too rare ever to be seen, and those finer than a lattice that has to
reach a far larger sweep, fix by Kimura's formula.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats, rising_root
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model

# Costs beyond the first of these multiples of 1/T may leave the lattice, and those beyond the second do.
# Where tried, a wider one changed no result by more than 1%, and the cost of a step goes as its square.
_WINDOW, _WIDEST_WINDOW = 15.0, 40.0
# The time that lineages need to shed the costs outside the window, as a share of T.
_DELAY = 0.003
# Mutations that fix or matter less often than this in one pair time are not waited for.
RARE = 1e-3
# Fitted by eye to weak selection, where T/N is about 1 − σ²N²/6. It serves for guesses and small corrections.
_WEAK_SELECTION = 6.0


def kimura(scaled: Floats) -> Floats:
    """How many times as often as a neutral mutation one fixes, if its effect times N/b is `scaled`."""
    z = np.where(np.abs(scaled) < 1e-12, 1e-12, np.maximum(2 * scaled, -600))
    return z / -np.expm1(-z)


@dataclass(frozen=True, eq=False)
class Mutations:
    """Rising effects, with their rates."""

    effects: Floats
    rates: Floats

    @classmethod
    def of(cls, frame: Frame, edges: ArrayLike = ()) -> "Mutations":
        """Exact for integrands that are smooth between the `edges`, and between the powers of 2."""
        if not frame.jumps:
            return cls(np.empty(0), np.empty(0))
        powers = np.abs(frame.mutations()[0]).max() / 2.0 ** np.arange(60)
        return cls(*frame.mutations(np.concatenate([-powers, powers, np.asarray(edges, dtype=float)])))

    def __getitem__(self, chosen: np.ndarray) -> "Mutations":
        return Mutations(self.effects[chosen], self.rates[chosen])

    def moment(self, power: int) -> float:
        return float(self.rates @ self.effects**power)

    def fixing(self, size: float) -> "Mutations":
        """Those that fix, if each is alone in a population with this N/b."""
        return Mutations(self.effects, self.rates * kimura(size * self.effects))

    def fixing_among(self, costs: "Mutations", size: float) -> "Mutations":
        """The gains that fix among carriers of `costs`. A cost c takes μ/|c| of those below it, and μ|c|/y²
        of those above, to first order in μ.
        """
        lost = np.minimum(1 / -costs.effects, -costs.effects / self.effects[:, None] ** 2) @ costs.rates
        return Mutations(self.effects, self.rates * kimura(size * np.exp(-lost) * self.effects))

    def discrete_thinning(self, pair_time: float) -> float:
        """How much more these would take from ln N, in discrete generations with fitness exp(x)."""
        costs = self[self.effects * pair_time < -1]
        y = np.maximum(-costs.effects, 1e-4)
        return float(costs.rates @ (1 / -np.expm1(-y) - 1 / y))

    def thinning(self, pair_time: float) -> float:
        """About ln(N/bT), if these mutations alone set it. For large costs it is ∫μ/|y|, which is exact."""
        z = np.minimum(np.abs(self.effects) * pair_time, 1e30)
        return float(self.rates @ (z**2 / (z**3 + _WEAK_SELECTION))) * pair_time

    def sweeps(self, size: float) -> "Mutations":
        """The beneficial mutations that selection, and not drift, would fix."""
        gains = self[self.effects * size > 1]
        return Mutations(gains.effects, gains.rates * 2 * (gains.effects * size - 1))

    @property
    def typical(self) -> float:
        """The size of the effects that change fitness most."""
        weights = self.rates * np.abs(self.effects)
        return math.sqrt(weights @ self.effects**2 / weights.sum()) if weights.any() else 0.0

    def largest_gain(self, size: float, pair_time: float) -> float:
        """The effect beyond which all beneficial mutations together are rare."""
        gains = self[self.effects > 0]
        beyond = np.cumsum(gains.fixing(size).rates[::-1])[::-1]
        return float(gains.effects[beyond * pair_time > RARE].max(initial=0))

    def largest_cost(self, sweep: float, pair_time: float) -> float:
        """The cost beyond which none hitches a ride with a `sweep`, or holds lineages up for long."""
        costs = self[self.effects < 0]
        delays = np.cumsum(costs.rates / costs.effects**2)
        slow = -costs.effects[(delays > _DELAY * pair_time) & (-costs.effects * pair_time < _WIDEST_WINDOW)]
        window = max(_WINDOW / pair_time + 1.5 * sweep, slow.max(initial=0))
        near = costs[costs.effects >= -window]
        return -float(near.effects[0]) if near.moment(0) * pair_time > RARE else 0.0

    def clock(self) -> tuple[Floats, Floats]:
        """Ages, and the time up to each that counts for mergers, among carriers of these purged costs.

        A pair merges at the rate (b/N) exp ∫(μ/|y|)(1 − exp(−|y|t))², which rises as it sheds its costs.
        """
        costs = -self.effects
        if self.moment(-1) > -1e-9:
            return np.zeros(1), np.zeros(1)
        ages = np.append(0, np.geomspace(1e-4 / costs.min(), 30 / costs.min(), 300))
        left = np.exp(-np.outer((ages[1:] + ages[:-1]) / 2, costs))
        paces = np.exp(-(left * (2 - left)) @ (self.rates / costs))
        return ages, np.append(0, np.cumsum(np.maximum(paces, 1e-100) * np.diff(ages)))

    def loads(self, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
        """What these purged costs add to the fitness of random individuals, less its mean."""
        carried = self.rates / -self.effects
        counts = random.poisson(carried.sum(), math.prod(shape))
        if not counts.any():
            return np.full(shape, self.moment(0))
        drawn = random.choice(self.effects, counts.sum(), p=carried / carried.sum())
        sums = np.bincount(np.repeat(np.arange(len(counts)), counts), drawn, len(counts))
        return sums.reshape(shape) + self.moment(0)


def guess_pair_time(model: Model, size: float) -> float:
    """Of adaptation, within a factor of a few: drift in a thinned population, and sweeps that take time."""
    frame, size = Frame.of(model.growth, model.kernel, 0.0), size / model.offspring_variance
    every = Mutations.of(frame)

    def excess(log_time: float) -> float:
        time = math.exp(log_time)
        thinning = min(every.thinning(time) + frame.diffusion * time**3 / 3, 600)
        sweeps = every.sweeps(size * math.exp(-every[every.effects * time < -1].thinning(time)))
        # A sweep counts once it has had the time to fix.
        finished = sweeps[sweeps.effects * time > np.log(2 + size * sweeps.effects)]
        return math.log(math.exp(thinning) / size + finished.moment(0)) + log_time

    return math.exp(rising_root(excess, math.log(size) - 100, math.log(size), xtol=0.02))
