"""What the reader of a fit should know: the notes, and the doubts, which are warnings too."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tunedwaves._inference.data import Measurement
from tunedwaves._inference.forward import size_of
from tunedwaves._inference.outlook import Proposals
from tunedwaves._inference.problem import Problem
from tunedwaves._populations.evolve.verb import evolve
from tunedwaves._populations.predict.verb import predict
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import AccuracyWarning, ModelWarning, warn
from tunedwaves.solvers.inference import advice
from tunedwaves.solvers.inference.search import DRAWS, SETTLED, Posterior

_METHOD = (
    "The intervals hold 90% of the posterior. They are approximate, and include the theory's own error and "
    "the chance differences between replicates."
)
_REJECTED = 0.01
# An interval touches a bound if no more of the prior lies beyond it. Without data, 5% would.
_NEAR_BOUND = 0.06
# A measurement that leaves more of every interval is not worth naming.
_USELESS = 0.9


def _coordinates(problem: Problem, draws: Floats) -> Floats:
    """The logarithms of the parameters, but for those whose prior is on a linear scale."""
    pairs = zip(problem.priors.values(), problem.values(draws.T).values(), strict=True)
    return np.transpose([np.log(np.abs(values)) if prior.logarithmic else values for prior, values in pairs])


def _ridge(problem: Problem, draws: Floats) -> Iterator[str]:
    coordinates = _coordinates(problem, draws)
    if (weights := advice.ridge(coordinates)) is None:
        return
    weights = weights.round(2) if all(each.logarithmic for each in problem.priors.values()) else weights
    parts = {name: weight for name, weight in zip(problem.priors, weights.tolist(), strict=True) if weight}
    sentence = f"The data fix only a combination of {' and '.join(parts)} well: they trade off on a ridge."
    if all(problem.priors[name].logarithmic for name in parts):
        low, high = np.exp(np.quantile(coordinates @ weights, [0.05, 0.95]))
        sizes = {name: name if problem.priors[name].low > 0 else f"|{name}|" for name in parts}
        product = " × ".join(sizes[name] + f"^{power:.2g}" * (power != 1) for name, power in parts.items())
        sentence += f" Along it, {product} is between {low:.3g} and {high:.3g}."
    yield sentence


def _next_measurement(problem: Problem, draws: Floats, proposals: Sequence[Proposals]) -> Iterator[str]:
    left = {}
    for words in (words for words in proposals[0] if all(words in each for each in proposals)):
        values, errors = np.transpose([each[words] for each in proposals])
        left[words] = advice.narrowing(draws, values, float(np.sqrt(np.mean(errors**2))))
    wanted = [index for index, name in enumerate(problem.priors) if name != "noise"]
    best = min(left, key=lambda words: left[words][wanted].prod(), default=None)
    if best is None or left[best][wanted].min() > _USELESS:
        yield "None of the further measurements that were considered would narrow an interval by a tenth."
        return
    shares = {name: round(1 - share, 1) for name, share in zip(problem.priors, left[best], strict=True)}
    cuts = (f"{name} by about {share:.0%}" for name, share in shares.items() if share and name != "noise")
    yield f"To narrow the answer most, measure {best}. That would shorten the interval of {', '.join(cuts)}."


def notes(problem: Problem, posterior: Posterior, draws: Floats, proposals: Sequence[Proposals]) -> list[str]:
    """The `proposals` are those at the `draws`."""
    return [_METHOD, *_ridge(problem, posterior.draws), *_next_measurement(problem, draws, proposals)]


def _bounds(problem: Problem, draws: Floats) -> Iterator[str]:
    for (name, prior), places in zip(problem.priors.items(), draws.T, strict=True):
        (low, high), (least, most) = (
            np.quantile(places, [0.05, 0.95]),
            prior.place_of([_NEAR_BOUND, 1 - _NEAR_BOUND]),
        )
        ends = [f"lower bound {prior.low:.3g}"] * bool(low < least) + [
            f"upper bound {prior.high:.3g}"
        ] * bool(high > most)
        if ends and name != "noise":
            yield (
                f"The interval of {name} touches its {' and its '.join(ends)}, so there the prior limits it, "
                "not the data. Widen the bounds, unless they are known."
            )


def _assumptions(problem: Problem, centre: Floats, comm: Any) -> list[str]:
    """Collective: what `predict` and `evolve` doubt about the fit, and whether a population had settled."""
    (model, data), found = problem.at(centre), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for each in data:
            size: dict[str, Any] = size_of(each) | {"progress": False, "comm": comm}
            if not isinstance(each, Measurement):
                evolve(model, **size, times=each.times[-1], replicates=3)
                continue
            steady = predict(model, **size, method="theory")
            # Diversity builds up over about two pair times, even without selection.
            diverse = bool({"pair_time", "diversity"} & {*each._observed})
            settling = np.nanmax([steady.settling_time or 0, 2 * steady.pair_time * diverse])
            if each.duration and each.duration < settling:
                found.append(
                    f"A population that evolved for {each.duration:g} generations is not yet steady: the "
                    f"fit needs about {settling:.3g}. The estimates are biased; fit Trajectories instead."
                )
    # A rough prediction has wide bars, which the intervals include.
    ours = (str(each.message) for each in caught if each.category in (ModelWarning, AccuracyWarning))
    return found + [message for message in ours if "is rough" not in message]


def doubts(problem: Problem, posterior: Posterior, failure: str, comm: Any) -> list[str]:
    """Collective: warns of them, and gives them. `failure` is why the forward model failed, if it did."""
    found: dict[str, type[Warning]] = {}
    if posterior.p_value < _REJECTED:
        misfit = f"The model does not fit the data within these bounds (p = {posterior.p_value:.1g})"
        found[f"{misfit}, so the intervals cannot be trusted."] = ModelWarning
    for doubt in (*_bounds(problem, posterior.draws), *_assumptions(problem, posterior.centre, comm)):
        found[doubt] = ModelWarning
    if posterior.unsolved > _REJECTED:
        guessed = f"Near {posterior.unsolved:.0%} of the posterior the model could not be solved"
        found[f"{guessed}, and was extrapolated. One reason: {failure}"] = AccuracyWarning
    if posterior.doubt > 3 * SETTLED or posterior.effective < DRAWS / 10:
        rough = "The posterior is only roughly resolved, which widens it; narrow the bounds, or raise effort."
        found[rough] = AccuracyWarning
    for doubt, kind in found.items():
        warn(doubt, kind)
    return list(found)
