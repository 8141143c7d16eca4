"""What a posterior fixes, and how much a further measurement would narrow it. Draws are [draw, parameter]."""

import numpy as np

from tunedwaves.models.arrays import Floats

# Parameters lie on a ridge if it is this thin: for two of them, that is a correlation of 0.8.
_THIN = 0.2
# A parameter with a smaller part in the thinnest direction is not on the ridge.
_PART = 0.3


def ridge(draws: Floats) -> Floats | None:
    """The weights of the combination that is fixed far better than its parts. The largest is 1."""
    if draws.shape[1] < 2:
        return None
    sizes, axes = np.linalg.eigh(np.corrcoef(draws.T))
    weights = np.where(np.abs(axes[:, 0]) > _PART, axes[:, 0], 0) / draws.std(axis=0)
    return weights / weights[np.abs(weights).argmax()] if sizes[0] < _THIN else None


def narrowing(draws: Floats, values: Floats, noise: float) -> Floats:
    """What is left of each parameter's spread, once a quantity with these `values` is measured to `noise`.

    The quantity is taken as linear in the parameters. What a line leaves unexplained counts as more noise.
    """
    offsets, gaps = draws - draws.mean(axis=0), values - values.mean()
    slopes = np.linalg.lstsq(offsets, gaps)[0]
    rest = ((gaps - offsets @ slopes) ** 2).sum() / (len(draws) - draws.shape[1] - 1)
    covariance = np.atleast_2d(np.cov(draws.T))
    shared = covariance @ slopes
    return np.sqrt(1 - shared**2 / (np.diag(covariance) * (slopes @ shared + rest + noise**2 + 1e-300)))
