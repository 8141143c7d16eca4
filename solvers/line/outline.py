"""What is known of a wave before it is solved: where it lies, and a first guess and mesh."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.models.kernels import Atoms
from tunedwaves.solvers.line.coverage import WHOLE, Extent, without_far_jumps


@dataclass(frozen=True)
class Outline(ABC):
    frame: Frame
    # The domain ends where what matters has fallen by exp(−depth).
    depth: float = 38.0
    extent: Extent = WHOLE

    @property
    @abstractmethod
    def tip(self) -> float: ...

    @property
    @abstractmethod
    def tip_width(self) -> float:
        """The length over which w saturates."""

    @property
    @abstractmethod
    def core(self) -> tuple[float, float]:
        """What any mesh must hold."""

    @property
    @abstractmethod
    def domain(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def log_size(self) -> float: ...

    @abstractmethod
    def log_w(self, x: Floats) -> Floats: ...

    @abstractmethod
    def log_density(self, x: ArrayLike) -> Floats:
        """Its envelope, up to a constant."""

    @abstractmethod
    def breaks(self, fineness: float, domain: tuple[float, float] | None = None) -> Floats: ...

    @property
    def deciding(self) -> Frame:
        """With only the mutations that make the tip."""
        return self.frame

    @cached_property
    def longest_step(self) -> float:
        """How far ahead of the tip one atom takes an ancestor: by a jump, or by the wait for a jump back."""
        jumps = without_far_jumps(self.frame, self.extent.reach).jumps
        ends = np.array([(0, 0), *(part._support for part in jumps if isinstance(part, Atoms))])
        return float(np.abs(ends).max() if self.frame.speed < 0 else ends.max())

    @cached_property
    def kinks(self) -> list[float]:
        """Those of the coefficients, and the echoes of their jumps at sums of a few atoms."""
        frame = self.frame
        if not (steps := [*frame.growth._steps, *(x for factor in frame.factors for x in factor.steps)]):
            return list(frame.kinks)
        effects, echoes = np.append(0.0, frame.atoms[0]), np.zeros(1)
        for _ in range(6):
            further = np.unique(np.add.outer(echoes, effects).round(12))
            if len(further) * len(steps) > 40:
                break
            echoes = further
        kinks = np.union1d(np.add.outer(steps, [echoes, -echoes]), frame.kinks)
        return kinks[np.diff(kinks, prepend=-np.inf) > 1e-9].tolist()

    def _with_rear_layer(self, breaks: Floats) -> Floats:
        """The condition behind is only asymptotic. A thin cell absorbs the layer that it makes."""
        frame = self.frame.at(low := float(breaks[0]))
        if not (frame.diffusion or frame.jumps):
            return breaks
        slope, transport = frame.root(-frame.growth(low), +1), max(frame.speed, 0) * bool(frame.jumps)
        gain = frame.jump_rate - frame.growth(low) + frame.speed * slope
        layer = 9 * float(frame.diffusion / (frame.symbol(slope, 1) + 1e-300) + transport / (gain + 1e-300))
        return np.insert(breaks, 1, low + layer) if 0.01 < layer / (breaks[1] - low) < 0.6 else breaks
