"""Models written as TOML or as strings on the command line."""

from pathlib import Path

import pytest
from hypothesis import given, strategies as st

import tunedwaves as tw
from tunedwaves._files.specs import parse, parse_field, parse_kernels

EXAMPLES = Path(__file__).parents[3] / "examples"
TOML = """offspring_variance = 1
[growth]
type = "logistic"
s = 0.5
width = 2
[[kernel]]
type = "diffusion"
D = 3
[[kernel]]
type = "staircase"
rate = 1e-5
effect = -0.01
"""
MODEL = tw.Model(
    growth=tw.Logistic(0.5, 2), kernel=tw.Diffusion(3) + tw.Staircase(1e-5, -0.01), offspring_variance=1
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "model.toml"

    def read(text, encoding="utf-8"):
        path.write_text(text, encoding=encoding)
        return tw.read_model(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        TOML,
        TOML.upper(),
        TOML.replace("-0.01", "−0.01").replace('"diffusion"', "“diffusion”"),
        'offspring-variance = "1"\ngrowth = "logistic:s=0.5,width=2"\n'
        'kernel = ["diffusion:D=3", {type = "staircase", rate = 1e-5, effect = -0.01}]',
    ],
    ids=["plain", "capitals", "typeset", "strings"],
)
def test_a_file_holds_a_whole_model(read, text, encoding):
    assert read(text, encoding) == MODEL


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("offspring_variance", "ofspring_variance", "did you mean 'offspring_variance'"),
        ("effect", "efect", "did you mean 'effect'"),
        ("staircase", "stairs", "did you mean 'staircase'"),
        ("width = 2", "", "logistic needs width"),
        ("D = 3", "D = 3\nd = 4", "D twice"),
        ("D = 3", "D = nan", "finite"),
        ("D = 3", "D = 0,3", "line 8.*'D = 0,3'"),
        ("D = 3", 'D = "1 + 2"', "must be a number"),
        ("D = 3", "D = " + "[" * 5000, "not valid TOML"),
        ("D = 3", "D = " + "9" * 5000, "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_in_a_file_is_named(read, old, new, message):
    with pytest.raises(tw.InputError, match=message):
        read(TOML.replace(old, new))


def test_epistasis_recombination_and_dilution(read):
    more = 'recombination = "gene-conversion:rate=0.1,tract=0.01"\n' + TOML + "[epistasis]\nstrength = 10"
    model = read(more)
    assert (model.epistasis, model.recombination) == (tw.DiminishingReturns(10), tw.GeneConversion(0.1, 0.01))
    assert parse(tw.SerialDilution, "final_size=5e8,factor=100") == tw.SerialDilution(5e8, 100)
    assert parse_field("epistasis", "none") is None


@pytest.mark.filterwarnings("error")
def test_open_models(tmp_path):
    (tmp_path / "g.csv").write_text("x,g,factor\n-1,-2,1\n0,0.5,1\n2,0,3\n")
    x, inner = [-1, 0, 2], "staircase:rate=1,effect=2"
    right = tw.Model(
        growth=tw.GrowthTable(x, [-2, 0.5, 0]), kernel=tw.Modulated(tw.Staircase(1, 2), (x, [1, 1, 3]))
    )
    for text in (
        f'growth = "table:file=g.csv"\nkernel = "modulated:kernel=({inner}),factor=g.csv"',
        f'growth = "table:x=-1,0,2,g=-2,0.5,0"\n[[kernel]]\ntype = "modulated"\nkernel = "{inner}"\n'
        "factor = {x = [-1, 0, 2], values = [1, 1, 3]}",
    ):
        (tmp_path / "model.toml").write_text(text)
        assert tw.read_model(tmp_path / "model.toml") == right
    assert parse_field("growth", "optimum:height=0,width=1.5") == tw.Optimum(0, 1.5)


def test_a_table_is_looked_for_beside_its_model(tmp_path):
    (tmp_path / "a,b.csv").write_text("0.1\n")
    (tmp_path / "model.toml").write_text('kernel = "table:file=a,b.csv,total_rate=1e-3"')
    assert tw.read_model(tmp_path / "model.toml").kernel == tw.Tabulated([0.1], [1e-3])


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_an_example_has_waves(path):
    slowest, fastest = tw.read_model(path).speed_range
    assert slowest < fastest


def test_a_string_is_never_run_as_code(tmp_path):
    with pytest.raises(tw.InputError, match="must be a number"):
        parse_kernels(f"diffusion:D=open('{tmp_path}/ran', 'w')")
    assert not list(tmp_path.iterdir())


@given(st.floats(1e-30, 1e30), st.floats(-1e30, -1e-30), st.floats(1e-3, 1e4))
def test_a_string_keeps_every_digit(rate, mean, shape):
    assert parse_kernels(f"Gamma: shape={shape}, rate={rate},mean = {mean}") == tw.Gamma(rate, mean, shape)


names = st.sampled_from(
    ["diffusion", "drift", "staircase", "gamma", "table", "step", "linear", "sum", "model", ""]
)
keys = st.sampled_from(["D", "rate", "effect", "mean", "shape", "s", "velocity", "file", "type", "self", ""])
values = st.sampled_from(
    ["1", "-1e-3", "0", "nan", "inf", "1e999", "true", "[1]", "{}", '"x"', "2020-01-01", ""]
)


@given(names, st.lists(st.tuples(keys, values | st.text(max_size=4)), max_size=3))
def test_any_string_gives_a_model_or_an_input_error(name, settings):
    text = f"{name}:" + ",".join(map("=".join, settings))
    for part in ("kernel", "growth"):
        try:
            model = tw.Model(**{"kernel": tw.Diffusion(1), part: parse_field(part, text)})
        except tw.InputError:
            continue
        assert name in repr(model).lower() and "nan" not in repr(model)


lines = st.one_of(
    st.sampled_from([*TOML.splitlines(), "[kernel]", "[[growth]]", "[kernel.type]"]),
    st.tuples(keys | st.sampled_from(["kernel", "growth", "offspring_variance"]), values).map(" = ".join),
)


@given(st.dictionaries(st.integers(0, 11), lines, max_size=3))
def test_any_file_gives_a_model_or_an_input_error(read, changes):
    try:
        model = read("\n".join((dict(enumerate(TOML.splitlines())) | changes).values()))
    except tw.InputError:
        return
    assert "nan" not in repr(model) and "inf" not in repr(model)
