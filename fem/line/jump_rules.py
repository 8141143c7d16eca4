"""Quadrature in the effect y: few points that stand for a kernel on each of many ranges of effects."""

import math
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.arrays import Floats, Integers, expand_ranges, gauss_on
from tunedwaves.models.densities import Continuous
from tunedwaves.models.kernels import Jumps

# A Gauss rule integrates an exponential that changes by this many powers of e, and any from y to 4y.
_GENTLE, _GRADING = 12.0, 4.0


@dataclass(frozen=True)
class Rule:
    """Effects and the logarithms of their rates, sorted by the range to which each belongs."""

    ranges: Integers
    effects: Floats
    log_rates: Floats

    def take(self, chosen: np.ndarray) -> "Rule":
        return Rule(self.ranges[chosen], self.effects[chosen], self.log_rates[chosen])

    @staticmethod
    def join(rules: list["Rule"]) -> "Rule":
        parts = zip(*((rule.ranges, rule.effects, rule.log_rates) for rule in rules), strict=True)
        joined = Rule(*map(np.concatenate, parts))
        return joined.take(np.argsort(joined.ranges, kind="stable"))


def graded_effects(slope: float, longest: float) -> Floats:
    """Costs up to `longest`, between which a Gauss rule integrates exp(slope·y) wherever that counts."""
    count = math.ceil(math.log(max(slope * longest / _GENTLE, 1), _GRADING))
    return -longest / _GRADING ** np.arange(1, count + 1)


def rule_on(part: Jumps, low: Floats, high: Floats, count: int, cuts: Floats) -> Rule:
    """The kernel on each range low <= y < high, for integrands that are smooth between the `cuts`."""
    if not isinstance(part, Continuous):
        return _atoms_on(*part._quadrature(low), low, high)
    panels = np.union1d(part._panels, np.clip(cuts, *part._panels[[0, -1]]))
    first = np.maximum(np.searchsorted(panels, low, side="right") - 1, 0)
    ranges, panel = expand_ranges(first, np.minimum(np.searchsorted(panels, high), len(panels) - 1))
    ends = np.maximum(low[ranges], panels[panel]), np.minimum(high[ranges], panels[panel + 1])
    effects, widths = (values.ravel() for values in gauss_on(*ends, count))
    smooth = Rule(np.repeat(ranges, count), effects, np.log(widths) + part._log_density(effects))
    return Rule.join([smooth, _atoms_on(*part._remainder, low, high)])


def _atoms_on(effects: Floats, rates: Floats, low: Floats, high: Floats) -> Rule:
    ranges, atoms = expand_ranges(np.searchsorted(effects, low), np.searchsorted(effects, high))
    return Rule(ranges, effects[atoms], np.log(rates)[atoms])


def compress(rule: Rule, tilts: Floats, count: int) -> Rule:
    """At most `count` points in each range: the Gauss rule of the measure μ(y) exp(tilt·y) there."""
    crowded = (np.bincount(rule.ranges) > count)[rule.ranges]
    if not crowded.any():
        return rule
    many = rule.take(crowded)
    ranges, starts, group = np.unique(many.ranges, return_index=True, return_inverse=True)
    logs = many.log_rates + tilts[many.ranges] * many.effects
    peaks = np.maximum.reduceat(logs, starts)
    low, high = np.minimum.reduceat(many.effects, starts), np.maximum.reduceat(many.effects, starts)
    spans = np.maximum(high - low, 1e-300)
    places = (many.effects - low[group]) / spans[group]
    nodes, weights = _gauss_rules(places, np.exp((logs - peaks[group]) / 2), starts, group, count)
    effects = low[:, None] + spans[:, None] * np.clip(nodes, 0, 1)
    log_rates = np.log(np.maximum(weights, 1e-300)) + peaks[:, None] - tilts[ranges, None] * effects
    few = Rule(np.repeat(ranges, count), effects.ravel(), log_rates.ravel())
    return Rule.join([rule.take(~crowded), few.take(weights.ravel() > 1e-290)])


def _gauss_rules(
    places: Floats, root_weights: Floats, starts: Integers, group: Integers, count: int
) -> tuple[Floats, Floats]:
    """Lanczos's recurrence and Golub and Welsch's eigenproblem, for all groups at once."""
    totals = np.add.reduceat(root_weights**2, starts)
    jacobi = np.zeros((len(starts), count, count))
    current, previous = root_weights / np.sqrt(totals)[group], np.zeros(len(places))
    for step in range(count):
        following = places * current - previous
        jacobi[:, step, step] = diagonal = np.add.reduceat(following * current, starts)
        if step + 1 < count:
            following -= diagonal[group] * current
            norms = np.sqrt(np.add.reduceat(following**2, starts))
            # A measure with too few distinct points ends its recurrence early.
            norms[norms < 1e-13] = 0
            jacobi[:, step + 1, step] = norms
            previous = current * norms[group]
            current = following * np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)[group]
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, totals[:, None] * vectors[:, 0] ** 2
