"""What `transient` reads, stores, writes and refuses."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves._cli.main import main
from tunedwaves.fem.time.samples import corners, sample, smooth_stretches, value_at
from tunedwaves.solvers.time.bands import Bands
from tunedwaves.solvers.time.store import Node, Store

DIFFUSION = tw.Model(kernel=tw.Diffusion(1))
INVASION = tw.Model(kernel=tw.Diffusion(1), growth=tw.Step(1))
QUICK = {"speed": 2, "times": [0, 1], "rtol": 1e-2}


def test_sampling_finds_jumps_kinks_and_narrow_pulses():
    def function(t):
        return (t > 1 / 3) + np.abs(t - 2) + np.maximum(t - 2.7, 0) + np.exp(-(((t - 3.4) / 0.01) ** 2))

    field, t = sample("f", function, np.linspace(0, 4, 257), relative=False), np.linspace(0.001, 4, 997)
    assert field(t) == pytest.approx(function(t), abs=1e-9)
    assert [value_at(field, each) for each in t] == pytest.approx(field(t), abs=1e-12)
    assert corners(field) == pytest.approx([1 / 3, 2, 2.7], abs=1e-6)
    stops = smooth_stretches(field, 0, 4)
    assert len(stops) < 25
    assert np.diff(stops)[np.searchsorted(stops, 3.4) - 1] < 0.05


def test_a_step_is_the_same_as_a_function_and_as_a_table():
    function = tw.transient(DIFFUSION, control=lambda t: -1.0 * (t > 0.3), **QUICK)
    table = tw.transient(DIFFUSION, control=([0, 0.3, 0.3], [0, 0, -1]), **QUICK)
    assert function.log_mean_size == pytest.approx(table.log_mean_size, abs=1e-5)
    assert "held constant" in table.notes[0]


def test_a_jump_at_the_first_or_final_time_counts_for_the_steady_waves_there():
    """So the same happens as when the jumps come a moment inside."""
    flush = tw.transient(DIFFUSION, control=lambda t: -1.0 * (0 < t < 1), **QUICK)
    table = tw.transient(DIFFUSION, control=([0, 0, 1, 1], [0, -1, -1, 0]), **QUICK)
    inside = tw.transient(DIFFUSION, control=([0, 1e-4, 0.9999, 1], [0, -1, -1, 0]), **QUICK)
    assert flush.log_mean_size == pytest.approx(inside.log_mean_size, abs=1e-3)
    assert table.log_mean_size == pytest.approx(inside.log_mean_size, abs=1e-3)
    assert flush.control.tolist() == table.control.tolist() == [0, 0]


def test_the_store_is_bounded_however_many_steps_there_are():
    def node(time):
        slope = np.cos([time])
        return Node(time, np.sin([time]), slope, slope)

    def integrate(last, first_time):
        count = max(round((last.time - first_time) / 0.05), 2)
        return map(node, np.linspace(last.time, first_time, count + 1).tolist())

    store, held = Store(integrate, node(250.0), 0.0, 32), []
    for time in np.linspace(0, 250, 701):
        assert store.at(time) == pytest.approx(np.sin(time), abs=1e-9)
        held.append(store.held)
    assert 32 < max(held) < 200


def test_checkpoints_give_the_same_wave(monkeypatch):
    options = {"speed": 2, "control": lambda t: np.sin(3 * t), "times": [0, 2, 4], "rtol": 1e-3}
    whole = tw.transient(DIFFUSION, **options)
    monkeypatch.setattr("tunedwaves.solvers.time.fixation.STORE_BYTES", 0)
    thinned = tw.transient(DIFFUSION, **options)
    assert 0 < np.abs(thinned.log_mean_size - whole.log_mean_size).max() < 1e-4


@pytest.mark.parametrize("width", [3, 21, 99])
def test_banded_products_and_solves(width):
    random, place = np.random.default_rng(1), np.arange(100)
    matrix = random.normal(size=(100, 100)) * (np.abs(place[:, None] - place) <= width) + 30 * np.eye(100)
    columns, product, solution = random.normal(size=(7, 100)), np.empty((7, 100)), np.empty((7, 100))
    bands = Bands(100, *np.nonzero(matrix))
    bands.load(matrix[np.nonzero(matrix)])
    bands.multiply(columns, product)
    bands.factorise(2.0)
    bands.solve(2 * columns - product, solution)
    assert product == pytest.approx(columns @ matrix.T)
    assert solution == pytest.approx(columns)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [1, 0]}, "each larger"),
        ({"times": [0, 1e9]}, "span"),
        ({"final_time": 0.5}, "final_time"),
        ({"order": 3}, "diversity, spectrum and simulate"),
        ({"speed": lambda t: 2 - 3 * t}, "final time, there is no wave"),
        ({"speed": lambda t: 3 * t - 1}, "first time, there is no wave"),
        ({"control": lambda t: np.nan}, r"control\(.*finite"),
        ({"control": "gamma.csv"}, "read_control"),
        ({"control": ([1, 0], [0, 0])}, "must not decrease"),
        ({"rate_factor": lambda t: 1 - 2 * t}, "below 0"),
        ({"rate_factor": {1: 2.0}}, "place of a term"),
        ({"start": lambda x: 0.0}, "as a table"),
        ({"start": lambda x: 1 / (1 + x**2)}, "not died away"),
        ({"start": ([0, 1], [1, -1])}, "below 0"),
        ({"start": ([0, 1], [1, 1]), "speed": 30}, "double precision"),
        ({"variants": {"twin": DIFFUSION}}, "for each type"),
        ({"variants": {"other": INVASION}}, "both adapt"),
        ({"costs": {"nobody": 1}}, "costs"),
        ({"bins": [0, 1]}, "order 2"),
        ({"bins": [0, 1e4], "order": 2}, "far outside"),
        ({"max_unknowns": 20}, "max_unknowns"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(tw.InputError, match=message):
        tw.transient(DIFFUSION, **QUICK | options)


@pytest.mark.parametrize(
    ("control", "message"), [(-1, "nowhere positive"), (-0.5, "slower than"), (2, "outgrow")]
)
def test_an_invasion_needs_a_wave_under_its_final_control(control, message):
    with pytest.raises(tw.InputError, match=message):
        tw.transient(INVASION, speed=1.5, control=control, times=[0, 1])


def test_an_edge_that_no_mesh_resolves_warns_of_the_density_and_not_of_the_size():
    model = tw.Model(kernel=tw.Staircase(1, 1))
    wave = tw.transient(model, speed=2, start=([0, 1.3], [1, 1]), times=[0, 0.4], rtol=1e-4)
    assert wave.errors["log_mean_size"].max() < 1e-4
    with pytest.warns(tw.AccuracyWarning, match="uncertain"):
        wave.density(0.5)


def test_the_command_reads_tables_and_its_result_opens_again(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("gamma.csv").write_text("# a dip\ngamma;time\n0;0\n-0,5;0,5\n")
    Path("start.txt").write_text("-1 0\n0 1\n1 0\n")
    command = (
        "transient --kernel diffusion:D=1 --speed 2 --control gamma.csv --start start.txt --duration 0.5 "
        "--points 3 --variant-kernel diffusion:D=2 --variant-share 0.1 --rtol 1e-2 --json --out wave.nc "
        "--plot wave.png --export wave.csv"
    )
    assert not main(command.split())
    printed, wave = json.loads(capsys.readouterr().out), tw.load("wave.nc")
    assert printed["control"] == pytest.approx([0, -0.25, -0.5])
    assert printed["log_mean_size"] == wave.log_mean_size.tolist()
    assert wave.density(0.5, "variant")[0] == pytest.approx(0.1 * wave.density(0.5)[0], rel=1e-3)
    assert wave.mean_shares["variant"][0] > 0.1
    assert Path("wave.csv").read_text().startswith("time,speed,control,log_mean_size")
    assert "share_variant" in Path("wave.csv").read_text()


@pytest.mark.parametrize("name", ["bottleneck", "takeover"])
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wave = runpy.run_path(str(Path(__file__).parents[3] / "examples" / f"{name}.py"))["wave"]
    assert Path(f"{name}.png").stat().st_size
    wave.save("wave.nc")
    assert (tw.load("wave.nc").size_cv2 == wave.size_cv2).all()
