"""The scheme of the paper's appendix for adaptation, with D = 1 and b = 2. It is the baseline for speed.

Second-order differences, Newton's method at the even and the odd sites in turn, and dense eigenvalues.
"""

import numpy as np
from scipy import linalg, special

# Convergence is tested only this often, since the test costs as much as a sweep.
_SWEEPS = 100


def lattice(dx=0.05, low=-18.0, high=17.0):
    return np.arange(low, high + dx / 2, dx)


def airy_log_w(x, speed):
    """A first guess: the solution behind the tip, joined to w = x."""
    tip = speed**2 / 4 + 1.9
    behind = np.minimum(x, tip)
    log_w = speed * behind / 2 + np.log(special.airy(speed**2 / 4 - behind)[0])
    return log_w - log_w.max() + np.log(np.maximum(x, tip) / 2)


def _stencil(x, speed):
    """The weights of the left and the right neighbour in f″ − v f′, and the diagonal of f″ + x f."""
    dx = x[1] - x[0]
    return 1 / dx**2 + speed / (2 * dx), 1 / dx**2 - speed / (2 * dx), x - 2 / dx**2


def _red_black(start, beyond, left, right, diagonal, quadratic):
    """Solve 0 = left·f₋ + right·f₊ + diagonal·f − f², or without the square, where f = `beyond` ahead."""
    padded = np.concatenate([[0], start, [beyond]])
    colours = [
        (padded[k:-2:2], padded[k + 1 : -1 : 2], padded[k + 2 :: 2], diagonal[k::2].copy()) for k in (0, 1)
    ]
    for _ in range(100_000):
        before = padded[1:-1].copy()
        for _ in range(_SWEEPS):
            for lower, own, upper, centre in colours:
                inflow = left * lower + right * upper
                own[:] = (inflow + own * own) / (2 * own - centre) if quadratic else inflow / -centre
        # The linear equation leaves a factor free.
        change = padded[1:-1] / before
        if (np.abs(change - 1).max() if quadratic else np.ptp(change)) < 1e-9:
            return padded[1:-1]
    raise RuntimeError("the red-black iteration did not converge")


def lattice_w(x, speed):
    return _red_black(np.exp(airy_log_w(x, speed)), 2 * x[-1] - x[-2], *_stencil(x, speed), quadratic=True)


def solve_line(speed, dx=0.05, *, symmetric=False):
    """ln N̄ at order 1, and the two slowest eigenvalues at order 2.

    With `symmetric`, the matrix is made so and LAPACK is told, which goes beyond the paper.
    """
    x = lattice(dx)
    w, (right, left, diagonal) = lattice_w(x, speed), _stencil(x, speed)
    density = _red_black(w * np.exp(-speed * x), 0, left, right, diagonal - w, quadratic=False)
    if symmetric:
        left = right = np.sqrt(left * right)
    matrix = np.diag(diagonal - 4 * w / 3) + left * np.eye(len(x), k=-1) + right * np.eye(len(x), k=1)
    eigenvalues = linalg.eigvalsh(matrix) if symmetric else np.sort(linalg.eigvals(matrix).real)
    return np.log(density.sum() / (w @ density / 2)), eigenvalues[-1], eigenvalues[-2]
