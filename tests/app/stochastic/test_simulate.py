"""What `simulate` gives under each constraint, and what it refuses."""

import json
import tracemalloc
import warnings

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")

DIFFUSION = tw.Model(kernel=tw.Diffusion(1))
STAIRS = tw.Model(kernel=tw.Staircase(0.01, 1))
INVASION = tw.Model(kernel=tw.Diffusion(1), growth=tw.Step(1))


def test_a_fixed_size_gives_a_published_wright_fisher_speed():
    model = tw.Model(kernel=tw.Staircase(1e-5, 0.01), offspring_variance=1)
    run = tw.simulate(model, fixed_size=1e8, replicates=256, duration=5000)
    # Simulated by Ferrare and Good (2024).
    assert run.speed == pytest.approx(4.952e-5, rel=0.015)
    assert (run.mean_size, run.size_cv2) == (1e8, 0)


def test_a_tiny_population_adapts_by_single_sweeps():
    size, rate = 30, 1e-3
    model = tw.Model(kernel=tw.Staircase(rate, 0.1) + tw.Drift(-1e-5), offspring_variance=1)
    run = tw.simulate(model, fixed_size=size, replicates=256, duration=2000)
    kimura = 0.2 / -np.expm1(-0.2 * size)
    # Sweeps still overlap a little, which slows them.
    assert 0.8 < (run.speed + 1e-5) / (size * rate * kimura * 0.1) < 1.03


def test_at_a_fixed_size_the_speed_is_the_variance_in_fitness():
    run = tw.simulate(DIFFUSION, fixed_size=100, replicates=64, duration=30)
    variance = run.density @ run.x**2 / run.density.sum() - run.spacing**2 / 12
    assert abs(run.speed - variance) < 4 * run.errors["speed"]


def test_a_size_of_1e30_works():
    run = tw.simulate(STAIRS, fixed_size=1e30, replicates=64, duration=30)
    assert run.density.min() >= 0
    assert run.density.sum() * run.spacing == pytest.approx(1e30, rel=1e-3)
    assert tw.solve(STAIRS, speed=run.speed).log_mean_size == pytest.approx(np.log(1e30), abs=1.5)


def test_an_invasion_of_fixed_size_leaves_behind_what_it_breeds():
    run = tw.simulate(INVASION, fixed_size=300, replicates=64, duration=40)
    assert run.density[run.x < -1].mean() == pytest.approx(300 / run.speed, rel=0.03)
    assert run.speed == pytest.approx(tw.solve(INVASION, mean_size=300).speed, rel=0.05)


def test_the_trace_of_a_tuned_run_gives_back_its_speed():
    tuned = tw.simulate(STAIRS, speed=0.8, order=2, replicates=96, duration=40, record_every=0.25)
    imposed = tw.simulate(STAIRS, fixed_size=tuned, record_every=0.25, seed=1)
    assert imposed.sizes == pytest.approx(tuned.sizes, rel=1e-6)
    assert imposed.speed == pytest.approx(0.8, rel=0.03)
    assert tuned.size_shares @ np.log(tuned.size_edges[1:]) - 0.025 == pytest.approx(
        tuned.mean_log_size, abs=0.005
    )


def test_a_size_can_be_a_function_of_time():
    run = tw.simulate(STAIRS, fixed_size=lambda t: 1e4 / (1 + t), duration=4, record_every=1, replicates=32)
    assert run.sizes[0] == pytest.approx(1e4 / (1 + np.arange(5)))


def test_a_size_that_saws_is_resolved():
    def size(time):
        return 5e6 * 2 ** (time % np.log2(100))

    model = tw.Model(kernel=tw.Exponential(1e-6, 0.01), offspring_variance=1)
    run = tw.simulate(model, fixed_size=size, duration=45 * np.log2(100), replicates=32)
    assert abs(run.mean_size - 5e6 * 99 / np.log(100)) < 4 * run.errors["mean_size"] < 0.01 * run.mean_size
    assert run.density.sum() * run.spacing == pytest.approx(run.mean_size, rel=1e-3)
    assert run.time_step < 1


@pytest.mark.filterwarnings("ignore:An error bar")
def test_a_bottleneck_shorter_than_a_step_costs_its_diversity():
    model = tw.Model(kernel=tw.Staircase(1e-12, 1e-6), offspring_variance=1)
    table = [0, 500, 500, 500.01, 500.01, 1000], [1e6, 1e6, 0.1, 0.1, 1e6, 1e6]
    run = tw.simulate(model, fixed_size=table, fractions=0.5, burn_in=0, replicates=256)
    # Heterozygosity falls by exp(−∫b/N).
    assert abs(run.heterozygosity[-1] - 0.25 * np.exp(-0.101)) < 4 * run.errors["heterozygosity"][-1] < 0.015


