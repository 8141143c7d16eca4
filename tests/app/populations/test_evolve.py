"""`evolve` against exact results, and against experiments that were simulated lineage by lineage."""

import json
import math

import numpy as np
import pytest
import ranks

import tunedwaves as tw
from benchmarks import lineages
from tunedwaves._cli.main import main
from tunedwaves._results.saved.checkpoint import Checkpoint


def model_of(kernel, strength=None, **more):
    epistasis = strength and tw.DiminishingReturns(strength)
    return tw.Model(kernel=kernel, epistasis=epistasis, **{"offspring_variance": 1} | more)


def evolve(model, **options):
    return tw.evolve(model, progress=False, **options)


def assert_near(run, name, right, slack=0.01, noise=0.0):
    miss = np.abs(getattr(run, name) - right)
    assert np.all(miss <= 3.5 * np.hypot(run.errors[name], noise) + slack * np.abs(right)), getattr(run, name)


WAVE, DAILY = model_of(tw.Exponential(1e-5, 0.01)), tw.SerialDilution(1e7, 100)
FRONT = model_of(tw.Diffusion(1), growth=tw.Step(1))


# The mean, spread and mutations of 600 populations, simulated lineage by lineage by an independent program.
@pytest.mark.parametrize(
    "model, size, time, fitness, spread, mutations",
    [
        (model_of(tw.Gamma(2e-4, 0.0135, 3), 7.6), (9.7e5, 100), 1003.2, 0.1015, 0.01044, 4.493),
        (model_of(tw.Staircase(2e-4, 0.054)), (1.36e5, 2), 500, 0.5405, 0.05725, 10.01),
        (
            model_of(tw.Exponential(2.4e-5, 0.028) + tw.Staircase(2.5e-4, -0.01)),
            2.4e5,
            482,
            0.6609,
            0.1427,
            4.658,
        ),
    ],
)
def test_experiments_agree_with_their_lineages(model, size, time, fitness, spread, mutations):
    protocol = {"dilution": tw.SerialDilution(*size)} if np.ndim(size) else {"fixed_size": size}
    run = evolve(model, times=time, replicates=600, **protocol)
    assert_near(run, "mean_fitness", fitness, noise=spread / 600**0.5)
    assert_near(run, "fitness_spread", spread, noise=spread / 30)
    assert_near(run, "mutations", mutations, noise=run.mutation_spread / 600**0.5)


@pytest.mark.parametrize("mean, strength", [(0.06, 2), (0.02, 25)])
def test_large_gains_and_strong_epistasis_agree_with_the_rival(mean, strength):
    random, dilution = np.random.default_rng(0), tw.SerialDilution(1024e4, 1024)
    theirs = [lineages.evolve(1e-5, mean, strength, 1e4, 1024, 25, random)[0] for _ in range(150)]
    run = evolve(model_of(tw.Exponential(1e-5, mean), strength), dilution=dilution, times=250, replicates=600)
    assert_near(run, "mean_fitness", np.mean(theirs), noise=np.std(theirs) / 150**0.5)


@pytest.mark.parametrize("size, rate, effect, time", [(2e4, 5e-8, 0.01, 1e5), (200, 2e-4, -5e-3, 4e3)])
def test_lone_mutations_fix_as_kimura_says(size, rate, effect, time):
    run = evolve(tw.Model(kernel=tw.Staircase(rate, effect)), fixed_size=size, times=time, replicates=800)
    assert_near(run, "mutations", time * rate * size * effect / -math.expm1(-size * effect), slack=0.02)


@pytest.mark.parametrize("protocol", [{"fixed_size": 1e12}, {"dilution": tw.SerialDilution(1e12, 32)}])
def test_the_load_of_a_wide_kernel_builds_up_as_in_an_endless_population(protocol):
    rate, scale, shape, times = 0.01, 0.1, 0.2, np.array([5.0, 50, 500])
    run = evolve(model_of(tw.Gamma(rate, -scale * shape, shape)), times=times, **protocol)
    assert_near(run, "mean_fitness", rate * ((1 + scale * times) ** -shape - 1))
    assert_near(run, "mutations", rate * ((1 + scale * times) ** (1 - shape) - 1) / (scale * (1 - shape)))
    assert run.errors["mean_fitness"].all()


