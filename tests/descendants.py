"""Moments over bins by another route: backwards in time, on a fine lattice, with no mesh in the plane.

If φ(t, x) is the mean number of descendants in one bin of an individual at x a time t earlier, and ψ that in
another, the mean product of the bins' counts is ∫dt ∫b c̄ φ ψ dx. Only u and c̄ are taken from the wave.
"""

import numpy as np


def products_of_counts(wave, weights, x, jump, shift):
    """For `weights`, one row each on the sites x, the last of them broad.

    `jump` applies the gain by jumps, backwards. The shortest step moves the frame by `shift` sites, and
    Romberg's rule removes its errors of second and fourth order.
    """
    rough, middle, fine = (_integrated(wave, weights, x, jump, each * shift) for each in (4, 2, 1))
    return (64 * fine - 20 * middle + rough) / 45


def shifts(steps, rates):
    """The gain by jumps of whole numbers of sites."""

    def jump(values):
        gain = np.zeros_like(values)
        for step, rate in zip(steps, rates, strict=True):
            here, there = _overlap(step)
            gain[:, here] += rate * values[:, there]
        return gain

    return jump


def _overlap(step):
    return slice(max(-step, 0), min(-step, 0) or None), slice(max(step, 0), min(step, 0) or None)


def _integrated(wave, values, x, jump, shift):
    model, spacing = wave.model, x[1] - x[0]
    b, step = model.offspring_variance, shift * spacing / abs(wave.speed)
    departures = sum(part._total_rate for part in model.kernel._jumps)
    rates = model.growth(x) - 2 * b * wave.fixation_probability(x) - departures
    exposure = (np.cumsum(rates) - rates / 2) * spacing / wave.speed
    here, there = _overlap(-shift * int(np.sign(wave.speed)))
    growth, births = np.exp(exposure[here] - exposure[there]), b * wave.density(x) * spacing * step

    def jumped(values):
        term = values
        for power in range(1, 5):
            term = step / (2 * power) * jump(term)
            values = values + term
        return values

    term = (values * births) @ values.T
    total = term / 2
    for _ in range(round(1000 / step)):
        # Not 0, which would decay into subnormal numbers, and those are slow.
        moved = np.full_like(values, 1e-100)
        moved[:, here] = growth * jumped(values)[:, there]
        values, last = jumped(moved), term
        term = (values * births) @ values.T
        total += term
        # In the end only the slowest mode is left, whose terms are a geometric series.
        decay = term[-1, -1] / last[-1, -1]
        if (term <= 3e-4 * (1 - decay) * total + 1e-50).all():
            return total + term * decay / (1 - decay)
    raise AssertionError("the lines of descent do not coalesce")