@pytest.mark.parametrize("name", ["weight", "control"])
def test_a_fast_weight_or_control_is_resolved(name):
    options, pace = {"speed": 0.8, "duration": 1, "replicates": 32, "burn_in": 0}, 2 * np.pi * 8
    given = {
        "weight": lambda x, t: 0.01 * np.exp(np.cos(pace * t)),
        "control": lambda t: pace * np.sin(pace * t),
    }
    run = tw.simulate(STAIRS, **options, **{name: given[name]})
    # In both cases 1/N goes as exp(cos), which alone gives N a squared variation of 0.42.
    assert run.time_step < 1 / 50 and run.size_cv2 > 0.4
    assert name == "control" or run.mean_size == pytest.approx(100 * np.i0(1), rel=0.01)


def test_nothing_random_has_an_error_of_0():
    model = tw.Model(kernel=tw.Staircase(1e-12, 0.01), offspring_variance=1)
    with pytest.warns(tw.AccuracyWarning) as caught:
        run = tw.simulate(model, fixed_size=1e3, duration=1000, burn_in=0, replicates=32)
    assert any("as wide as its value" in str(each.message) for each in caught)
    assert run.errors["speed"] > abs(run.speed - 1e3 * 1e-12 * 2 * 0.01**2)
    assert all((run.errors[name] > 0).all() for name in ("density", "moment", "covariance"))


def test_the_course_of_the_size_is_kept_with_its_autocorrelation():
    run = tw.simulate(DIFFUSION, speed=3, order=2, replicates=64, duration=30)
    assert run.times[-1] == pytest.approx(30) and run.sizes[:, 1:].mean() == pytest.approx(run.mean_size)
    direct = [np.corrcoef(run.sizes[:, lag:].ravel(), run.sizes[:, :-lag].ravel())[0, 1] for lag in (1, 3, 6)]
    assert np.interp(run.times[[1, 3, 6]], run.lags, run.autocorrelation) == pytest.approx(direct, abs=0.03)
    assert np.interp(run.correlation_time, run.lags, run.autocorrelation) == pytest.approx(1 / np.e)
    assert 0 < run.errors["correlation_time"] < 0.1 * run.correlation_time


def test_a_control_gives_the_mean_sizes_of_the_moment_equations():
    run = tw.simulate(
        DIFFUSION,
        speed=4,
        control=lambda t: np.sin(np.pi * t / 4) ** 2,
        start=tw.solve(DIFFUSION, speed=4, window=(-14, 13)).density,
        duration=4,
        record_every=2,
        replicates=1024,
    )
    # Solutions of the first moment's equation, by a program that shares nothing with this one.
    expected = np.exp([5.7005839234, 6.4984387144, 6.7981370578])
    assert run.sizes[0, 0] == pytest.approx(expected[0], rel=3e-3)
    assert (np.abs(run.sizes.mean(axis=0) - expected) < 4 * run.sizes.std(axis=0) / 32)[1:].all()


def test_a_weight_that_changes_in_time_is_met_at_each_time():
    wave = tw.solve(DIFFUSION, speed=3, window=(-14, 13))
    options = {"speed": 3, "start": wave.density, "duration": 1e-4, "record_every": 5e-5, "replicates": 32}
    with pytest.warns(tw.AccuracyWarning, match="lattice changes"):
        run = tw.simulate(DIFFUSION, weight=lambda x, t: wave.w(x) / 2 * (1 + 1e4 * t), spacing=1, **options)
    assert run.sizes.mean(axis=0) / run.sizes[0, 0] == pytest.approx([1, 1 / 1.5, 1 / 2], rel=0.02)


def test_heterozygosity_decays_at_twice_the_slowest_rate():
    run = tw.simulate(STAIRS, speed=0.8, order=2, fractions=0.5, duration=5, record_every=5, replicates=1024)
    rate = -2 * tw.spectrum(STAIRS, speed=0.8, order=2, count=1).eigenvalues[0].real
    assert run.heterozygosity[0] == pytest.approx(0.25)
    assert run.shares.sum(axis=0) == pytest.approx(1)
    assert np.log(0.25 / run.heterozygosity[1]) / 5 == pytest.approx(rate, rel=0.15)


def test_at_order_1_the_mean_share_of_each_type_is_conserved():
    types = [
        tw.Model(kernel=tw.Staircase(0.02, 1) + tw.Drift(-0.05)),
        tw.Model(kernel=STAIRS.kernel, offspring_variance=6),
    ]
    fractions = [0.2, lambda x: 0.6 * (x > 1.5)]
    run = tw.simulate(STAIRS, speed=0.8, types=types, fractions=fractions, duration=10, replicates=512)
    change = run.shares[..., -1] - run.shares[..., 0]
    assert (change.std(axis=1) > 0.2).all()
    assert (np.abs(change.mean(axis=1)) < 4 * change.std(axis=1) / 512**0.5).all()


