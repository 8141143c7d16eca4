"""What the reader cannot account for gets a message, and the option that it names settles the matter."""

import numpy as np
import pytest

import tunedwaves as tw

pytestmark = pytest.mark.filterwarnings("error")

FIRST, SECOND = {"effect_column": 1}, {"effect_column": 2}
TOTAL = {"total_rate": 4e-6}
EFFECTS, RATES = [0.03, 0.012], [1e-6, 3e-6]
ROWS = "0.03,1e-6\n0.012,3e-6\n"


def assert_is(kernel, effects=EFFECTS, rates=RATES):
    assert kernel.effects == pytest.approx(effects, rel=1e-12)
    assert kernel.rates == pytest.approx(rates, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("s in 5% ethanol,rate\n" + ROWS, FIRST),
        ("s (N = 1e6),rate\n" + ROWS, {"effect_column": "s (N = 1e6)"}),
        ("s (U=1e-5),rate\n" + ROWS, FIRST),
        ("selection coefficient,mutation rate per genome\n" + ROWS, FIRST | {"rate_column": 2}),
        ("# 1% maltose, measured in 1000 clones\neffect,rate\n" + ROWS, {}),
        ("effect in per cent,rate (per million)\n3,1\n1.2,3\n", {}),
        ("effect (‰),rate (×10⁻⁶)\n30,1\n12,3\n", {}),
        ("effect,rate\n[%],1/generation\n3,1e-6\n1.2,3e-6\n", {}),
        ("isolate,effect,rate\n#7,0.03,1e-6\nwell 3 #2,0.012,3e-6\n", {"comments": "data"}),
        ("isolate,effect,rate\n#7,0.03,1e-6\n#8,0.012,3e-6\n", {}),
        ("gene,effect,rate\nwt,0,0\na,0.03,1e-6\nb,0.012,3e-6\n", {"exclude": "gene=wt"}),
        ("effect,rate (µ)\n" + ROWS, {}),
        ("effect,rate\n0.03,1e-6\n#0.5,1e-6\n0.012,3e-6  # again\n", {}),
        ("effect,rate,2021\n0.03,1e-6,4\n0.012,3e-6,9\n", {}),
        (",0,1\n0,0.03,1e-6\n1,0.012,3e-6\n", {"effect_column": "name:0", "rate_column": "name:1"}),
        ("residue,effect,se,rate,growth rate\nS,0.03,0.01,1e-6,0.5\nN,0.012,0.02,3e-6,0.6\n", {}),
        ("effect,count\n0.03,10\n0.012,30\n", TOTAL),
    ],
)
def test_a_table_that_is_accounted_for_is_read_quietly(saved, text, options):
    assert_is(tw.read_effects(saved(text), **options))


