"""The classes of fitness in an experiment, and the mutations between them.

With diminishing returns the classes draw closer as gains shrink, so a gain always spans about as many.
Fitness is counted from the fittest founder, who stands on the site 0.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.kernels import Tabulated
from tunedwaves.models.model import Model
from tunedwaves.simulation.mutations import RARE, Mutations, guess_pair_time
from tunedwaves.simulation.populations.engine import MOST_SITES
from tunedwaves.simulation.populations.grid import MOST_REACH, aligned, coarsest_spacing, main_effect
from tunedwaves.simulation.populations.protocol import Protocol
from tunedwaves.simulation.populations.steps import SiteRates

# Costs stay on the lattice up to this multiple of 1/T, and this of a sweep's effect. Larger ones are purged.
_WINDOW, _HITCHHIKING = 20.0, 1.5
# Gains are left out if, all together, they would fix in fewer than this share of replicates.
_UNSEEN = 1e-6
# The sites that resolve the founders' range of fitness, and the spacing times T that does so anyway.
_SITES_IN_START, _RESOLVED = 100, 0.3
# From this many sites on, the rate of a move is that of the effects around it.
_LONG_MOVE = 3
# A gain far above 1/strength lands where sites are dense. They stop shrinking before it spans more than this.
_MOST_UNEVEN_REACH = 1000
# The most by which gains may shrink from one site to the next, as a logarithm.
_LARGEST_SHRINKING = 0.1
# Where e^L lineages establish in a pair time, errors in their rate count 1/L times. So from the first L on,
# steps and spacings may grow, up to the second factor, as long as that keeps their `bias` below the third.
_CROWDED, _MOST_SLACK, _SLACK_BIAS = 3.0, 3.0, 0.005


class Classes:
    """`time` is a guess of the pair time, or the duration if that is shorter.

    `gain` is the largest on the lattice, `leading` the largest that arises in that time, and `sweep` that of
    a typical sweep. `bias` is about the relative error from effects that are finer than the lattice.
    """

    def __init__(
        self, model: Model, protocol: Protocol, duration: float, founders: Floats, fineness: float
    ) -> None:
        self._frame, self.origin = Frame.of(model.growth, model.kernel, 0.0), float(founders.max())
        self._drift, self._size, self._smallest = model.kernel._drift, protocol.largest, protocol.smallest
        every, diffusion = Mutations.of(self._frame), self._frame.diffusion
        self.strength = model.epistasis.strength if model.epistasis else 0.0
        if self.strength and diffusion:
            raise InputError(
                "DiminishingReturns shrinks single gains, and Diffusion has none. Give the small effects as "
                "jumps, such as Staircase(rate, effect) + Staircase(rate, -effect)"
            )

        def pair_time(mutations: Mutations, size: float) -> float:
            kernel = Tabulated(mutations.effects, mutations.rates) if self.strength else model.kernel
            return min(guess_pair_time(replace(model, kernel=kernel, offspring_variance=1), size), duration)

        first = self._felt(every, 0.0)
        self.time = pair_time(first, protocol.largest) if len(every.effects) or diffusion else duration
        self.gain = self._largest_gain(first, duration)
        self.sweep = first[first.effects <= self.gain].sweeps(protocol.effective_size).typical
        spread, costs = float(np.ptp(founders)), every[every.effects < 0]
        # A bottleneck, and a founder that sweeps, fix larger costs too.
        varies = protocol.smallest < protocol.largest and len(costs.effects)
        shortest = pair_time(first, protocol.smallest) if varies else self.time
        self._window = _WINDOW / shortest + _HITCHHIKING * max(self.sweep, spread)
        # As gains fade, T rises to that of the costs alone.
        fades = self.strength and len(costs.effects)
        longest = pair_time(costs, protocol.largest) if fades else math.inf if self.strength else self.time
        self._least_window = min(self._window, 2 * _WINDOW / longest)
        # A far tail is not worth its sites, even where it could fix.
        loads = np.cumsum(costs.rates * costs.effects)
        self._cost = -costs.effects[loads <= RARE * loads.min(initial=0)].min(initial=0) * (1 + 1e-9)
        widest = float(self.window(np.zeros(())))

        self._near = near = first[(first.effects >= -widest) & (first.effects <= self.gain)]
        gains = first[first.effects > 0]
        supply = np.cumsum(gains.rates[::-1])[::-1] * protocol.largest * self.time
        self.leading = max(gains.effects[supply > 1].max(initial=0), self.sweep)
        self.typical = max(self.sweep, spread) or near.typical or first.typical
        least = (self.gain - near.effects.min(initial=0) + spread) / MOST_REACH
        spacing = coarsest_spacing(near, diffusion, self.sweep, self.time, least, fineness, self._bias)
        crowding = math.log(protocol.smallest / self.time) if diffusion else self._crowding(self.sweep / 2)
        self.slack = min(max(crowding / _CROWDED, 1) ** 0.6, _MOST_SLACK)
        self._smooth = not (self._frame.atoms[0] > 0).any()
        # Where a lineage gains many times in a pair time, the common small gains count too.
        loose = self._smooth and self.gain and self.slack > 1 and gains.moment(0) * self.time < 1
        for wider in spacing * self.slack ** np.array([1, 0.7, 0.4] if loose else []):
            if self._bias(wider) + self._blur(wider) < _SLACK_BIAS / fineness**2:
                spacing = float(wider)
                break
        if spread:
            resolving = max(spread / _SITES_IN_START, min(_RESOLVED / self.time, spread / 4)) / fineness
            spacing = min(spacing, max(resolving, least))
        if self.strength:
            spacing = min(spacing, max(_LARGEST_SHRINKING / self.strength, least))
        self.spacing = aligned(spacing, near, diffusion)
        self.bias = self._bias(self.spacing)
        if spread and self.spacing > 2 * resolving:
            self.bias += self.spacing * min(self.spacing * self.time / 6, 0.5) / max(spread, self.sweep)
        self._least_scale = min(_RESOLVED / (longest * self.spacing), 1)
        if self.strength * self.gain > math.log1p(self.strength * self.spacing * _MOST_UNEVEN_REACH):
            self._least_scale = max(self._least_scale, self.gain / (_MOST_UNEVEN_REACH * self.spacing))

        reach = self.gain / self._shrinking(self.origin)
        sites = np.arange(math.floor(near.effects.min(initial=0) / self.spacing), reach / self.spacing + 1)
        self._every = Mutations.of(self._frame, [*self.spacing * sites[: 4 * MOST_REACH], -widest, reach])
        self._every = self._every[self._every.effects <= reach * (1 + 1e-9)]
        self.costs = self._every[self._every.effects < 0]
        self.fitness = np.empty(0)
        if self.strength:
            self.extend()

    def _shrinking(self, fitness: float) -> float:
        """No gain is larger than in the ancestor."""
        return math.exp(-min(self.strength * max(fitness, 0), 600))

    def _felt(self, mutations: Mutations, x: float) -> Mutations:
        y = mutations.effects
        return Mutations(np.where(y > 0, y * self._shrinking(self.origin + x), y), mutations.rates)

    def _largest_gain(self, mutations: Mutations, duration: float) -> float:
        """Larger ones together add next to nothing to the spread between replicates, or to the mean."""
        fixing = mutations[mutations.effects > 0].fixing(self._size)
        y = fixing.effects
        rates, variances = (np.cumsum((fixing.rates * y**power)[::-1])[::-1] for power in (0, 2))
        matter = variances > RARE * np.minimum(variances.max(initial=0), y**2 / self.time)
        return float(y[matter & (rates * duration > _UNSEEN)].max(initial=0))

    def _crowding(self, least: float) -> float:
        """The logarithm of the number of gains above `least` that establish in a pair time."""
        return math.log1p(self._near[self._near.effects > least].sweeps(self._smallest).moment(0) * self.time)

    def _bias(self, spacing: float) -> float:
        near, time, diffusion = self._near, self.time, self._frame.diffusion
        if spacing * time <= 1:
            return 0.0
        gains, costs = near[near.effects > 0], near[near.effects < 0]
        rounding = gains.rates @ (gains.effects * np.maximum(spacing - gains.effects, 0))
        rounding = rounding / (1 + self._crowding(_LONG_MOVE * spacing) ** 2) + 2 * diffusion
        # Between sweeps, a cost y rides along with the odds 1/(1 + |y|T). The lattice interpolates those.
        inner, part = np.divmod(-costs.effects / spacing, 1)
        odds, below, above = (1 / (1 + sites * spacing * time) for sites in (inner + part, inner, inner + 1))
        wrong = costs.rates @ np.abs(below + part * (above - below) - odds)
        sweeps = min(gains.sweeps(self._size).moment(0), 1 / time)
        counted = costs.rates @ odds + gains.moment(0) + sweeps
        moved = costs.rates @ (1 - odds) + sweeps * self.sweep * time
        return float(rounding / (gains.moment(2) + 2 * diffusion or 1) + wrong / (min(counted, moved) or 1))

    def _blur(self, spacing: float) -> float:
        """About the relative error in the speed of a crowded wave, from moving its gains on to sites."""
        edges = spacing * np.arange(self.gain / spacing + 1)
        gains = self._felt(Mutations.of(self._frame, edges / self._shrinking(self.origin)), 0.0)
        gains = gains[(gains.effects > 0) & (gains.effects <= edges[-1])]
        sites = SiteRates.of(gains, 0.0, spacing, self.time)

        def odds(y: Floats) -> Floats:
            z, top = np.minimum(y * self.time, 300), min(self.leading * self.time, 300)
            return (np.expm1(z) - z) / (1 + np.exp(z - top)) * (y > 0)

        weights = gains.rates * odds(gains.effects)
        blurred = (
            _sharpened(sites.moves, sites.rates) @ odds(sites.moves * spacing)
            + sites.spread * (spacing * self.time) ** 2 / 2
        )
        return float(abs(blurred - weights.sum()) / (self.time * weights @ gains.effects + 1e-300))

    def late_bias(self, fitness: float, duration: float) -> float:
        """Like `bias`, for gains that have shrunk below the closest sites by the time of this fitness."""
        spacing = self.spacing * self._least_scale
        sweep = self.sweep * self._shrinking(fitness) / self._shrinking(self.origin)
        unresolved = self.strength and 0 < sweep < _LONG_MOVE * spacing and spacing * duration > 1
        # The lattice may then see a false sweep by one site, as often as one can finish.
        return min(spacing**2 * duration / 10 / max(fitness, 1 / self.strength), 1) if unresolved else 0.0

    def extend(self) -> None:
        """Tabulate the fitness of twice as many sites. The main gain leads from each exactly to another."""
        main, slope = main_effect(self._near), self.strength
        period = round(main / self.spacing) if self.spacing <= main * (1 + 1e-9) < 0.6 / slope else 1
        jump, first = period * self.spacing, self._shrinking(self.origin)
        sites = self.fitness.tolist()
        if not sites:
            bend = slope * jump if self.origin >= 0 and self._least_scale < 1 else 1e-12
            sites = (jump / bend * np.log1p(np.arange(period) / period * math.expm1(bend))).tolist()
        for _ in range(max(len(sites), 3 * MOST_SITES // 2)):
            x = sites[-period]
            sites.append(x + jump * max(self._shrinking(self.origin + x) / first, self._least_scale))
        self.fitness = np.array(sites)

    def site_of(self, x: Floats) -> Floats:
        if not self.strength:
            return x / self.spacing
        return np.where(x > 0, np.interp(x, self.fitness, np.arange(len(self.fitness))), x / self.spacing)

    def fitness_of(self, sites: Any) -> Any:
        return (
            np.where(sites > 0, self.fitness.take(sites, mode="clip"), sites * self.spacing)
            if self.strength
            else sites * self.spacing
        )

    def window(self, x: Floats) -> Floats:
        """The largest cost that the lattice carries, at this fitness."""
        shrinking = np.exp(-self.strength * np.maximum(x + min(self.origin, 0), 0))
        return np.minimum(np.maximum(self._window * shrinking, self._least_window), self._cost)

    def moves_from(self, site: int) -> tuple[SiteRates, Mutations, float]:
        """Their rates, with the spacing at this site; the mutations that they stand for; and their drift."""
        x, spacing = self.fitness_of(site), self.fitness_of(site + 1) - self.fitness_of(site)
        carried = self._felt(self._every[self._every.effects >= -self.window(np.array(x))], x)
        time = self.time * self.spacing / spacing
        y = carried.effects
        moves = np.where(np.abs(y) < 1e-6 * spacing, y, (self.site_of(x + y) - site) * spacing)
        rates = SiteRates.of(Mutations(moves, carried.rates), self._frame.diffusion, spacing, time)
        if self._smooth:
            rates = replace(rates, rates=_sharpened(rates.moves, rates.rates))
        drift = self._felt(Mutations(np.array([self._drift]), np.ones(1)), x).moment(1)
        # A long move ahead is one mutation, whatever its odds. What that takes from the total is neutral.
        counts = np.where(rates.moves >= _LONG_MOVE, rates.rates, rates.counts)
        counts[rates.moves == 0] += (rates.counts - counts).sum()
        return replace(rates, counts=counts), carried, (rates.drift + drift) / spacing


def _sharpened(moves: Floats, rates: Floats) -> Floats:
    """Sharing a density between sites has blurred it, which would favour the tail that selection picks."""
    weights = np.pad(rates * moves**2, 1)
    curvature = (weights[2:] + weights[:-2]) / (weights[1:-1] + 1e-300) - 2
    inside = (moves >= _LONG_MOVE) & (weights[2:] > 0) & (weights[:-2] > 0)
    return np.where(inside, rates / (1 + curvature / 12), rates)
