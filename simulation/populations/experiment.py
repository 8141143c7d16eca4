"""Follows replicate populations from their first day. `experiment.c` explains the records.

Each replicate has its own random numbers, so it does not depend on who runs it, nor on the others.
"""

import ctypes
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.model import Model
from tunedwaves.simulation.mutations import RARE
from tunedwaves.simulation.populations.classes import Classes
from tunedwaves.simulation.populations.engine import MOST_SITES, normals
from tunedwaves.simulation.populations.grid import lost_growth
from tunedwaves.simulation.populations.library import Record, compiled, fields
from tunedwaves.simulation.populations.protocol import Protocol
from tunedwaves.simulation.populations.steps import StepLaw

_NEEDS_LAW, _NEEDS_SITES, _PAUSED = 5, 6, 7
_LEVELS, _ROWS, _BLOCK, _LEAST_STEPS = 64, 2048, 16, 32
# The longest step: times the fastest growth rate, times the spread in fitness, and times the largest gain.
_GROWTH_STEP, _SPREAD_STEP, _GAIN_STEP = 0.7, 0.3, 3.0
# In Wright-Fisher generations a lead a establishes with the chance 2a/(1 + 5a/6). That is not applied to
# effects above the second number, which can only be in scaled units.
_WRIGHT_FISHER_LAG, _SCALED_EFFECT = 5 / 6, 0.5
# Below this size, the drift of Wright-Fisher generations is worth a warning.
_FEW = 10
# The levels below the first step, which a bottleneck may need.
_SHORTER_LEVELS = 30
# Below this transfer, as in the loops, early mutants count in the mean. That errs by about the second number
# times a gain's growth in one cycle. Above the third such growth, they take over a culture by themselves.
_SMALL_TRANSFER, _EARLY_MUTANTS, _STRONG_CYCLE = 50, 0.2, 3.0
# The most that such mutants may add to a culture in their first cycle, in the mean.
_MOST_NEW = 0.1
_TOO_STRONG = (
    "these gains take over a culture within the cycle in which they arise, which evolve cannot follow. "
    "An effect is per generation, not per cycle. If that is meant, give the sizes in a cycle as fixed_size"
)
# Sites share their mutations as long as gains shrink by less than this, as a logarithm.
_ROW_WIDTH = 0.05
# The loops hand back after this many updates, which take a fraction of a second.
UPDATES_PER_PAUSE = 2e7


class _Law(Record):
    _fields_ = fields("*chances *made #lowest #highest drift loss sweep gain thinning silent")


class _Plan(Record):
    _fields_ = fields(
        "spacing unit first_step growth_step spread_step gain_step *fitness #sites row_origin "
        "rows_per_fitness *laws *start #start_width bottleneck log_factor lag *knots *drift #knot_count "
        "least_drift *times *normals #time_count #seed #replicate #end #running #wanted pause time *means "
        "*counts"
    )


def loops() -> tuple[ctypes.CDLL, ctypes.c_void_p]:
    """The compiled library, and memory for one population."""
    library = compiled(Path(__file__).with_name("experiment.c"))
    return library, np.zeros(library.culture_bytes() // 8 + 1).ctypes.data_as(ctypes.c_void_p)


def key_of(seed: int) -> int:
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]) >> 1