# The table, the options that leave a doubt, the message, and the options that settle it.
DOUBTS = [
    ("effect,supply\n" + ROWS, TOTAL, r"column 2 \('supply'\).*rate_column", {"rate_column": "supply"}),
    ("effect,p\n0.03,0.25\n0.012,0.75\n", TOTAL, r"column 2 \('p'\).*rate_column", {"rate_column": 2}),
    ("effect,Anzahl\n0.03,1\n0.012,3\n", TOTAL, "'Anzahl'.*rate_column", {"rate_column": 2}),
    ("effect,f\n0.03,0.25\n0.012,0.75\n", {"rate_column": 2}, "add up to 1.*total_rate", TOTAL),
    ("effect,share\n0.03,0.1\n0.012,0.3\n", {"rate_column": 2}, "shares; give total_rate", TOTAL),
    (
        "effect (centième),rate\n3,1e-6\n1.2,3e-6\n",
        {},
        "'centième'.*effect_unit",
        {"effect_unit": 0.01},
    ),
    ("s x 100,rate\n3,1e-6\n1.2,3e-6\n", FIRST, "100.*effect_unit", {"effect_unit": "percent"}),
    ("s (Cu ppm),rate\n" + ROWS, FIRST, "'ppm'.*effect_unit", {"effect_unit": 1}),
    ("s (day 10-12),rate\n" + ROWS, FIRST, "'10-12'.*effect_unit", {"effect_unit": 1}),
    ("effect,rate (106)\n0.03,1\n0.012,3\n", {}, "'106'.*rate_unit", {"rate_unit": 1e-6}),
    ("# units: 1e-6\neffect,rate\n0.03,1\n0.012,3\n", {}, "line 1.*rate_unit", {"rate_unit": 1e-6}),
    ("effect,,rate\n3,%,1e-6\n1.2,%,3e-6\n", {}, "line 2.*effect_unit", {"effect_unit": 0.01}),
    ("id,effect,rate\nA,0.03,1e-6\nB,0.012,3e-6\nSD,0.01,1e-6\n", {}, "line 4.*lines=2-3", {"lines": "2-3"}),
    ("id,effect,rate\nA,0.03,1e-6\nB,0.012,3e-6\nMoy.,0.021,2e-6\n", {}, "line 4.*mean", {"lines": "2,3"}),
    ("id,effect,rate\nab,0.03,1e-6\ncd,0.012,3e-6\nnobs,2,2e-6\n", {}, "number of rows", {"lines": [2, 3]}),
    ("id,effect,rate\n#a,0.03,1e-6\nb,0.012,3e-6\n", {}, "line 2.*comments=data", {"comments": "data"}),
    (
        "id,effect,rate\nab,0.03,1e-6\n#2,0.5,1e-6\ncd,0.012,3e-6\n",
        {},
        "line 3.*was read",
        {"comments": "skip"},
    ),
    (
        "id,effect,rate\nspoT,0.03,1e-6\nK4N,0.012,3e-6\nMoy,0.021,2e-6\n",
        {},
        "line 4",
        {"exclude": {"id": "Moy"}},
    ),
    ("effect,rate (µ)\n0.03,0.1\n0.012,0.3\n", {}, "smaller unit.*rate_unit", {"rate_unit": 1e-5}),
    ("effect,score\n0.03,0.5\n0.012,1.5\n", TOTAL, "'score'.*rate_column", {"rate_column": "score"}),
    ("effect,rate\n3,1e-6\n1.2,3e-6\n", {}, "per cents.*effect_unit", {"effect_unit": "percent"}),
    (
        "id,effect,n\nWT,0,4\na,0.03,1\nb,0.012,3\n",
        TOTAL | {"rate_column": 3},
        "wild type",
        {"exclude": "id=WT"},
    ),
    ("NaCl,0.5,1.5\nA,0.03,1e-6\nB,0.012,3e-6\n", SECOND | {"rate_column": 3}, "line 1", {"header": True}),
    (
        "0,1\n" + ROWS,
        {"effect_column": "number:1", "rate_column": 2},
        "line 1.*header=true",
        {"header": True},
    ),
    ("w,rate\n1.03,1e-6\n1.012,3e-6\n", FIRST, "relative_fitness", {"relative_fitness": "linear"}),
]


@pytest.mark.parametrize(("text", "options", "message", "settled"), DOUBTS)
def test_a_doubt_names_its_place_and_the_option_that_settles_it(saved, text, options, message, settled):
    with pytest.warns(tw.ModelWarning, match=message):
        assert "doubt" in tw.read_effects(saved(text), **options).account
    assert_is(tw.read_effects(saved(text), **options | settled))


@pytest.mark.parametrize("name", ["s x 100", "4Ns", "s (Cu ppm)", "s (10^8 cells)", "s in 1/100 LB", "cost"])
def test_a_chosen_column_under_a_doubtful_heading_is_read_as_it_stands(saved, name):
    """As release 0.1.0 read it, which may be what a program relies on."""
    with pytest.warns(tw.ModelWarning, match="column 1"):
        assert_is(tw.read_effects(saved(f"{name},rate\n{ROWS}"), **FIRST))


@pytest.mark.parametrize("cell", ["lethal", "n.d.", "<0.01", "-Inf", "", "low", "0.0l"])
@pytest.mark.parametrize("header", ["", "isolate,benefit\n"])
def test_an_odd_cell_in_the_first_row_does_not_vanish(saved, header, cell):
    with pytest.raises((tw.InputError, tw.ModelWarning), match=f"line {1 + bool(header)}"):
        tw.read_effects(saved(f"{header}A,{cell}\nB,0.03\nC,0.012\n"), **SECOND, **TOTAL, rate_column="none")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("effect (x100),rate\n3,1e-6\n", {}, "'× 100'.*effect_unit"),
        ("effect,count\n0.03,\n0.012,\n", TOTAL, "line 2: in column count, the cell is empty"),
        ("effect,rate\nlethal,1e-3\n" + ROWS, {"missing": "skip"}, "line 2.*'lethal' is not a number"),
        ("0.03 5 5\n0.012 7 12\n", {}, r"choose by number.* 1 \(0.012 to 0.03\), 2 \(5 to 7\)"),
    ],
)
def test_what_cannot_be_right_is_refused(saved, text, options, message):
    with pytest.raises(tw.InputError, match=message):
        tw.read_effects(saved(text), **options)


