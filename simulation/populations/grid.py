"""The lattice and the step on which a population runs, and what is added to it in the mean."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.frame import Frame
from tunedwaves.models.growth import Linear
from tunedwaves.models.kernels import Tabulated
from tunedwaves.models.model import Model
from tunedwaves.simulation.jumps import compound_poisson
from tunedwaves.simulation.lattice import averaged
from tunedwaves.simulation.mutations import RARE, Mutations, kimura
from tunedwaves.simulation.populations.engine import MOST_SITES, Rules
from tunedwaves.simulation.populations.steps import SiteRates, StepLaw
from tunedwaves.simulation.populations.sudden import SuddenSweeps
from tunedwaves.simulation.scales import Scales

# The longest step: times the fastest growth rate, times the spread in fitness, over T, and over N/b.
_GROWTH_STEP, _SPREAD_STEP, _PAIR_STEP, _DRIFT_STEP = 0.5, 0.3, 1 / 30, 1 / 100
# The step of an invasion times its growth rate, and its spacing times the slope of its nose.
_FRONT_STEP, _FRONT_SPACING = 0.1, 0.4
# The spacing, times T, that resolves a lineage's prospects; and the sites that resolve a sweep's effect.
_SPACING, _SITES_IN_EFFECT = 0.7, 8
# The most sites between the largest cost and the largest gain. A step costs their square.
_MOST_REACH = 400
# The errors that a lattice coarser than 1/T may cause by choice, and before sudden sweeps are tried.
_CHOSEN_BIAS, _TOLERATED_BIAS = 0.003, 0.01
# The multiples of 1/T above which gains may be taken as sudden.
_SUDDEN = (10.0, 30.0, 100.0)
# The individuals behind a front, times s/b, that it would need a chance of about e⁻¹² to fall back through.
_RESERVE = 6.0
# Below Ns/b = 1, lineages reach back beyond any reserve. Fitted to what four times the reserve changes in T.
_SPARSE_BIAS, _SPARSE_DECAY = 0.4, 3.5
# The share of their whole effect by which mutations that are known in the mean may be misjudged.
_MEAN_FIELD_ERROR = 0.3
# Gains below this multiple of 1/T hardly change a lineage's prospects.
_NEARLY_NEUTRAL = 0.3
# A population rests if fewer mutant families arise in a step, and its best class has N·cost/b above this.
_RESTING_HAZARD, _FIRM_BALANCE = 0.2, 100.0
_NO_MUTATIONS = Mutations(np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Bearings:
    """What a grid must know of its population, roughly. `lead` is that of the best class over the mean."""

    pair_time: float
    lead: float = 0.0
    variance: float = 0.0


@dataclass(frozen=True, eq=False)
class Grid:
    """In the user's units. `speed` and `substitution_rate` are what the lattice does not see.

    `mean_effect` is the part of the speed that is not the variance in fitness, and `carried_effect` the part
    of it that moves the lattice's sites. `bias` is about the relative error from what it cannot hold.
    """

    rules: Rules
    law: StepLaw
    spacing: float
    time_step: float
    speed: float
    fastest_growth: float
    substitution_rate: float = 0.0
    mean_effect: float = 0.0
    carried_effect: float = 0.0
    bias: float = 0.0
    purged: Mutations = field(default=_NO_MUTATIONS)
    fine: Mutations = field(default=_NO_MUTATIONS)
    drift: float = 0.0

    def unseen_growth(self, ages: Floats) -> Floats:
        """What `purged`, `fine` and `drift` add to the growth of a lineage of each age."""
        knots = np.append(0, np.geomspace(ages[0], ages[-1], 200))
        fine = np.expm1(np.minimum(np.outer(knots, self.fine.effects), 1)) @ self.fine.rates
        return np.interp(ages, knots, fine) + self.drift * ages - self.purged.moment(0)


def choose_grid(model: Model, size: float, bearings: Bearings, fineness: float) -> Grid:
    """`fineness` above 1 divides the errors of the step and of the spacing by its square."""
    if model.growth._is_fitness:
        choices = [_Adaptation(model, size, bearings, fineness, math.inf)]
        if choices[0].bias > _TOLERATED_BIAS:
            choices += [_Adaptation(model, size, bearings, fineness, z / bearings.pair_time) for z in _SUDDEN]
        return min(choices, key=lambda choice: choice.bias).grid()
    if not model.growth._endless_bulk:
        raise InputError(f"no rule says where the frame of a fixed size stands for {model.growth!r}")
    return invasion_grid(model, size, fineness)


def common_grids(
    resident: Model, variant: Model, size: float, bearings: Bearings, head_start: float
) -> tuple[Grid, Grid]:
    """Two grids with one spacing and one step, which serve both."""
    both = replace(resident, kernel=resident.kernel + variant.kernel)
    if resident.growth._is_fitness:
        choice = _Adaptation(both, size, bearings, 1.0, math.inf, head_start)
        step = min(choice.grid(each).time_step for each in (resident, variant))
        return choice.grid(resident, step), choice.grid(variant, step)
    faster = max(resident, variant, key=lambda each: each.growth._ceiling)
    shared = replace(both, growth=faster.growth, kernel=0.5 * both.kernel)
    return invasion_grid(resident, size, 1.0, shared), invasion_grid(variant, size, 1.0, shared)


def _rules(law: StepLaw, start: Floats, clock: tuple[Floats, Floats], **more: object) -> Rules:
    return Rules(
        jumps=law.chances,
        lowest=law.lowest,
        highest=law.highest,
        start=start,
        start_width=len(start),
        ages=clock[0],
        clock=clock[1],
        clock_points=len(clock[0]),
        **more,
    )


def _families(size: float, time_step: float) -> float:
    """With one more, pairs merge at the rate b/N although the number that survive a step is random."""
    return 2 * size / time_step + 1


def coarsest_spacing(
    near: Mutations,
    diffusion: float,
    sweep: float,
    time: float,
    least: float,
    fineness: float,
    bias: Callable[[float], float],
) -> float:
    """It resolves a `sweep`, and also 1/`time` unless the `bias` of a coarser one is small."""
    # Under weak selection, the classes resolve the spread that drift leaves.
    neutral = max(math.sqrt((near.moment(2) + 2 * diffusion) * time) / 2, near.typical)
    resolved = min(_SPACING / time, neutral or math.inf) / fineness
    spacing = (sweep or near.typical) / (_SITES_IN_EFFECT * fineness)
    while spacing > max(resolved, least) and bias(spacing) > _CHOSEN_BIAS / fineness**2:
        spacing /= 1.25
    return max(spacing, resolved, least)


def aligned(spacing: float, near: Mutations, diffusion: float) -> float:
    """The effects' own lattice if it is not much finer, or else one with the main effect on a site."""
    if not len(near.effects):
        return spacing
    own = Frame.of(Linear(), Tabulated(near.effects, near.rates), 0.0).lattice_spacing
    if own and own > spacing / 2 and not diffusion:
        return own
    main = abs(main_effect(near))
    return main / math.ceil(main / spacing) if main > spacing else spacing


