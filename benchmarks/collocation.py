"""A rival without finite elements or error control: Chebyshev collocation of ln w, in plain scipy."""

import numpy as np
from scipy import fft, linalg
from scipy.sparse.linalg import eigs

from benchmarks.paper_scheme import airy_log_w


def _chebyshev(count, low, high):
    """Rising points, the matrix of the derivative, and the weights of Clenshaw and Curtis."""
    k = np.arange(count + 1)
    x = low + (high - low) * np.sin(np.pi * k / (2 * count)) ** 2
    halved = np.where(k % count, 1.0, 0.5)
    signs = (-1.0) ** k * halved
    derivative = signs / signs[:, None] / (x[:, None] - x + np.eye(count + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    integrals = np.zeros(count + 1)
    integrals[::2] = (high - low) / (1 - k[::2] ** 2)
    return x, derivative, fft.dct(integrals, 1) * halved / count


def solve_collocation(speed, count, low=-18.0, high=17.0):
    """ln N̄ at order 1, and the two slowest eigenvalues at order 2, for adaptation with D = 1 and b = 2."""
    x, first, weights = _chebyshev(count, low, high)
    second, log_w = first @ first, airy_log_w(x, speed)
    slope_behind = speed / 2 + np.sqrt(speed**2 / 4 - low)
    for _ in range(100):
        slope, w = first @ log_w, np.exp(log_w)
        residual = second @ log_w + (slope - speed) * slope + x - w
        jacobian = second + (2 * slope - speed)[:, None] * first - np.diag(w)
        residual[[0, -1]] = slope[0] - slope_behind, slope[-1] - 1 / high
        jacobian[[0, -1]] = first[[0, -1]]
        step = linalg.lu_solve(linalg.lu_factor(jacobian, check_finite=False), residual, check_finite=False)
        log_w -= step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-6:
            break
    else:
        raise RuntimeError("Newton's method for the collocation did not converge")
    w, density = np.exp(log_w), np.exp(log_w - speed * x)
    operator = (second + np.diag(x - speed**2 / 4 - 4 * w / 3))[1:-1, 1:-1]
    eigenvalues = eigs(operator, 2, sigma=0, v0=np.ones(count - 1), tol=1e-10, return_eigenvectors=False)
    return np.log(weights @ density / (weights @ (w * density) / 2)), *np.sort(eigenvalues.real)[::-1]
