"""Genealogies, against exact results, tskit's own statistics, and a population of individuals."""

import json
import math
import signal
import sys
import tracemalloc

import msprime
import numpy as np
import pytest
import ranks
import tskit

import tunedwaves as tw
from tunedwaves._cli.main import main
from tunedwaves._populations.genealogies import spectra
from tunedwaves.simulation.populations import grid


def wright_fisher(kernel):
    return tw.Model(kernel=kernel, offspring_variance=1)


NEUTRAL, WAVE = tw.Model(kernel=tw.Staircase(0, 0)), wright_fisher(tw.Staircase(1e-4, 0.01))


@pytest.fixture(scope="module")
def wave():
    return tw.genealogies(WAVE, fixed_size=1e5, samples=12, trees=70, seed=3, neutral_rate=0.01)


def assert_within_errors(values, errors, right, slack=0.0):
    assert (np.abs(values - right) < 4 * errors + slack * right).all()


@pytest.mark.parametrize("size, samples", [(10, 2), (10, 10), (1e12, 30)])
def test_without_selection_the_branch_lengths_are_kingmans(size, samples):
    found, time = tw.genealogies(NEUTRAL, fixed_size=size, samples=samples, rtol=0.01), size / 2
    assert_within_errors(
        found.branch_lengths, found.errors["branch_lengths"], 2 * time / np.arange(1, samples)
    )
    assert_within_errors(found.ancestor_time, found.errors["ancestor_time"], 2 * time * (1 - 1 / samples))
    assert found.errors["pair_time"] < 0.01 * found.pair_time
    if samples > 3:
        assert abs(found.tajimas_d) < 4 * found.errors["tajimas_d"]


@pytest.mark.parametrize("kernel", [tw.Drift(0), tw.Diffusion(1e-24)])
def test_a_large_sample_has_the_singletons_of_many_mergers_in_one_step(kernel):
    found = tw.genealogies(wright_fisher(kernel), fixed_size=1e6, samples=10_000, trees=64, keep=1)
    assert_within_errors(
        found.branch_lengths[:4], found.errors["branch_lengths"][:4], 2e6 / np.arange(1, 5), 0.01
    )
    assert next(found.tree_sequences()).first().num_roots == 1


def branch_lengths_of_individuals(size, rate, effect, samples, generations, random):
    """Trees from the pedigree of a Wright-Fisher population, one every 20 generations."""
    fitness, pedigree, trees = np.zeros(size), [], []
    for generation in range(generations):
        weights = np.cumsum(np.exp(fitness - fitness.max()))
        pedigree.append(np.searchsorted(weights, weights[-1] * np.sort(random.random(size))))
        fitness = fitness[pedigree[-1]] + effect * random.poisson(rate, size)
        if generation > 1500 and generation % 20 == 0:
            lineages, lengths = dict.fromkeys(random.choice(size, samples, False).tolist(), 1), [0] * samples
            for parents in reversed(pedigree):
                earlier = {}
                for individual, leaves in lineages.items():
                    lengths[leaves - 1] += 1
                    earlier[parents[individual]] = earlier.get(parents[individual], 0) + leaves
                if len(lineages := earlier) == 1:
                    break
            trees.append(lengths[:-1])
    return np.array(trees)


def test_a_ratchet_has_the_trees_of_a_population_of_individuals():
    trees = branch_lengths_of_individuals(400, 0.1, -0.015, 6, 30_000, np.random.default_rng(1))
    blocks = np.array([block.mean(axis=0) for block in np.array_split(trees, 30)])
    found = tw.genealogies(wright_fisher(tw.Staircase(0.1, -0.015)), fixed_size=400, samples=6)
    errors = np.hypot(blocks.std(axis=0, ddof=1) / math.sqrt(30), found.errors["branch_lengths"])
    assert_within_errors(found.branch_lengths, errors, blocks.mean(axis=0))
    assert found.pair_time < 200


def test_the_errors_allow_for_trees_that_share_a_history():
    runs = [tw.genealogies(WAVE, fixed_size=1e4, samples=5, rtol=0.1, seed=seed) for seed in range(40)]
    for name in "pair_time", "branch_lengths", "tajimas_d":
        spread = np.std([getattr(run, name) for run in runs], axis=0, ddof=1)
        assert spread == pytest.approx(np.mean([run.errors[name] for run in runs], axis=0), rel=0.4)


