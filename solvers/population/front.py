"""Theory for an invasion with N individuals ahead of its front. It is the wave's, with other fits."""

import math
from functools import cached_property

from tunedwaves.models.model import Model
from tunedwaves.solvers.population.forecast import Forecast
from tunedwaves.solvers.population.landmarks import Landmarks
from tunedwaves.solvers.population.travelling_wave import TravellingWave

# The lineage time, times the mean w of the ancestors, where the growth rate rises within a part of the nose.
_SHARP_FRONT = 1.5


class Front(TravellingWave):
    @staticmethod
    def _guess(model: Model, speed: float) -> float:
        return 1.0

    def _offset(self, wave: Landmarks) -> float:
        return self.fitted.front_offset / (1 + math.sqrt(wave.saturation))

    @property
    def _pair_ratio(self) -> float:
        """The pair time is the lineage time of a somewhat smaller wave."""
        return math.exp(-self.fitted.front_pair_offset * self._slope("lineage_time"))

    def _doubts(self) -> tuple[float, float]:
        # Hops that are long against the nose make bursts, and so does a front of few families.
        wave = self.wave
        hops, few = (wave.step / 5) ** 2, self._slope("lineage_time") ** 4
        blurred = abs(wave.mean_w * wave.lineage_time - _SHARP_FRONT)
        offset = math.hypot(0.1, 0.3 * hops, 0.4 * wave.saturation, 0.4 * blurred)
        return offset, math.hypot(0.025, 0.04 * hops, 0.9 * few, 0.15 * blurred)

    @property
    def _bursts(self) -> float:
        """They are measured against a wave of adaptation, and mean nothing here."""
        return 0.0

    @cached_property
    def forecast(self) -> Forecast:
        whole = super().forecast
        names = [name for name in whole.values if name != "fitness_variance"]
        return Forecast(
            {name: whole.values[name] for name in names}, {name: whole.errors[name] for name in names}
        )
