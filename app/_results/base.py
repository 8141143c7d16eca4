"""What every result can do: show itself as a table or as JSON, plot, save and export.

To add a kind of result, subclass `Result` as `@dataclass(frozen=True, eq=False)`, with the fields `errors`,
`notes` and `_provenance` (and `model`, if it has one), and the methods `_summary` and `_columns`. Its picture
is `draw(figure, result)` in the module `plot` of the same folder, which starts with `style.panels`.
A private dataclass that it holds needs a name in `_results/saved/kinds.py`.
"""

import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from tunedwaves._results.content import Content
from tunedwaves._runtime.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

type Panels = Axes | Sequence[Axes | None] | None


class Result(Content):
    """The answer of a verb."""

    def _draw(self, figure: "Figure") -> None:
        folder = type(self).__module__.rpartition(".")[0]
        importlib.import_module(f"{folder}.plot").draw(figure, self)

    def plot(self, path: PathLike | None = None, *, ax: Panels = None) -> "Figure":
        """Draw the result, and write the picture to `path` (.png, .pdf, .svg, ...) if one is given.

        `ax` is matplotlib's axes, or a list of them, for the panels in reading order. A panel that gets none
        or None is left out, and the figure returned is that of the axes.
        """
        from tunedwaves._results.style import render

        return render(self._draw, path, ax=ax)

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, which `tunedwaves.load` and xarray open."""
        from tunedwaves._results.saved.netcdf import save

        save(self, path)

    def export(self, path: PathLike) -> None:
        """Write the fields for other programs: .csv, .xuc or .txt (columns x u c), or .bp (ParaView)."""
        from tunedwaves._results.saved.exports import export

        export(self, path)
