"""Ripples that mutation hardly damps, because its effects are nearly multiples of their wavelength.

They ride on the wave at the frequency speed × wavenumber, and give slow modes far from the real axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame

# Incommensurate effects have ever finer and slower ripples. Up to this many in a typical step are sought.
_MOST_RIPPLES = 3


@dataclass(frozen=True)
class Oscillations:
    frame: Frame

    @cached_property
    def _tilted(self) -> tuple[Floats, Floats]:
        """The effects on the line of descent, and their rates."""
        effects, rates = self.frame.mutations()
        return effects, np.exp(np.log(rates) + self.frame.saddle * effects)

    @cached_property
    def _highest_wavenumber(self) -> float:
        effects, rates = self._tilted
        finest = 2 * np.pi * (_MOST_RIPPLES + 0.5) * float(rates @ effects**2 / (rates @ effects**4)) ** 0.5
        spacing = self.frame.only_atoms and self.frame.lattice_spacing
        return float(min(finest, np.pi / spacing) if spacing else finest)

    @property
    def highest_frequency(self) -> float:
        """On a lattice, higher frequencies only repeat the modes below."""
        if not self.frame.only_atoms:
            return np.inf
        return abs(self.frame.speed) * self._highest_wavenumber

    @cached_property
    def _troughs(self) -> tuple[Floats, Floats]:
        """The wavenumbers at which the damping dips, and the damping there."""
        if not self.frame.jumps:
            return np.empty(0), np.empty(0)
        effects, rates = self._tilted
        q = np.linspace(0, self._highest_wavenumber, 201)
        damping = self.frame.diffusion * q**2 + np.array([rates @ (1 - np.cos(each * effects)) for each in q])
        dips = damping < 0.8 * np.maximum.accumulate(damping)
        return q[dips], damping[dips]

    def wavenumber_within(self, rate: float) -> float:
        """The highest wavenumber of ripples that decay more slowly than `rate`, or 0."""
        wavenumbers, damping = self._troughs
        return float(wavenumbers[damping < rate].max(initial=0.0))

    def frequency_within(self, rate: float) -> float:
        return abs(self.frame.speed) * self.wavenumber_within(rate)
