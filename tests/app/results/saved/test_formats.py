"""Files of format 1 always open, and every kind of result saves, pickles, shows and exports."""

import dataclasses
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray
from format_1.write import SAMPLES

import tunedwaves as tw
from tunedwaves._results.base import Result
from tunedwaves._results.display import strict_json
from tunedwaves._results.saved.encoding import Encoder
from tunedwaves._results.saved.exports import real_columns
from tunedwaves._results.saved.kinds import KINDS, class_of, kind_of

FOLDER = Path(__file__).parents[3] / "format_1"
# A formula's speed is plain data too, but no result holds one.
ALL_KINDS = sorted({*KINDS, *filter(class_of, map(str.lower, tw.__all__))} - {"speedformula"})


def kinds_of_result(base=Result):
    below = {kind for cls in base.__subclasses__() for kind in kinds_of_result(cls)}
    return below if inspect.isabstract(base) or not dataclasses.is_dataclass(base) else below | {base}


def contents(result):
    encode = Encoder()
    return encode(result), {name: pool.tobytes() for name, pool in encode.pools().items()}


def assert_same(now, then, *, exactly):
    """What is computed again on loading may round differently on another processor."""
    if exactly:
        assert now == then
    elif isinstance(then, dict):
        assert now.keys() == then.keys()
        for name in then:
            assert_same(now[name], then[name], exactly=False)
    else:
        np.testing.assert_allclose(np.array(now, float), np.array(then, float), rtol=1e-12, atol=0)


def test_every_kind_of_result_has_a_sample():
    assert {type(tw.load(FOLDER / f"{name}.nc")) for name in SAMPLES} == kinds_of_result()


def test_every_class_that_a_file_can_hold_is_in_a_sample():
    trees = json.dumps([Encoder()(tw.load(path)) for path in FOLDER.glob("*.nc")])
    assert [kind for kind in ALL_KINDS if f'"kind": "{kind}"' not in trees] == []


def test_every_name_in_a_file_leads_to_its_class():
    assert [kind_of(class_of(kind)) for kind in ALL_KINDS] == ALL_KINDS


@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.nc")), ids=lambda path: path.stem)
def test_a_file_of_format_1_gives_what_it_gave_when_it_was_written(path):
    result = tw.load(path)
    assert contents(pickle.loads(pickle.dumps(result))) == contents(result)
    summary, columns, maps = result._summary(), real_columns(result._columns()), result._maps()
    # `load` does not read the root group, so that is a record of what the writer saw.
    with xarray.open_dataset(path, decode_timedelta=False) as then:
        assert json.loads(then.attrs["summary"]).keys() <= summary.keys()
        stored = "errors" in {field.name for field in dataclasses.fields(result)}
        assert_same(json.loads(strict_json(result.errors)), json.loads(then.attrs["errors"]), exactly=stored)
        now = {**summary, **columns}
        for name, values in real_columns(maps.fields if maps else {}).items():
            now[name + "_map" * (name in columns)] = values
        compared = [name for name in now if name in then and then[name].dtype.kind == "f"]
        assert compared
        for name in compared:
            values = np.asarray(now[name], dtype=float)
            size = np.abs(values[np.isfinite(values)]).max(initial=0)
            np.testing.assert_allclose(values, then[name], rtol=1e-9, atol=1e-9 * size, err_msg=name)


# One wave stands for its kind, since those with jumps are slow to draw.
@pytest.mark.filterwarnings("ignore::tunedwaves.AccuracyWarning", "ignore::tunedwaves.ModelWarning")
@pytest.mark.parametrize("name", [name for name in SAMPLES if "_with_" not in name])
def test_a_new_result_survives_saving_and_pickling(name, tmp_path):
    result = SAMPLES[name]()
    result.save(tmp_path / "result.nc")
    loaded = tw.load(tmp_path / "result.nc")
    for copy in (loaded, pickle.loads(pickle.dumps(result))):
        assert contents(copy) == contents(result)
        assert (repr(copy), copy._repr_html_()) == (repr(result), result._repr_html_())
    assert loaded.plot().axes
    loaded.export(tmp_path / "result.csv")
    rows = (tmp_path / "result.csv").read_text().splitlines()
    assert len(rows) == 1 + len(next(iter(result._columns().values())))