def main_effect(mutations: Mutations) -> float:
    """One that carries much of the variance, or else 0."""
    shares = mutations.rates * mutations.effects**2
    return float(mutations.effects[shares.argmax()]) if shares.max(initial=0) > 0.3 * shares.sum() else 0.0


def lost_growth(carried: Mutations, time: float) -> float:
    """The rate of the costs that take an individual out of the race."""
    z = np.maximum(-carried.effects * time, 0)
    return float(carried.rates @ (-np.expm1(-z) - z * np.exp(-z)))


class _Adaptation:
    """Gains above `cut` sweep suddenly. A variant's `head_start` is one more sweep to make room for."""

    def __init__(
        self,
        model: Model,
        size: float,
        bearings: Bearings,
        fineness: float,
        cut: float,
        head_start: float = 0.0,
    ) -> None:
        self._model, self._bearings, self._fineness = model, bearings, fineness
        self._frame = Frame.of(model.growth, model.kernel, 0.0)
        self._size, self._time = size / model.offspring_variance, bearings.pair_time
        every, self._cut = Mutations.of(self._frame, [cut] if cut < math.inf else []), cut
        self._gain = every[every.effects <= cut].largest_gain(self._size, self._time)
        self._sweep = every[every.effects <= self._gain].sweeps(self._size).typical
        self._head_start = head_start
        self._cost = every.largest_cost(max(self._sweep, head_start), self._time)
        self._near = every[(every.effects >= -self._cost) & (every.effects <= self._gain)]
        purged = every[every.effects < -self._cost]
        self._sudden = SuddenSweeps.of(every[every.effects > cut], purged, self._size, bearings.variance)
        least = (self._gain + self._cost) / _MOST_REACH
        diffusion = self._frame.diffusion
        spacing = coarsest_spacing(
            self._near, diffusion, self._sweep, self._time, least, fineness, self._bias
        )
        self.spacing = aligned(spacing, self._near, diffusion)
        self.bias = self._bias(self.spacing) + self._sudden.bias

    def _is_fine(self, effects: Floats, spacing: float) -> np.ndarray:
        """Which effects a lattice leaves to the mean, because its spacing is above 1/T."""
        fine = (effects > -spacing * (1 - 1e-9)) & (effects * self._time < _NEARLY_NEUTRAL)
        return fine & (spacing * self._time > 1)

    def _fine_thinning(self, fine: Mutations, spacing: float) -> float:
        diffusion = self._frame.diffusion * (spacing * self._time > 1)
        return fine.thinning(self._time) + diffusion * self._time**3 / 3

    def _bias(self, spacing: float) -> float:
        if spacing * self._time <= 1:
            return 0.0
        near = self._near
        is_fine = self._is_fine(near.effects, spacing)
        gains = near[~is_fine & (near.effects > 0)]
        rounding = gains.rates @ (gains.effects * np.maximum(spacing - gains.effects, 0))
        fine = self._fine_thinning(near[is_fine], spacing)
        return _MEAN_FIELD_ERROR * fine + float(rounding) / (gains.moment(2) or 1)

    def _time_step(self, fastest_growth: float) -> float:
        bearings = self._bearings
        rates = (
            fastest_growth / _GROWTH_STEP,
            math.sqrt(bearings.variance) / _SPREAD_STEP,
            1 / (_PAIR_STEP * self._time),
            1 / (_DRIFT_STEP * self._size),
        )
        return 1 / (max(rates) * self._fineness)

    def grid(self, model: Model | None = None, step: float | None = None) -> Grid:
        """For another `model`, or with another `step`, on the same lattice."""
        model = model or self._model
        frame = self._frame if model is self._model else Frame.of(model.growth, model.kernel, 0.0)
        spacing, time, kernel, sudden = self.spacing, self._time, model.kernel, self._sudden
        sites = np.arange(-math.ceil(self._cost / spacing), math.ceil(self._gain / spacing) + 1)
        cuts = [self._cut] if sudden.rate else []
        every = Mutations.of(frame, [*spacing * sites, -self._cost, self._gain, *cuts])
        purged = every[every.effects < -self._cost]
        rare = every[(every.effects > self._gain) & (every.effects <= self._cut)]
        near = every[(every.effects >= -self._cost) & (every.effects <= self._gain)]
        is_fine = self._is_fine(near.effects, spacing)
        fine, carried = near[is_fine], near[~is_fine]
        fine_diffusion = frame.diffusion * (spacing * time > 1)
        rates = SiteRates.of(carried, frame.diffusion - fine_diffusion, spacing, time)

        # Costs that are too rare for the lattice need not be large, and those that are not may fix.
        weak, purged = purged[purged.effects * time > -1], purged[purged.effects * time <= -1]
        size = self._size * math.exp(purged.moment(-1) - self._fine_thinning(fine, spacing))
        # The share of mergers that are by drift. In the others, a sweep fixes whatever it finds.
        drift_share, scaled = min(time / size, 1), fine.effects * time
        passengers = Mutations(
            fine.effects, fine.rates * (drift_share * kimura(scaled) + (1 - drift_share) / (1 - scaled))
        )
        fixing = rare.fixing_among(purged, self._size), weak.fixing(time), purged.fixing(time), passengers

        loss = lost_growth(carried, time)
        fastest_growth = max(self._bearings.lead - loss, 0) + max(self._sweep, self._head_start)
        step = step or self._time_step(fastest_growth)
        families, half_growth = _families(size, step), spacing * step / 2
        law = StepLaw.of(rates, step, half_growth, least=RARE * step / (10 * time * families))
        start, tolerance = _balance(rates, law, families, size)
        ages, clock = purged.clock()
        rules = _rules(
            law,
            families * start,
            (ages / step, clock / step),
            families=families,
            gains=np.exp(np.minimum(half_growth * np.arange(MOST_SITES), 600)),
            half_growth=half_growth,
            half_loss=loss * step / 2,
            rests=int(tolerance > 0),
            rest_tolerance=tolerance,
            sweep_wait=sudden.rate and 1 / (sudden.rate * step),
            sweep_steps=sudden.duration / step,
            sweep_e_fold=sudden.e_fold / step,
        )
        unseen = sudden.speed + kernel._drift + rates.drift + 2 * fine_diffusion * time
        return Grid(
            rules,
            law,
            spacing,
            step,
            speed=unseen + sum(each.moment(1) for each in fixing),
            fastest_growth=max(fastest_growth, sudden.rate and 1 / sudden.e_fold),
            substitution_rate=sudden.substitution_rate + sum(each.moment(0) for each in fixing),
            mean_effect=kernel._drift + every.moment(1),
            carried_effect=carried.moment(1) - rates.drift,
            bias=self.bias,
            purged=purged,
            fine=fine,
            drift=kernel._drift + rates.drift,
        )


