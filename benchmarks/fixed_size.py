"""Compares `predict` and the usual formulas with published simulations, none of which was fitted.

The figures are those of Ferrare and Good (2024), rounded, from github.com/bgoodlab/evolution_of_evolvability
at 4d75292: supply_effect_paper_85212_v.0.csv for the speeds, and r_mutationrate_852.0.csv for the mutator.
"""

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
    print("rate      simulated  error of:    predict  mean_size  Desai-Fisher   cutoff")
    for rate, simulated in zip(RATES, SPEEDS, strict=True):
        model = staircase(rate, 0.012)
        formulas = tw.speed_formulas(model, fixed_size=SIZE)
        found = [tw.predict(model, fixed_size=SIZE).speed, tw.solve(model, rtol=1e-3, mean_size=SIZE).speed]
        found += [formulas[name].speed for name in ("desai_fisher", "cutoff")]
        print(f"{rate:.2e}  {simulated:.3e}        ", *(f"{each / simulated - 1:+11.1%}" for each in found))


def mutators() -> None:
    resident = staircase(1e-5, 0.01)
    real, wave = tw.predict(resident, fixed_size=SIZE), tw.solve(resident, speed=RESIDENT_SPEED, order=2)
    print("\nmutator  simulated  ratio to it: predicted  its bar  order 2 at the simulated speed")
    for strength, simulated in zip(STRENGTHS, FIXATIONS, strict=True):
        mutator = staircase(1e-5 * strength, 0.01)
        odds, error = real.relative_fixation(mutator), real.relative_fixation_error(mutator)
        tuned = wave.relative_fixation(mutator) / simulated
        print(
            f"{strength:7.1f}  {simulated:9.4g}  {odds / simulated:22.2f}  {error / odds:7.0%}  {tuned:7.2f}"
        )


def main() -> None:
    speeds()
    mutators()
