"""Saving, loading, showing and exporting a result, and what happens when that goes wrong."""

import csv
import json
import math
import re
import signal
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, strategies as st
from hypothesis.extra import numpy as arrays
from ranks import answers_on_ranks, run

import tunedwaves as tw
from tunedwaves._cli.main import main
from tunedwaves._results.saved import netcdf
from tunedwaves._results.saved.encoding import Decoder, Encoder
from tunedwaves._results.saved.exports import write_csv

MODEL = tw.Model(kernel=tw.Diffusion(1))
SOLVE = ["solve", "--kernel", "diffusion:D=1", "--speed", "3"]


@pytest.fixture(scope="module")
def wave():
    return tw.solve(MODEL, speed=3, order=2, rtol=1e-4)


@pytest.fixture(scope="module")
def saved(wave, tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "wave.nc"
    wave.save(path)
    return path


def test_a_loaded_wave_has_the_same_functions_on_any_ranks(wave, saved):
    x = np.linspace(-2, 3, 4)
    script = (
        f"import tunedwaves as tw; wave, x = tw.load({str(saved)!r}), {x.tolist()}\n"
        "answer = [wave.log_w(x).tolist(), wave.density(x).tolist(), wave.covariance(x, 0.5).tolist()]"
    )
    expected = [wave.log_w(x).tolist(), wave.density(x).tolist(), wave.covariance(x, 0.5).tolist()]
    assert answers_on_ranks(2, script) == [expected] * 2


def test_xarray_alone_sees_the_fields_and_their_origin(wave, saved):
    with xarray.open_dataset(saved) as data:
        assert data.density.values == pytest.approx(wave.density(data.x.values))
        assert data.size_cv2 == wave.size_cv2 and data.size_cv2.error == wave.errors["size_cv2"]
        assert any(field.ndim == 2 for field in data.values())
        assert (data.format_version, data.ranks, data.model) == (1, 1, repr(MODEL))
        assert json.loads(data.options)["rtol"] == 1e-4
        assert {"tunedwaves", "dolfinx", "petsc4py"} <= set(json.loads(data.versions))


def test_show_and_plot_work_from_the_file(wave, saved, capsys):
    assert main(["show", str(saved), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["size_cv2"] == wave.size_cv2
    assert main(["show", str(saved)]) == 0
    assert repr(wave) in capsys.readouterr().out
    assert main(["plot", str(saved)]) == 0
    assert saved.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_fields_export_to_text(wave, tmp_path):
    wave.export(tmp_path / "wave.csv")
    table = np.genfromtxt(tmp_path / "wave.csv", delimiter=",", names=True)
    assert table["density"] == pytest.approx(wave.density(table["x"]), rel=1e-14)
    wave.export(tmp_path / "wave.xuc")
    x, u, c = np.loadtxt(tmp_path / "wave.xuc").T
    assert u == pytest.approx(wave.fixation_probability(x)) and c == pytest.approx(wave.density(x))


def test_fields_export_to_paraview(wave, tmp_path):
    for _ in range(2):
        wave.export(tmp_path / "wave.bp")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["wave.bp", "wave_line.bp"]
    for folder, fields in (("wave.bp", wave._maps().fields), ("wave_line.bp", wave._columns())):
        data = (tmp_path / folder / "data.0").read_bytes()
        for name, values in fields.items():
            assert name.encode() in data and np.nanmax(values).tobytes() in data


def test_a_users_text_stays_text(wave, tmp_path):
    write_csv({"=name": ["=1+1", "@x", 'a,"b"\nc'], "value": [-1.5, math.nan, 2]}, tmp_path / "table.csv")
    with open(tmp_path / "table.csv", newline="") as file:
        assert list(csv.reader(file)) == [
            ["'=name", "value"],
            ["'=1+1", "-1.5"],
            ["'@x", ""],
            ['a,"b"\nc', "2.0"],
        ]
    noted = replace(wave, notes=("<script>\x1b[2J",))
    assert "&lt;script&gt;" in noted._repr_html_() and "<table>" in noted._repr_html_()
    assert "\x1b" not in repr(noted)


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers() | st.text()
fields = arrays.arrays(
    st.sampled_from([float, complex, np.int32, bool, "U3"]), arrays.array_shapes(min_dims=0, min_side=0)
)
plain_data = st.recursive(
    scalars | fields,
    lambda inner: (
        st.lists(inner) | st.lists(inner).map(tuple) | st.dictionaries(st.text() | st.integers(), inner)
    ),
    max_leaves=6,
)


@given(plain_data)
def test_any_plain_data_comes_back_unchanged(value):
    encode = Encoder()
    tree = json.dumps(encode(value), allow_nan=False)
    copy = Decoder(encode.pools())(json.loads(tree))
    np.testing.assert_equal(copy, value)
    assert type(copy) is type(value)


def test_a_users_density_is_saved_but_not_a_users_class():
    class Faster(tw.Linear):
        def __call__(self, x):
            return 2 * np.asarray(x)

    kernel = tw.Density(math.exp, (0, 1))
    assert Decoder({})(json.loads(json.dumps(Encoder()(kernel)))) == kernel
    with pytest.raises(tw.InputError, match="cannot hold a Faster"):
        Encoder()(Faster())


@given(st.data())
def test_a_damaged_file_gives_the_same_result_or_an_input_error(wave, saved, data):
    content = bytearray(saved.read_bytes())
    # Most bytes are numbers, so aim at HDF5's own records too.
    records = [
        match.start() for match in re.finditer(rb"\x89HDF|OHDR|OCHK|BTHD|BTLF|FRHP|FHDB|GCOL", content)
    ]
    start = data.draw(st.sampled_from(records) | st.integers(0, len(content))) + data.draw(
        st.integers(0, 200)
    )
    content[start : start + data.draw(st.sampled_from([1, 4, 10**9]))] = data.draw(
        st.sampled_from([b"\xff", b"\0", b"\0\0\0\x7f", b""])
    )
    saved.with_stem("damaged").write_bytes(content)
    try:
        loaded = tw.load(saved.with_stem("damaged"))
    except tw.InputError:
        return
    assert loaded._json() == wave._json() and loaded.moment(0, 1) == wave.moment(0, 1)


@pytest.mark.parametrize(
    "tree",
    [
        {"kind": "os:system", "fields": {"command": "true"}},
        {"kind": "wave", "fields": {"unknown": 1}},
        {"kind": "linear", "fields": {}},
        {"array": "float64", "shape": [10**12], "start": 0},
        {"array": "O", "shape": [1], "start": 0},
    ],
    ids=str,
)
def test_a_file_can_name_only_the_known_classes(wave, tmp_path, monkeypatch, tree):
    monkeypatch.setattr(Encoder, "__call__", lambda self, value: tree)
    wave.save(tmp_path / "forged.nc")
    with pytest.raises(tw.InputError, match="damaged"):
        tw.load(tmp_path / "forged.nc")


def test_other_files_are_refused_with_the_cause(wave, saved, tmp_path):
    path = tmp_path / "other.nc"
    path.write_text("x,u,c")
    with pytest.raises(tw.InputError, match="not a NetCDF-4 file"):
        tw.load(path)
    xarray.Dataset({"x": [1]}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(tw.InputError, match="not a result of tunedwaves"):
        tw.load(path)
    wave.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = netcdf.FORMAT_VERSION + 1
    with pytest.raises(tw.InputError, match="needs a newer release"):
        tw.load(path)
    with pytest.raises(tw.InputError, match="raise max_megabytes"):
        tw.load(saved, max_megabytes=0.001)


@pytest.mark.parametrize("killed", [False, True], ids=["full disk", "killed"])
def test_a_failed_write_leaves_the_earlier_file_whole(saved, tmp_path, killed):
    path = tmp_path / "wave.nc"
    path.write_bytes(b"earlier")
    # Past this limit on a file's size, a write fails, or by default kills the process.
    script = f"""
import resource, signal, sys, tunedwaves as tw
sys.dont_write_bytecode = True
signal.signal(signal.SIGXFSZ, signal.{"SIG_DFL" if killed else "SIG_IGN"})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
wave = tw.load({str(saved)!r})
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
wave.save({str(path)!r})
"""
    done = run(1, sys.executable, "-c", script)
    assert path.read_bytes() == b"earlier"
    if killed:
        assert done.returncode == -signal.SIGXFSZ
    else:
        assert "InputError: cannot write" in done.stderr and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "output",
    ["--out absent/a.nc", "--out .", "--out /proc/a.nc", "--out a.csv", "--plot a.doc", "--export a.xlsx"],
)
def test_an_output_that_cannot_be_written_is_refused_before_the_solve(output, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tw, "solve", lambda *_, **__: pytest.fail("the solve began"))
    assert main([*SOLVE, *output.split()]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_spectrum_without_modes_has_nothing_for_paraview(tmp_path):
    with pytest.warns(tw.AccuracyWarning):
        empty = tw.spectrum(tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(1)), speed=0.3, rtol=1e-3)
    with pytest.raises(tw.InputError, match="no fields"):
        empty.export(tmp_path / "modes.bp")
