"""What the polynomials of the tensor space cannot hold: the part of C that has a kink or a pole on x = y.

Each crease is known in closed form across the diagonal. What is left of C is smoother by two derivatives.
"""

from dataclasses import dataclass

import numpy as np

from tunedwaves.fem.fields import Piecewise, basis, gauss_basis
from tunedwaves.fem.pair.fields import Scaled, Spread
from tunedwaves.fem.pair.transport import local_factors, net_growth
from tunedwaves.models.arrays import Floats, Integers, gauss, gauss_on
from tunedwaves.models.densities import Continuous
from tunedwaves.models.frame import Frame

# Gauss points in a cell: enough for the polynomials times the exponential of a gauge.
_POINTS = 32
# Where D falls below this share of its largest, the kink is too sharp to be worth taking out.
_LEAST_DIFFUSION = 1e-3


@dataclass(frozen=True, eq=False)
class FirstJumps:
    """The pairs that one jump has parted: μ(x − y) I(x, y), and its mirror image.

    I is smooth. It solves the equation of C without the gain by jumps, with the ridge S(y) as its source.
    """

    densities: tuple[Continuous, ...]
    factor: Spread

    def at(self, x: Floats, y: Floats) -> Scaled:
        sums = np.zeros((2, len(x)))
        for jumped, stayed in ((x, y), (y, x)):
            density = self._density(jumped - stayed)
            factor = self.factor.at(jumped[density > 0], stayed[density > 0])
            sums[:, density > 0] += density[density > 0] * np.array([factor.value, factor.error])
        return Scaled(self.factor.gauge(x) + self.factor.gauge(y), *sums)

    def _density(self, effects: Floats) -> Floats:
        """On the diagonal, the mean of its two limits: with the mirror image, that gives the limit of C."""
        density = np.zeros(len(effects))
        for part in self.densities:
            low, high = part._panels[[0, -1]] if np.isfinite(part._support).all() else part._support
            for nudge in (-1e-100, 1e-100):
                inside = (effects + nudge > low) & (effects + nudge < high)
                density[inside] += np.exp(part._log_density(effects[inside] + nudge)) / 2
        return density


@dataclass(frozen=True, eq=False)
class Kink:
    """K = exp(front(x) + back(y)) for x >= y, whose kink is nearly the one that diffusion gives C."""

    front: Piecewise
    back: Piecewise

    @staticmethod
    def suits(frame: Frame, x: Floats) -> bool:
        """Its image under the operator needs a diffusion and a drift that are smooth."""
        diffusion = frame.diffusion_at(x)
        smooth = not any(x[0] < kink < x[-1] for factor in local_factors(frame) for kink in factor.kinks)
        return smooth and bool(diffusion.min() > _LEAST_DIFFUSION * diffusion.max())

    @classmethod
    def fitted(cls, frame: Frame, x: Floats, log_density: Floats, w: Floats) -> "Kink":
        """K = c̄ exp(−κ|x − y|)/(4Dκ), at the decay κ that balances the rates ahead of the tip."""
        from scipy.interpolate import make_interp_spline

        D, k = frame.diffusion, float(frame.root(0.0, +1))
        # Far from the diagonal, K must not outgrow c̄(x) c̄(y).
        least = np.abs(np.diff(log_density) / np.diff(x)).max() / 2
        rate, diffusion = (frame.speed - D * k / 2) * k / 2 + frame.jump_rate, frame.diffusion_at(x)
        decay = np.sqrt(np.maximum(rate / diffusion, least**2) + w / 3 / diffusion)
        level = make_interp_spline(x, (log_density - np.log(4 * diffusion * decay)) / 2, k=5)
        fall = make_interp_spline(x, decay, k=5).antiderivative()
        front = Piecewise.project(lambda z: level(z) - fall(z), x, 6)
        return cls(front, Piecewise.project(lambda z: level(z) + fall(z), x, 6))

    def at(self, x: Floats, y: Floats) -> Scaled:
        logs = self.front(np.maximum(x, y)) + self.back(np.minimum(x, y))
        return Scaled(logs, np.ones_like(logs), np.zeros_like(logs))

    def ridge_source(self, frame: Frame, x: Floats, log_scale: Floats) -> Floats:
        """The density whose δ(x − y) the kink of K balances, in units of exp(log_scale)."""
        gap = self.back.derivative()(x) - self.front.derivative()(x)
        return 2 * frame.diffusion_at(x) * gap * np.exp(self.front(x) + self.back(x) - log_scale)

    def projections(
        self, frame: Frame, log_w: Piecewise, gauge: Piecewise, cells: Integers, modes: int
    ) -> Floats:
        """Some cells' rows of the coefficients of K, and of its image under the local terms of A ⊕ A."""

        def factors(x: Floats, side: Piecewise) -> tuple[Floats, Floats]:
            slope, bend = side.derivative()(x), side.derivative().derivative()(x)
            rate = diffusion(x) * (bend + slope**2) + (2 * diffusion.derivative()(x) + speed(x)) * slope
            rate += diffusion.derivative().derivative()(x) + speed.derivative()(x)
            return side(x) - gauge(x), rate + net_growth(frame, log_w, x)

        diffusion, speed = (
            Piecewise.project(each, gauge.breaks, gauge.degree + 4 if local_factors(frame) else 0)
            for each in (frame.diffusion_at, frame.speed_at)
        )
        breaks, (nodes, weights) = gauge.breaks, gauss(_POINTS)
        x, tested = (
            gauss_on(breaks[:-1], breaks[1:], _POINTS)[0],
            gauss_basis(_POINTS, modes - 1) * weights[:, None],
        )
        ends = factors(x, self.front), factors(x, self.back)
        # In a cell on the diagonal, each x has its own rule for the y behind it, graded towards the kink.
        places = nodes[:, None] * (1 - nodes**2)
        inner = basis(places, modes - 1) * (nodes[:, None] * 2 * nodes * weights)[..., None]
        rows = np.empty((2, len(cells), modes, len(x), modes))
        for row, cell in enumerate(cells):
            behind = (np.arange(len(x)) < cell)[:, None]
            own = [np.where(behind, front[cell], back[cell]) for front, back in zip(*ends, strict=True)]
            other = [np.where(behind, back, front) for front, back in zip(*ends, strict=True)]
            logs, rates = (
                here[:, :, None] + there[:, None, :] for here, there in zip(own, other, strict=True)
            )
            logs[cell] = 0
            values = np.exp(logs)
            rows[:, row] = (tested.T @ np.stack([values, values * rates]) @ tested).transpose(0, 2, 1, 3)
            within = factors(breaks[cell] + places * (breaks[cell + 1] - breaks[cell]), self.back)
            logs, rates = (here[cell, :, None] + there for here, there in zip(ends[0], within, strict=True))
            half = tested.T @ np.einsum(
                "kxy,xyj->kxj", np.exp(logs) * np.stack([np.ones_like(rates), rates]), inner
            )
            rows[:, row, :, cell] = half + half.transpose(0, 2, 1)
        return rows.reshape(2, -1, len(x) * modes)


