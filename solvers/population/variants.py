"""Theory for the odds of a variant, such as a mutator, against those of a neutral mutant.

The offspring variance is 1. Odds come as their logarithm and its error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import expit, exprel, logsumexp, ndtr

from tunedwaves.models.arrays import Floats
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.population.kimura import kimura, log_kimura
from tunedwaves.solvers.population.mutations import Mutations
from tunedwaves.solvers.population.theory import Theory

# Numerical settings: the cells between frequencies 0 and 1/2, and the first of them over the thinnest layer.
_CELLS, _FIRST_CELL = 1000, 1e-3
# Odds below e to this power count as none.
_NEVER = -600.0
# So little of the resident's kernel lets a variant without one have a w; and a share that is left out.
_TRACE, _SLIGHT = 1e-6, 0.02


def _frequency_odds(size: float, advantage: float, wins: float, losses: float) -> float:
    """P′(0), where P(f) is the chance that a variant at the frequency f fixes.

    Besides drift and selection, a sweep that starts among the variants, at the rate wins·f, fixes them at
    once. One that starts among the residents, at the rate losses·(1 − f), removes them. So P rises from 0 to
    1, and P″/2N + advantage·P′ + wins·(1 − P)/(1 − f) − losses·P/f = 0. The elements are exponentials.
    """
    thinnest = 1 / (1 + size * (abs(advantage) + wins + losses))
    near = np.append(0, np.geomspace(_FIRST_CELL * thinnest, 0.5, _CELLS))
    widths = np.append(np.diff(near), np.diff(near)[::-1])
    f, rest = np.append(near[1:], 1 - near[-2:0:-1]), np.append(1 - near[1:], near[-2:0:-1])
    peclet, masses = 2 * size * advantage * widths, size * (widths[1:] + widths[:-1])
    ahead, behind = 1 / (widths * exprel(-peclet)), 1 / (widths * exprel(peclet))
    source = masses * wins / rest
    bands = -ahead[:-1], ahead[1:] + behind[:-1] + source + masses * losses / f, -behind[1:]
    source[-1] += ahead[-1]
    return float(solve_banded((1, 1), np.array(bands), source)[0] * ahead[0])


def _between_sweeps(theory: Theory, variant: Mutations, advantage: float) -> Floats:
    """The odds of a mutation with the variant's net `advantage`, times what its own gains change in them.

    A cost y that arises at the rate μ slows a lineage by μ(1 − odds(y)), which is μ if it is purged. A gain
    starts sweeps at Kimura's rate, less the neutral one.
    """
    resident, size, odds = theory.mutations, theory.size, theory.log_odds
    pair_time = theory.forecast.values["pair_time"]

    def excess(effects: Floats, rates: Floats) -> float:
        return float(rates @ np.expm1(odds(effects)[0])) if len(effects) else 0.0

    def established(effects: Floats, rates: Floats, start: float = 0.0) -> float:
        return float(rates @ (kimura(2 * size * (effects + start)) - kimura(np.array(2 * size * start))))

    (gains, costs), (own_gains, own_costs) = (
        (each.part(each.effects > 0), each.part(each.effects < 0)) for each in (variant, resident)
    )
    load = excess(*costs) - excess(*own_costs)
    # A lineage of age t gains D t² in growth from diffusion, and lasts for about a pair time.
    advantage += load + (variant.diffusion - resident.diffusion) * pair_time**2
    effects, rates = own_gains
    e_folds = np.log(math.e + 2 * size * effects)
    # Only a resident's sweep that is fitter than the variant removes it.
    losses = established(effects, rates * expit((1 - advantage / effects) * e_folds))
    wins = [established(*each, advantage) for each in (gains, own_gains)]
    own, usual = (
        math.log(_frequency_odds(size, advantage, each, losses) + math.exp(_NEVER)) for each in wins
    )
    # The theory of single mutations knows better, as far as the variant has the resident's gains.
    log, error = (float(each[0]) for each in odds(np.array([advantage])))
    lacking = max((wins[1] - wins[0]) / (wins[1] + 1 / size), 0) ** 2
    mended = own + np.logaddexp(math.log(lacking + math.exp(_NEVER)), math.log1p(-lacking) + log - usual)

    # Left out: the time that sweeps take, and the time that a load takes to build up.
    overlap = excess(effects, rates * e_folds / effects)
    delay = sum(sign * excess(y, mu / (1 / pair_time - y)) for sign, (y, mu) in ((1, costs), (-1, own_costs)))
    # Sweeps that are under way already threaten a head start about as much as those that follow.
    exposure = lacking * max(float(log_kimura(np.array(2 * size * advantage))) - own, 0) * math.tanh(overlap)
    doubts = error, overlap * (mended - log), lacking * (mended - own), exposure, delay
    return np.array([max(mended, _NEVER), math.hypot(*doubts)])


@dataclass(frozen=True)
class TunedWave:
    """The wave at the population's speed, in reduced `units`. `by_w` gives ln ∫u c for a model's own w."""

    first: FirstOrder
    units: Units
    by_w: Callable[[Model], float]


def _dead_end(first: FirstOrder, advantage: float, log_size: float, gain: float) -> Floats:
    """The odds of a dead end, which never mutates, and their least and most, in the wave's reduced units.

    It wins if it takes over while it is still ahead of the tip. Starting at x, it has fallen back to
    √(x² − tip²) by then, so x must exceed √2 tip. The tip is uncertain by half of a typical `gain`.
    """
    x, widths = (each.ravel() for each in first.quadrature)
    shares = first.sampled_log_shape.ravel() + np.log(widths) - first.log_size
    growth, tips = np.maximum(x + advantage, 0), first.tip + gain * np.array([[0], [0.5], [-0.5]])
    # The tip advances by whole gains, and so is spread evenly over one.
    chances = 2 * growth * ndtr((growth / math.sqrt(2) - tips) * math.sqrt(12) / gain)
    return log_size + logsumexp(shares + np.log(chances + math.exp(_NEVER)), axis=1)


def _in_wave(theory: Theory, wave: TunedWave, resident: Model, variant: Model, cost: float) -> Floats:
    """By the variant's own w at the resident's speed (Hallatschek and Geyrhofer 2016).

    The tuned wave keeps its speed whoever takes over, so a variant that cannot keep up never wins in it. In a
    real population it wins as a dead end. The wave's mean size exceeds the fixed one, and it overstates the
    largest odds by that factor. Smaller odds get their part of it as an error.
    """
    first, units = wave.first, wave.units
    own = wave.by_w(replace(variant, kernel=variant.kernel + _TRACE * resident.kernel))
    if own == math.inf:
        return np.array([own, 0])
    logs, log_size = np.full(3, max(own, _NEVER)), math.log(theory.size * units.rate)
    effects, rates = theory.mutations.part(theory.mutations.effects > 0)
    if resident.growth._is_fitness and (spread := float(rates @ effects**2) + 2 * theory.mutations.diffusion):
        # A step of diffusion is the wave's own length.
        gain = (float(rates @ effects**3) + 2 * theory.mutations.diffusion * units.length) / spread
        dead_end = _dead_end(first, -cost / units.rate, log_size, gain / units.length)
        # It makes up for no more than the variant lacks, against a resident with the same cost.
        most = max(wave.by_w(resident), _NEVER)
        lacking = math.expm1(min(logs[0] - most, 0)) ** 2 + math.exp(_NEVER)
        logs = np.logaddexp(logs, math.log(lacking) - np.logaddexp(-most, -dead_end))
    excess = abs(first.log_size - log_size) / np.logaddexp(1, log_size + first.log_w(first.tip))
    return np.array([logs[0], math.hypot((logs[2] - logs[1]) / 2, excess * logs[0])])


def log_odds(
    theory: Theory, resident: Model, variant: Model, cost: float, wave: Callable[[], TunedWave]
) -> Floats:
    """The `theory` is the resident's. Its two limits get its own weights, and their gap widens the error."""
    share, found = theory.wave_share if resident.growth._is_fitness else 1.0, []
    # The wave is dear, and fades in from a share that could not change the odds by much.
    share = max(share - _SLIGHT, 0) ** 2 / (1 - _SLIGHT) ** 2
    if share < 1:
        # A lineage of age t has gained a·t in growth from the drift a, and lasts for about a pair time.
        drift = (variant.kernel._drift - resident.kernel._drift) * theory.forecast.values["pair_time"]
        found.append(_between_sweeps(theory, Mutations.of(variant.kernel, theory.size), drift - cost))
    if share > 0:
        found.append(_in_wave(theory, wave(), resident, variant, cost))
    rare, waves = found[0], found[-1]
    if len(found) == 2:
        # Odds that are slim either way do not disagree.
        gap = abs(np.logaddexp(rare[0], 0) - np.logaddexp(waves[0], 0))
        log = np.logaddexp(math.log1p(-share) + rare[0], math.log(share) + waves[0])
        weight = share * math.exp(waves[0] - log)
        rare = np.array([log, (1 - weight) * rare[1] + weight * waves[1] + 2 * share * (1 - share) * gap])
    return rare - [math.log(variant.offspring_variance / resident.offspring_variance), 0]
