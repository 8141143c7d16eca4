"""Theory for a population in which selected mutations fix one after another, or not at all.

Costly mutations form a standing load, through which lineages follow the structured coalescent. On that
background the others fix at Kimura's rate, less what one sweep takes from the next. It is exact for a neutral
population, for isolated sweeps and for mutation–selection balance, and its errors grow with the first terms
that it leaves out. The offspring variance is 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.frame import Frame
from tunedwaves.solvers.population.fitted import FITTED, Fitted
from tunedwaves.solvers.population.forecast import Forecast
from tunedwaves.solvers.population.load import Load
from tunedwaves.solvers.population.sweeps import Sweeps, kimura

# Effects within this ratio are merged, which changes second moments by less than a part in a thousand.
_BIN_RATIO = 1.1
# The trapezoid rule in ln t is then good to a part in a thousand.
_TIMES_PER_DECADE = 24
# The pair time and the load depend on each other. Damped iteration settles them in about ten rounds.
_MOST_ROUNDS, _SETTLED = 60, 1e-3
# The relative error that those three leave.
_QUADRATURE = 0.003
# Far from its range the small parameters and the errors would overflow, where a weight of 0 must cancel them.
_FAR, _NO_BOUND = 1e30, 1e200


def _binned_effects(frame: Frame, size: float) -> tuple[Floats, Floats]:
    """A few hundred rising effects and their rates, however long the table or wide the distribution."""
    if not frame.jumps:
        return np.empty(0), np.empty(0)
    edges = np.geomspace(1e-2, 1e3, 11) / size
    effects, rates = frame.mutations(np.concatenate([-edges[::-1], edges]))
    keep = (effects != 0) & (rates > 1e-60 * rates.max())
    effects, rates = effects[keep], rates[keep]
    levels = np.floor(np.log(np.abs(effects)) / math.log(_BIN_RATIO))
    _, bins = np.unique(np.sign(effects) * (levels - levels.min() + 1), return_inverse=True)
    totals = np.bincount(bins, rates).astype(float)
    return np.bincount(bins, rates * effects) / totals, totals


@dataclass(frozen=True, eq=False)
class RareSubstitutions:
    """The load and the sweeps that agree with each other.

    `settled` is how far each cost is in balance, `best_class` the number of individuals who are free of those
    costs, and `noise` its relative variance. `quiet_time` is the pair time if there were no sweeps.
    `discord` is how far they still disagree, which is large where no such balance exists.
    """

    diffusion: float
    load: Load
    sweeps: Sweeps | None
    settled: Floats
    best_class: float
    noise: float
    pair_time: float
    quiet_time: float
    discord: float

    @classmethod
    def of(cls, frame: Frame, size: float, fitted: Fitted = FITTED) -> "RareSubstitutions":
        effects, rates = _binned_effects(frame, size)
        good = effects > 0
        gains, costs = effects[good], -effects[~good]
        shortest = 1e-3 / max(1 / size, rates[~good].sum(), gains.max(initial=0))
        times = np.geomspace(shortest, 30 * size, int(_TIMES_PER_DECADE * math.log10(30 * size / shortest)))
        load = Load(costs, rates[~good], size, times, fitted)
        pair_time, sweeps = size, None
        settled = (1 - kimura(-2 * size * costs)) ** fitted.settling_power
        for _ in range(_MOST_ROUNDS):
            crowding = load.crowding(settled)
            best_class = size / float(np.interp(3 * pair_time, times, crowding))
            noise = load.best_class_variance(settled, best_class, 3 * pair_time)
            quickening = 1 + fitted.best_class_noise * noise / (1 + noise)
            apart = np.exp(-(times + load.integral(crowding - 1)) * quickening / size)
            quiet_time = max(float(load.integral(apart)[-1]), shortest)
            if good.any():
                sweeps = Sweeps(gains, rates[good], load.felt_by(gains, settled, pair_time), fitted)
                apart = apart * sweeps.apart(times)
            found = max(float(load.integral(apart)[-1]), shortest)
            purged = -np.expm1(load.log_fixation(settled, best_class))
            target = purged**fitted.settling_power * costs / (costs + (sweeps.rate if sweeps else 0))
            change = abs(math.log(found / pair_time)) + float(
                np.abs(target - settled) @ np.minimum(load.rates / costs, 10)
            )
            pair_time, settled = found, (settled + target) / 2
            if change < _SETTLED:
                break
        return cls(frame.diffusion, load, sweeps, settled, best_class, noise, pair_time, quiet_time, change)

    @cached_property
    def _log_fixation(self) -> Floats:
        return self.load.log_fixation(self.settled, self.best_class)

    @cached_property
    def _clicks(self) -> Floats:
        """The rate at which each cost fixes by drift."""
        return self.load.rates * np.exp(self._log_fixation)

    @cached_property
    def _passengers(self) -> Floats:
        """The rate at which sweeps fix each cost, out of the load that has built up since the last one."""
        load, sweeps = self.load, self.sweeps
        if sweeps is None:
            return np.zeros(len(load.costs))
        carriers = (sweeps.excess * sweeps.hardness) @ (1 - load.cost_ratios(sweeps.effects, math.inf) ** 2)
        return (load.rates - self._clicks) * carriers / (sweeps.rate + load.costs)

    @property
    def _gain(self) -> float:
        """The variance in fitness that sweeps make."""
        return 0.0 if self.sweeps is None else float(self.sweeps.excess @ self.sweeps.effects)

    @property
    def swept(self) -> float:
        """The share of pairs that a sweep joins."""
        return max(1 - self.pair_time / self.quiet_time, 0.0)

    @cached_property
    def _values(self) -> dict[str, float]:
        costs, sweeps = self.load.costs, self.sweeps
        rising = 2 * self.diffusion * self.pair_time + self._gain
        pressure = 0.0 if sweeps is None else float(sweeps.rates @ sweeps.effects)
        gains = 0.0 if sweeps is None else float((sweeps.rates + sweeps.excess).sum())
        losses = self._clicks + self._passengers
        purged = -self.load.rates * np.expm1(self._log_fixation) - self._passengers
        # Weak mutations interfere. With θ = 2DN³, the moments of Kingman's coalescent give the variance
        # (θ − 2θ²/3)/N² and the pair time N(1 − 2θ/9). Higher orders weaken both corrections.
        variance, theta = rising + float(purged @ costs), self._churn[1]
        felt = theta / (1 + self.load.fitted.weak_interference * theta)
        lost = min(2 / 3 * theta * felt / self.pair_time**2, max(variance, 0) / 2)
        return {
            "speed": rising + pressure - float(losses @ costs) - lost,
            "fitness_variance": variance - lost,
            "substitution_rate": gains + float(losses.sum()),
            "pair_time": self.pair_time / (1 + 2 / 9 * felt),
        }

    def _drifting(self, power: int) -> tuple[float, float]:
        """T₂ ∫|y T₂|^power over the rate of the substitutions that drift makes; and over the weak ones."""
        time, sweeps = self.pair_time, self.sweeps
        soft, clicks = 0.0, self._clicks * (time * self.load.costs) ** power
        if sweeps is not None:
            rates = (sweeps.excess + sweeps.rates) * (1 - sweeps.hardness) ** 2
            soft = float(rates @ (time * sweeps.effects) ** power)
        return time * (soft + float(clicks.sum())), time * (soft + float(clicks @ np.exp(self._log_fixation)))

    @cached_property
    def _churn(self) -> tuple[float, float]:
        """The variance in the fitness that drift fixes during a pair time, times T₂²; and its weak part."""
        every, weak = self._drifting(2)
        smooth = 2 * self.diffusion * self.pair_time**3
        return min(every + smooth, _FAR), min(weak + smooth, _FAR)

    @cached_property
    def forecast(self) -> Forecast:
        """The coefficients of the errors are set so that nine in ten hold for the fitted populations."""
        values, time, sweeps, costs = self._values, self.pair_time, self.sweeps, self.load.costs
        churn, weak_churn = self._churn
        # Mutations that drift fixes interfere with each other. So does a best class that all but vanishes.
        # The first order of that is known only for effects far below 1/T₂.
        first_order = min(0.4 * weak_churn, 0.8 * self._drifting(3)[1])
        interference = math.hypot(
            first_order + 1.2 * weak_churn * churn, 1.5 * min(self.noise, _FAR) ** 2, self.discord
        )
        gain_doubt = sweep_doubt = ambiguity = 0.0
        if sweeps is not None:
            passengers = float(self._passengers @ costs) / max(self._gain, 1e-300)
            # The load of costs about as large as the gains has not always recovered from the last sweep.
            ratios = costs / sweeps.effect
            toll = float(self.load.rates / costs @ np.minimum(ratios, 1 / ratios) ** 2)
            ambiguity, crowded = sweeps.ambiguity, 1.5 * sweeps.overlap
            gain_doubt = math.hypot(
                0.012, crowded, 0.4 * ambiguity, passengers * (0.3 + passengers), 0.12 * toll
            )
            sweep_doubt = math.hypot(gain_doubt, 0.7 * ambiguity) * self.swept
        # A click is a rare event, whose exponent is only roughly right where there is a load.
        exponent = -float(self._clicks @ self._log_fixation) / max(float(self._clicks.sum()), 1e-300)
        loaded = 1 - min(self.best_class / self.load.size, 1)
        click_doubt = min(0.15 * exponent * math.sqrt(loaded), 1) / (1 + churn)
        # Weak costs fix about as they arise, and only the part that selection holds back is in doubt.
        clicking = float(np.minimum(self._clicks, self.load.rates - self._clicks) @ costs)
        varying = 2 * self.diffusion * time + self._gain + clicking
        error = math.hypot(
            self._gain * gain_doubt,
            math.hypot(0.2 * min(churn, 1), click_doubt) * clicking,
            interference * max(varying, min(values["fitness_variance"], time**-2)),
        )
        time_doubt = math.hypot(
            0.025 * min(1.0, 10 * (1 - time / self.load.size)),
            sweep_doubt,
            0.3 * interference,
            0.07 * min(weak_churn, 1),
            0.25 * self.noise,
        )
        losses = float((self._clicks + self._passengers).sum())
        gains = values["substitution_rate"] - losses
        loss_doubt = math.hypot(0.3 * min(churn, 1), click_doubt, 2 * weak_churn, 0.3 * self.swept)
        errors = {
            "speed": error,
            "fitness_variance": error,
            "substitution_rate": gains * math.hypot(gain_doubt, interference, ambiguity)
            + losses * loss_doubt,
            "pair_time": time * time_doubt,
        }
        scales = values | {"speed": min(abs(values["speed"]), values["fitness_variance"])}
        return Forecast(
            values,
            {name: min(math.hypot(errors[name], _QUADRATURE * scales[name]), _NO_BOUND) for name in errors},
        )

    def log_odds(self, effects: Floats) -> Floats:
        """ln of how many times as often as a neutral mutation one of each effect fixes."""
        sweeps, gains, costs = self.sweeps, np.maximum(effects, 0), np.maximum(-effects, 0)
        sizes = self.load.felt_by(gains, self.settled, self.pair_time)
        alone = kimura(2 * sizes * gains)
        drifting = kimura(-2 * self.quiet_time * costs)
        if sweeps is None:
            return np.log(alone - 1 + drifting)
        carriers = np.maximum(1 - np.divide.outer(costs, sweeps.effects) ** 2, 0) @ (
            sweeps.excess * sweeps.hardness
        )
        carried = (1 - drifting) * carriers / (sweeps.rate + costs + 1e-300)
        return np.log(sweeps.rise(gains, alone) + drifting + carried)