@dataclass(frozen=True, eq=False)
class SubtractedSingularity:
    """The same field as a plain `Spread` of C, but accurate near the diagonal."""

    crease: FirstJumps | Kink
    rest: Spread

    def at(self, x: Floats, y: Floats) -> Scaled:
        rest = self.rest.at(x, y)
        value, error = self.crease.at(x, y).over(rest.log_scale)
        return Scaled(rest.log_scale, rest.value + value, rest.error + error)

    def in_bins(self, x: Floats, y: Floats, width: float) -> Scaled:
        rest = self.rest.in_bins(x, y, width)
        (value, error), (other, _) = (
            self._crease_in_bins(x, y, width, rest.log_scale, count) for count in (12, 9)
        )
        return Scaled(rest.log_scale, rest.value + value, rest.error + error + np.abs(value - other))

    def _crease_in_bins(self, x: Floats, y: Floats, width: float, log_scale: Floats, count: int) -> Floats:
        """By distance from the diagonal, with a rule that is graded towards it, and then along it."""
        centre, nodes = x - y, gauss(count)[0]
        cuts = np.sort(
            [centre - width, centre, centre + width, np.clip(0, centre - width, centre + width)], axis=0
        )
        near, far = (
            np.where(cuts[:-1] >= 0, cuts[:-1], cuts[1:]),
            np.where(cuts[:-1] >= 0, cuts[1:], cuts[:-1]),
        )
        sums = np.zeros((2, len(x)))
        for start, length in zip(near, far - near, strict=True):
            for node, weight in zip(nodes, gauss(count)[1], strict=True):
                distance, used = start + length * node**3, np.flatnonzero(length)
                low, high = np.maximum(x - distance, y) - width / 2, np.minimum(x - distance, y) + width / 2
                along, widths = gauss_on(low[used], high[used], count)
                crease = self.crease.at((along + distance[used, None]).ravel(), along.ravel())
                parts = np.reshape(crease.over(np.repeat(log_scale[used], count)), (2, *along.shape))
                sums[:, used] += (parts * widths).sum(axis=2) * 3 * node**2 * weight * np.abs(length[used])
        return sums / width**2
