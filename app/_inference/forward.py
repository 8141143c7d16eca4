"""What a model implies for the data: `predict` if they are steady, or else the simulator."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from tunedwaves._inference.data import QUANTITIES, Data, Measurement, Trajectories
from tunedwaves._inference.problem import Problem
from tunedwaves._populations.dilution import diluted
from tunedwaves._populations.predict.verb import Prediction, predict
from tunedwaves._runtime.stack import start_mpi
from tunedwaves.models.arrays import Floats
from tunedwaves.models.bars import NINE_IN_TEN
from tunedwaves.models.errors import AccuracyWarning, ConvergenceError, InputError, ModelWarning
from tunedwaves.models.model import Model
from tunedwaves.simulation.populations.experiment import Experiment
from tunedwaves.solvers.inference.emulator import Moments
from tunedwaves.solvers.inference.summaries import Summaries

# A steady quantity is compared on a scale that is logarithmic from this many standard errors.
_KNEE = 5.0
# The theory errs alike at different sizes. This is the correlation that is assumed.
_ALIKE = 0.5
# No population follows the theory or the simulator more closely than this, whatever their error bars.
_LEAST_ERROR = 0.02
# At each point: the replicates simulated, as a number and a multiple of the data's, and the data sets drawn.
_SPARE_REPLICATES, _REPLICATES_PER_REPLICATE, _DATA_SETS = 96, 8, 256
# Changes below this share of the largest gain are not told apart.
_FLOOR = 0.02
# A sequenced clone differs from its population's mean by about this many mutations.
_CLONE_SPREAD = 1.0


def size_of(data: Data) -> dict[str, Any]:
    return {"dilution": data.dilution} if data.dilution else {"fixed_size": data.fixed_size}


def steady(model: Model, data: Measurement) -> Prediction:
    with warnings.catch_warnings():
        # A rough theory has wide error bars, and those go into the likelihood.
        for kind in (AccuracyWarning, ModelWarning):
            warnings.simplefilter("ignore", kind)
        return predict(model, **size_of(data), method="theory", progress=False, comm=start_mpi().COMM_SELF)


def quantity(prediction: Prediction, data: Measurement, name: str) -> tuple[float, float]:
    """Its value, and the standard deviation of the theory's error."""
    own, factor = ("pair_time", 2 * (data.neutral_rate or 0)) if name == "diversity" else (name, 1)
    if getattr(prediction, own) is None:
        raise InputError(f"this model has no {name}")
    return factor * getattr(prediction, own), factor * prediction.errors[own] / NINE_IN_TEN


