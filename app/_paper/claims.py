"""A claim of the paper beside its measurement, and the rules by which it is judged."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from tunedwaves.models.arrays import Floats

# A gap of this many standard errors is not chance.
_SIGNIFICANT = 3
_EXPONENT_TOLERANCE = 0.05


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Claim:
    statement: str
    measured: str
    verdict: Verdict


def holds_if(condition: object) -> Verdict:
    """For numbers of the solver, whose errors are too small to matter."""
    return Verdict.HOLDS if condition else Verdict.FAILS


def within(tolerance: float, gaps: Floats | float, errors: Floats | float) -> Verdict:
    """For a claim that gaps are small. It is undecided while the noise reaches across the tolerance."""
    if np.any(np.abs(gaps) - _SIGNIFICANT * errors > tolerance):
        return Verdict.FAILS
    return Verdict.HOLDS if np.all(np.abs(gaps) + errors <= tolerance) else Verdict.UNDECIDED


def vanishes(gap: float, error: float, resolution: float) -> Verdict:
    """For a claim that a gap is exactly 0. It is undecided while a gap of `resolution` could be missed."""
    if abs(gap) > _SIGNIFICANT * error:
        return Verdict.FAILS
    return Verdict.HOLDS if _SIGNIFICANT * error <= resolution else Verdict.UNDECIDED


def positive(values: Floats, errors: Floats) -> Verdict:
    if np.any(values < -_SIGNIFICANT * errors):
        return Verdict.FAILS
    return Verdict.HOLDS if np.all(values > _SIGNIFICANT * errors) else Verdict.UNDECIDED


def exponent(x: Floats, y: Floats) -> float:
    """Of the power law that fits best."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def power_law(statement: str, log_sizes: Floats, values: Floats, expected: float) -> Claim:
    """Fits the three largest sizes, and for contrast the sizes from 100 to 10¹², as in real populations."""
    far = exponent(log_sizes[-3:], values[-3:])
    real = (np.log(1e2) < log_sizes) & (log_sizes < np.log(1e12)) & np.isfinite(values)
    return Claim(
        statement,
        f"exponent {far:.3f} for ln N̄ from {log_sizes[-3]:,.0f} to {log_sizes[-1]:,.0f}; "
        f"{exponent(log_sizes[real], values[real]):.2f} for N̄ from 10² to 10¹²",
        holds_if(abs(far - expected) < _EXPONENT_TOLERANCE),
    )


def size_decay(runs: Mapping[str, Floats]) -> list[Claim]:
    """From the time in which the autocorrelation of N falls to 1/e, and the two slowest modes, by speed."""
    times, errors, speeds = runs["correlation_time"], runs["correlation_time_error"], runs["speed"]

    def against(name: str) -> str:
        ends = "; ".join(f"{times[at] / runs[name][at]:.2f} at v = {speeds[at]:g}" for at in (0, -1))
        return f"{ends}, to {(errors / times)[[0, -1]].max():.0%}"

    return [
        Claim(
            "Fluctuations of N decay on the time scale of coalescence (to a factor of 2)",
            f"their correlation time over τ₀ is {against('tau_0')}",
            within(np.log(2), np.log(times / runs["tau_0"]), errors / times),
        ),
        Claim(
            "They decay more slowly than the tip mixes",
            f"their correlation time over τ₁ is {against('tau_1')}",
            positive(times - runs["tau_1"], errors),
        ),
    ]
