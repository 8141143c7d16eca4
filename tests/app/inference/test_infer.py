"""`infer` finds known parameters, says what it cannot tell, and its result is a result like any other."""

import json

import numpy as np
import pytest
import xarray
from ranks import answers_on_ranks
from scipy import stats

import tunedwaves as tw
from tunedwaves._cli.main import main
from tunedwaves._inference.forward import Forward

MODEL = tw.Model(kernel=tw.Exponential(2e-6, 0.012), offspring_variance=1)
DILUTION, TIMES = tw.SerialDilution(1e8, 1024), np.arange(100, 801, 100)
FREE = {"rate": (1e-7, 1e-4), "mean": (0.004, 0.03)}
SMALL = {"free": {"mean": (0.004, 0.03)}, "effort": 0.2, "progress": False}


def assays(model=MODEL, **options):
    run = tw.evolve(model, dilution=DILUTION, times=TIMES, seed=3)
    fitness = run.fitness + np.random.default_rng(3).normal(0, 0.004, run.fitness.shape)
    fitness[::3, 2] = np.nan
    return tw.Trajectories(TIMES, fitness, dilution=DILUTION, **{"noise": 0.004} | options), run


def holds(fit, **truth):
    return all(fit.intervals[name][0] < value < fit.intervals[name][1] for name, value in truth.items())


@pytest.fixture(scope="module")
def fit():
    return tw.infer(MODEL, assays()[0], free=FREE, forecast=[1600], effort=0.5)


def test_trajectories_give_back_their_parameters_on_a_ridge(fit):
    assert holds(fit, rate=2e-6, mean=0.012) and fit.p_value > 0.01
    assert np.divide(*fit.intervals["mean"]) > 0.4
    assert "combination of rate and mean" in fit.notes[1] and "measure" in fit.notes[2]
    later = tw.evolve(MODEL, dilution=DILUTION, times=1600, replicates=200).mean_fitness
    assert fit.forecast["fitness_low"] < later < fit.forecast["fitness_high"]
    assert fit.models(3)[2].kernel.mean == fit.samples["mean"][2]


def test_counts_of_mutations_narrow_the_answer_and_an_unknown_noise_is_fitted(fit):
    data, _ = assays(mutations=assays()[1].mutation_counts, noise=None)
    both = tw.infer(MODEL, data, free=FREE, effort=0.3)
    assert np.std(np.log(both.samples["mean"])) < np.std(np.log(fit.samples["mean"]))
    for name, value in {"mean": 0.012, "noise": 0.004}.items():
        logs = np.log(both.samples[name] / value)
        assert abs(logs.mean()) < 3 * logs.std() < 0.7
    counts = tw.Trajectories(TIMES, mutations=data.mutations, dilution=DILUTION)
    assert holds(tw.infer(MODEL, counts, **SMALL), mean=0.012)


def test_a_wrong_model_and_a_bound_are_named():
    slowing = tw.Model(kernel=tw.Exponential(2e-6, 0.02), epistasis=tw.DiminishingReturns(12))
    with pytest.warns(tw.ModelWarning, match="does not fit"):
        assert tw.infer(MODEL, assays(slowing)[0], **SMALL).p_value < 0.01
    with pytest.warns(tw.ModelWarning, match="mean touches its upper bound"):
        tw.infer(MODEL, assays()[0], **SMALL | {"free": {"mean": (0.004, 0.012)}})


def test_a_neutral_diversity_gives_the_size():
    """Without selection the diversity is 2 N U, so the posterior is known."""
    data = tw.Measurement(diversity=(0.002, 0.0001), neutral_rate=1e-6, duration=100)
    neutral = tw.Model(kernel=tw.Staircase(1e-9, -1e-7), offspring_variance=1)
    with pytest.warns(tw.ModelWarning, match="not yet steady"):
        found = tw.infer(neutral, data, free={"fixed_size": (100, 1e5)})
    assert found.intervals["fixed_size"] == pytest.approx((918, 1082), rel=0.04)


def test_the_result_is_saved_drawn_and_exported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = tw.load(tmp_path / "fit.nc")
    assert again.intervals == fit.intervals and len(again.plot().axes) == 2
    np.testing.assert_allclose(again.data[0].noise, fit.data[0].noise)
    fit.export(tmp_path / "arviz.nc")
    with xarray.open_dataset(tmp_path / "arviz.nc", group="posterior") as draws:
        assert (
            draws.rate.dims == ("chain", "draw") and (draws.rate.values.ravel() == fit.samples["rate"]).all()
        )


def test_a_killed_run_resumes(tmp_path, monkeypatch):
    data, moments, calls = assays()[0], Forward.moments, []

    def counted(self, point):
        calls.append(point)
        if len(calls) == 10:
            raise KeyboardInterrupt
        return moments(self, point)

    whole = tw.infer(MODEL, data, **SMALL)
    monkeypatch.setattr(Forward, "moments", counted)
    with pytest.raises(KeyboardInterrupt):
        tw.infer(MODEL, data, **SMALL, checkpoint=tmp_path / "state")
    assert tw.infer(MODEL, data, **SMALL, checkpoint=tmp_path / "state").intervals == whole.intervals
    assert calls.count(calls[0]) == 1


def test_the_command_and_two_ranks_agree(tmp_path, capsys):
    (path := tmp_path / "assays.csv").write_text("generation,a,b\n200,0.01,0.03\n400,0.06,\n600,0.08,0.11\n")
    arguments = [
        "--kernel",
        "exponential:rate=2e-6,mean=1",
        "--dilution",
        "final_size=1e8,factor=1024",
        "--json",
    ]
    arguments += ["--data", str(path), "--scale", "gain", "--noise", "0.004", "--effort", "0.2"]
    assert not main(["infer", *arguments, "--free", "mean=lognorm(s=0.3,scale=0.01)"])
    script = f"""import tunedwaves as tw; from scipy import stats
data = tw.read_trajectories({str(path)!r}, scale="gain", noise=0.004, dilution=tw.SerialDilution(1e8, 1024))
free = {{"mean": stats.lognorm(s=0.3, scale=0.01)}}
answer = tw.infer(tw.Model(kernel=tw.Exponential(2e-6, 1)), data, free=free, effort=0.2).intervals["mean"]"""
    assert (
        answers_on_ranks(2, script)
        == [pytest.approx(json.loads(capsys.readouterr().out)["intervals"]["mean"])] * 2
    )


SPEED = tw.Measurement(fixed_size=1e6, speed=(1e-5, 1e-6))


@pytest.mark.parametrize(
    ("data", "free", "message"),
    [
        (SPEED, {"rte": (1e-7, 1e-5)}, "no parameter 'rte'"),
        (SPEED, {"rate": (0, 1e-5)}, "one sign.*uniform"),
        (SPEED, {"rate": (1e-5, 1e-7)}, "lower one first"),
        (SPEED, {"rate": stats.poisson(3)}, "continuous law"),
        (SPEED, {"final_size": (1e5, 1e7)}, "final_size can be free only"),
        (tw.Measurement(speed=(1e-5, 1e-6)), FREE, "need fixed_size or dilution"),
        (tw.Measurement(fixed_size=1e6, diversity=(1, 0.1)), FREE, "neutral_rate"),
        ([[0.1, 0.2]], FREE, "Measurement, Trajectories"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(data, free, message):
    with pytest.raises(tw.InputError, match=message):
        tw.infer(MODEL, data, free=free)