class Experiment:
    """For a model of adaptation. `size` is as for `Protocol.of`, and `start` holds fitnesses and shares.

    The `times` rise, and with serial dilution they are those of transfers. A `fineness` above 1 divides the
    errors of the step and of the spacing by about its square.
    """

    def __init__(
        self,
        model: Model,
        size: Any,
        times: Floats,
        start: tuple[Floats, Floats] | None = None,
        fineness: float = 1.0,
    ) -> None:
        self.times, (founders, shares) = np.asarray(times, dtype=float), start or (np.zeros(1), np.ones(1))
        self.protocol = protocol = Protocol.of(size, model.offspring_variance, self.times[-1])
        self.classes = classes = Classes(model, protocol, self.times[-1], founders, fineness)
        self.first_fitness, fineness = float(founders @ shares), fineness / classes.slack
        fastest_growth, self._laws = classes.sweep + float(np.ptp(founders)), dict[int, _Law]()
        haste = max(fastest_growth / _GROWTH_STEP * fineness, classes.gain / _GAIN_STEP * fineness)
        first_step = 1 / max(_LEAST_STEPS / self.times[self.times > 0][0], haste)
        sites = classes.site_of(founders - classes.origin)
        width = 1 - math.floor(sites.min() + 1e-9)
        below, part = np.divmod(np.maximum(sites + width - 1, 0), 1)
        start_shares = np.bincount(
            np.append(below, below + 1).astype(int), np.append(shares * (1 - part), shares * part)
        )[:width]
        dilution, rows = protocol.dilution, classes.strength / _ROW_WIDTH
        # The founder stands in the middle of a row. Far below it, and far above, all sites are alike.
        rows_below = min(math.ceil((classes.origin + classes.gain) * rows), _ROWS // 2)
        self._in_generations = (
            model.offspring_variance == 1
            and 0 < classes.typical < _SCALED_EFFECT
            and bool(model.kernel._jumps)
        )
        self._plan = _Plan(
            spacing=classes.spacing,
            unit=dilution.generations if dilution else first_step / 2**_SHORTER_LEVELS,
            first_step=first_step,
            growth_step=_GROWTH_STEP / fineness,
            spread_step=_SPREAD_STEP / fineness,
            gain_step=_GAIN_STEP / fineness,
            row_origin=-(rows_below + 0.5) / (rows or 1),
            rows_per_fitness=rows,
            laws=np.zeros(_LEVELS * _ROWS, np.uintp),
            start=start_shares / start_shares.sum(),
            start_width=width,
            bottleneck=dilution.bottleneck if dilution else 0,
            log_factor=math.log(dilution.factor) if dilution else 0,
            lag=dilution._lag if dilution else _WRIGHT_FISHER_LAG * self._in_generations,
            knots=protocol.knots,
            drift=protocol.drift,
            knot_count=len(protocol.knots),
            least_drift=1 / protocol.largest,
            times=self.times,
            normals=normals(),
            time_count=len(self.times),
            pause=UPDATES_PER_PAUSE,
        )
        self._library, self._culture = loops()

    def doubts(self, fitness: float) -> list[tuple[float, str]]:
        """About the relative error from each approximation, and its cause, up to this mean fitness."""
        bias = self.classes.bias + self.classes.late_bias(fitness)
        found = [(min(bias, 1), "The effects span more scales than one lattice holds.")]
        if dilution := self.protocol.dilution:
            growth = self.classes.leading * dilution.generations
            early = _EARLY_MUTANTS * growth * (dilution.bottleneck < _SMALL_TRANSFER)
            found += [
                (min(early, 1), "With so few transferred, the luck of early mutants in a cycle is left out."),
                (_EARLY_MUTANTS * (growth / _STRONG_CYCLE - 1), "Gains sweep within a cycle or two."),
            ]
        elif self._in_generations and self.protocol.smallest < _FEW:
            found.append(
                (
                    0.5 / self.protocol.smallest,
                    "Time is continuous here, and so few drift faster in whole generations.",
                )
            )
        return found

    def _law(self, level: int, row: int) -> _Law:
        classes, plan, site = self.classes, self._plan, 0
        if classes.strength:
            site = round(
                float(classes.site_of(np.array(plan.row_origin + (row + 0.5) / plan.rows_per_fitness)))
            )
        rates, carried, drift = classes.moves_from(site)
        step, scale = plan.unit * 2.0**level, rates.spacing / classes.spacing
        least = RARE * step / (10 * self.times[-1] * (2 * self.protocol.largest / step + 1))
        if plan.bottleneck and not level:
            # Within a cycle no mutant is lost, so gains count by their mean growth, as costs always do.
            effects = classes.fitness_of(site + rates.moves.astype(int)) - classes.fitness_of(site)
            z = np.clip(effects * step / 2, 1e-9, 300)
            rates = replace(rates, rates=rates.rates * np.sinh(z) / z, counts=rates.counts * np.sinh(z) / z)
            if step * rates.rates @ np.where(z > _STRONG_CYCLE / 2, np.exp(z), 0) > _MOST_NEW:
                raise InputError(_TOO_STRONG)
        law = StepLaw.of(rates, step, rates.spacing * step / 2, least)
        purged = classes.costs[classes.costs.effects < -classes.window(np.array(classes.fitness_of(site)))]
        return _Law(
            chances=np.pad(law.chances, _BLOCK),
            made=np.pad(law.chances * law.mutations, _BLOCK),
            lowest=law.lowest,
            highest=law.highest,
            drift=drift,
            loss=lost_growth(carried, classes.time / scale),
            sweep=classes.sweep * scale,
            gain=max(carried.effects.max(initial=0), 0),
            silent=max(rates.counts[rates.moves == 0].sum() * step, 0),
            thinning=math.exp(-purged.moment(-1)),
        )

    def run(self, seed: int, replicates: range, report: Callable[[float], object] | None = None) -> Floats:
        """The mean fitness and the mean number of mutations, each as [replicate, time].

        Now and then, `report` is told how many replicates have been done since its last call.
        """
        plan, classes, found = self._plan, self.classes, np.empty((2, len(replicates), len(self.times)))
        plan.seed, plan.replicate, plan.end, plan.running = key_of(seed), replicates.start, replicates.stop, 0
        plan.means, plan.counts = found[0].ctypes.data, found[1].ctypes.data
        told, status = float(replicates.start), _PAUSED
        while status:
            plan.fitness, plan.sites = classes.fitness.ctypes.data, len(classes.fitness)
            status = self._library.evolve(ctypes.byref(plan), self._culture)
            if status == _NEEDS_LAW:
                self._laws[plan.wanted] = self._law(*divmod(plan.wanted, _ROWS))
                plan.arrays["laws"][plan.wanted] = ctypes.addressof(self._laws[plan.wanted])
            elif status == _NEEDS_SITES:
                classes.extend()
            elif status and status != _PAUSED:
                raise ConvergenceError(f"the population has spread over more than {MOST_SITES} classes")
            elif report:
                done = plan.replicate + plan.running * plan.time / self.times[-1]
                report(done - told)
                told = done
        self._add_purged(found, seed, replicates)
        found[0] += classes.origin
        return found

    def _add_purged(self, found: Floats, seed: int, replicates: range) -> None:
        """The carriers of a large cost rise to μ/|y| of the population, as a branching process."""
        costs, dilution = self.classes.costs, self.protocol.dilution
        beyond = np.searchsorted(costs.effects, -self.classes.window(found[0]))
        if not beyond.any():
            return
        y, rates = -costs.effects[: beyond.max()], costs.rates[: beyond.max()]
        risen, columns = -np.expm1(-np.outer(self.times, y)), np.arange(len(self.times))
        # Just after a transfer, the noise of sampling has had no time to decay.
        z = 2 * y * (dilution.generations if dilution else 1e-300)
        loads, counts, noises = (
            np.pad(np.cumsum(rates * each, axis=1), ((0, 0), (1, 0)))[columns, beyond]
            for each in (risen, risen / y, risen**2 * z / -np.expm1(-z))
        )
        shapes = 2 * loads**2 / (noises * self.protocol.drift_rate(self.times) + 1e-300) + 1e-300
        for row, (index, shape) in enumerate(zip(replicates, shapes, strict=True)):
            factor = np.random.default_rng([seed, index]).gamma(shape) / shape
            found[:, row] += factor * np.array([-loads[row], counts[row]])
