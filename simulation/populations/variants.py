"""How often a variant takes over a population of fixed size, by trials on the engine's lattice.

Each trial turns a share f of a stationary population into the variant. If that wins with the chance P,
one individual has ln(1 − P)/ln(1 − f) times the odds of a neutral one. This is exact for a neutral variant,
and for any other as f vanishes.
"""

import ctypes
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.bars import NINE_IN_TEN
from tunedwaves.models.errors import ConvergenceError
from tunedwaves.models.model import Model
from tunedwaves.simulation.populations.engine import Engine
from tunedwaves.simulation.populations.grid import Grid, common_grids
from tunedwaves.simulation.populations.library import Record, compiled, fields
from tunedwaves.simulation.populations.pilot import BURN_IN, Pilot

# The estimate's relative errors are of the first order in the share and in the chance of a win.
_LARGEST_SHARE, _CHANCE = 0.04, 0.06
# These wins give a standard error of 7%. The fewer ones only choose the share.
_WINS, _PILOT_WINS = 200, 8
# Odds of 0.01 would have won five of these trials at the largest share. Smaller ones are not looked for.
_MOST_TRIALS = 12_500
# The residents' time between trials, in pair times. Wins are rare, so that neighbours hardly share one.
_GAP = 0.25
# The variant's age, in pair times, after which its advantage is taken to stay as it is.
_OLDEST = 20


class _Contest(Record):
    _fields_ = fields(
        "#seed share family *advantages #ages #burn_in #gap #most_trials #most_wins most_updates "
        "#trials #wins updates"
    )


@dataclass(frozen=True)
class Trials:
    """`wins` of so many `trials`, which began with the variant at this `share`. `bias` is the lattice's."""

    wins: int
    trials: int
    share: float
    bias: float

    def _odds(self, wins: float) -> float:
        return abs(math.log1p(-min(wins, self.trials - 0.5) / self.trials) / math.log1p(-self.share))

    @property
    def odds(self) -> float:
        return self._odds(self.wins)

    @property
    def error(self) -> float:
        """How far above the odds the range ends that holds nine times in ten."""
        if not self.wins:
            return self._odds(math.log(10))
        noise = NINE_IN_TEN / math.sqrt(self.wins)
        crowded = self.wins / self.trials + self.share * max(-math.log(self.odds), 0)
        # A lattice that misjudges the rates of growth by a share misjudges ln of the odds by it.
        return self.odds * math.expm1(math.hypot(noise, crowded, self.bias * math.log(self.odds)))


def _advantages(resident: Grid, variant: Grid, cost: float, pair_time: float) -> Floats:
    """What the lattice does not show of the variant's growth, less the resident's, in each half step."""
    step = resident.time_step
    ages = step * (np.arange(min(_OLDEST * pair_time / step, 1e6)) + 0.5)
    return (variant.unseen_growth(ages) - resident.unseen_growth(ages) - cost) * step / 2


def takeovers(
    resident: Model,
    variant: Model,
    cost: float,
    size: float,
    seed: int,
    max_updates: float,
    progress: Callable[[float], object] = lambda share: None,
) -> Trials:
    """Trials until the odds are known to about 12%, or until they have taken `max_updates`."""
    scales = Pilot.of(resident, size, 1.0, Engine()).bearings
    grids = common_grids(resident, variant, size, scales, max(-cost, 0))
    advantages, steps = _advantages(*grids, cost, scales.pair_time), scales.pair_time / grids[0].time_step
    seeds, left = np.random.default_rng(seed), max_updates

    def run(share: float, most_wins: int, most_trials: float) -> Trials:
        nonlocal left
        contest = _Contest(
            seed=int(seeds.integers(2**63)),
            share=share,
            family=variant.offspring_variance / resident.offspring_variance,
            advantages=advantages,
            ages=len(advantages),
            burn_in=math.ceil(BURN_IN * steps),
            gap=math.ceil(_GAP * steps),
            most_trials=int(most_trials),
            most_wins=most_wins,
            most_updates=left,
        )
        rules = [ctypes.byref(grid.rules) for grid in grids]
        if (
            compiled(Path(__file__).with_suffix(".c")).compete(*rules, ctypes.byref(contest))
            or not contest.trials
        ):
            raise ConvergenceError("the variant's trials are too long or too wide to simulate")
        left -= contest.updates
        return Trials(contest.wins, contest.trials, share, grids[0].bias)

    # Lower the share until few trials are won. These trials choose it, and so are not counted.
    share = _LARGEST_SHARE
    while (pilot := run(share, _PILOT_WINS, _PILOT_WINS / _CHANCE)).wins == _PILOT_WINS:
        share = min(share, _CHANCE / pilot.odds)
        if pilot.trials > _PILOT_WINS / (3 * _CHANCE):
            break
    parts, wins, trials = 10, 0, 0
    while wins < _WINS and trials < _MOST_TRIALS and (left > 0 or not trials):
        part = run(share, _WINS, _MOST_TRIALS / parts / 2)
        done = max(wins / _WINS, trials / _MOST_TRIALS)
        wins, trials = wins + part.wins, trials + part.trials
        progress(min(max(wins / _WINS, trials / _MOST_TRIALS), 1) - done)
    return Trials(wins, trials, share, grids[0].bias)
