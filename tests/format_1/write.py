"""Writes a small result of each kind: `python tests/format_1/write.py [NAME ...]`.

These files stand for those that users hold. Once released, none is ever rewritten, so without
names only the missing ones are written.
"""

import io
import sys
import warnings
from dataclasses import replace
from pathlib import Path

from scipy import stats

import tunedwaves as tw

DIFFUSION = tw.Model(kernel=tw.Diffusion(1))
STAIRCASE = tw.Model(kernel=tw.Staircase(1, 0.5))
EXPONENTIAL = tw.Model(kernel=tw.Exponential(3, 1))
OFF_LATTICE = tw.Model(kernel=tw.Tabulated([1, 0.5**0.5], [0.3, 0.1]))
MIXED = tw.Model(kernel=tw.Diffusion(1) + tw.Staircase(0.3, 2))
EVERY_KERNEL = tw.Model(
    growth=tw.Logistic(0.1, 2),
    kernel=tw.Diffusion(1)
    + tw.Drift(-0.1)
    + tw.Exponential(0.1, 0.3)
    + tw.Gamma(0.1, -0.3, 2)
    + tw.Tabulated([-0.5, 0.4], [0.1, 0.1])
    + tw.Density(lambda y: 0.1, (0, 1)),
    offspring_variance=1,
)
PUBLISHED = tw.Model(
    kernel=tw.Histogram([-1, -0.1, 0], [0.5, 1])
    + tw.Distribution(1, stats.uniform(0.2, 0.5))
    + tw.Staircase(0, 1)
)
FAR_COSTS = tw.Model(kernel=0.1 * tw.Gamma(1, shape=0.2, scale=-0.3) + tw.Staircase(0.002, -1))
PATCH = tw.Model(
    growth=tw.GrowthFunction(lambda x: 1 - x * x / 8), kernel=tw.Modulated(tw.Diffusion(1), ([0, 1], [1, 2]))
)
RECOMBINING = [
    tw.Model(kernel=tw.Staircase(0.03, -0.01), recombination=each, offspring_variance=1)
    for each in (tw.Crossover(0.05), tw.Outcrossing(0.01), tw.GeneConversion(0.1, 0.05))
]
ROUGH = {"rtol": 1e-2}
COARSE = {"rtol": 0.1, "degree": 6}
SHORT = {"seed": 1, "spacing": 0.5, "progress": False}

SAMPLES = {
    "wave_with_every_kernel": lambda: tw.solve(EVERY_KERNEL, speed=0.5, **ROUGH),
    "wave_with_published_kernels": lambda: tw.solve(PUBLISHED, speed=1, **ROUGH),
    "wave_with_far_costs": lambda: tw.solve(FAR_COSTS, mean_size=1e4, **ROUGH),
    "wave_order_2": lambda: tw.solve(DIFFUSION, speed=2, order=2, **ROUGH),
    "wave_with_density": lambda: tw.solve(EXPONENTIAL, speed=5, order=2, mesh=range(-14, 15, 2), **COARSE),
    "wave_with_kinks": lambda: tw.solve(MIXED, speed=1.5, order=2, mesh=range(-12, 9, 4), **COARSE),
    "prediction": lambda: tw.predict(tw.Model(kernel=tw.Staircase(1e-5, 0.01)), fixed_size=[10, 1e8]),
    "wave_with_scattered_ridges": lambda: tw.solve(
        OFF_LATTICE, speed=1.5, order=2, mesh=range(-8, 9, 2), **COARSE
    ),
    "spectrum": lambda: tw.spectrum(STAIRCASE, speed=1.5, count=2, **ROUGH),
    "sweep": lambda: tw.sweep(tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(1)), speed=[1, 3], **ROUGH),
    "refinement": lambda: tw.refine(DIFFUSION, speed=2, degrees=[4], **ROUGH),
    "transient": lambda: tw.transient(DIFFUSION, speed=2, control=abs, times=[0, 0.1], order=2, **ROUGH),
    "transient_with_tables": lambda: tw.transient(
        tw.Model(kernel=tw.read_effects(io.StringIO("effect (%)\n30\n50\n"), total_rate=2)),
        speed=1.5,
        control=tw.read_control(io.StringIO("time,control\n0,0\n0.1,-0.1\n")),
        times=[0, 0.1],
        **ROUGH,
    ),
    "diversity": lambda: tw.diversity(DIFFUSION, speed=2, times=[0, 0.1], **ROUGH),
    "simulation": lambda: tw.simulate(DIFFUSION, speed=2, replicates=4, duration=5, record_every=1, **SHORT),
    "fixation": lambda: tw.fixation(DIFFUSION, speed=2, starts=3, runs=4, **SHORT),
    "genealogies": lambda: tw.genealogies(STAIRCASE, fixed_size=100, samples=5, trees=3, progress=False),
    "wave_with_function": lambda: tw.solve(PATCH, speed=1, mean_size=50, **ROUGH),
    "wave_with_optimum": lambda: tw.solve(
        replace(DIFFUSION, growth=tw.Optimum(1, 2)), speed=1, mean_size=50, **ROUGH
    ),
    "wave_with_growth_table": lambda: tw.solve(
        replace(DIFFUSION, growth=tw.GrowthTable([-1, 0, 1], [0, 2, 0])), speed=1, **ROUGH
    ),
    "prediction_with_recombination": lambda: tw.predict(RECOMBINING, fixed_size=3000, method="theory"),
    "evolution": lambda: tw.evolve(
        tw.Model(kernel=tw.Staircase(1e-5, 0.02), epistasis=tw.DiminishingReturns(5)),
        dilution=tw.SerialDilution(1e6, 100),
        times=[100, 200],
        replicates=3,
    ),
    "inference": lambda: tw.infer(
        tw.Model(kernel=tw.Exponential(1e-6, 0.01)),
        [
            tw.Trajectories([100, 200], [[0.01, 0.03], [0, 0.02]], fixed_size=1e6, noise=0.005),
            tw.Measurement(fixed_size=1e6, speed=(1e-4, 3e-5)),
        ],
        free={"rate": (1e-7, 1e-4)},
        effort=0.1,
        progress=False,
    ),
    "validation": lambda: tw.validate(DIFFUSION, speed=2, replicates=4, duration=5, fixation_runs=0, **SHORT),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, compute in SAMPLES.items():
        path = Path(__file__).with_name(f"{name}.nc")
        if name in sys.argv[1:] or not (sys.argv[1:] or path.exists()):
            compute().save(path)
            print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")
