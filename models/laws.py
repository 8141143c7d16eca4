"""A probability law of scipy's, sampled once so that it is plain data."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tunedwaves.models import checks, panels as sampler
from tunedwaves.models.arrays import Floats, gauss_on
from tunedwaves.models.densities import LOG_ZERO, Sampled
from tunedwaves.models.errors import AccuracyWarning, InputError, warn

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
# A law of the user's own making is searched for narrow parts between these multiples of its large effects:
# by its density, and then by its distribution function, which no part escapes but which may be dear.
_PROBES, _CELLS = np.geomspace(1e-6, 1e6, 28_000), np.geomspace(1e-10, 1e12, 1000)
# So many cells that hold more than their density shows are split at a time, into so many parts, so often.
_SUSPECTS, _SPLIT, _SPLITS = 32, 8, 10
# The mass that sampling may miss by rounding, and that beyond which the density cannot be the law's.
_ROUNDING, _WRONG_MASS = 1e-9, 1e-6
_MOST_ATOMS = 2**17


@dataclass(frozen=True, repr=False)
class Law:
    """`parameters` are known only for a law that scipy.stats has under this `name`.

    It is the law of the draws up to the size `largest`. `lost` holds rows of an effect and a share, which
    stand for what was cut off from endless tails.
    """

    name: str
    parameters: tuple[tuple[str, float], ...]
    density: Sampled
    largest: float | None = None
    lost: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, law: Any, largest: float | None = None) -> "Law":
        from scipy import stats

        family = getattr(law, "dist", law)
        name = " ".join(str(getattr(family, "name", law)).split())
        named = family is not law and type(getattr(stats, name, None)) is type(family)
        # Far in their tails, many of scipy's laws warn of underflow.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            sampled = _Sampler(law, largest or math.inf, searched=not named)
            (density, missed), lost = sampled.density(), sampled.lost()
        if missed > _ROUNDING and not named:
            warn(
                f"Of the mass of {name}, {missed:.1g} was not found in its density, and is left out. If that "
                "is a narrow peak, add it to the kernel as a Staircase.",
                AccuracyWarning,
            )
        if not named:
            return cls(name, (), density, largest, lost)
        names = parameter_names(name)
        given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
        return cls(name, tuple((key, float(given[key])) for key in names), density, largest, lost)

    @cached_property
    def cut_off(self) -> tuple[tuple[float, float], ...]:
        """`lost`, found again from the name if this law comes from a file that does not hold it."""
        if self.lost or self.largest or not self.parameters:
            return self.lost
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return _Sampler(frozen_law(self.name, dict(self.parameters)), math.inf, searched=False).lost()

    def __repr__(self) -> str:
        shown = [f"{key}={value:g}" for key, value in self.parameters if (key, value) != ("loc", 0)]
        return f"{self.name}({', '.join(shown)})" if shown else self.name


def parameter_names(name: str) -> list[str]:
    """Of the law with this name in scipy.stats: its shapes, then loc and, if it is continuous, scale."""
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(f"scipy.stats has no law {name!r}; it has lognorm, weibull_min, beta, ...")
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous)]


def frozen_law(name: str, parameters: Mapping[str, Any]) -> Any:
    if missing := [each for each in parameter_names(name) if each not in (*parameters, "loc", "scale")]:
        raise InputError(f"the law {name} needs {' and '.join(missing)}")
    from scipy import stats

    return getattr(stats, name)(**{key: checks.finite(key, x) for key, x in parameters.items()})


def check_law(law: Any) -> None:
    """It may be of scipy's older kind or of its newer, continuous or discrete."""
    from scipy import stats

    if isinstance(law, stats.rv_continuous | stats.rv_discrete) and law.numargs:
        first = law.shapes.split(",")[0]
        raise InputError(f"the law needs its parameters: call it, as in {law.name}({first}=...)")
    name = getattr(law, "name", "")
    if isinstance(law, stats.rv_continuous) and type(getattr(stats, name, None)) is type(law):
        raise InputError(f"the law needs its parameters: call it, as in stats.{name}(scale=0.01)")
    if isinstance(law, type) or not all(hasattr(law, method) for method in ("median", "cdf", "support")):
        raise InputError(
            f"law must be a frozen law of scipy.stats, such as stats.lognorm(2, scale=0.001), not {law!r}"
        )
    if np.ndim(end := law.support()[0]) or np.isnan(end):
        raise InputError("the law's parameters must be single numbers within their allowed ranges")


def is_discrete(law: Any) -> bool:
    # scipy does not export the base class of its newer discrete laws, which have a density too.
    return not hasattr(law, "logpdf") or "DiscreteDistribution" in (
        kind.__name__ for kind in type(law).__mro__
    )


