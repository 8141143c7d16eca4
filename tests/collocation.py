"""An independent solver for D = 1 and b = 2: Chebyshev collocation on patches, and the closed form for c."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg
from scipy.special import logsumexp

POINTS = 17


class Collocation:
    def __init__(self, growth, speed, breaks, guess):
        nodes = chebyshev.chebpts2(POINTS)
        self.to_series = np.linalg.inv(chebyshev.chebvander(nodes, POINTS - 1))
        unit = chebyshev.chebval(nodes, chebyshev.chebder(self.to_series)).T
        halves = np.diff(breaks) / 2
        self.x = (breaks[:-1, None] + halves[:, None] * (nodes + 1)).ravel()
        self.slope = linalg.block_diag(*(unit / half for half in halves))
        self.speed, self.breaks = speed, breaks
        # Each patch sees its own side of a jump in growth.
        self.g = growth(self.x - 1e-13 * np.tile(nodes, len(halves)))
        self.ends = np.arange(len(halves))[:, None] * POINTS + [0, POINTS - 1]
        self.theta = guess(self.x)
        for _ in range(5):
            self.theta -= np.linalg.solve(*self._newton())

    def _joined(self, matrix):
        """The rows at the ends of patches say that the value and the slope are continuous."""
        (left, right), identity = (self.ends[:-1, 1], self.ends[1:, 0]), np.eye(len(self.x))
        matrix[left] = identity[left] - identity[right]
        matrix[right] = self.slope[left] - self.slope[right]
        return matrix

    def _newton(self):
        theta, v, slope = self.theta, self.speed, self.slope
        # Taking each patch's level out first keeps rounding out of the slope.
        rise = slope @ (theta - np.repeat(theta[::POINTS], POINTS))
        residual = slope @ rise + rise * (rise - v) + self.g - np.exp(theta)
        jacobian = self._joined(slope @ slope + (2 * rise - v)[:, None] * slope - np.diag(np.exp(theta)))
        left, right = self.ends[:-1, 1], self.ends[1:, 0]
        residual[left], residual[right] = theta[left] - theta[right], rise[left] - rise[right]
        jacobian[[0, -1]] = slope[[0, -1]]
        residual[[0, -1]] = (
            rise[0] - v / 2 - np.sqrt(v**2 / 4 - self.g[0]),
            rise[-1] - slope[-1] @ np.log(np.abs(self.g) + 1e-300),
        )
        return jacobian, residual

    def log_w(self, x):
        patch = np.searchsorted(self.breaks, x) - 1
        local = 2 * (x - self.breaks[patch]) / np.diff(self.breaks)[patch] - 1
        return chebyshev.chebval(
            local, self.to_series @ self.theta.reshape(-1, POINTS)[patch].T, tensor=False
        )

    def _log_integral(self, function):
        nodes, weights = np.polynomial.legendre.leggauss(60)
        halves = np.diff(self.breaks)[:, None] / 2
        x = (self.breaks[:-1, None] + halves * (nodes + 1)).ravel()
        logs, factor = function(x)
        return logsumexp(logs - self.speed * x, b=factor * (halves * weights).ravel())

    def log_density(self, x):
        norm = self._log_integral(lambda z: (2 * self.log_w(z), 0.5))
        return self.log_w(x) - self.speed * x - norm

    def log_mean_size(self, size_weight):
        norm = self._log_integral(lambda z: (2 * self.log_w(z), 0.5))
        return self._log_integral(lambda z: (self.log_w(z), size_weight(z))) - norm

    def eigenvalues(self, order, count):
        potential = self.g - self.speed**2 / 4 - 2 * order / (order + 1) * np.exp(self.theta)
        operator, mass = self._joined(self.slope @ self.slope + np.diag(potential)), np.ones(len(self.x))
        operator[[0, -1]] = np.eye(len(self.x))[[0, -1]]
        mass[self.ends] = 0
        inverse = np.linalg.eigvals(np.linalg.solve(operator, np.diag(mass)))
        return 1 / inverse[np.argsort(-np.abs(inverse))[:count]].real
