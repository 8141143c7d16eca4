"""Rough lengths, rates and times of a wave, by WKB. They only lay out a simulation."""

import math
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats, integral, rising_root
from tunedwaves.models.frame import Frame
from tunedwaves.models.model import Model
from tunedwaves.models.units import Units

# A lattice ends where what matters has fallen by exp(−DEPTH).
DEPTH = 12.0
# The time step times the fastest rate, where growth has no edge.
SMOOTH_STEP = 0.32
# The share of the range of speeds by which a wave stays clear of its ends, where the scales diverge.
_RANGE_MARGIN = 3e-8


class Scales:
    """Near the tip the density is exp(−slope·x) times a ground state that fills the nose."""

    def __init__(self, model: Model, speed: float) -> None:
        self.model, self.speed = model, speed

    @classmethod
    def at_size(cls, model: Model, size: float) -> "Scales":
        """The wave of about this size, or if the size is small then the smallest that has a nose."""
        units = Units.of(model)
        wanted = max(math.log(size * units.rate / model.offspring_variance), 1.5)
        slow, fast = model.speed_range
        step = float(model.kernel._cumulant(0.0, 2)) / units.length
        while math.isinf(fast):
            step *= 2
            fast = slow + step if cls(model, slow + step).log_size > wanted else fast
        margin = _RANGE_MARGIN * (fast - slow)
        speed = rising_root(lambda v: cls(model, v).log_size - wanted, slow + margin, fast - margin, margin)
        if model.growth._is_fitness and model.speed_range[1] < math.inf:
            # Among ever weaker costs there may always be a nose, but drift erases any finer than b/N.
            drifting = float(model.kernel._cumulant(size / model.offspring_variance, 1))
            speed = min(speed, max(drifting, slow + margin))
        return cls(model, speed)

    @cached_property
    def frame(self) -> Frame:
        return Frame.of(self.model.growth, self.model.kernel, self.speed)

    @property
    def slope(self) -> float:
        return self.frame.saddle

    @cached_property
    def _spread(self) -> float:
        """The diffusion constant of the line of descent."""
        return float(self.frame.symbol(self.slope, 2)) / 2

    @cached_property
    def _nose(self) -> tuple[float, float]:
        return self.model.growth._nose(self._spread, -self.frame.lowest_symbol)

    @property
    def nose_width(self) -> float:
        return self._nose[0]

    @property
    def bulk(self) -> float:
        """Where an adapting population neither grows nor shrinks, or an invasion has its edge."""
        return self.model.growth._centre

    @cached_property
    def _nose_start(self) -> float:
        return max(self.model.growth._position_of(-self.frame.lowest_symbol), self.bulk)

    @property
    def tip(self) -> float:
        return self._nose_start + self.nose_width

    @property
    def steepest(self) -> float:
        """The slope that a lattice has to resolve in the nose."""
        return max(abs(self.slope), min(2 / self.nose_width, self.fall_ahead))

    @property
    def longest_spacing(self) -> float:
        return self.nose_width / 6

    @property
    def splitting(self) -> float:
        """The error in ln N over the square of the step, where that may be more than the noise."""
        return 0.0

    @property
    def useful_jump(self) -> float:
        """A longer one is worth no more to a lineage."""
        return math.inf

    @property
    def places(self) -> Floats:
        """Where lines of descent usually are."""
        return np.array([self.tip])

    @cached_property
    def fall_ahead(self) -> float:
        """The slope at which the density falls beyond the tip."""
        return float(self.frame.root(0.0, +1))

    @cached_property
    def rate(self) -> float:
        """The growth rate of the individuals that run ahead, which is the fastest rate that matters."""
        return float(self.model.growth(self.tip + 9 / self.fall_ahead))

    @cached_property
    def mixing_time(self) -> float:
        """How long the shape of the nose remembers a disturbance."""
        return self._nose[1] - 1 / self.frame.lowest_symbol

    @property
    def delay(self) -> float:
        """How long a disturbance takes from the nose to the bulk, or to the far side of an edge."""
        width = self.model.growth._transition_width
        if math.isinf(width):
            return self.slope
        return (2 * self._nose_start + 3 * width) / -float(self.frame.symbol(0.0, 1))

    @property
    def memory(self) -> float:
        """About the time between independent samples."""
        return self.mixing_time + self.delay

    @property
    def burn_in(self) -> float:
        return 8 * self.mixing_time + 3 * self.delay

    @property
    def coalescence_time(self) -> float:
        """It is also about the change of ln N per change of the growth rate in the nose."""
        return self.memory + self.slope * self.nose_width**3 / (math.pi**2 * self._spread)

    @property
    def fixation_time(self) -> float:
        return 3 * self.coalescence_time

    @cached_property
    def log_size(self) -> float:
        """About ln N, in the model's own units."""
        x = np.linspace(self.bulk, self._nose_start, 40)
        return max(self.slope * self.nose_width - 2, 0) - float(self._log_envelope(x)[-1])

    def _log_envelope(self, x: Floats) -> Floats:
        return integral(x, -self.frame.root(-self.model.growth(x), -1))

    def profile(self, x: Floats) -> Floats:
        """A density of about the right shape, at rising x."""
        envelope, place = self._log_envelope(x), np.clip((x - self._nose_start) / self.nose_width, 0, 1)
        width = self.slope * self.nose_width
        nose = (1 + width / math.pi * np.sin(math.pi * place)) * (1 - place**4)
        return np.exp(envelope - envelope.max()) * nose

    def promise(self, x: Floats) -> Floats:
        """About how an individual's chance to become an ancestor depends on x."""
        return np.exp(self.slope * np.minimum(x - self.tip, 0))

    def extent(self, *, tuned: bool) -> tuple[float, float]:
        """Where individuals count towards the size or may become ancestors. An untuned tip roams further."""
        growth, x = (
            self.model.growth,
            self.bulk - self.nose_width * np.append(0, np.geomspace(1e-3, 1e4, 300)),
        )
        counted = self._log_envelope(x)
        ancestors = counted + np.append(0, np.cumsum(np.diff(x) * self.frame.root(-growth(x[1:]), +1)))
        counted = np.maximum(counted + np.log(growth._size_weight(x) + 1e-300), ancestors)
        back = x[np.flatnonzero(counted > -DEPTH * (1 if tuned else 1.3))[-1]]
        ahead = DEPTH / (self.fall_ahead if tuned else self.slope)
        if self.frame.deaths_at_tip and not self.frame.only_atoms:
            # Costs of the order of the nose act as deaths. So w saturates, and the density falls, only later.
            ahead = max(ahead, DEPTH / (2 * self.slope))
        return float(back), self.tip + ahead
