"""Draws the parameters of the populations in populations.jsonl and populations.judged.jsonl."""

import numpy as np

# Mutation and selection stay below about this in a generation, so that separate generations change little.
MOST_RATE = 0.02


def _term(type, **numbers):
    return {"type": type} | {name: np.vectorize(_short)(value).tolist() for name, value in numbers.items()}


def _short(value):
    return float(f"{value:.3g}")


class Families:
    """Each public method gives a size and the terms of a kernel, and perhaps a growth law."""

    def __init__(self, seed):
        self._random = np.random.default_rng(seed)

    def _between(self, low, high):
        return _short(np.exp(self._random.uniform(np.log(low), np.log(high))))

    def _stair(self, rate, effect):
        return _term("Staircase", rate=min(rate, MOST_RATE), effect=effect)

    def _gamma(self, rate, scale):
        shape = self._between(0.25, 5) if self._random.random() < 0.6 else 1.0
        return _term("Gamma", rate=min(rate, MOST_RATE), mean=scale * shape**0.5, shape=shape)

    def one_gain(self):
        size = self._between(2e3, 1e12)
        return size, [self._stair(self._between(3e-3, 1e4) / size, 0.006)]

    def few_gains(self):
        size = self._between(1e3, 1e10)
        return size, [self._stair(self._between(5e-3, 3) / size, 0.008)]

    def spread_gains(self):
        size = self._between(1e4, 1e11)
        return size, [self._gamma(self._between(0.1, 1e4) / size, 0.002)]

    def few_spread_gains(self):
        size = self._between(3e3, 1e9)
        return size, [self._gamma(self._between(0.01, 2) / size, 0.004)]

    def table(self):
        size, effects = self._between(1e4, 1e10), np.sort(self._random.choice(12, 3, replace=False) + 1) / 1e3
        rates = self._between(0.1, 1e3) / size * np.exp(-(effects - effects[0]) / self._between(8e-4, 5e-3))
        return size, [_term("Tabulated", effects=effects, rates=np.minimum(rates, MOST_RATE / 3))]

    def weak(self):
        size, sign = self._between(500, 2000), self._random.choice([-1, 1])
        term = self._stair if self._random.random() < 0.6 else self._gamma
        return size, [term(self._between(0.1, 20) / size, sign * self._between(0.3, 6) / size)]

    def one_cost(self):
        cost = self._between(5e-4, 5e-3)
        return self._between(3, 3000) / cost, [self._stair(cost * self._between(2, 30), -cost)]

    def near_balance(self):
        cost, load = 0.003, self._between(0.5, 7)
        return self._between(0.3, 30) * np.exp(load) / cost, [self._stair(cost * load, -cost)]

    def spread_costs(self):
        scale = self._between(5e-4, 5e-3)
        return self._between(3, 300) / scale, [self._gamma(scale * self._between(0.7, 20), -scale)]

    def gain_and_cost(self):
        size, cost = self._between(1e4, 1e9), 0.002 * self._random.choice([0.5, 1, 2, 3, 6, 10])
        gains = self._stair(self._between(0.02, 300) / size, 0.002 * self._random.choice([1, 2, 4]))
        return size, [gains, self._stair(cost * self._between(0.1, 5), -cost)]

    def spread_of_both(self):
        size, cost = self._between(1e4, 1e8), self._between(0.0015, 0.006)
        gains = self._gamma(self._between(0.1, 300) / size, 0.002)
        return size, [gains, self._gamma(cost * self._between(0.1, 4), -cost)]

    def costs_over_decades(self):
        size, rate = round(self._between(500, 2500)), self._between(0.02, 0.5)
        if self._random.random() < 0.5:
            shape = self._between(0.12, 0.5)
            return size, [_term("Gamma", rate=rate, mean=-self._between(0.005, 0.05), shape=shape)]
        median, sigma = -self._between(2e-4, 3e-3), self._between(1.5, 4)
        return size, [_term("Lognormal", rate=rate, median=median, sigma=sigma)]

    def _any_term(self, size):
        scale = self._between(1, 1e5) / size
        kind, rate = self._random.integers(6), self._between(1e-3 / size, 30 * scale)
        if kind == 0:
            return _term("Diffusion", D=scale**3 * self._between(1e-4, 1))
        if kind > 2:
            rate, scale = scale * self._between(0.03, 30), -scale
        if kind % 2:
            return _term("Staircase", rate=rate, effect=scale)
        return _term("Gamma", rate=rate, mean=scale, shape=self._between(0.2, 8))

    def _mixture(self):
        """Two or three terms of any kind, whose scales are unrelated."""
        return 1e9, [self._any_term(1e9) for _ in range(self._random.integers(2, 4))]

    def invasion(self):
        kernels = _term("Diffusion", D=1), self._stair(0.02, 1), _term("Exponential", rate=0.02, mean=1)
        kernel = [kernels[self._random.choice([0, 0, 1, 2])]]
        if kernel[0]["type"] != "Diffusion":
            kernel[0]["rate"] = self._between(0.002, 0.2)
            if self._random.random() < 0.5:
                name = "effect" if "effect" in kernel[0] else "mean"
                kernel.append(kernel[0] | {name: -1.0})
        growth = _term("Step", s=0.01)
        if self._random.random() < 0.3:
            growth = _term("Logistic", s=0.01, width=self._between(0.3, 3) * (10 if "D" in kernel[0] else 1))
        return self._between(100, 1e9), kernel, growth


_FAMILIES = [name for name in vars(Families) if not name.startswith("_")]
# Where one theory hands over to the next.
_BORDERS = ["weak", "weak", "few_spread_gains", "near_balance", "spread_of_both", "gain_and_cost"]
_BORDERS += ["table", "spread_costs"]
# The families that each seed draws, in order. The judged ones are mixed as the first three series are.
FITTED = {
    2016: [name for name in _FAMILIES for _ in range(2)] * 6,
    2017: ["invasion"] * 32,
    2018: ["_mixture"] * 120,
    3001: (_BORDERS + ["_mixture"] * 7) * 11,
}
JUDGED = {4001: (_FAMILIES + ["invasion"] * 3 + ["_mixture"] * 10) * 4}


def drawn(series=FITTED):
    for seed, order in series.items():
        families = Families(seed)
        for name in order:
            size, kernel, *growth = getattr(families, name)()
            row = {"family": name.strip("_"), "size": _short(size), "kernel": kernel}
            yield row | ({"growth": growth[0]} if growth else {})