def test_neutral_mutations_drift_as_the_coalescent_says():
    rate, size, times = 0.05, 100, np.array([30.0, 600])
    run = evolve(model_of(tw.Exponential(rate, 1e-9)), fixed_size=size, times=times, replicates=600)
    assert_near(run, "mutations", rate * times)
    assert_near(run, "mutation_spread", np.sqrt(rate * (times + size * np.expm1(-times / size))), slack=0.02)


def test_diffusion_and_drift_add_up():
    times = np.array([0.5, 2])
    run = evolve(tw.Model(kernel=tw.Diffusion(1) + tw.Drift(0.5)), fixed_size=1e20, times=times)
    assert_near(run, "mean_fitness", times**2 + 0.5 * times)
    rising = evolve(model_of(tw.Drift(1e-3), 5), fixed_size=1e6, times=[100, 1000])
    assert rising.mean_fitness == pytest.approx(np.log1p(5e-3 * rising.times) / 5, rel=0.005)


def test_founders_compete_by_their_fitness():
    fitness, shares, times = (
        np.array([-0.003, 0.0123, 0.02]),
        np.array([9900, 90, 10]),
        np.array([0, 300, 450]),
    )
    run = evolve(model_of(tw.Staircase(0, 0.01)), fixed_size=1e12, times=times, start=(fitness, shares))
    grown = shares * np.exp(np.outer(times, fitness))
    assert run.mean_fitness == pytest.approx(grown @ fitness / grown.sum(axis=1), abs=5e-5)


@pytest.mark.parametrize(
    "protocol, kept",
    [
        ({"fixed_size": ([0, 40, 40, 45, 45, 100], [1e9, 1e9, 20, 20, 1e9, 1e9])}, math.exp(-5 / 20)),
        ({"fixed_size": lambda time: 50 * 2 ** (time % 5)}, math.exp(-20 * (31 / 32) / (50 * math.log(2)))),
        ({"dilution": tw.SerialDilution(3 * 2**25, 2**25)}, (2 / 3) ** 4),
    ],
)
def test_drift_follows_the_size(protocol, kept):
    start = {0: 0.5, 1e-7: 0.5}
    run = evolve(model_of(tw.Staircase(0, 0.01)), times=100, start=start, replicates=3000, **protocol)
    assert_near(run, "fitness_spread", 1e-7 * math.sqrt((1 - kept) / 4))


def test_a_transfer_has_a_variance_of_1_unless_another_is_stated():
    def fitness(dilution=DAILY, **more):
        return evolve(tw.Model(kernel=WAVE.kernel, **more), dilution=dilution, times=500).fitness

    assert np.array_equal(fitness(), fitness(offspring_variance=1))
    assert np.array_equal(fitness(), fitness(tw.SerialDilution(2e7, 100), offspring_variance=2))


def test_the_errors_are_the_spread_among_seeds():
    runs = [evolve(WAVE, dilution=DAILY, times=600, replicates=40, seed=seed) for seed in range(40)]
    for name in "mean_fitness", "fitness_spread", "mutations":
        spread = np.std([getattr(run, name) for run in runs], ddof=1)
        assert spread == pytest.approx(np.mean([run.errors[name] for run in runs]), rel=0.35)
    unseen = evolve(model_of(tw.Staircase(1e-12, 0.01)), fixed_size=100, times=10)
    assert unseen.mean_fitness == 0 < unseen.errors["mean_fitness"]


def test_the_settling_time_is_when_a_clone_nears_the_steady_speed():
    steady = tw.predict(model := model_of(tw.Staircase(1e-3, 0.002)), dilution=DAILY)
    assert steady.fixed_size == pytest.approx(1e5 * math.log2(100))
    times = steady.settling_time * np.array([0.7, 0.8, 1.2, 1.3, 5, 15])
    run = evolve(model, dilution=DAILY, times=times, replicates=200)
    early, _, settled, _, late = np.diff(run.mean_fitness) / np.diff(run.times) / steady.speed
    assert early < 0.9 < settled
    assert late == pytest.approx(1, abs=steady.errors["speed"] / steady.speed + 0.01)


def test_the_bars_of_a_prediction_cover_what_the_cycle_takes_from_large_gains():
    model = model_of(tw.Staircase(2e-8, 0.03))
    with pytest.warns(tw.AccuracyWarning, match="cycle"):
        steady = tw.predict(model, dilution=DAILY)
    run = evolve(model, dilution=DAILY, times=[2000, 12_000], replicates=400)
    speed = np.diff(run.mean_fitness)[0] / 10_000
    assert steady.speed - steady.errors["speed"] < speed < 0.97 * steady.speed


