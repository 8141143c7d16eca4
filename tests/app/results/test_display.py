"""What people see: digits, labels and axes."""

import math
from decimal import Decimal
from xml.etree import ElementTree

import pytest
from hypothesis import given, strategies as st

import tunedwaves as tw
from tunedwaves._results.display import cell

MODEL = tw.Model(kernel=tw.Diffusion(1))
LABELS = ["_mut", "high", "high_error"]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (7.0712, 0.89, "7.1"),
        (1.9637, 0.13, "1.96"),
        (1234.5, 300.0, "1200"),
        (123456789.0, 4e5, "1.235e+08"),
        (4.360284e-5, 3e-8, "4.36e-05"),
        (-0.0031, 0.5, "-0.003"),
        (1.9999999991, 0.0, "1.9999999991"),
        (1234567.0, None, "1234567"),
        (0.3105649969, None, "0.3106"),
        (math.pi, math.nan, "3.142"),
        (complex(-1.23456, 2.34567), 0.004, "-1.235 + 2.346i"),
    ],
)
def test_a_number_is_rounded_to_its_error(value, error, text):
    assert cell(value, error) == text


@given(st.floats(1, 10), st.integers(-200, 200), st.floats(-10, -1))
def test_rounding_loses_nothing_that_is_known_and_shows_nothing_that_is_not(mantissa, power, share):
    value = mantissa * 10.0**power
    error = value * 10**share
    text = cell(value, error)
    assert abs(float(text) - value) < 0.26 * error
    assert 10.0 ** Decimal(text).normalize().as_tuple().exponent > error / 21


def in_time(verb, labels):
    options = {"speed": 2, "times": [0, 0.1], "rtol": 0.1}
    if verb == "diversity":
        return tw.diversity(MODEL, labels=dict.fromkeys(labels, 1 / len(labels)), **options)
    start = dict.fromkeys(["resident", *labels], 0.25)
    return tw.transient(MODEL, variants=dict.fromkeys(labels, MODEL), start=start, **options)


@pytest.mark.parametrize(("verb", "stem"), [("diversity", "ancestry"), ("transient", "share")])
def test_a_label_that_ends_in_error_keeps_its_column(verb, stem):
    header, first, _ = in_time(verb, LABELS)._table()
    cells = [first[header.index(f"{stem}_{label}")] for label in LABELS]
    assert header.count("error") == 1 and len(set(cells)) == 1 and float(cells[0]) > 0.05


@pytest.mark.parametrize("verb", ["diversity", "transient"])
def test_any_label_is_drawn_as_text(verb, tmp_path):
    figure = in_time(verb, ["a\x01\\b_{$-->", "_mut", "$x^$ <&>"]).plot(tmp_path / "picture.svg")
    ElementTree.parse(tmp_path / "picture.svg")
    legends = [axes.get_legend() for axes in figure.axes if axes.get_legend()]
    assert any(text.get_text().endswith("_mut") for legend in legends for text in legend.get_texts())


@pytest.mark.parametrize(
    ("points", "scale"),
    [
        ({"mean_size": [1e2, 1e6]}, "log"),
        ({"speed": [0.05, 1.05, 2.05, 3.05]}, "linear"),
        ({"speed": 2, "vary": {"velocity": [0, -1e-3, -1e-2, -1]}}, "symlog"),
    ],
)
def test_a_sweep_over_decades_gets_a_logarithmic_axis(points, scale):
    model = tw.Model(kernel=tw.Diffusion(1) + tw.Drift(-0.1))
    assert {axes.get_xscale() for axes in tw.sweep(model, rtol=1e-2, **points).plot().axes} == {scale}
