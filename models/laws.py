"""A probability law of scipy's, sampled once so that it is plain data."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tunedwaves.models import checks, panels as sampler
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.densities import LOG_ZERO, Sampled
from tunedwaves.models.errors import InputError

# Effects below this share of the large ones are taken to be uniform. No population tells them from 0.
_NEAREST = 1e-10
# An endless tail is cut where this share of the mutations is left. In a light tail that must be next to
# nothing, since a large population lives on its rarest mutations. A heavy one gets there at absurd sizes.
_LIGHT_TAIL, _HEAVY_TAIL = 1e-100, 1e-16
# A tail is heavy if the effects grow by more than this from the second of those shares to the first.
# In an exponential tail they grow sixfold.
_HEAVY_GROWTH = 50.0
# A sheer end would leave a cliff in ln w. So a heavy tail fades by this many powers of e in each further
# stretch as long as itself, and ends at this many times its length.
_FADING, _FADED = 20.0, 8.0
# The largest misfit in ln of the density, and its largest change, on one panel.
_MISFIT, _RISE = 1e-9, 12.0
# A panel that holds less than this share is not halved for the sake of a singularity or a jump in it.
_NEGLIGIBLE = 1e-12
_MOST_PANELS = 2000


@dataclass(frozen=True, repr=False)
class Law:
    """`parameters` are known only for a law that scipy.stats has under this `name`."""

    name: str
    parameters: tuple[tuple[str, float], ...]
    density: Sampled

    @classmethod
    def named(cls, name: str, parameters: Mapping[str, Any]) -> "Law":
        known = parameter_names(name)
        if missing := [each for each in known[:-2] if each not in parameters]:
            raise InputError(f"the law {name} needs {' and '.join(missing)}")
        from scipy import stats

        return cls.of(getattr(stats, name)(**{key: checks.finite(key, x) for key, x in parameters.items()}))

    @classmethod
    def of(cls, law: Any) -> "Law":
        from scipy import stats

        family = getattr(law, "dist", law)
        if isinstance(law, stats.rv_continuous) and not isinstance(law, stats.rv_histogram):
            raise InputError(
                f"the law needs its parameters: call it, as in stats.{law.name}(..., scale=0.01)"
            )
        if isinstance(family, stats.rv_discrete):
            raise InputError("a discrete law has no density; give its effects and rates to Tabulated")
        if not all(hasattr(law, method) for method in ("logpdf", "cdf", "support")):
            raise InputError(
                f"law must be a frozen law of scipy.stats, such as stats.lognorm(2, scale=0.001), not {law!r}"
            )
        # Far in their tails, many of scipy's laws warn of underflow.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            density = _Sampler(law).density()
        name = str(getattr(family, "name", law))
        if family is law or type(getattr(stats, name, None)) is not type(family):
            return cls(name, (), density)
        given = {"loc": 0, "scale": 1} | dict(zip(parameter_names(name), law.args, strict=False)) | law.kwds
        return cls(name, tuple((key, float(given[key])) for key in parameter_names(name)), density)

    def __repr__(self) -> str:
        shown = [f"{key}={value:g}" for key, value in self.parameters if (key, value) != ("loc", 0)]
        return f"{self.name}({', '.join(shown)})" if shown else self.name


def parameter_names(name: str) -> list[str]:
    """Of the continuous law with this name in scipy.stats: its shapes, then loc and scale."""
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        raise InputError(
            f"scipy.stats has no continuous law {name!r}; it has lognorm, weibull_min, beta, ..."
        )
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


class _Sampler:
    """Panels that are graded towards 0, and halved until ln of the density is a polynomial on each."""

    def __init__(self, law: Any) -> None:
        self._law = law
        # For each side with a heavy tail: where it starts to fade, and its length up to there.
        self._fades: dict[int, tuple[float, float]] = {}
        # scipy's newer classes have other names for these.
        self._below = getattr(law, "ppf", None) or law.icdf
        self._above = getattr(law, "isf", None) or law.iccdf

    def density(self) -> Sampled:
        if np.ndim(median := self._below(0.5)) or not np.isfinite(median):
            raise InputError("the law's parameters must be single numbers within their allowed ranges")
        breaks = self._first_breaks()
        edges, logs = sampler.halved("the law", self._judge, breaks, _MOST_PANELS)
        total = Sampled.of(edges, logs)._total_rate
        if not abs(total - 1) < 1e-6:
            raise InputError(f"the law's density integrates to {total:.7g}, not 1; give it as a Histogram")
        return Sampled.of(edges, logs - math.log(total))

    def _end(self, side: int, scale: float) -> float:
        """Where the support ends on one side, or where the tail is cut."""
        if np.isfinite(end := self._law.support()[side > 0]):
            return float(end)
        quantile, median = (self._above if side > 0 else self._below), self._below(0.5)
        # Not every law has quantiles this far out, but each has a density.
        steps = abs(quantile(0.01) - median) * 1.05 ** np.arange(2500)
        shares = self._law.logpdf(median + side * steps) + np.log(steps)
        heavy, light = (
            steps[np.argmin(np.append(shares[:-1] > math.log(share), False))]
            for share in (_HEAVY_TAIL, _LIGHT_TAIL)
        )
        if light <= _HEAVY_GROWTH * heavy:
            return float(median + side * min(light, scale / _NEAREST**3))
        reach = min(heavy, scale / _NEAREST**3)
        self._fades[side] = median + side * reach, reach
        return float(median + side * _FADED * reach)

    def _first_breaks(self) -> Floats:
        quantiles = self._below(np.array([1e-6, 1e-3, 0.1, 0.25, 0.5, 0.75, 0.9, 1 - 1e-3, 1 - 1e-6]))
        scale = float(np.abs(quantiles[[2, -3]]).max())
        low, high = self._end(-1, scale), self._end(+1, scale)
        self._nearest = _NEAREST * scale
        sizes = self._nearest * 2.0 ** np.arange(math.log2(max(-low, high) / self._nearest))
        # A density that is smooth at 0 needs no grading there.
        if np.isfinite(self._law.logpdf(0.0)):
            sizes = sizes[sizes > scale]
        # A narrow peak could hide between the Gauss points of a wide panel.
        peak = quantiles if np.ptp(quantiles) < scale else []
        fades = [start for start, _ in self._fades.values()]
        return np.unique(np.clip([low, *-sizes, 0, *sizes, *peak, *fades, high], low, high))

    def _logs(self, effects: Floats) -> Floats:
        logs = self._law.logpdf(effects)
        for side, (start, length) in self._fades.items():
            logs = logs - _FADING * np.maximum(side * (effects - start) / length, 0)
        return np.clip(np.nan_to_num(logs, nan=LOG_ZERO), LOG_ZERO - 1, -LOG_ZERO)

    def _judge(self, low: Floats, high: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        logs, misfit = sampler.probe(self._logs, low, high)
        gentle = (misfit <= _MISFIT) & (np.ptp(logs, axis=1) <= _RISE)
        reach = np.maximum(-low, high)
        narrow = (reach <= self._nearest) | (high - low <= _NEAREST * reach)
        means = np.average(np.exp(logs), axis=1, weights=gauss_on(0, 1, sampler.NODES)[1])
        slight = (means * (high - low) < _NEGLIGIBLE) & (
            (high - low < 1e-3 * reach) | (reach < self._nearest / _NEAREST)
        )
        if (exact := narrow & ~gentle).any():
            # A Gauss rule would miss the mass of a singularity.
            shares = self._law.cdf(high[exact]) - self._law.cdf(low[exact])
            means[exact] = shares / (high - low)[exact]
        level = (narrow | slight) & ~gentle
        logs[level] = np.log(np.maximum(means[level, None], math.exp(LOG_ZERO - 1)))
        return logs, gentle | level
