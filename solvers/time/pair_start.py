"""The second moments at the first time."""

from mpi4py import MPI

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.line.space import LineSpace
from tunedwaves.fem.pair.operator import PairSpace
from tunedwaves.fem.pair.rows import Rows
from tunedwaves.fem.time.pairs import LinearMap, TypeMoments
from tunedwaves.solvers.pair.closure import Closure
from tunedwaves.solvers.pair.lyapunov import UnstableError
from tunedwaves.solvers.time.fixation import TooCoarseError
from tunedwaves.solvers.time.stage import Stage


def first_moments(stage: Stage, spaces: list[PairSpace], comm: MPI.Comm) -> TypeMoments:
    """Shares of the steady wave fluctuate with it, and a user's density does not. The scale is arbitrary."""
    subpopulations, breaks, modes = stage.problem.subpopulations, stage.space.breaks, stage.space.modes
    shared = LineSpace(breaks, stage.space.degree, comm)
    moments = TypeMoments(Rows(comm, shared.interval.starts * modes), len(subpopulations))
    given, log_scales = (
        np.zeros((len(subpopulations), moments.rows.starts[-1])),
        np.zeros(len(subpopulations)),
    )
    for index, subpopulation in enumerate(subpopulations):
        if subpopulation.profile is not None:
            ratio, log_scales[index] = stage.projected_start(index, None)
            given[index] = ratio.ravel()
    steady = stage.steady_start()
    given *= np.exp(log_scales - (log_scales.max() if steady is None else 0))[:, None]
    moments.add_product(given, given)
    if steady is None:
        return moments

    gauge = stage.steady_gauge()
    guess = Piecewise.project(
        lambda x: np.exp(steady.gauge(x) - gauge(x)) * steady.ratio(x), breaks, modes - 1
    )
    try:
        closure = Closure(ForwardOperator(shared, steady.frame, gauge), steady.log_w, guess, 1e-11)
    except UnstableError:
        raise TooCoarseError(np.ones(len(breaks) - 1)) from None
    whole, ratio = TypeMoments(moments.rows, len(subpopulations)), closure.ratio.coefficients.ravel()
    whole.blocks[:] = closure.lyapunov.solve(closure.space.diagonal(closure.source))
    shares = []
    for subpopulation, space in zip(subpopulations, spaces, strict=True):
        factor = subpopulation.share(space.points) * np.exp(closure.space.sampled_gauge - space.sampled_gauge)
        # A multiplier is symmetric, so its rows are its columns.
        blocks = space.multiplier(factor * (subpopulation.profile is None))
        shares.append(LinearMap(moments.rows, closure.space.diagonal(blocks)))
    whole.transform(shares)
    means = np.array([share.carry(ratio) for share in shares])
    moments.blocks += whole.blocks
    moments.add_product(means, given)
    moments.add_product(given, means)
    return moments
