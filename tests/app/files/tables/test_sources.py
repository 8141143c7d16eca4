"""Workbooks, packed files, streams and data frames give what the text gives."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas
import pytest
from ranks import answers_on_ranks

import tunedwaves as tw

pytestmark = pytest.mark.filterwarnings("error")

TEXT = "effect,rate\n0.03,1e-6\n-0.012,3e-6\n"
KERNEL = tw.Tabulated([0.03, -0.012], [1e-6, 3e-6])
FRAME = pandas.DataFrame({"effect": KERNEL.effects, "rate": KERNEL.rates})


def workbook(change=lambda sheet: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(sheet)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


ROWS = [["effect", "rate"], [0.03, 1e-6], [-0.012, 3e-6]]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_packed_file(saved, pack):
    assert tw.read_effects(saved(pack(TEXT.encode()))) == KERNEL
    with pytest.raises(tw.InputError, match="cannot read"):
        tw.read_effects(saved(pack(TEXT.encode())[:-12]))
    with pytest.raises(tw.InputError, match=r"unpacked.*raise max_megabytes"):
        tw.read_effects(saved(pack(TEXT.encode() * 1000)), max_megabytes=0.01)


@pytest.mark.parametrize(
    "source",
    [
        io.StringIO(TEXT),
        io.BytesIO(TEXT.encode("utf-16")),
        io.BytesIO(workbook(data=ROWS)),
        FRAME,
        FRAME.astype("float32"),
        FRAME.set_index("effect"),
        FRAME.to_dict("list"),
        FRAME.to_records(index=False),
    ],
    ids=lambda source: type(source).__name__,
)
def test_an_open_file_or_a_data_frame(source):
    assert tw.read_effects(source) == KERNEL


def test_a_frame_with_gaps_or_summaries():
    gaps = pandas.DataFrame({"effect": [np.nan, 0.03, -0.012], "rate": [1, 1e-6, 3e-6]})
    with pytest.raises(tw.InputError, match=r"line 2.*missing=skip"):
        tw.read_effects(gaps)
    assert tw.read_effects(gaps, missing="skip") == KERNEL
    with pytest.warns(tw.ModelWarning, match="summary.*lines=2-3,"):
        tw.read_effects(pandas.concat([FRAME, FRAME.describe()]))


def test_a_sheet_is_chosen_unless_only_one_holds_numbers(saved):
    assert tw.read_effects(saved(workbook(about=[["Read me"]], data=[["Table S1"], [], *ROWS]))) == KERNEL
    path = saved(workbook(old=ROWS[:2], new=ROWS))
    with pytest.raises(tw.InputError, match="give sheet, out of: old, new"):
        tw.read_effects(path)
    assert tw.read_effects(path, sheet="New") == tw.read_effects(path, sheet=2) == KERNEL


def test_a_cell_shown_in_per_cent_is_not_divided_twice(saved):
    def as_per_cent(sheet):
        sheet["A1"] = "effect (%)"
        sheet["A2"].number_format = sheet["A3"].number_format = "0.0%"

    assert tw.read_effects(saved(workbook(as_per_cent, data=ROWS))) == KERNEL


def test_what_a_sheet_does_not_show_gets_a_message(saved):
    with pytest.raises(tw.InputError, match=r"line 4.*a formula has no value"):
        tw.read_effects(saved(workbook(data=[*ROWS, ["=A2*2", 1e-6]])))
    with pytest.warns(tw.ModelWarning, match="hidden.*line 3"):
        tw.read_effects(saved(workbook(lambda s: setattr(s.row_dimensions[3], "hidden", True), data=ROWS)))


@pytest.mark.parametrize("form", ["0.0_%_)", '0.000" (95% CI)"', "0.0*%"])
def test_a_per_cent_sign_that_only_adorns_a_format(form):
    book = workbook(lambda sheet: setattr(sheet["A2"], "number_format", form), data=ROWS)
    assert tw.read_effects(io.BytesIO(book)) == KERNEL


def test_a_formula_that_a_script_stored_as_0():
    old = zipfile.ZipFile(io.BytesIO(workbook(data=[*ROWS, ["=A2*2", 1e-6]])))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", old.read(name)))
    with pytest.raises(tw.InputError, match=r"line 4.*a formula has no value"):
        tw.read_effects(io.BytesIO(stream.getvalue()))


def test_a_hidden_sheet_is_read_only_by_name(saved):
    path = saved(
        workbook(lambda s: setattr(s.parent["old"], "sheet_state", "hidden"), a=[], old=ROWS[:2], new=ROWS)
    )
    assert tw.read_effects(path) == tw.read_effects(path, sheet=2) == KERNEL
    assert tw.read_effects(path, sheet="old").effects == (0.03,)


def test_merged_cells_hold_their_value():
    def merge(sheet):
        for span in ("A1:C1", "A3:A4", "C4:C5"):
            sheet.merge_cells(span)

    rows = [["Table 1"], ["medium", *ROWS[0]], ["YPD", *ROWS[1]], [None, *ROWS[2]], ["SC", 0.04]]
    book = workbook(merge, data=rows)
    assert tw.read_effects(io.BytesIO(book), where={"medium": "YPD"}) == KERNEL
    assert tw.read_effects(io.BytesIO(book), where={"medium": "SC"}).rates == (3e-6,)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(TEXT))
    assert tw.read_effects("-") == KERNEL


def test_standard_input_reaches_every_rank():
    script = "import tunedwaves as tw; answer = tw.read_effects('-').effects"
    assert answers_on_ranks(2, script, input=TEXT) == [[0.03, -0.012]] * 2