def _balance(rates: SiteRates, law: StepLaw, families: float, size: float) -> tuple[Floats, float]:
    """The first population. If it can rest in that state, also how near its best class must come to it."""
    clonal, ahead = np.ones(1), law.chances[1 - law.lowest :].sum()
    if families * (ahead + law.chances[: -law.lowest].sum()) < _RESTING_HAZARD:
        return clonal, 1.0
    costs = (rates.moves < 0) & (rates.rates > 0)
    if families * ahead >= _RESTING_HAZARD or rates.spread or not costs.any():
        return clonal, 0.0
    loads = np.where(costs, rates.rates / (rates.spacing * np.maximum(-rates.moves, 1)), 0)
    firmness = size * math.exp(-loads.sum()) * rates.spacing * -rates.moves[costs][-1]
    reach = math.ceil(-loads @ rates.moves + 6 * math.sqrt(loads @ rates.moves**2) + 2 * rates.moves[-1])
    if firmness < _FIRM_BALANCE or reach > MOST_SITES / 4:
        return clonal, 0.0
    shares = compound_poisson(np.pad(loads, reach - int(rates.moves[-1])))[: reach + 1]
    shares = shares[np.cumsum(shares) > min(1e-7, shares[-1] / 2)]
    return shares / shares.sum(), 0.003 + 1 / math.sqrt(firmness)


