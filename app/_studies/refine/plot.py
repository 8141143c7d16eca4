"""The picture of a mesh study: error against unknowns, and the mesh near the tip."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from tunedwaves._results import style
from tunedwaves._results.labels import axis_label
from tunedwaves._studies.refine.result import Refinement
from tunedwaves.models.arrays import Floats


def draw(figure: Figure, study: Refinement) -> None:
    errors, mesh = style.panels(figure, 2)
    # The legends stand below.
    figure.set_figheight(1.25 * figure.get_figheight())
    _errors(errors, study)
    x, ancestors = _near_tip(study)
    if study.order == 1 or study.eigenvalues is not None:
        _line(mesh, study, x, ancestors)
    else:
        _plane(mesh, study, x)
    mesh.set(xlabel=axis_label("x", study.model), xlim=(x[0], x[-1]), title="The adaptive mesh near the tip")
    figure.suptitle(f"Speed {study.speed:.4g}, order {study.order}")


def _errors(axes: Axes, study: Refinement) -> None:
    bottom, what = max(study._floor, 1e-15) / 30, "size" if study.eigenvalues is None else "eigenvalues"
    for degree, colour in zip(np.unique(study["degree"]), cycle(style.COLOURS)):
        for mesh, line, face in (("uniform", "s--", "white"), ("adaptive", "o-", colour)):
            if (rows := (study["degree"] == degree) & (study["mesh"] == mesh)).any():
                points = study["unknowns"][rows], np.maximum(study["error"][rows], 1.5 * bottom)
                axes.loglog(*points, line, color=colour, mfc=face, label=f"{mesh}, degree {degree}")
    axes.axhspan(bottom, study._floor, color=style.GREY, alpha=0.2, lw=0, label="error of the reference")
    axes.set(xlabel="unknowns", ylabel=f"relative error of the {what}", ylim=(bottom, None))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2)


def _near_tip(study: Refinement) -> tuple[Floats, Floats]:
    """Points where the ancestors live, and their density there as a share of its peak."""
    first = study._first
    x, logs = first.quadrature[0].ravel(), (first.sampled_log_w + first.sampled_log_shape).ravel()
    low, high = x[logs > logs.max() - 14][[0, -1]] * study._length
    x = np.linspace(max(low, study.vertices[0]), min(high, study.vertices[-1]), 800)
    logs = first.log_w(x / study._length) + first.log_shape(x / study._length)
    return x, np.exp(logs - logs.max())


def _line(axes: Axes, study: Refinement, x: Floats, ancestors: Floats) -> None:
    axes.vlines(study.vertices, 0, 1.05, color=style.GREY, linewidth=0.6, label="vertices")
    axes.plot(x, ancestors, label=r"ancestors $w\bar c$")
    axes.plot(study._first.tip * study._length, 0, "^", color=style.VERMILION, clip_on=False, label="tip")
    axes.set(ylabel="share of the largest value", ylim=(0, 1.05))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=3)


def _plane(axes: Axes, study: Refinement, x: Floats) -> None:
    """The half y ≤ x. Under diffusion each rectangle is two triangles."""
    points = study.vertices
    edges = [[(each, points[0]), (each, each), (points[-1], each)] for each in points]
    edges.append([(points[0], points[0]), (points[-1], points[-1])])
    if not study.model.kernel._jumps:
        cells = zip(*np.tril_indices(len(points) - 1, -1), strict=True)
        edges += [[(points[i], points[j]), (points[i + 1], points[j + 1])] for i, j in cells]
    axes.add_collection(LineCollection(edges, colors=style.BLUE, linewidths=0.6))
    tip = study._first.tip * study._length
    axes.plot(tip, tip, "o", color=style.VERMILION, label="tip")
    axes.set(ylabel=axis_label("y", study.model), ylim=(x[0], x[-1]), aspect="equal")
    axes.legend(loc="upper left")
