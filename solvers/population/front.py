"""Theory for an invasion with N individuals ahead of its front: the tuned wave that stands for it.

Its offset is that of adaptation at the same strength. Its pair time is the lineage time at N̄ = N.
"""

import math

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.growth import Growth
from tunedwaves.solvers.population.fitted import Fitted
from tunedwaves.solvers.population.forecast import Estimate, Forecast
from tunedwaves.solvers.population.invading_wave import InvadingWaves
from tunedwaves.solvers.population.mutations import Mutations
from tunedwaves.solvers.population.travelling_wave import Landmarks, smooth_offset
from tunedwaves.solvers.population.tuned_window import TunedWave


def invading(growth: Growth, mutations: Mutations, size: float, fitted: Fitted) -> Estimate:
    waves, log_size = InvadingWaves(growth, mutations, size), math.log(size)

    def landmarks(wave: TunedWave) -> Landmarks:
        return Landmarks.of(wave, waves.mutations, adapts=False)

    def miss(wave: TunedWave) -> float:
        strength = landmarks(wave).strength * wave.lineage_time / abs(wave.selection_time)
        return wave.log_size - log_size - smooth_offset(strength, fitted)

    wave, smaller = waves.search(miss), waves.search(lambda wave: wave.log_size - log_size)
    found, other = landmarks(wave), landmarks(smaller)
    # Hops that are long against the nose make bursts, which the offset does not know of.
    steps = (found.gain_step + found.cost_step) / (1 + math.sqrt(wave.lineage_time * growth._ceiling))
    error = math.hypot(
        fitted.offset_error,
        fitted.neglected_share * steps,
        fitted.neglected_share * (2 - 3 / (wave.mean_w * wave.lineage_time)),
    )
    share = error / (wave.log_size - log_size)
    values = {
        "speed": found.speed,
        "substitution_rate": found.substitution_rate,
        "pair_time": other.lineage_time,
    }
    errors = {
        "speed": share * abs(found.speed - other.speed),
        "substitution_rate": share * abs(found.substitution_rate - other.substitution_rate),
        "pair_time": other.lineage_time
        * math.hypot(fitted.pair_time_error, share * math.log(found.lineage_time / other.lineage_time)),
    }

    def log_odds(effects: Floats) -> Floats:
        logs, others = (np.log(np.abs(each.odds(effects, rising=False)) + 1e-300) for each in (wave, smaller))
        return np.array([logs, np.hypot(share * (logs - others), fitted.offset_error * logs)])

    return Estimate(Forecast(values, errors), log_odds, wave.selection_time, wave.mean_w, {"wave": 1.0})