def test_a_running_sum_is_not_taken_for_counts(saved):
    counts = np.array([1, 4, 9, 5, 2, 1])
    path = saved("".join(f"0.0{i + 1} {n} {counts[: i + 1].sum()}\n" for i, n in enumerate(counts)))
    with pytest.warns(tw.ModelWarning, match="column 3 may be a running sum of column 2"):
        tw.read_effects(path, **FIRST, **TOTAL, rate_column=3)
    assert tw.read_effects(path, **FIRST, rate_column=2, total_rate=22).rates == pytest.approx(counts)


def test_a_mean_and_a_spread_are_found_in_any_language(saved):
    rows = "gene,effect\nspoT,0.02\nrpoB,0.05\npykF,0.01\nnadR,0.07\n"
    with pytest.warns(tw.ModelWarning, match="line 6 holds the mean.*lines=2-5,"):
        tw.read_effects(saved(rows + "Keskiarvo,0.0375\nHajonta,0.028\n"), **TOTAL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("effect\n0.02\n-999\n0.01\n", "-999 on line 3"),
        ("effect\n0.02\n0.98\n0.01\n0.03\n0.01\n", "0.98 on line 3"),
        ("id,effect\n1,0.02\n2,0.05\n3,0.01\nblank,0\n", "line 5.*unlike"),
        ("gene,effect\nMedia,0.03\nspoT,0.02\nrpoB,0.05\npykF,0.02\n", "line 2 holds the mean"),
        ("effect\n0.02\n0.01\n0.04\n0.02\n0.01\n0.04\n", "start again on line 5"),
    ],
)
def test_a_row_that_is_unlike_the_others_is_doubted(saved, text, message):
    with pytest.warns(tw.ModelWarning, match=message):
        tw.read_effects(saved(text), **TOTAL)


def test_fitnesses_far_from_1_are_doubted_under_any_name(saved):
    with pytest.warns(tw.ModelWarning, match="relative_fitness"):
        tw.read_effects(saved("effect\n0.3\n0.55\n0.1\n0.62\n"), **TOTAL)


@pytest.mark.parametrize(("conversion", "effects"), [("linear", [-1, -1, -0.9]), ("log", [np.log(0.1)] * 3)])
def test_negative_fitnesses_are_lethal_on_request(saved, conversion, effects):
    path = saved("fitness\n-0.03\n0\n0.1\n1\n")
    with pytest.raises(tw.InputError, match=r"line 2.*lethal=true"):
        tw.read_effects(path, relative_fitness=conversion, **TOTAL)
    assert_is(
        tw.read_effects(path, relative_fitness=conversion, lethal=True, **TOTAL), [*effects, 0], [1e-6] * 4
    )


def test_costs_with_gaps(saved):
    path = saved("site,s_d\n1,0.03\n2,n/a\n3,\n4,0.012\n")
    options = {"effect_column": "s_d", "missing": "skip", **TOTAL}
    with pytest.warns(tw.ModelWarning, match="may hold costs; give sign=-1"):
        tw.read_effects(path, **options)
    kernel = tw.read_effects(path, **options, sign=-1)
    assert_is(kernel, [-0.03, -0.012], [2e-6, 2e-6])
    assert "2 missing a value (lines 3-4)" in " ".join(kernel.account.split())


@pytest.mark.parametrize(
    ("name", "cells", "rates"), [("count", (1, 3), [3, 0, 1]), ("density", (1, 6), [3, 0, 1])]
)
def test_bins_may_leave_gaps_and_come_in_any_order(saved, name, cells, rates):
    path = saved("lo,hi,{}\n0.03,0.05,{}\n0,0.01,{}\n".format(name, *cells))
    kernel = tw.read_effects(path, edge_columns=("lo", "hi"), total_rate=4)
    assert kernel.edges == (0, 0.01, 0.03, 0.05) and kernel.rates == pytest.approx(rates)


def test_bins_that_overlap_are_refused(saved):
    with pytest.raises(tw.InputError, match="lines 2 and 3 overlap"):
        tw.read_effects(saved("lo,hi,rate\n0,0.02,1e-6\n0.01,0.03,1e-6\n"), edge_columns=(1, 2))


@pytest.mark.parametrize("name", ["N", "size", "OD600", "temperature"])
def test_another_quantity_against_time_is_not_quietly_the_control(saved, name):
    path = saved(f"day,{name}\n0,800\n3,40\n")
    with pytest.warns(tw.ModelWarning, match="column 2.*control_column"):
        tw.read_control(path)
    assert np.array_equal(tw.read_control(path, control_column=name), [[0, 3], [800, 40]])


def test_two_columns_that_could_be_the_time(saved):
    path = saved("t,generation,gamma\n0,0,0\n1,6.6,-0.1\n")
    with pytest.warns(tw.ModelWarning, match="time_column"):
        tw.read_control(path)
    assert tw.read_control(path, time_column="generation")[0].tolist() == [0, 6.6]
