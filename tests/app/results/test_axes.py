"""Every kind of result draws into the user's own axes."""

from pathlib import Path

import pytest
from matplotlib.figure import Figure

import tunedwaves as tw

SAMPLES = Path(__file__).parents[2] / "format_1"
ONE_OF_EACH_KIND = [path for path in sorted(SAMPLES.glob("*.nc")) if "_with_" not in path.stem]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", ONE_OF_EACH_KIND, ids=lambda path: path.stem)
def test_one_axes_gets_the_first_panel_and_the_figure_stays_the_users(path):
    figure = Figure(figsize=(3, 2))
    axes, other = figure.subplots(1, 2)
    assert tw.load(path).plot(ax=axes) is figure
    assert axes.has_data() and axes.get_xlabel() and axes.get_ylabel() and not other.has_data()
    assert tuple(figure.get_size_inches()) == (3, 2) and not figure.get_suptitle()


def test_a_list_of_axes_picks_panels_and_they_have_units(tmp_path):
    figure = Figure()
    axes = figure.subplots(2, 2)
    wave = tw.load(SAMPLES / "wave_order_2.nc")
    wave.plot(tmp_path / "own.svg", ax=[None, axes[0, 0], None, axes[1, 1]])
    assert [each.has_data() for each in axes.flat] == [True, False, False, True]
    assert "per generation" in axes[1, 1].get_ylabel() and (tmp_path / "own.svg").exists()


@pytest.mark.parametrize("ax", [Figure(), [], "left"])
def test_what_is_no_axes_is_refused(ax):
    with pytest.raises(tw.InputError, match="Axes"):
        tw.load(SAMPLES / "sweep.nc").plot(ax=ax)
