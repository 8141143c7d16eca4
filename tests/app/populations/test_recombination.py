"""Populations that recombine, against exact limits, published formulas and simulations of whole genomes."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves._cli.main import main

COSTS, GAINS = tw.Staircase(0.03, -0.01), tw.Staircase(1e-3, 0.005)
BOTH = tw.Exponential(5e-4, 0.003) + tw.Gamma(0.02, -0.01, 0.3)
KINDS = tw.Crossover(0.02), tw.Outcrossing(0.005), tw.GeneConversion(0.05, 0.05)
NAMES = "speed", "fitness_variance", "substitution_rate", "pair_time"

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")


def model(kernel, recombination=None):
    return tw.Model(kernel=kernel, recombination=recombination, offspring_variance=1)


def by_theory(kernel, recombination, size, **more):
    return tw.predict(model(kernel, recombination), fixed_size=size, method="theory", **more)


@pytest.mark.parametrize("kernel", [COSTS, GAINS, BOTH, tw.Diffusion(1e-9) + tw.Drift(-1e-5)])
@pytest.mark.parametrize("slight", [tw.Crossover(1e-11), tw.Outcrossing(0), tw.GeneConversion(1e-10, 0.1)])
def test_as_recombination_vanishes_the_answer_is_the_asexual_one(kernel, slight):
    asexual, found = by_theory(kernel, None, 3000), by_theory(kernel, slight, 3000)
    for name in asexual.errors.keys() & NAMES:
        assert getattr(found, name) == pytest.approx(getattr(asexual, name), rel=2e-3)
    assert found.block_length == pytest.approx(1, abs=1e-6)


def test_on_a_long_map_sites_are_independent_and_fix_at_kimuras_rates():
    effects, rates, size = np.array([-0.01, -2e-4, 1e-4, 0.01]), np.array([0.02, 0.02, 1e-3, 1e-4]), 1e4
    found = by_theory(tw.Tabulated(effects, rates), tw.Crossover(1e5), size)
    fluxes = rates * 2 * size * effects / -np.expm1(-2 * size * effects)
    assert [found.speed, found.substitution_rate] == pytest.approx([fluxes @ effects, fluxes.sum()], rel=2e-3)
    assert found.relative_diversity == pytest.approx(1, abs=2e-3)


def test_unlinked_sweeps_add_only_robertsons_drift_at_any_size():
    found = by_theory(tw.Staircase(1e-7, 0.01), tw.Outcrossing(1), 1e8)
    assert -math.log(found.relative_diversity) == pytest.approx(4 * found.fitness_variance, rel=0.1)


def test_diploids_have_the_background_selection_of_hudson_and_kaplan():
    """Genetics 141:1605 (1995): in the middle of a map, B = exp(−U/(2hs + R)) for the diploid rate U."""
    diploids, rate, h, s, centimorgans = 500_000, 0.04, 0.25, 0.02, 5
    found = by_theory(tw.Staircase(rate / 2, -h * s), tw.Crossover(centimorgans / 100), 2 * diploids)
    middle, end = found.pair_time_at([0.5, 1]) / (2 * diploids)
    assert middle == pytest.approx(math.exp(-rate / (2 * h * s + centimorgans / 100)), rel=0.005)
    assert end == pytest.approx(math.exp(-rate / 2 / (h * s + centimorgans / 100)), rel=0.005)
    assert found.pair_time_at(np.linspace(0, 1, 2001)).mean() == pytest.approx(found.pair_time, rel=1e-3)


def test_diploids_have_the_diversity_that_slim_finds():
    """benchmarks/recombining_rivals.py: 20 kb of a fly, as 600 diploids in SLiM 5.2, gave 0.866 ± 0.010."""
    found = by_theory(tw.Gamma(2.4e-5, -0.5 * 811 / 2.66e6, 0.347), tw.Crossover(0.02 / 100), 2 * 1.33e6)
    assert found.relative_diversity == pytest.approx(0.866, abs=0.03)


@pytest.mark.parametrize("supply", [0.02, 0.1, 0.3])
def test_sweeps_interfere_as_weissman_and_barton_found(supply):
    """PLoS Genetics 8:e1002740 (2012): Λ = Λ₀/(1 + 2Λ₀/R), where `supply` is Λ₀/R."""
    found = by_theory(tw.Staircase(supply / 200, 0.01), tw.Crossover(1), 1e4)
    assert found.substitution_rate == pytest.approx(supply / (1 + 2 * supply), rel=0.06)


@pytest.mark.parametrize("kernel", [GAINS, BOTH])
def test_the_answer_is_smooth_in_the_rate_of_recombination(kernel):
    found = by_theory(kernel, KINDS[0], 5000, vary={"map_length": 0.02 * 1.01 ** np.arange(7)})
    for values in found.speed, found.pair_time:
        slopes = np.diff(np.log(values))
        assert slopes.min() > 0 and np.abs(np.diff(slopes)).max() < 0.05 * slopes.mean()


def test_only_the_products_with_the_size_matter():
    small = by_theory(tw.Exponential(1e-3, 0.003), tw.Crossover(0.03), 4000)
    large = tw.Model(
        kernel=tw.Exponential(1e-6, 3e-6), recombination=tw.Crossover(3e-5), offspring_variance=3
    )
    found = tw.predict(large, fixed_size=1.2e7, method="theory")
    assert [found.relative_diversity, 1e6 * found.speed] == pytest.approx(
        [small.relative_diversity, small.speed], rel=1e-3
    )


@pytest.mark.parametrize(
    "kernel, recombination, size",
    [
        (COSTS, KINDS[1], 1000),
        (tw.Diffusion(3e-8), KINDS[0], 1000),
        (tw.Staircase(3e-3, 0.01), KINDS[2], 1000),
    ],
)
def test_theory_and_simulation_agree_within_their_bars(kernel, recombination, size):
    theory = by_theory(kernel, recombination, size)
    run = tw.predict(model(kernel, recombination), fixed_size=size, method="simulation", max_updates=4e7)
    assert run.method == "simulation" and run.errors["pair_time"] < 0.12 * run.pair_time
    for name in run.errors.keys() & NAMES:
        gap = abs(getattr(theory, name) - getattr(run, name))
        assert gap < 1.5 * math.hypot(theory.errors[name], run.errors[name]), name


def test_outside_the_tested_range_the_bars_widen_with_a_warning():
    near = by_theory(GAINS, tw.Crossover(0.02), 1e4)
    with pytest.warns(tw.AccuracyWarning, match="was tested for"):
        far = tw.predict(model(tw.Staircase(1e-8, 0.005), tw.Crossover(0.02)), fixed_size=1e9)
    assert far.method == "theory"
    assert far.errors["speed"] / far.speed > 3 * near.errors["speed"] / near.speed


def test_what_cannot_take_recombination_refuses_it():
    sexual = model(GAINS, KINDS[0])
    found = tw.predict(sexual, fixed_size=1e3, method="theory")
    for call in (
        lambda: tw.solve(sexual, fixed_size=1e4),
        lambda: tw.spectrum(sexual, speed=1e-4),
        lambda: tw.evolve(sexual, fixed_size=1e4, times=[10]),
        lambda: found.relative_fixation(0.01),
        lambda: tw.predict(replace(sexual, growth=tw.Step(0.1)), fixed_size=1e4),
    ):
        with pytest.raises(tw.InputError, match="recombin"):
            call()
    with pytest.raises(tw.InputError, match="from 0 to 1"):
        found.pair_time_at(1.5)


def test_the_command_varies_the_map_and_saves_the_profile(tmp_path, capsys):
    words = (
        "--kernel staircase:rate=0.03,effect=-0.01 --recombination crossover:map_length=0.1 --fixed-size 2e4"
    )
    files = ["--out", str(tmp_path / "b.nc"), "--plot", str(tmp_path / "b.png")]
    assert not main(["predict", *words.split(), "--vary", "map_length=0,0.01,0.1", "--json", *files])
    printed, saved = json.loads(capsys.readouterr().out), tw.load(tmp_path / "b.nc")
    assert printed["relative_diversity"] == pytest.approx(saved.pair_time / 1e4)
    assert printed["block_length"][0] == 1 and (np.diff(printed["block_length"]) < 0).all()
    end, middle = saved.pair_time_at([0, 0.5]).T
    assert end[0] == middle[0] and (end[1:] > middle[1:]).all()


@pytest.mark.parametrize("recombination", KINDS)
def test_whole_genomes_without_selection_have_kingmans_trees_at_each_site(recombination):
    found = tw.genealogies(model(tw.Staircase(0, 0), recombination), fixed_size=2000, samples=5, trees=48)
    right, errors = 4000 / np.arange(1, 5), found.errors
    assert (np.abs(found.branch_lengths - right) < 4 * errors["branch_lengths"] + 0.01 * right).all()
    assert abs(found.ancestor_time - 3200) < 4 * errors["ancestor_time"] < 600
    kept = [each.diversity(mode="branch") / 2 for each in found.tree_sequences()]
    assert abs(np.mean(kept) - 2000) < 4 * np.std(kept) / len(kept) ** 0.5
    assert any("not trees along" in note for note in found.notes)


def test_sweeps_with_crossovers_have_the_spectrum_of_a_wright_fisher_population():
    """An independent program with 512 loci and no rescaling gave these lengths, within 2% to 6%."""
    found = tw.genealogies(
        model(tw.Staircase(1.5e-5, 0.013), tw.Crossover(0.0022)), fixed_size=2800, trees=160
    )
    assert np.add.reduceat(found.branch_lengths, [0, 1, 3]) == pytest.approx([4312, 2566, 2758], rel=0.15)


def test_a_population_too_large_to_rescale_gets_the_trees_of_its_block():
    large = model(tw.Staircase(1e-6, 0.01), tw.Crossover(0.1))
    with pytest.warns(tw.AccuracyWarning) as caught:
        found = tw.genealogies(large, fixed_size=1e8, samples=6, trees=32)
        predicted = tw.predict(large, fixed_size=1e8)
    assert any("asexual block" in str(each.message) for each in caught)
    assert [found.pair_time, found.speed] == pytest.approx([predicted.pair_time, predicted.speed])
    kept = [each.diversity(mode="branch") / 2 for each in found.tree_sequences()]
    assert np.mean(kept) == pytest.approx(found.pair_time, rel=1e-3)


def test_a_vcf_has_the_diversity_of_its_tree(tmp_path):
    found = tw.genealogies(model(COSTS, KINDS[0]), fixed_size=300, samples=8, trees=2, neutral_rate=2)
    found.export(tmp_path / "sample{}.vcf")
    for index, tree in enumerate(found.tree_sequences()):
        lines = (tmp_path / f"sample{index}.vcf").read_text().splitlines()
        rows = [line.split("\t") for line in lines if line[0] != "#"]
        counts = np.array([row[9:] for row in rows], int).sum(axis=1)
        assert len({row[1] for row in rows}) == len(rows)
        assert counts @ (8 - counts) / 28 == pytest.approx(2 * tree.diversity(mode="branch"), rel=0.15)
    with pytest.raises(tw.InputError, match="sequence_length"):
        replace(found, sequence_length=10).export(tmp_path / "short.vcf")
