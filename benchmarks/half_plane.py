"""The paper's scheme for order 2: second-order differences, and a sparse direct solve on the half plane."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from benchmarks.paper_scheme import lattice, lattice_w


def solve_half_plane(speed, dx=0.05, low=-18.0, high=17.0):
    """ln N̄, the size's CV² and the number of unknowns, for adaptation with D = 1 and b = 2."""
    x = lattice(dx, low, high)
    count, w = len(x), lattice_w(x, speed)
    bands = [1 / dx**2 - speed / (2 * dx), x - 4 * w / 3 - 2 / dx**2, 1 / dx**2 + speed / (2 * dx)]
    line = sparse.diags(bands, [-1, 0, 1], shape=(count, count))
    rows, columns = np.tril_indices(count)
    number = np.empty((count, count), int)
    number[rows, columns] = number[columns, rows] = np.arange(len(rows))
    mirror = sparse.csr_array((np.ones(count**2), number.ravel(), np.arange(count**2 + 1)))
    operator = sparse.kronsum(line, line, "csr")[rows * count + columns] @ mirror
    factors = splu(operator.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def moment(contracted):
        load = np.zeros(len(rows))
        load[number.diagonal()] = -2 / 3 * contracted / dx
        return factors.solve(load)[number]

    # The ridge's fixed point, by GMRES on its ratio to the order-1 shape.
    shape = w * np.exp(-speed * x)
    norm = w * shape / (w @ shape)
    deflated = LinearOperator(
        (count, count), lambda r: r - moment(shape * r) @ w * dx / shape + norm @ r, dtype=float
    )
    ratio, failed = gmres(deflated, np.ones(count), rtol=1e-8, restart=200)
    if failed:
        raise RuntimeError("the lattice's fixed point did not converge")
    second, u = moment(shape * ratio), w / 3 * dx
    second /= u @ second @ u
    mean = (second @ u).sum() * dx
    return np.log(mean), second.sum() * dx**2 / mean**2 - 1, len(rows)
