"""How much of the density a mesh covers, and how much each point of it matters.

A wave is decided near its tip, and a jump that lands far behind it is a death. If a kernel has such jumps,
the mesh need not follow those who took them: the size then comes from a transform of the density.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.models.growth import Growth, GrowthWithCost
from tunedwaves.models.kernels import Atoms, Jumps, Tabulated

# In units of 1/saddle: about the length of mesh behind the tip that the transform needs.
_FAR = 60.0
# A kernel is wide if more than this share of the population carries a far jump.
_FEW_CARRIERS = 1e-9
# The bulk is followed to this many of its standard deviations.
_BULK_WIDTHS = 6.0
# Behind that, its importance falls by this many powers of e in the length of the wave.
_FADING = 50.0


class Coverage(Enum):
    """What a mesh holds if the kernel is wide. Otherwise it holds the whole density."""

    WHOLE = auto()
    # The tip, and the bulk without the carriers of far jumps.
    BULK = auto()
    # What the numbers need.
    TIP = auto()


def far_cost(frame: Frame) -> float:
    """A larger one never fixes."""
    return _FAR / frame.saddle


def is_wide(frame: Frame) -> bool:
    """Whether costs reach so far behind the tip that following their carriers would enlarge the mesh."""
    if not frame.is_adaptation or not frame.has_costs:
        return False
    reach = far_cost(frame)
    effects, rates = frame.mutations([-reach])
    far = effects < -reach
    return bool((rates[far] / -effects[far]).sum() > _FEW_CARRIERS)


def without_far_jumps(frame: Frame, reach: float) -> Frame:
    """The frame in which costs beyond `reach` are deaths, if a gap sets them apart from the others.

    The WKB density knows no troughs, so it would bridge that gap.
    """
    if frame.modulated is not None:
        return frame
    near: list[Jumps] = []
    for part in frame.jumps:
        if part._support[0] >= -reach or (part._support[1] >= -reach and not isinstance(part, Atoms)):
            near.append(part)
        elif isinstance(part, Atoms) and (kept := part._atoms[0] >= -reach).any():
            near.append(Tabulated(*(column[kept] for column in part._atoms)))
    deaths = frame.jump_rate - sum(part._total_rate for part in near)
    if deaths <= 0 or not (near or frame.diffusion):
        return frame
    return replace(frame, growth=GrowthWithCost(frame.growth, deaths), jumps=tuple(near))


def _reach(frame: Frame, nose: float) -> float:
    """Twice the length that the tip needs. Lethals shift the nose by their rate, and lengthen nothing."""
    (effects, rates), far = frame.atoms, far_cost(frame)
    reach = 2 * far
    while (longer := 2 * (far + nose - float(rates[effects < -reach].sum()))) > reach:
        reach = longer
    return reach


def importance(growth: Growth, x: Floats, log_w: Floats, log_c: Floats) -> Floats:
    """ln of how much each point matters to the size or to the ancestry, against those that matter most."""
    with np.errstate(divide="ignore"):
        counted = log_c + np.log(np.abs(growth._size_weight(x)))
    ancestors = log_c + log_w
    # The size of an invasion is set at its edge, where a fast one has few ancestors.
    at_edges = [max(np.interp(edge, x, ancestors), ancestors.max() - 12) for edge in growth._edges]
    return np.maximum(counted - counted.max(), ancestors - min([ancestors.max(), *at_edges]))


@dataclass(frozen=True)
class Extent:
    """The size needs exp(tilt·x) times the density. The density itself is followed back to `rear`."""

    tilt: float = 0.0
    rear: float = math.inf
    fading: float = 0.0
    # A jump longer than this leaves the mesh.
    reach: float = math.inf

    @classmethod
    def of(cls, frame: Frame, coverage: Coverage) -> "Extent":
        if coverage is Coverage.WHOLE or not is_wide(frame):
            return WHOLE
        # At the saddle itself, beneficial jumps could make the tilted density fall too slowly ahead.
        tilt, nose = frame.saddle / 2, -frame.lowest_symbol
        reach = _reach(frame, nose)
        if coverage is Coverage.TIP:
            return cls(tilt, reach=reach)
        effects, rates = frame.mutations([-reach])
        near = effects >= -reach
        variance = frame.speed - float(rates[near] @ effects[near])
        rear = rates[~near].sum() - _BULK_WIDTHS * math.sqrt(max(variance, 0))
        return cls(tilt, float(rear), min(tilt, _FADING / (nose - rear)), reach)

    def importance(self, growth: Growth, x: Floats, log_w: Floats, log_c: Floats) -> Floats:
        if not self.tilt:
            return importance(growth, x, log_w, log_c)
        parts = [log_c + log_w, log_c + self.tilt * x]
        if self.rear < math.inf:
            parts.append(log_c + self.fading * np.minimum(x - self.rear, 0))
        return np.array([logs - logs.max() for logs in parts], dtype=float).max(axis=0)


WHOLE = Extent()
