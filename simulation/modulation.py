"""The parts of a kernel whose rates depend on the place that a move starts from."""

from dataclasses import dataclass, replace

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.curves import Curve
from tunedwaves.models.kernels import Kernel, Modulated, Sum
from tunedwaves.simulation.jumps import LatticeKernel, as_matrix, drifting_hops, poisson_series


@dataclass(frozen=True, eq=False)
class Modulation:
    """Rates between sites for each of the `parts`, which its factor multiplies. Diffusion is among them.

    `places` are where lines of descent usually are. The sites move with the mean drift there.
    """

    factors: tuple[Curve, ...]
    parts: tuple[LatticeKernel, ...]
    places: Floats

    def _levels(self) -> Floats:
        return np.maximum([factor(self.places) for factor in self.factors], 0)

    @property
    def drift(self) -> float:
        return float(np.mean([part.drift for part in self.parts] @ self._levels()))

    def _hops(self, levels: Floats) -> Floats:
        """What the rest of the drift adds to the rates of hops, for a column of factors each."""
        rest = ([part.drift for part in self.parts] @ levels - self.drift) / self.parts[0].spacing
        reach = len(self.parts[0].rates) // 2
        return drifting_hops(
            rest, np.array([part.rates[[reach - 1, reach + 1]] for part in self.parts]).T @ levels
        )

    def error(self, k: float) -> float:
        """By how much the growth rate of exp(−kx) is wrong, in the mean over the places."""
        levels, spacing = self._levels(), self.parts[0].spacing
        moves = k * np.array([-spacing, spacing])
        errors = [part.error(k) for part in self.parts] @ levels + (np.expm1(moves) - moves) @ self._hops(
            levels
        )
        return float(np.abs(errors).mean())

    def transitions(self, time: float, levels: Floats) -> Floats:
        """The chance to go from site i to site j, where the factors at the sites are the rows of `levels`."""
        rates = levels.T @ np.array([part.rates for part in self.parts])
        rates[:, [rates.shape[1] // 2 - 1, rates.shape[1] // 2 + 1]] += self._hops(levels).T
        totals = time * rates.sum(axis=1)
        # With moves that change nothing, every site has the same rate, and the number of moves is Poisson.
        expected = time * as_matrix(rates, len(rates)) + np.diag(totals.max() - totals)
        return poisson_series(expected, float(totals.max()), np.eye(len(rates)), np.matmul)


def on_lattice(
    kernel: Kernel, spacing: float, width: float, time_step: float, places: Floats
) -> tuple[LatticeKernel, Modulation | None]:
    """The parts that are the same everywhere, and the others."""
    uniform, varying = (
        [part for part in kernel._parts if bool(part._factors) == each] for each in (False, True)
    )
    if any(part._drift for part in varying):
        # A drift that varies is of second order in the spacing only beside hops to both sides.
        varying += [Modulated(part, ([0, 1], [1, 1])) for part in uniform if part._diffusion]
        uniform = [part for part in uniform if not part._diffusion]
    whole = LatticeKernel.of(Sum(tuple(uniform)), spacing, width, time_step)
    if not varying:
        return whole, None
    parts = tuple(LatticeKernel.of(part._bare, spacing, width, 0.0) for part in varying)
    modulation = Modulation(Sum(tuple(varying))._factors, parts, places)
    exact = whole.exact and all(part.exact and not part.drift for part in parts)
    return replace(whole, drift=whole.drift + modulation.drift, exact=exact), modulation
