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
from tunedwaves.simulation.populations.grid import aligned, coarsest_spacing, main_effect
from tunedwaves.simulation.populations.protocol import Protocol
from tunedwaves.simulation.populations.steps import SiteRates

# Costs stay on the lattice up to this multiple of 1/T, and this of a sweep's effect. Larger ones are purged.
_WINDOW, _HITCHHIKING = 20.0, 1.5
# Gains are left out if, all together, they would fix in fewer than this share of replicates, or add
# less than that share to the variance between them.
_UNSEEN, _LOST_VARIANCE = 1e-6, 0.01
# The most sites between the largest cost and the largest gain, and the spacing times T that resolves all.
_MOST_REACH, _RESOLVED = 800, 0.3
# From this many sites on, the rate of a move is that of the effects around it.
_LONG_MOVE = 3
# A gain far above 1/strength lands where sites are dense. They stop shrinking before it spans more than this.
_MOST_UNEVEN_REACH = 1000
# The most by which gains may shrink from one site to the next, as a logarithm.
_LARGEST_SHRINKING = 0.1
# Where e^L lineages establish in a pair time, errors in their rate count 1/L times. So from the first L on,
# steps and spacings may grow, up to the second factor, as long as that keeps their `bias` below the third.
_CROWDED, _MOST_SLACK, _CHOSEN_BIAS = 3.0, 3.0, 0.005


