"""Tables of assays, long and wide, and the scales of fitness."""

import io
import math

import numpy as np
import pytest

import tunedwaves as tw

pytestmark = pytest.mark.filterwarnings("error")

DILUTION = tw.SerialDilution(5e8, 100)
FITNESS = [[0.01, 0.03], [math.nan, 0.02]]


def read(text, **options):
    return tw.read_trajectories(io.StringIO(text), **{"scale": "gain", "dilution": DILUTION} | options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Generation,Population,Fitness\n100,A,0.01\n250,A,0.03\n250,B,0.02\n100,B,\n", {}),
        ("line;rep;t;gain\nA;1;250;0,02\nA;2;250;0,04\nA;1;100;0,01\nB;1;100;NA\nB;1;250;0,02\n", {}),
        (
            "day,flask,s (%)\n10,A,1\n25,A,3\n25,B,2\n10,B,\n",
            {"time_unit": 10, "replicate_column": 2, "fitness_column": 3},
        ),
        ("generation,A1,B1\n100,0.01,\n250,0.03,0.02\n", {}),
        ("time,a,b,mean\n100,0.01,,0.01\n250,0.03,0.02,0.025\n", {"fitness_column": ["a", "b"]}),
        ("population,100,250\nA,0.01,0.03\nB,,0.02\n", {}),
        ("well\tgen 100\tgen 250\nA1\t0.01\t0.03\nA2\tn/a\t0.02\n", {}),
        ("medium,100,250\nSC,0.01,0.03\nYPD,0.1,0.2\nSC,,0.02\n", {"where": {"medium": "SC"}}),
    ],
    ids=range(8),
)
def test_long_and_wide_tables_give_the_same(text, options):
    data = read(text, **options)
    assert data.times.tolist() == [100, 250]
    np.testing.assert_allclose(data.fitness, FITNESS)


def test_a_ratio_of_malthusian_rates_is_not_a_gain():
    """From equal numbers the ancestor grows 20-fold and the other 180-fold, so their ratio changes 9-fold."""
    ratio, gain = math.log(180) / math.log(20), math.log(9) / math.log2(100)
    for scale, value in {"malthusian": ratio, "per_cycle": math.log(9), "relative": math.exp(gain)}.items():
        assert read(f"time,fitness\n500,{value}\n", scale=scale).fitness[0, 0] == pytest.approx(gain)


def test_the_noise_is_from_the_repeats_or_from_a_column():
    assays = np.random.default_rng(0).normal(0.05, 0.01, (20, 10))
    data = tw.Trajectories(np.repeat([100, 200], 5), assays, fixed_size=1e6)
    assert data.noise[0] == pytest.approx(
        np.sqrt(assays.reshape(20, 2, 5).var(2, ddof=1).mean(0) / 5), rel=0.01
    )
    data = read("time,line,fitness,se\n100,A,0.01,0.001\n100,A,0.06,0.002\n", noise_column="se")
    assert (data.fitness[0, 0], data.noise[0, 0]) == pytest.approx((0.02, 0.002 / math.sqrt(5)))


STACKED = "".join(f"{t},{line},{size},0.01\n" for t in (100, 200) for line in "ab" for size in (1000, 5000))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,fitness\n100,0.01\n", {"scale": None}, "say what fitness means.*malthusian"),
        ("time,fitness\n100,1.01\n", {}, "check the scale"),
        ("day,fitness\n10,0.01\n", {}, "give time_unit"),
        ("time,flask,fitness\n100,A,0.01\n100,B,0.02\n", {}, "give replicate_column"),
        ("time,rep1,rep2,mean\n100,0.01,0.03,0.02\n", {}, "'mean'.*give fitness_column"),
        ("population,100,250\nA,0.01,0.03\nB,0.01,0.02\nSD,0,0.01\n", {}, "summary on line 4"),
        ("time,line,size,fitness\n" + STACKED, {}, "pooled.*where=size=1000"),
        ("t,line,gain\n10,a,0\n20,a,0\n10,b,0\n20,b,0\n20,c,0\n", {}, "'c'.*misspelt"),
        ("time,fitness\n100,extinct\n", {}, "line 2.*not a number"),
    ],
    ids=range(9),
)
def test_what_is_ambiguous_gets_a_message(text, options, message):
    with pytest.raises((tw.InputError, tw.ModelWarning), match=message):
        read(text, **options)
