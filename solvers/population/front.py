"""Theory for an invasion with N individuals ahead of its front. It is the wave's, with other fits."""

import math
from functools import cached_property

from tunedwaves.models.model import Model
from tunedwaves.solvers.population.forecast import Forecast
from tunedwaves.solvers.population.landmarks import Landmarks
from tunedwaves.solvers.population.travelling_wave import TravellingWave


class Front(TravellingWave):
    @staticmethod
    def _guess(model: Model, speed: float) -> float:
        return math.log(2)

    def _offset(self, wave: Landmarks) -> float:
        return math.log(2)

    def _doubts(self) -> tuple[float, float]:
        return 0.5, 0.3

    @property
    def _pair_ratio(self) -> float:
        return 1.0

    @cached_property
    def forecast(self) -> Forecast:
        whole = super().forecast
        names = [name for name in whole.values if name != "fitness_variance"]
        return Forecast(
            {name: whole.values[name] for name in names}, {name: whole.errors[name] for name in names}
        )
