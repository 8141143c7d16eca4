"""Rows are picked by their cells, stacked ones are doubted, and long tables are read as short ones are."""

import io
import json
import random

import numpy as np
import pytest

import tunedwaves as tw
from tunedwaves._cli.main import main
from tunedwaves._files.specs import parse_kernels
from tunedwaves._files.tables import bulk

pytestmark = pytest.mark.filterwarnings("error")

TEXT = "gene,medium,day,effect\nwt,YPD,1,0\na,YPD,1,0.02\nb,YPD,2.0,-0.01\n"
TEXT += "wt,SC,3,0\na,SC,3,0.05\nb,SC,3,-0.03\n"
YPD = tw.Tabulated([0.02, -0.01], [1e-6, 1e-6])


def read(text, **options):
    return tw.read_effects(io.StringIO(text), total_rate=2e-6, **options)


@pytest.mark.parametrize("where", [{"medium": "YPD"}, {"day": [1, 2]}, {3: "0..2"}, "medium=YPD,SC;day=1,2"])
def test_rows_are_picked_by_their_cells(where):
    assert read(TEXT, where=where, exclude={"gene": "wt"}) == YPD


def test_rows_are_picked_in_model_files_and_on_the_command_line(saved, capsys):
    path = saved(TEXT)
    spec = f"table:file={path},total_rate=2e-6,exclude=gene=wt,exclude=medium=SC"
    toml = (
        f"[[kernel]]\ntype='table'\nfile='{path}'\ntotal_rate=2e-6\nwhere.medium='YPD'\nexclude.gene=['wt']"
    )
    assert parse_kernels(spec) == tw.read_model(io.StringIO(toml)).kernel == YPD
    assert not main(["inspect", str(path), "--where", "medium=YPD", "--exclude", "gene=wt", "--json"])
    assert "2 used" in json.loads(capsys.readouterr().out)["tables"][0]["account"]


def test_a_value_that_no_row_has_is_named():
    with pytest.raises(tw.InputError, match="did you mean 'YPD'"):
        read(TEXT, where={"medium": "ypd"})
    with pytest.warns(tw.ModelWarning, match="'ypd'.*another spelling"):
        read(TEXT + "c,ypd,1,0.01", where={"medium": "YPD"}, exclude={"gene": "wt"})
    with pytest.warns(tw.ModelWarning, match="nothing was excluded.*'WT'"):
        read(TEXT, where={"medium": "YPD"}, exclude={"gene": "WT"})


def table(header, *levels, cells=lambda *each: each):
    choose = random.Random(1)
    rows = (cells(*each) for each in np.array(np.meshgrid(*levels)).reshape(len(levels), -1).T)
    return "\n".join([header, *(",".join([*row, f"{choose.gauss(0, 0.02):.5f}"]) for row in rows)])


GENES, SITES, RESIDUES = [f"g{k}" for k in range(8)], [*map(str, range(1, 9))], [*"ACDEFGHIKLMNPQRSTVWY"]


@pytest.mark.parametrize(
    ("text", "settled"),
    [
        (table("gene,medium,effect", GENES, ["YPD", "SC"]), {"where": {"medium": "SC"}}),
        (table("dose,site,effect", ["0.5", "2"], SITES), {"where": "dose=any", "rate_column": "none"}),
        (table("gene,medium,rep,effect", GENES, ["YPD", "SC"], [*"12"]), {"where": "medium=SC;rep=1"}),
        (table("site,aa,host,effect", SITES, RESIDUES, ["cat", "dog"]), {"where": {"host": "cat"}}),
        (table("medium,effect", GENES, ["YPD", "SC"], cells=lambda _, m: [m]), {"where": {"medium": "SC"}}),
        (table("gene,effect", GENES, [*"12"], cells=lambda gene, _: [gene]), {"lines": "2-9"}),
    ],
    ids=range(6),
)
def test_stacked_rows_are_doubted(text, settled):
    with pytest.warns(tw.ModelWarning, match="experiment"):
        read(text)
    assert "doubt" not in read(text, **settled).account


@pytest.mark.parametrize("letters", [RESIDUES, [*"ACGT"]])
def test_a_scan_of_each_site_is_not_stacked(letters):
    assert len(read(table("site,to,effect", SITES, letters)).effects) == len(SITES) * len(letters)


@pytest.mark.parametrize("separator", [",", " ", "\t", "; "])
@pytest.mark.parametrize("options", [{}, {"lines": "5-700,720-"}])
def test_a_long_table_is_read_as_if_line_by_line(monkeypatch, separator, options):
    choose = random.Random(2)
    rows = [[f'"g{k}"', f"{choose.gauss(0, 0.02):.4g}", str(k % 7 + 1)] for k in range(1000)]
    odd = [
        [],
        ["# note 5"],
        ["%x", "0.1", "1"],
        ['"a, b"', "−0.1", "2"],
        ["c", "NA", "2"],
        ["Mean", "0.1", "1"],
    ]
    rows[400:600:40], rows[650] = odd[:5], odd[5]
    text = "\n".join(map(separator.join, [["gene", "effect", "count"], *rows]))
    with pytest.warns(tw.ModelWarning):
        fast = read(text, rate_column="count", missing="skip", **options)
        monkeypatch.setattr(bulk, "_END", 10_000)
        slow = read(text, rate_column="count", missing="skip", **options)
    assert fast == slow and fast.account == slow.account
    assert options or "summary on line 652" in " ".join(fast.account.split())
