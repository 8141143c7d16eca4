"""The closure of order 2 on one mesh and at one degree: the mean density is the contraction of its own C."""

import math
from functools import cached_property

import numpy as np

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.fem.pair.operator import PairSpace
from tunedwaves.models.arrays import Floats, log_sum_exp
from tunedwaves.solvers.degrees import top_modes
from tunedwaves.solvers.gmres import gmres
from tunedwaves.solvers.limits import is_at_edge
from tunedwaves.solvers.pair.lyapunov import Lyapunov, UnstableError
from tunedwaves.solvers.petsc import petsc_errors

# With the preconditioner, a stable mesh needs far fewer.
_MOST_STEPS = 100
# The fixed point keeps a share of its start as large as the defect, so after a larger one it starts again.
_FAINT_DEFECT, _MOST_STARTS = 1e-5, 4


class Closure:
    """The mean density is exp(gauge)·`ratio`. The exact equations have no `defect`."""

    def __init__(
        self, operator: ForwardOperator, log_w: Piecewise, guess: Piecewise, tolerance: float
    ) -> None:
        """The degree is that of the guess at the ratio. `tolerance` is for the algebra."""
        self.space = space = PairSpace(operator, guess.degree + 1)
        self.log_w, self._tolerance = Piecewise.project(log_w, guess.breaks, operator.space.degree), tolerance
        self._u = 2 / 3 * np.exp(self.log_w(space.points))
        self._ancestry = 2 / 3 * np.exp(self.log_w(space.points) + space.sampled_gauge)
        self.generator = space.generator(operator, self.log_w)
        self._constraint = space.functional(self._ancestry)
        if is_at_edge(operator.frame, 3 * self.coalescence_rate):
            self._keep_ancestry(guess.coefficients.ravel())
        self.lyapunov = self.lyapunov_of(self.generator)
        # The source divides by c₁, and so magnifies what the compression drops where that is small.
        levels = space.sampled_gauge.mean(axis=1) + np.log(space.sizes)
        self._source_sizes = np.repeat(np.exp(levels.min() - levels), space.modes)
        self._survival = self.lyapunov.history(self._constraint, self._source_sizes, tolerance)
        ratio, total = guess.coefficients.ravel(), self._constraint @ guess.coefficients.ravel()
        for _ in range(_MOST_STARTS):
            ratio = self._fixed_point(ratio / total)
            if abs((total := self._constraint @ ratio) - 1) < _FAINT_DEFECT:
                break
        self.ratio, self.defect = space.field(ratio / total), abs(total - 1)
        # The eigenvalue of the closure is taken out, so that ⟨u u|C⟩ = 1 whatever the defect.
        self.source = space.source(self.ratio.coefficients) / (2 - 1 / total)

        counted = operator.frame.growth._size_weight(space.points)
        scale = log_sum_exp(space.sampled_gauge, np.abs(counted) * space.sizes[:, None])
        size = space.functional(counted * np.exp(space.sampled_gauge - scale))
        if not (mean := size @ ratio / total) > 0:
            raise UnstableError
        self.log_mean_size, self._size = scale + math.log(mean), size / mean

    def _keep_ancestry(self, ratio: Floats) -> None:
        """Make A†u = −u²/2 exact, by a change of rank one, lest its error swamp the slowest rate."""
        rows = self.space.rows
        error = rows.comm.allreduce(self._constraint[rows.own] @ self.generator)
        error += self.space.functional(self._ancestry * self._u / 2)
        self.generator -= np.outer(ratio[rows.own], error / (self._constraint @ ratio))

    def lyapunov_of(self, generator: Floats) -> Lyapunov:
        """With a shift between the rate of coalescence and that of the fastest modes."""
        rows = self.space.rows
        fast = rows.gather(np.abs(generator).sum(axis=1, keepdims=True)).max()
        return Lyapunov(generator, rows, math.sqrt(self.coalescence_rate * fast))

    def size_moment(self, lyapunov: Lyapunov | None = None) -> float:
        """The mean of N² over N̄², or its part that solves another equation with the same source."""
        influence = self._influence if lyapunov is None else self._influence_under(lyapunov)
        return float((influence * self.source).sum())

    def moments_of(self, rows: Floats) -> Floats:
        """What a field in the tensor space adds to ⟨u u|C⟩, and to the mean of N² over N̄²."""
        weights, own = np.array([self._constraint, self._size]), self.space.rows.own
        return np.array(self.space.rows.comm.allreduce(((weights[:, own] @ rows) * weights).sum(axis=1)))

    def roughness(self) -> tuple[Floats, Floats]:
        """By cell, how badly the space holds the weights u and 1, as A† carries them back in time.

        The first is relative to u there. The second is relative to the root of the mean of N².
        """
        space, top = self.space, top_modes(self.space.modes - 1)
        of_u = space.rows.gather((self._survival.columns**2).sum(axis=1, keepdims=True)).reshape(
            -1, space.modes
        )
        of_size = np.abs(np.einsum("cii,cii->ci", self._influence, self.source))
        # Where u is small, only its share of the coalescence matters.
        shares = np.minimum(self._u.max(axis=1) / (2 * self.coalescence_rate), 1)
        return (
            shares * np.sqrt(of_u[:, top].sum(axis=1) / (of_u.sum(axis=1) + 1e-300)),
            np.sqrt(of_size[:, top].sum(axis=1) / of_size.sum()),
        )

    @cached_property
    def coalescence_rate(self) -> float:
        return float(np.average(self._u / 2, weights=self._ancestry * self.space.sizes[:, None]))

    @cached_property
    def _influence(self) -> Floats:
        return self._influence_under(self.lyapunov)

    def _influence_under(self, lyapunov: Lyapunov) -> Floats:
        """How much each entry of the source's blocks adds to the mean of N²."""
        space = self.space
        # The adjoint solution is the history of the size times its transpose, so each takes half the weight.
        history = lyapunov.history(self._size, np.sqrt(self._source_sizes), self._tolerance).columns
        by_cell = history.reshape(len(space.line.owned), space.modes, history.shape[1])
        blocks = by_cell @ by_cell.mT
        return space.rows.gather(blocks.reshape(-1, space.modes)).reshape(self.source.shape)

    def _approximate_inverse(self, start: Floats) -> Floats:
        """Own rows of the closure's inverse if C were all ridge, as it is ahead of the tip.

        The contraction f of C[r] then solves (A − u/2) f + u r = 0.
        """
        rows, u = self.space.rows, self.space.diagonal(self.space.multiplier(self._u))
        lower = self.generator - u / 2
        upper = self.generator + u / 2 + np.outer(lower @ start, self._constraint)
        return rows.product(rows.inverse(upper), lower)

    def _fixed_point(self, start: Floats) -> Floats:
        """GMRES on r − ⟨u|C[r]⟩ + start·⟨u|r⟩ = start, whose last term removes the null space."""
        space, rows, inverse = self.space, self.space.rows, self._approximate_inverse(start)

        def closure(ratio: Floats) -> Floats:
            sourced = space.times(space.source(ratio), self._survival.columns)
            contraction = self.lyapunov.contract(self._survival, sourced)
            return (ratio + start * (self._constraint @ ratio))[rows.own] - contraction

        with petsc_errors("the closure of order 2"):
            return gmres(
                rows.comm,
                np.diff(rows.starts).tolist(),
                closure,
                start,
                inverse.dot,
                prefix="pair_",
                tolerance=self._tolerance,
                most_steps=_MOST_STEPS,
            )[0]
