"""Compares `fixed_size=` with published simulations, and with the simulator where sweeps are rare.

The figures are those of Ferrare and Good (2024), rounded, from github.com/bgoodlab/evolution_of_evolvability
at 4d75292: supply_effect_paper_85212_v.0.csv for the speeds, and r_mutationrate_852.0.csv for the mutator.
"""

import warnings

import numpy as np

import tunedwaves as tw

SIZE = 1e8
# Speeds at the effect 0.012, for 20 rates.
RATES = np.geomspace(1e-7, 1e-4, 20)
SPEEDS = 1e-5 * np.array(
    [
        *(2.065, 2.253, 2.463, 2.686, 2.936, 3.218, 3.521, 3.881, 4.261, 4.671),
        *(5.177, 5.728, 6.361, 7.094, 7.92, 8.897, 10, 11.26, 12.74, 14.51),
    ]
)
# N times the fixation probability of a mutator, among residents of rate 1e-5 and effect 0.01.
RESIDENT_SPEED = 4.952e-5
STRENGTHS = np.geomspace(1, 100, 10)
FIXATIONS = np.array([1.014, 6.164, 45.1, 222.2, 937.6, 3903, 1.138e04, 3.101e04, 7.428e04, 1.955e05])


def staircase(rate: float, effect: float) -> tw.Model:
    return tw.Model(kernel=tw.Staircase(rate, effect), offspring_variance=1)


def speeds() -> None:
    print("rate      simulated  error of: fixed_size  mean_size  Desai-Fisher   cutoff")
    for rate, simulated in zip(RATES, SPEEDS, strict=True):
        model = staircase(rate, 0.012)
        formulas = tw.speed_formulas(model, fixed_size=SIZE)
        found = [tw.solve(model, rtol=1e-3, **{target: SIZE}).speed for target in ("fixed_size", "mean_size")]
        found += [formulas[name].speed for name in ("desai_fisher", "cutoff")]
        print(f"{rate:.2e}  {simulated:.3e}        ", *(f"{each / simulated - 1:+11.1%}" for each in found))


def mutators() -> None:
    resident = staircase(1e-5, 0.01)
    waves = tw.solve(resident, fixed_size=SIZE, rtol=1e-4), tw.solve(resident, speed=RESIDENT_SPEED, order=2)
    print("\nmutator  simulated  ratio to it: at the fixed size  at the simulated speed")
    for strength, simulated in zip(STRENGTHS, FIXATIONS, strict=True):
        ratios = (wave.relative_fixation(staircase(1e-5 * strength, 0.01)) / simulated for wave in waves)
        print(f"{strength:7.1f}  {simulated:9.4g}       ", *(f"{each:23.2f}" for each in ratios))


def rare_sweeps() -> None:
    print("\nNU      simulated        error of fixed_size  size_cv2  warned")
    model = staircase(1e-6, 0.01)
    for size in (1e4, 3e4, 1e5, 3e5, 1e6):
        with warnings.catch_warnings(action="ignore", category=tw.ModelWarning):
            wave = tw.solve(model, fixed_size=size, rtol=1e-3)
        run = tw.simulate(model, fixed_size=size, seed=1)
        print(
            f"{size * 1e-6:<6g}  {run.speed:.3e} ± {run.errors['speed'] / run.speed:4.1%}"
            f"{wave.speed / run.speed - 1:+20.1%}  {wave.size_cv2:8.2f}  {len(wave.notes) > 1}"
        )


def main() -> None:
    speeds()
    mutators()
    rare_sweeps()