def invasion_grid(model: Model, size: float, fineness: float, shared: Model | None = None) -> Grid:
    """The spacing and the step are those of the `shared` model, if there is one."""
    scales, growth = Scales.at_size(shared or model, size), (shared or model).growth
    frame, scaled_size = scales.frame, size / model.offspring_variance
    back, ahead = scales.extent(tuned=False)
    step = min(_FRONT_STEP / growth._ceiling, _DRIFT_STEP * scaled_size) / fineness
    slope = scales.steepest
    spacing = _FRONT_SPACING / (slope * fineness)
    if frame.diffusion:
        # With this variance in a step, three sites have the fourth moment of a Gaussian.
        spacing = min(spacing, math.sqrt(6 * frame.diffusion * step))
    if frame.only_atoms and frame.lattice_spacing and frame.lattice_spacing > spacing / 2:
        spacing = frame.lattice_spacing
    reach = math.ceil((ahead - back) / spacing)
    if reach > MOST_SITES / 4:
        raise InputError(f"this front is {reach} classes wide, which is more than the simulator holds")
    frame, growth = Frame.of(model.growth, model.kernel, 0.0), model.growth
    every = Mutations.of(frame, spacing * np.arange(-reach, reach + 1))
    every = every[np.abs(every.effects) < reach * spacing]
    rates = SiteRates.of(every, frame.diffusion, spacing, min(slope, 1 / spacing))
    families = _families(scaled_size, step)
    law = StepLaw.of(rates, step, 0.0, least=RARE * step / (10 * scales.coalescence_time * families))
    points_per_site = 16
    x = (
        spacing
        / points_per_site
        * np.arange(-reach * points_per_site, reach * points_per_site + 1, dtype=float)
    )
    rate = averaged(growth, spacing, sharpen=False)(x)
    sites = spacing * np.arange(math.floor(back / spacing), math.ceil(scales.tip / spacing) + 1, dtype=float)
    start = scales.profile(sites)
    rules = _rules(
        law,
        start * families / (start @ np.interp(sites, x, rate / growth._ceiling)),
        _NO_MUTATIONS.clock(),
        families=families,
        gains=np.exp(rate * step / 2),
        weights=rate / growth._ceiling,
        points=len(x),
        points_per_site=points_per_site,
        back=-sites[0] / spacing,
        reserve=_RESERVE * families / (scaled_size * growth._ceiling),
    )
    bias = _SPARSE_BIAS * math.exp(-_SPARSE_DECAY * scaled_size * growth._ceiling)
    return Grid(rules, law, spacing, step, model.kernel._drift + rates.drift, growth._ceiling, bias=bias)