@pytest.mark.parametrize("kernel", [tw.Staircase(1e-4, 0.01), tw.Gamma(0.1, mean=-0.0131, shape=0.186)])
def test_the_pair_time_is_that_which_theory_predicts(kernel):
    model = wright_fisher(kernel)
    found = tw.genealogies(model, fixed_size=1e5, samples=2)
    predicted = tw.predict(model, fixed_size=1e5, method="theory")
    gap = abs(found.pair_time - predicted.pair_time)
    assert gap < predicted.errors["pair_time"] + 3 * found.errors["pair_time"] < 0.2 * found.pair_time


def test_sudden_sweeps_give_the_trees_of_sweeps_on_the_lattice(monkeypatch):
    model, options = wright_fisher(tw.Staircase(1e-8, 0.01)), {"fixed_size": 1e6, "samples": 6}
    resolved, adaptation = tw.genealogies(model, **options, rtol=0.05), grid._Adaptation
    monkeypatch.setattr(grid, "_Adaptation", lambda *given: adaptation(*given[:-1], cut=0.005))
    with pytest.warns(tw.AccuracyWarning, match="approximated"):
        sudden = tw.genealogies(model, **options, trees=100_000, keep=50)
    errors = np.hypot(sudden.errors["branch_lengths"], resolved.errors["branch_lengths"])
    assert_within_errors(sudden.branch_lengths, errors, resolved.branch_lengths, 0.05)
    assert all(each.first().num_roots == 1 for each in sudden.tree_sequences())


def test_frequent_costs_get_the_size_that_discrete_generations_would_have():
    found = tw.genealogies(wright_fisher(tw.Staircase(0.2, -0.5)), fixed_size=1000, trees=16)
    # The shares of the class without costs, with discrete generations and without.
    discrete, continuous = math.exp(-0.2 / (1 - math.exp(-0.5))), math.exp(-0.2 / 0.5)
    assert f"fixed_size={1000 * discrete / continuous:.3g}" in found.notes[-1]


def test_tskit_finds_the_same_means(wave):
    sequences = list(wave.tree_sequences())
    assert len(sequences) == wave.trees == 70
    assert np.mean([each.diversity(mode="branch") for each in sequences]) == pytest.approx(2 * wave.pair_time)
    assert np.mean([each.max_root_time for each in sequences]) == pytest.approx(wave.ancestor_time)
    for folded in False, True:
        found = [each.allele_frequency_spectrum(mode="branch", polarised=not folded) for each in sequences]
        ours = wave.site_frequencies(1, folded=folded)
        assert ours == pytest.approx(np.mean(found, axis=0)[1 : len(ours) + 1])


def test_msprime_mutates_a_tree_and_gives_the_same_tajimas_d():
    one = tw.genealogies(WAVE, fixed_size=1e5, samples=30, trees=1, neutral_rate=3)
    sequence = next(one.tree_sequences())
    mutated = msprime.sim_mutations(sequence, rate=3, discrete_genome=False, random_seed=1)
    assert mutated.Tajimas_D() == pytest.approx(one.tajimas_d, abs=0.03)
    assert mutated.diversity() == pytest.approx(one.diversity(3), rel=0.05)
    assert sequence.time_units == "generations"
    record = json.loads(sequence.provenance(0).record)
    tskit.validate_provenance(record)
    assert record["parameters"]["seed"] == 0


@pytest.mark.parametrize("kernel", [tw.Staircase(1e-3, 0.01), tw.Staircase(0.1, -0.1)])
def test_the_samples_have_the_variance_in_fitness_of_the_population(kernel):
    found = tw.genealogies(wright_fisher(kernel), fixed_size=1e5, trees=300)
    fitness = [each.node(u).metadata["fitness"] for each in found.tree_sequences() for u in each.samples()]
    assert np.var(fitness) == pytest.approx(found.fitness_variance, rel=0.12)
    assert abs(np.mean(fitness)) < 0.06 * np.std(fitness)


