"""Numbers on the command line, as people type them."""

import csv
import io

import pytest

from tunedwaves._cli import options
from tunedwaves._cli.main import build_parser, main
from tunedwaves._time.options import schedule

DIFFUSION = ["--kernel", "diffusion:D=1"]


def parse(*words):
    return build_parser().parse_args(words)


@pytest.mark.parametrize("text", ["1e8", "10^8", "10**8", "10⁸", "1x10^8", "0.1*10^9"])
def test_a_power_of_ten_is_read_in_sizes_counts_and_kernels(text):
    args = parse("solve", "--kernel", f"diffusion:D={text}", "--mean-size", text, "--max-unknowns", text)
    assert args.mean_size == options.model(args).kernel.D == 1e8
    assert repr(args.max_unknowns) == "100000000"


def test_signs_whole_floats_and_long_seeds():
    args = parse("simulate", "--speed", "-10^-3", "--replicates", "100.0", "--seed", str(2**62 + 1))
    assert (args.speed, repr(args.replicates), args.seed) == (-1e-3, "100", 2**62 + 1)
    found = schedule(parse("transient", "--speed", "10^1", "--control", "-10^-1", "--duration", "10^2"))
    assert (found["speed"], found["control"], found["times"][-1]) == (10, -0.1, 100)


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("solve --mean-size 1,000,000", "without separators"),
        ("solve --speed 0,5", "decimal point"),
        ("solve --speed 10^", "as a number"),
        ("solve --speed 3 --order 1.5", "not a whole number"),
        ("solve --speed 3 --max-unknowns 10^999", "not a whole number"),
        ("sweep --mean-size 1,000,000", "1e6"),
        ("sweep --mean-size 1 000 000", "1e6"),
        ("sweep --mean-size 2,500,000", "1e6"),
        ("sweep --mean-size 10,000:100,000:3", "1e6"),
        ("sweep --speed 3 --vary D=1,050", "1e6"),
    ],
)
def test_what_is_not_one_number_is_refused(words, advice, capsys):
    assert main([*words.split(), *DIFFUSION]) == 2
    assert advice in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "sizes", "warns"),
    [("10^2:10^3:2.0:log", [100, 1000], False), ("10,2000", [10, 2000], False), ("12,500", [12, 500], True)],
)
def test_a_list_stays_a_list_and_says_so_if_it_could_be_one_number(text, sizes, warns, capsys):
    assert main(["sweep", *DIFFUSION, "--mean-size", text, "--rtol", "1e-2"]) == 0
    printed = capsys.readouterr()
    assert [float(row["mean_size"]) for row in csv.DictReader(io.StringIO(printed.out))] == sizes
    assert ("read as the list" in printed.err) == warns
