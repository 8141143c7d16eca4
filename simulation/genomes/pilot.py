"""Finds the pair time by short runs, and the finest rescaling that a limit on the work allows."""

import math
from dataclasses import dataclass

from tunedwaves.models.errors import InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.simulation.genomes.population import MOST_INDIVIDUALS, SPAN, Population
from tunedwaves.simulation.genomes.rescaling import Rescaling
from tunedwaves.simulation.mutations import Mutations, guess_pair_time

# The factors by which a step may be longer than it should, to save work.
_COARSENESS = (1.0, 1.3, 1.7, 2.2, 3.0)
# In pair times: a pilot's measurement, and the least that a whole survey needs.
_PILOT, _LEAST = 4.0, 50.0
# Pilots end when the step changes by less than this factor.
_CLOSE, _MOST_PILOTS = 1.4, 4
# The most pieces in all genomes together, which may take 1 GB; and the largest error of any use.
_MOST_PIECES, _LARGEST_BIAS = 2e6, 0.2


class TooLarge(InputError):
    """No population that is small enough to simulate stands for this one."""


@dataclass(frozen=True, eq=False)
class Pilot:
    """One pair time takes `spans` spans of generations, and `updates` updates."""

    rules: Rescaling
    pair_time: float

    @property
    def spans(self) -> float:
        return self.pair_time / self.rules.step / SPAN

    @property
    def updates(self) -> float:
        return self.spans * SPAN * self.rules.updates

    @classmethod
    def of(cls, model: Model, size: float, samples: int, length: float, max_updates: float) -> "Pilot":
        """For a survey of `length` pair times. It depends on no seed, so every rank finds the same."""
        every = Mutations.of(Frame.of(model.growth, model.kernel, 0.0))
        # Recombination only lengthens the pair time.
        time, rising = guess_pair_time(model, size), 0.0

        def trial(coarseness: float, count: int) -> "Pilot":
            return cls(Rescaling.of(model, size, count, time, rising, coarseness), time)

        for _ in range(_MOST_PILOTS):
            rough = trial(_COARSENESS[-1], 2)._checked(max_updates)
            population = Population(rough.rules, 0)
            while population.rooted < 0.5:
                population.live(1)
                # Half of the sites have a root after about two pair times.
                cls(rough.rules, population.now * rough.rules.step / 2)._checked(max_updates)
            population.forget()
            population.live(spans := math.ceil(_PILOT * population.now / 2 / SPAN))
            time = float(population.arrays["pair_times"].mean()) / spans * rough.rules.step
            speed = population.advance / (spans * SPAN * rough.rules.step**2) + rough.rules.drift
            rising = speed - every[every.effects * time > -1].moment(1)
            if abs(math.log(trial(_COARSENESS[-1], 2).rules.step / rough.rules.step)) < math.log(_CLOSE):
                break
        trials = [trial(coarseness, samples) for coarseness in _COARSENESS]
        fitting = (each for each in trials if each._fits and each.updates * length <= max_updates)
        return next(fitting, trials[-1])._checked(max_updates)

    @property
    def _fits(self) -> bool:
        return self.rules.size <= MOST_INDIVIDUALS and self.rules.size * self.rules.pieces <= _MOST_PIECES

    def _checked(self, max_updates: float) -> "Pilot":
        if not self._fits or self.rules.bias > _LARGEST_BIAS:
            raise TooLarge("a population with the same Ns, NU and NR needs too many individuals or loci")
        if (updates := _LEAST * self.updates) > max_updates:
            raise TooLarge(
                f"a population with the same Ns, NU and NR needs at least {updates:.1e} updates, and "
                f"max_updates is {max_updates:.1e}"
            )
        return self
