"""Tables as people save them give the clean file's numbers, or a message that names the line."""

import math
import os

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tunedwaves as tw

CLEAN = "effect,rate\n-0.02,4e-05\n0.005,6e-06\n0.125,1.2e-06\n"
KERNEL = tw.Tabulated([-0.02, 0.005, 0.125], [4e-5, 6e-6, 1.2e-6])


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Données – été\n" + CLEAN).encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'effect,rate\n"-0,02","4e-05"\n"0,005","6e-06"\n"0,125","1,2e-06"\n',
    "aligned": CLEAN.replace(",", "    "),
    "capitals and units": CLEAN.replace("effect,rate", " Effects , RATE (1/generation)"),
    "title with a number": "Table 2,\n,\n" + CLEAN,
    "comments and blanks": CLEAN.replace("\n0.005", "\n\n# checked twice\n,\n0.005"),
    "numpy's header": "# " + CLEAN.replace(",", " "),
    "spaced gaps": " stop effect rate se\n0  -0.02 4e-05 1\n1 T 0.005 6e-06 \n2  0.125 1.2e-06 \n",
    "R's row names": '"effect" "rate"\n"1" -0.02 4e-05\n"2" 0.005 6e-06\n"3" 0.125 1.2e-06\n',
    "pandas' index": ",rate,effect\n0,4e-05,-0.02\n1,6e-06,0.005\n2,1.2e-06,0.125\n",
    "Unicode minus": CLEAN.replace("-", "−"),
    "typeset": "effect\trate\n–0.02\t4×10⁻⁵\n0.005\t6 x 10^-6\n0.125\t1.2D-06\n",
    "per cent": "effect (%),rate\n-2,4e-05\n0.5,6e-06\n12.5%,1.2e-06\n",
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "Markdown": "```csv\n" + CLEAN + "```",
    "no units": CLEAN.replace("rate\n", "rate\n-,-\n"),
    "notes": 'effect,rate,note\n-0.02,4e-05,"two\nlines"\n0.005,6e-06,"a, b"\n0.125,1.2e-06\n',
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAME)
def test_a_table_as_people_save_it_gives_the_clean_answer(saved, form):
    assert tw.read_effects(saved(SAME[form])) == KERNEL


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.005", "NA"), "line 3: in column effect, 'NA' is not a number"),
        (CLEAN.replace("-0.02", "#N/A"), "line 2.*not a number"),
        (CLEAN.replace("-0.02,4e-05", "-O.O2,none"), "line 2.*not a number"),
        (CLEAN.replace("6e-06", ""), "line 3.*empty"),
        (CLEAN.replace("6e-06", "-6e-06"), "line 3.*negative"),
        (CLEAN.replace("6e-06", "6e999"), "line 3.*too large"),
        (CLEAN.replace("0.005", "0,005"), "line 3: it has 3 cells"),
        (CLEAN.replace("0.005", '"0.005'), "line 3: a quotation mark"),
        (CLEAN + "effect,rate\n0.1,1e-9\n", "line 5"),
        ("gene,effect,rate\na,0.1,1e-6\nb,0.2,1e-6\nTotal,0.3,2e-6\n", "line 4: 'Total' marks a summary"),
        ("effect;rate\n1,234;2\n", "line 2.*could be 1234 or 1.234"),
        ("1,5\n2,7\n", "line 1.*two columns, or one number"),
        ("effect,count\n0.1,3\n", "give total_rate"),
        ("effect,frequency (raw),sd\n0.1,3,1\n", "give rate_column"),
        ("s,mu\n0.1,1e-6\n", "give effect_column. Its columns are: s, mu"),
        ("effect,effect,rate\n0.1,0.2,1\n", "several columns"),
        ("effect,rate\n", "without a row of numbers"),
        ("", "no rows"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(saved, text, message):
    with pytest.raises(tw.InputError, match=message):
        tw.read_effects(saved(text))


def test_a_list_with_repeated_effects_shares_out_the_total_rate(saved):
    effects, rates = tw.read_effects(saved("0.01\n0.03\n0.01\n0\n"), total_rate=4e-6)._atoms
    assert effects.tolist() == [0.01, 0.03] and rates == pytest.approx([2e-6, 1e-6])


def test_a_histogram_without_a_header_is_read_by_column_number(saved):
    path = saved("0 0 0 0\n-0.015 3 9 3\n-0.005 0 1 3\n0.005 1 2 4\n")
    kernel = tw.read_effects(path, effect_column=1, rate_column=2, total_rate=1)
    assert kernel == tw.Tabulated([0, -0.015, -0.005, 0.005], [0, 0.75, 0, 0.25])


@pytest.mark.parametrize(("conversion", "effect"), [(True, math.log(1.5)), ("linear", 0.5)])
def test_relative_fitness_is_converted_and_time_rescaled(saved, conversion, effect):
    path = saved("site,codon,relativeFitness,muRate\n20,,1.5,2e-06\n")
    columns = {"effect_column": "relativefitness", "rate_column": "muRate"}
    kernel = tw.read_effects(path, **columns, relative_fitness=conversion, time_scale=0.25)
    assert kernel == tw.Tabulated([effect / 4], [5e-7])


def test_a_limit_names_the_option_that_lifts_it(saved):
    path = saved(CLEAN)
    with pytest.raises(tw.InputError, match="more than 2 rows; raise max_rows"):
        tw.read_effects(path, max_rows=2)
    assert tw.read_effects(path, max_rows=3) == KERNEL
    os.truncate(path, 10**10)
    with pytest.raises(tw.InputError, match="raise max_megabytes"):
        tw.read_effects(path)
    path.unlink()


def test_what_is_not_a_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path / "pipe", tmp_path, tmp_path / "absent", "", None, 0):
        with pytest.raises(tw.InputError, match=r"cannot read|name of a file"):
            tw.read_effects(path)