def atoms_of(law: Any, largest: float | None) -> tuple[Floats, Floats]:
    """The values of a discrete law up to the size `largest`, and their shares."""
    family, largest = getattr(law, "dist", law), largest or math.inf
    if hasattr(family, "xk"):
        values, shares = family.xk + (law.support()[0] - family.xk[0]), family.pk
    else:
        values = float(law.median()) + np.arange(-_MOST_ATOMS, _MOST_ATOMS + 1)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            shares = np.nan_to_num(law.pmf(values))
        shares[shares < _LIGHT_TAIL] = 0
        if shares[[0, -1]][np.abs(values[[0, -1]]) <= largest].any():
            raise InputError(
                f"this discrete law has more than {_MOST_ATOMS:,} values that count; end it at the largest "
                "real effect, as in Distribution(rate, law, largest=100)"
            )
    if not (kept := (np.abs(values) <= largest) & (shares > 0)).any():
        raise InputError(f"the law has no draws as small as largest={largest:g}")
    return values[kept], shares[kept] / shares[kept].sum()


class _Sampler:
    """Panels that are graded towards 0, and halved until ln of the density is a polynomial on each.

    A law that is `searched` may have narrow parts anywhere. The panels must then fit it at probes too.
    """

    def __init__(self, law: Any, largest: float, *, searched: bool) -> None:
        self._law, self._support = law, np.clip(np.array(law.support(), float), -largest, largest)
        # scipy's newer classes have other names for these.
        self._below = getattr(law, "ppf", None) or law.icdf
        self._survival = getattr(law, "sf", None) or law.ccdf
        shares = np.array([1e-6, 1e-3, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1 - 1e-3, 1 - 1e-6])
        self._quantiles = self._below(shares)
        self._median = float(self._quantiles[shares == 0.5][0])
        if not math.isfinite(self._median):
            raise InputError("the law's parameters must be single numbers within their allowed ranges")
        self._scale = min(float(np.abs(self._quantiles[[3, -4]]).max()), largest)
        self._mass = 1.0 if math.isinf(largest) else float(self._between(*self._support[:, None])[0])
        if not self._mass > 0:
            raise InputError(f"the law has no draws as small as largest={largest:g}")
        self._probes = self._search() if searched else np.empty(0)
        # For each side with an endless tail: how far from the median it is cut, and whether it fades there.
        self._cuts = {side: self._cut(side) for side in (-1, 1) if np.isinf(self._support[int(side > 0)])}
        self._probed = self._logs(self._probes)

    def density(self) -> tuple[Sampled, float]:
        """With the share of the mass that it misses."""
        edges, logs = sampler.halved("the law", self._judge, self._first_breaks(), _MOST_PANELS)
        total = Sampled.of(edges, logs)._total_rate
        if not abs(missed := 1 - total / self._mass) < _WRONG_MASS:
            raise InputError(
                f"the law's density integrates to {1 - missed:.7g}, not 1; give it as a Histogram"
            )
        return Sampled.of(edges, logs - math.log(total)), missed

    def lost(self) -> tuple[tuple[float, float], ...]:
        """What was cut off, in bins, each at its far end."""
        rows: list[tuple[float, float]] = []
        for side, (reach, fades) in self._cuts.items():
            distances, logs = self._tail(side)
            gone = -np.expm1(-_FADING * np.maximum(distances / reach - 1, 0)) if fades else distances >= reach
            ends = reach * np.append(1.05 ** np.arange(1, 14), 2.0 ** np.arange(1, 60))
            bins = np.minimum(np.searchsorted(ends, distances), len(ends) - 1)
            shares = np.bincount(bins, gone * np.exp(logs) * np.gradient(distances), len(ends))
            rows += zip(
                (self._median + side * ends)[shares > 0].tolist(), shares[shares > 0].tolist(), strict=True
            )
        return tuple(rows)

    def _between(self, low: Floats, high: Floats) -> Floats:
        """The mass in each range, from the side on which a small one is not lost to rounding."""
        upper, masses = low >= self._median, np.empty(len(low))
        masses[upper] = self._survival(low[upper]) - self._survival(high[upper])
        masses[~upper] = self._law.cdf(high[~upper]) - self._law.cdf(low[~upper])
        return masses

    def _search(self) -> Floats:
        """Rising effects, some of which lie on each part of the law, however narrow or rare."""
        from scipy import stats

        found = [self._scale * _PROBES, -self._scale * _PROBES]
        edges = np.unique(np.clip(self._scale * np.append(-_CELLS, _CELLS), *self._support))
        low, high = edges[:-1], edges[1:]
        # Unless a law brings its own distribution function, scipy integrates the density, and misses more.
        inherited = getattr(stats.rv_continuous, "_cdf", None)
        integrates = getattr(type(getattr(self._law, "dist", self._law)), "_cdf", 0) is inherited
        for _ in range(0 if integrates else _SPLITS):
            effects, widths = gauss_on(low, high, sampler.NODES)
            seen = np.vecdot(np.exp(self._law.logpdf(effects)), widths)
            hidden = np.nan_to_num(self._between(low, high) - (1 + _WRONG_MASS) * seen)
            found.append(effects.ravel())
            suspects = np.argsort(-hidden)[: min(_SUSPECTS, int((hidden > _LIGHT_TAIL).sum()))]
            if not len(suspects):
                break
            parts = np.linspace(low[suspects], high[suspects], _SPLIT + 1)
            low, high = parts[:-1].ravel(), parts[1:].ravel()
        probes = np.unique(np.concatenate(found))
        return probes[(probes > self._support[0]) & (probes < self._support[1])]

    def _tail(self, side: int) -> tuple[Floats, Floats]:
        """Rising distances from the median, and ln of the density. Not every law has quantiles so far out."""
        start = abs(self._quantiles[-3 if side > 0 else 2] - self._median)
        steps, probes = start * 1.05 ** np.arange(2500), side * (self._probes - self._median)
        logs = self._law.logpdf(self._median + side * steps)
        # Beyond its first 0, the formula for a density may give anything.
        steps = steps[: np.argmin(np.append(logs[:-1] > LOG_ZERO, False)) + 2]
        distances = np.union1d(steps, probes[probes > start])
        logs = self._law.logpdf(self._median + side * distances)
        return distances, np.where(np.isfinite(logs), logs, -np.inf)

    def _cut(self, side: int) -> tuple[float, bool]:
        distances, logs = self._tail(side)
        heavy, light = (
            distances[np.flatnonzero((logs + np.log(distances))[:-1] > math.log(share)).max(initial=-1) + 1]
            for share in (_HEAVY_TAIL, _LIGHT_TAIL)
        )
        fades = bool(light > _HEAVY_GROWTH * heavy)
        return float(min(heavy if fades else light, self._scale / _NEAREST**3)), fades

    def _first_breaks(self) -> Floats:
        (low, high), fading = self._support, []
        for side, (reach, fades) in self._cuts.items():
            end = self._median + side * reach * (_FADED if fades else 1)
            low, high = (low, end) if side > 0 else (end, high)
            fading += [self._median + side * reach] * fades
        sizes = (
            _NEAREST * self._scale * 2.0 ** np.arange(math.log2(max(-low, high) / (_NEAREST * self._scale)))
        )
        # A density that is smooth at 0 needs no grading there.
        if np.isfinite(self._law.logpdf(0.0)):
            sizes = sizes[sizes > self._scale]
        # A narrow peak could hide between the Gauss points of a wide panel.
        quantiles = np.delete(self._quantiles, [2, -3])
        peak = quantiles if np.ptp(quantiles) < self._scale else np.empty(0)
        # Halving would spend dozens of panels on finding each edge of a histogram.
        bins = getattr(self._law, "_hbins", [])
        return np.unique(np.clip([low, *-sizes, 0, *sizes, *peak, *fading, *bins, high], low, high))

    def _logs(self, effects: Floats) -> Floats:
        logs = self._law.logpdf(effects)
        for side, (reach, fades) in self._cuts.items():
            logs = logs - fades * _FADING * np.maximum(side * (effects - self._median) / reach - 1, 0)
        return np.clip(np.nan_to_num(logs, nan=LOG_ZERO), LOG_ZERO - 1, -LOG_ZERO)

    def _judge(self, low: Floats, high: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        logs, misfit = sampler.probe(self._logs, low, high)
        missed, peaked = sampler.hidden_at(self._probes, self._probed, low, high, logs)
        gentle = (misfit <= _MISFIT) & (missed <= _WRONG_MASS) & (np.ptp(logs, axis=1) <= _RISE)
        reach = np.maximum(-low, high)
        narrow = (reach <= _NEAREST * self._scale) | (high - low <= _NEAREST * reach)
        means = np.average(np.exp(logs), axis=1, weights=gauss_on(0, 1, sampler.NODES)[1])
        # Levelling a wide panel must not move its mass to larger effects, on which a population could live.
        inward = np.where(high > 0, logs[:, -1] >= logs[:, 0], logs[:, 0] >= logs[:, -1])
        slight = (means * (high - low) < _NEGLIGIBLE) & ~peaked
        slight &= (high - low < 1e-3 * reach) | (inward & (reach < self._scale))
        if (exact := narrow & ~gentle).any():
            # A Gauss rule would miss the mass of a singularity.
            means[exact] = self._between(low[exact], high[exact]) / (high - low)[exact]
        level = (narrow | slight) & ~gentle
        logs[level] = np.log(np.maximum(means[level, None], math.exp(LOG_ZERO - 1)))
        return logs, gentle | level