def test_a_front_spreads_by_its_diffusion_constant():
    run = evolve(FRONT, fixed_size=30, times=[100, 400], replicates=150)
    assert_near(run, "diffusion_constant", np.var(np.diff(run.position)) / 600, slack=0.3)
    steady = tw.predict(FRONT, fixed_size=30)
    assert_near(run, "speed", steady.speed, noise=steady.errors["speed"] / 2)
    assert run.diffusion_law == pytest.approx(math.pi**4 / (3 * math.log(30) ** 3), rel=1e-3)


@pytest.mark.parametrize(
    "model, options, cause",
    [
        (WAVE, {}, "either fixed_size or dilution"),
        (WAVE, {"dilution": DAILY, "times": [2]}, "first transfer"),
        (WAVE, {"fixed_size": 100, "times": [5, 1]}, "rise"),
        (WAVE, {"fixed_size": ([0, 50], [10, 10])}, "covers the times"),
        (WAVE, {"fixed_size": lambda time: 50 - time}, "greater than 0"),
        (WAVE, {"fixed_size": 100, "start": {0: -1}}, "share"),
        (WAVE, {"fixed_size": 100, "measured": ([1, 2], [0.1])}, "measured"),
        (model_of(tw.Exponential(1e-5, 0.3)), {"dilution": DAILY}, "per generation, not per cycle"),
        (model_of(tw.Diffusion(1), 3), {"fixed_size": 100}, "Diffusion"),
        (model_of(tw.Diffusion(1), growth=tw.Optimum(1, 2)), {"fixed_size": 100}, "Optimum"),
        (model_of(WAVE.kernel, recombination=tw.Crossover(1)), {"fixed_size": 100}, "recombination"),
        (FRONT, {"dilution": DAILY}, "dilution is for adaptation"),
        (FRONT, {"fixed_size": lambda time: 100}, "constant"),
    ],
)
def test_what_cannot_be_followed_is_refused_by_name(model, options, cause):
    with pytest.raises(tw.InputError, match=cause):
        evolve(model, **{"times": [100]} | options)


def test_a_killed_run_resumes_on_other_ranks_with_the_same_result(tmp_path, monkeypatch):
    def die(self, state, last):
        self.write(state)
        raise KeyboardInterrupt

    options = {"fixed_size": 1e6, "times": [300, 600], "replicates": 9}
    unbroken, options["checkpoint"] = evolve(WAVE, **options), str(tmp_path / "kept")
    monkeypatch.setattr(Checkpoint, "keep", die)
    with pytest.raises(KeyboardInterrupt):
        evolve(WAVE, **options)
    code = f"from tunedwaves import *; answer = evolve({WAVE!r}, **{options}).fitness.tolist()"
    assert ranks.answers_on_ranks(2, code) == [unbroken.fitness.tolist()] * 2
    with pytest.raises(tw.InputError, match="checkpoint"):
        evolve(WAVE, **options, seed=1)


def test_the_command_saves_exports_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sizes.csv").write_text("time,size\n0,1e4\n400,1e7\n")
    (tmp_path / "seen.csv").write_text("generation,fitness\n200,0.01\n400,0.03\n")
    words = "evolve --kernel exponential:rate=1e-5,mean=0.01 --offspring-variance 1 --sizes sizes.csv"
    words += " --times 0:400:5 --start 0,0.01 9,1 --measured table:file=seen.csv,scale=gain"
    words += " --json --out run.nc --export run.csv"
    assert main(words.split()) == 0
    printed, run = json.loads(capsys.readouterr().out), tw.load("run.nc")
    again = evolve(WAVE, fixed_size=run.fixed_size, times=run.times, start=run.start)
    assert printed["fitness"] == run.fitness.tolist() == again.fitness.tolist()
    assert np.genfromtxt("run.csv", delimiter=",", names=True)["fitness_12"] == pytest.approx(run.fitness[-1])
    drawn = {line.get_label(): line.get_ydata() for line in run.plot().axes[0].lines}
    assert list(drawn["measured"]) == [0.01, 0.03]
    assert {"replicates", "mean", "steady speed"} < drawn.keys()