@pytest.mark.parametrize(
    "text",
    [
        "time,control\n0,0\n2.5,-0.1\n",
        "0 0\n2.5 -0.1\n",
        "Run 3\nγ;t (h)\n0;0\n−0,1;2,5\n",
        "day\tvalue\n0\t0\n2.5\t-0.1\n",
        "note,Gamma,Time\na,0,0\nb,-0.1,2.5\n",
        "γ(t),when\n0,0\n-0.1,2.5\n",
    ],
)
def test_a_table_of_the_control_is_read_as_leniently(saved, text):
    assert np.array_equal(tw.read_control(saved(text)), [[0, 2.5], [0, -0.1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,gamma\n1,0\n0.5,0\n", "line 3: the time is earlier"),
        ("1 2 3\n", "give time_column"),
        ("t\n1\n", "control"),
    ],
)
def test_a_doubtful_control_is_refused(saved, text, message):
    with pytest.raises(tw.InputError, match=message):
        tw.read_control(saved(text))


@pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")
def test_a_title_has_no_say_in_the_separator(saved):
    assert tw.read_effects(saved("Effects of 2024\neffect,rate\n1,2")) == tw.Tabulated([1], [2])


sizes = st.floats(1e-9, 1e4)


@pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")
@given(
    rows=st.lists(st.tuples(sizes | sizes.map(lambda x: -x), sizes), min_size=1, max_size=6),
    number=st.sampled_from(["{!r}", "{:.3e}", "{:.4G}", "{:.10f}"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    title=st.sampled_from(["", "Effects of 2024\n", "# note\n\n"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_dialect_gives_the_numbers_written(saved, rows, number, marks, title, newline, encoding):
    separator, point = marks
    cells = [[number.format(value) for value in row] for row in rows]
    lines = [separator.join(cell.replace(".", point) for cell in row) for row in [["effect", "rate"], *cells]]
    path = saved((title + "\n".join(lines)).replace("\n", newline).encode(encoding))
    try:
        kernel = tw.read_effects(path)
    except tw.InputError as error:
        assert point == "," and "decimal=comma" in str(error)
        kernel = tw.read_effects(path, decimal="comma")
    assert kernel == tw.Tabulated(*np.array(cells, dtype=float).T)


pieces = st.sampled_from([*'0159.,;-e"#% \t\n\n|\0−', "effect", "rate", "time", "nan", "inf", "1e308", "0.1"])


@pytest.mark.filterwarnings("error", "ignore::tunedwaves.ModelWarning")
@given(st.lists(pieces, max_size=30).map("".join) | st.binary(max_size=40), st.sampled_from([None, 1e-3]))
def test_any_content_gives_finite_numbers_or_an_input_error(saved, content, total):
    for read in (lambda path: tw.read_effects(path, total_rate=total)._atoms, tw.read_control):
        try:
            columns = read(saved(content))
        except tw.InputError:
            continue
        assert np.isfinite(columns).all()


@pytest.mark.filterwarnings("ignore::tunedwaves.ModelWarning")
@given(st.integers(len("effect,rate\n"), len(CLEAN) - 1), pieces.filter(lambda piece: piece not in "#%"))
def test_a_typing_error_never_drops_a_row(saved, place, piece):
    try:
        kernel = tw.read_effects(saved(CLEAN[:place] + piece + CLEAN[place + 1 :]))
    except tw.InputError:
        return
    assert len(kernel.effects) == 3