def test_the_limit_of_fast_waves_is_that_of_its_chain_of_mergers():
    # Of three lineages, all merge at the rate 1/2, and some pair at the rate 3/2.
    assert spectra.bolthausen_sznitman(3) == pytest.approx([3 / 2 + 3 / 4, 3 / 4])
    assert spectra.bolthausen_sznitman(200) @ [k * (200 - k) for k in range(1, 200)] == pytest.approx(
        200 * 199
    )


def test_the_command_writes_every_format(wave, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = (
        "genealogies --kernel staircase:rate=1e-4,effect=0.01 --offspring-variance 1 --fixed-size 1e5 --json "
        "--samples 12 --trees 70 --keep 2 --seed 3 --neutral-rate 0.01 --sequence-length 1e4 --out a.nc "
        "--export a.trees --export b{}.trees --export a.fs --export a.csv --plot a.png"
    )
    assert not main(line.split())
    assert json.loads(capsys.readouterr().out)["branch_lengths"] == wave.branch_lengths.tolist()
    saved = list(tw.load("a.nc").tree_sequences())
    for name, tree in ("a", 0), ("b0", 0), ("b1", 1):
        assert tskit.load(f"{name}.trees").equals(saved[tree], ignore_timestamps=True)
    assert saved[0].sequence_length == 1e4
    _, shape, counts, mask = (tmp_path / "a.fs").read_text().splitlines()
    assert (shape, mask.replace(" ", "")) == ("13 unfolded", "1000000000001")
    assert list(map(float, counts.split())) == [0, *wave.site_frequencies(0.01), 0]
    assert main([*line.split(), "--export", "a.bp"]) == 2


@pytest.mark.parametrize(
    "options, message",
    [
        ({"samples": 1}, "samples must be"),
        ({"samples": 101}, "cannot be drawn"),
        ({"trees": 5, "rtol": 0.1}, "not both"),
        ({"trees": 5, "keep": 6}, "keep must be"),
        ({"trees": 1e11}, "raise max_updates"),
        ({"neutral_rate": -1}, "neutral_rate"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(tw.InputError, match=message):
        tw.genealogies(WAVE, fixed_size=100, **options)


def test_a_run_that_is_cut_short_says_so_and_can_go_on(tmp_path):
    options = {"fixed_size": 1e4, "samples": 4, "rtol": 0.008}
    with pytest.warns(tw.AccuracyWarning, match="max_updates"):
        short = tw.genealogies(WAVE, **options, max_updates=2.5e7, checkpoint=tmp_path / "state")
    longer = tw.genealogies(WAVE, **options, checkpoint=tmp_path / "state")
    assert longer.trees > short.trees
    assert not longer.notes


def test_memory_does_not_grow_with_the_number_of_trees():
    peaks = []
    for trees in 20_000, 200_000:
        tracemalloc.start()
        tw.genealogies(NEUTRAL, fixed_size=1e4, trees=trees, progress=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.05 * peaks[0]


def test_killed_runs_resume_on_other_ranks_with_the_same_result(tmp_path):
    calls = {
        "trees": "tw.genealogies(model, fixed_size=1e4, samples=4, rtol=0.008{}).branch_lengths.tolist()",
        "runs": "tw.fixation(model, speed=2, starts=2, runs=2000, threshold=0.1{}).mean_time",
    }
    preamble = "import tunedwaves as tw; model = tw.Model(kernel=tw.Staircase(1, 1), offspring_variance=50)\n"
    preamble += "import warnings; warnings.simplefilter('ignore')\n"
    die_after_saving = (
        "import os; from tunedwaves._results.saved.checkpoint import Checkpoint; keep = Checkpoint.keep\n"
        "def die(self, state, last):\n"
        "    assert not last; keep(self, state, last=last), os.kill(os.getpid(), 9)\n"
        "Checkpoint.keep = die\n"
    )
    kept = [
        call.format(f", checkpoint={str(tmp_path / name)!r}, checkpoint_seconds=0")
        for name, call in calls.items()
    ]
    for call in kept:
        killed = ranks.run(1, sys.executable, "-c", preamble + die_after_saving + call)
        assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert {path.name for path in tmp_path.iterdir()} == set(calls)
    unbroken = ranks.answers_on_ranks(
        1, f"{preamble}answer = [{', '.join(calls.values()).replace('{}', '')}]"
    )
    assert ranks.answers_on_ranks(2, f"{preamble}answer = [{', '.join(kept)}]") == unbroken * 2