def test_one_long_replicate_has_honest_errors():
    runs = [tw.simulate(STAIRS, speed=0.8, replicates=n, duration=2000 / n, time_step=0.2) for n in (8, 64)]
    assert 0.6 < runs[0].errors["mean_log_size"] / runs[1].errors["mean_log_size"] < 1.6


@pytest.mark.filterwarnings("ignore:The burn-in")
def test_memory_stops_growing_with_duration(monkeypatch):
    monkeypatch.setattr("tunedwaves.simulation.plan._KEPT_SIZES", 1024)
    peaks = []
    for duration in 1, 8, 80:
        tracemalloc.start()
        tw.simulate(
            STAIRS, speed=0.8, replicates=32, duration=duration, burn_in=0, time_step=0.2, progress=False
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": 2}, "too short"),
        ({"extent": (-1, 9)}, "lower end"),
        ({"extent": (-9, 4)}, "upper end"),
        ({"spacing": 1.2}, "lattice changes"),
        ({"burn_in": 1}, "burn-in is too short"),
    ],
)
def test_doubtful_runs_warn(options, message):
    with pytest.warns(tw.AccuracyWarning) as caught:
        run = tw.simulate(DIFFUSION, **({"speed": 3, "replicates": 32, "duration": 3} | options))
    assert [str(warning.message) for warning in caught] == list(run.notes)
    assert any(message in note for note in run.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"speed": -1}, "no wave"),
        ({"speed": 30}, "1e80"),
        ({"speed": 3, "time_step": 1}, "unstable"),
        ({"speed": 3, "spacing": 3}, "unstable"),
        ({"speed": 3, "spacing": 1e-4}, "4000 sites"),
        ({"speed": 3, "duration": 1e12}, "max_updates"),
        ({"speed": 3, "replicates": 10**9, "max_updates": 1e30}, "memory"),
        ({"speed": 3, "duration": 100, "record_every": 1e-4, "max_updates": 1e30}, "record_every"),
        ({"speed": 3, "replicates": 0}, "replicates"),
        ({"speed": 3, "seed": 1.5}, "seed"),
        ({"speed": 3, "weight": 1.0}, "function"),
        ({"speed": 3, "weight": lambda x: -np.ones_like(x)}, "negative"),
        ({"speed": 3, "weight": lambda x: x * np.nan}, "finite"),
        ({"speed": 3, "weight": lambda x: 0 * x}, "weight is 0"),
        ({"speed": 3, "weight": np.exp, "order": 2}, "leave out order"),
        ({"speed": 3, "control": np.sin}, "duration"),
        ({"speed": 3, "control": (1, 2, 3), "duration": 1}, "pair"),
        ({"speed": 3, "fractions": [0.7, 0.7]}, "more than 1"),
        ({"speed": 3, "types": [STAIRS]}, "one fraction each"),
        ({"speed": 3, "types": [INVASION], "fractions": 0.1}, "both adapt"),
        ({"speed": 3, "start": 0}, "no growing individual"),
        ({"fixed_size": 0}, "greater than 0"),
        ({"fixed_size": "many"}, "number"),
        ({"fixed_size": 10, "order": 2}, "go with a speed"),
        ({"fixed_size": ([0, 1], [5, 5]), "duration": 2}, "longer than the trace"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(tw.InputError, match=message):
        tw.simulate(DIFFUSION, **options)


def test_the_command_prints_saves_and_draws(tmp_path, capsys):
    words = "simulate --kernel staircase:rate=0.01,effect=1 --speed 0.8 --replicates 32 --duration 4 --json"
    files = ["--out", str(tmp_path / "run.nc"), "--plot", str(tmp_path / "run.png")]
    assert main([*words.split(), "--fraction", "0.1", "--variant-offspring-variance", "1", *files]) == 0
    printed, saved = json.loads(capsys.readouterr().out), tw.load(tmp_path / "run.nc")
    assert printed["heterozygosity"] == saved.heterozygosity.tolist()
    assert printed["errors"]["mean_size"] == saved.errors["mean_size"]
    assert (tmp_path / "run.png").stat().st_size > 10_000


def test_a_control_may_be_one_number_as_in_transient():
    model, options = (
        tw.Model(kernel=tw.Diffusion(1)),
        {"speed": 2, "replicates": 4, "duration": 1, "start": 1},
    )
    forms = -0.1, lambda t: -0.1, ([0], [-0.1]), ([0, 1], [-0.1, -0.1]), 0
    with warnings.catch_warnings(action="ignore"):
        *sizes, uncontrolled = (tw.simulate(model, control=form, **options).mean_size for form in forms)
    assert len(set(sizes)) == 1 and sizes[0] != uncontrolled