def replicates(
    model: Model, data: Trajectories, times: Floats, count: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """True values [replicate, time], and their relative `error`. A time is taken at the nearest transfer."""
    if data.dilution:
        model = diluted(model, None, data.dilution)
        times = np.round(times / data.dilution.generations) * data.dilution.generations
    distinct, index = np.unique(times, return_inverse=True)
    if not distinct[-1]:
        raise InputError("all times lie within the first transfer; they must be counted in generations")
    experiment = Experiment(model, data.dilution or data.fixed_size, distinct)
    fitness, mutations = experiment.run(int(rng.integers(2**62)), range(count))
    neutral = rng.poisson(data.neutral_rate * np.diff(distinct, prepend=0), mutations.shape).cumsum(axis=1)
    error = np.linalg.norm(
        [_LEAST_ERROR, *(max(bias, 0) for bias, _ in experiment.doubts(fitness[:, -1].mean()))]
    )
    return {
        "fitness": fitness[:, index],
        "mutations": (mutations + neutral)[:, index],
        "error": np.array(error),
    }


def _summaries(data: Trajectories, middle: Trajectories) -> dict[str, Summaries]:
    """`middle` has the noise at the middle of its prior, if that is free."""
    found = {}
    if data.fitness is not None:
        floor = _FLOOR * max(np.nanmax(np.abs(data.fitness)), 1e-4)
        windows = 4 if len(data.times) < 16 else 5
        found["fitness"] = Summaries(data.times, middle.noise, floor, windows, True, data.noise is None)
    if data.mutations is not None:
        found["mutations"] = Summaries(data.times, 0 * data.mutations, _CLONE_SPREAD, 3)
    return found


class Forward:
    """The `observed` summaries, and their moments at any point of the unit box."""

    def __init__(self, problem: Problem, seed: int, effort: float) -> None:
        self._problem, self._seed, self._effort = problem, seed, effort
        middles = problem.at([0.5] * len(problem.priors))[1]
        steady_data = [each for each in problem.data if isinstance(each, Measurement)]
        self._names = [name for each in steady_data for name in each._observed]
        values, errors = np.reshape(
            [pair for each in steady_data for pair in each._observed.values()], (-1, 2)
        ).T
        self._knees, self._errors = _KNEE * errors, errors / np.hypot(values, _KNEE * errors)
        self._summaries, observed = {}, [np.arcsinh(values / self._knees)]
        for index, (data, middle) in enumerate(zip(problem.data, middles, strict=True)):
            if isinstance(data, Trajectories) and isinstance(middle, Trajectories):
                self._summaries[index] = _summaries(data, middle)
                observed += [each(data._observed[name]) for name, each in self._summaries[index].items()]
        self.observed = np.concatenate(observed)

    def _of_measurements(self, model: Model, data: Sequence[Data]) -> Moments:
        pairs = [
            quantity(prediction, each, name)
            for each in data
            if isinstance(each, Measurement)
            for prediction in [steady(model, each)]
            for name in each._observed
        ]
        values, errors = np.reshape(pairs, (-1, 2)).T
        theory = np.maximum(errors, _LEAST_ERROR * np.abs(values)) / np.hypot(values, self._knees)
        kinds = [QUANTITIES.index(name.replace("diversity", "pair_time")) for name in self._names]
        correlation = _ALIKE * np.equal.outer(kinds, kinds) + (1 - _ALIKE) * np.eye(len(kinds))
        covariance = correlation * np.outer(theory, theory) + np.diag(self._errors**2)
        # The theory has no noise. A little is allowed, so that the emulator need not follow each kink.
        return Moments(np.arcsinh(values / self._knees), covariance, np.full(len(values), 0.01))

    def _of_trajectories(
        self, model: Model, data: Trajectories, summaries: dict[str, Summaries], rng: np.random.Generator
    ) -> Moments:
        count = int(self._effort * (_SPARE_REPLICATES + _REPLICATES_PER_REPLICATE * data.replicates)) + 2
        pool, sets, found = replicates(model, data, data.times, count, rng), _DATA_SETS, []
        chosen = rng.integers(count, size=(sets, data.replicates))
        for name, summarise in summaries.items():
            true = pool[name][chosen] * rng.lognormal(0, pool["error"], (sets, 1, 1))
            if name == "fitness":
                noise = data.noise * rng.lognormal(0, data.noise_error, (sets, 1, 1))
            else:
                noise = np.sqrt(np.clip(true, 0, _CLONE_SPREAD**2))
            found.append(summarise(true + noise * rng.standard_normal(true.shape)))
        drawn = np.hstack(found)
        covariance = np.atleast_2d(np.cov(drawn.T)) + _LEAST_ERROR**2 * np.eye(drawn.shape[1])
        return Moments(
            drawn.mean(axis=0), covariance, np.full(len(covariance), data.replicates / count + 1 / sets)
        )

    def generator(self, point: Any) -> np.random.Generator:
        """Of the point alone, so that neither the ranks nor a break change the answer."""
        return np.random.default_rng([self._seed, *np.array(point, dtype=float).view(np.uint64).tolist()])

    def moments(self, point: Any) -> Moments:
        (model, data), rng = self._problem.at(point), self.generator(point)
        parts = [self._of_measurements(model, data)] if self._names else []
        parts += [
            self._of_trajectories(model, each, self._summaries[index], rng)
            for index, each in enumerate(data)
            if isinstance(each, Trajectories)
        ]
        means, covariances, scatter = zip(*parts, strict=True)
        if not all(np.isfinite(each).all() for each in covariances):
            raise ConvergenceError("the model gives no finite value for the data")
        return Moments(np.concatenate(means), block_diag(*covariances), np.concatenate(scatter))