class Classes:
    """`time` is a guess of the pair time, or the duration if that is shorter.

    `gain` is the largest on the lattice, `leading` the largest that arises in that time, and `sweep` that of
    a typical sweep. `bias` is about the relative error from effects that are finer than the lattice.
    """

    def __init__(
        self, model: Model, protocol: Protocol, duration: float, founders: Floats, fineness: float
    ) -> None:
        self._model, self._frame = model, Frame.of(model.growth, model.kernel, 0.0)
        self._size, self._smallest, self._duration = protocol.largest, protocol.smallest, duration
        self.origin, spread = float(founders.max()), float(np.ptp(founders))
        self.strength = model.epistasis.strength if model.epistasis else 0.0
        if self.strength and self._frame.diffusion:
            raise InputError(
                "DiminishingReturns shrinks single gains, and Diffusion has none. Give the small effects as "
                "jumps, such as Staircase(rate, effect) + Staircase(rate, -effect)"
            )
        first = self._felt(Mutations.of(self._frame), 0.0)
        gains, costs = first[first.effects > 0], first[first.effects < 0]
        self.time = self._pair_time(first, self._size)
        self.gain = self._largest_gain(gains)
        self.sweep = gains[gains.effects <= self.gain].sweeps(protocol.effective_size).typical
        supply = np.cumsum(gains.rates[::-1])[::-1] * self._size * self.time
        self.leading = max(gains.effects[supply > 1].max(initial=0), self.sweep)

        # A bottleneck, and a founder that sweeps, fix larger costs too.
        shortest = self._pair_time(first, self._smallest) if self._smallest < self._size else self.time
        self._window = _WINDOW / shortest + _HITCHHIKING * max(self.sweep, spread)
        # As gains fade, T rises to that of the costs alone.
        longest = self._pair_time(costs, self._size) if self.strength else self.time
        self._least_window = min(self._window, 2 * _WINDOW / longest)
        # A far tail is not worth its sites, even where it could fix.
        loads = np.cumsum(costs.rates * costs.effects)
        self._cost = -costs.effects[loads <= RARE * loads.min(initial=0)].min(initial=0) * (1 + 1e-9)
        widest = float(self.window(np.zeros(())))

        self._near = first[(first.effects >= -widest) & (first.effects <= self.gain)]
        self.typical = max(self.sweep, spread) or self._near.typical or first.typical
        self._smooth = not (self._frame.atoms[0] > 0).any()
        crowding = (
            math.log(self._smallest / self.time) if self._frame.diffusion else self._crowding(self.sweep / 2)
        )
        self.slack = min(max(crowding / _CROWDED, 1) ** 0.6, _MOST_SLACK)
        self.spacing, self.bias = self._spacing(self.origin - founders, fineness)
        self._least_scale = min(_RESOLVED / (longest * self.spacing), 1) if len(costs.effects) else 0.0
        if self.strength * self.gain > math.log1p(self.strength * self.spacing * _MOST_UNEVEN_REACH):
            self._least_scale = max(self._least_scale, self.gain / (_MOST_UNEVEN_REACH * self.spacing))

        reach = self.gain / self._shrinking(self.origin)
        edges = np.append(
            np.arange(0, -widest, -self.spacing),
            [*np.arange(0, self.gain, self.spacing) / self._shrinking(self.origin), reach],
        )
        every = Mutations.of(self._frame, [*edges, -widest])
        self._every, self.costs = every[every.effects <= reach * (1 + 1e-9)], every[every.effects < 0]
        self.fitness = np.empty(0)
        if self.strength:
            self.extend()

    def _pair_time(self, mutations: Mutations, size: float) -> float:
        if not len(mutations.effects) and not self._frame.diffusion:
            return self._duration
        kernel = Tabulated(mutations.effects, mutations.rates) if self.strength else self._model.kernel
        return min(guess_pair_time(Model(kernel=kernel, offspring_variance=1), size), self._duration)

    def _spacing(self, gaps: Floats, fineness: float) -> tuple[float, float]:
        """With its bias, for founders that lie these `gaps` behind the fittest."""
        near, diffusion = self._near, self._frame.diffusion
        least = (self.gain - near.effects.min(initial=0) + gaps.max()) / _MOST_REACH
        spacing = coarsest_spacing(near, diffusion, self.sweep, self.time, least, fineness, self._bias)
        # Where a lineage gains many times in a pair time, the common small gains count too.
        if self._smooth and self.slack > 1 and 0 < near[near.effects > 0].moment(0) * self.time < 1:
            wider = (spacing * self.slack**power for power in (1, 0.7, 0.4))
            spacing = next(
                (h for h in wider if self._bias(h) + self._blur(h) < _CHOSEN_BIAS / fineness**2), spacing
            )
        if self.strength:
            spacing = min(spacing, max(_LARGEST_SHRINKING / self.strength, least))
        spacing = aligned(spacing, near, diffusion)
        if not gaps.any():
            return spacing, self._bias(spacing)
        mutated = max(self.sweep, near.typical, math.sqrt(diffusion * self.time))
        scale, spacing = max(mutated, gaps.max()), spacing if mutated else gaps.max()
        while (
            error := self._sharing(gaps, spacing, scale)
        ) > _CHOSEN_BIAS / fineness**2 and spacing > 2 * least:
            spacing /= 2
        return spacing, error + self._bias(spacing) * mutated / scale

    def _sharing(self, gaps: Floats, spacing: float, scale: float) -> float:
        """A founder between two sites is shared among them. While it lasts, selection favours the upper."""
        part, lasting = gaps / spacing % 1, self._duration / (1 + gaps * self._duration / _WINDOW)
        variances = part * (1 - part) * spacing**2
        return float((np.minimum(variances * lasting, part * spacing) / scale + variances / scale**2).max())

    def _shrinking(self, fitness: float) -> float:
        """No gain is larger than in the ancestor."""
        return math.exp(-min(self.strength * max(fitness, 0), 600))

    def _felt(self, mutations: Mutations, x: float) -> Mutations:
        y = mutations.effects
        return Mutations(np.where(y > 0, y * self._shrinking(self.origin + x), y), mutations.rates)

    def _largest_gain(self, gains: Mutations) -> float:
        """Larger ones together add next to nothing to the spread between replicates, or to the mean."""
        fixing = gains.fixing(self._size)
        y = fixing.effects
        rates, variances = (np.cumsum((fixing.rates * y**power)[::-1])[::-1] for power in (0, 2))
        matter = variances > np.minimum(_LOST_VARIANCE * variances.max(initial=0), RARE * y**2 / self.time)
        return float(y[matter & (rates * self._duration > _UNSEEN)].max(initial=0))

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

    def late_bias(self, fitness: float) -> float:
        """Like `bias`, for gains that have shrunk below the closest sites by the time of this fitness."""
        spacing = self.spacing * self._least_scale
        sweep = self.sweep * self._shrinking(fitness) / self._shrinking(self.origin)
        unresolved = self.strength and 0 < sweep < _LONG_MOVE * spacing and spacing * self._duration > 1
        # The lattice may then see a false sweep by one site, as often as one can finish.
        return (
            min(spacing**2 * self._duration / 10 / max(fitness, 1 / self.strength), 1) if unresolved else 0.0
        )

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
        drift = self._felt(Mutations(np.array([self._model.kernel._drift]), np.ones(1)), x).moment(1)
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
