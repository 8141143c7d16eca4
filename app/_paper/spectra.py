"""Figure 8: the spectra of adaptation and invasion at several orders."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import tunedwaves as tw
from tunedwaves._paper import decay, drawing
from tunedwaves._paper.claims import Claim, holds_if
from tunedwaves._paper.study import (
    ADAPTATION,
    INVASION,
    INVASION_LIMIT,
    Columns,
    Study,
    Tables,
    stacked,
    where,
)
from tunedwaves._results import style
from tunedwaves.models.arrays import Floats

_MODES = 5
_LOOKS: dict[int, Any] = {
    1: (style.BLACK, ":"),
    2: (style.BLUE, "-"),
    3: (style.ORANGE, "--"),
    10: (style.PURPLE, "-."),
}
_CASES = {
    "adaptation": (ADAPTATION, np.append(np.geomspace(1, 8, 13), np.geomspace(8, 128, 7)[1:])),
    "invasion": (
        INVASION,
        INVASION_LIMIT - np.append(np.geomspace(1, 0.01, 17), np.geomspace(0.01, 1e-4, 7)[1:]),
    ),
}


def _modes(study: Study, model: tw.Model, point: tuple[int, float]) -> dict[str, object]:
    order, speed = point
    found = decay.true_modes(study, model, speed=speed, order=order, count=_MODES)
    return {
        "order": order,
        "speed": speed,
        "mode": np.arange(len(found.eigenvalues)),
        "eigenvalue_real": found.eigenvalues.real,
        "eigenvalue_imag": found.eigenvalues.imag,
        "continuum_edge": found.continuum_edge,
    }


def measure(study: Study) -> Tables:
    return {
        name: stacked(study.share(partial(_modes, study, model), product(_LOOKS, speeds)))
        for name, (model, speeds) in _CASES.items()
    }


def draw(figure: Figure, tables: Tables) -> None:
    panels = drawing.panels(figure, 4)
    for name, rates, times in zip(_CASES, panels[:2], panels[2:], strict=True):
        _draw_case(rates, times, name, tables[name])
    lines = [Line2D([], [], color=colour, linestyle=line) for colour, line in _LOOKS.values()]
    figure.legend(lines, [f"order {order}" for order in _LOOKS], loc="outside upper center", ncols=len(lines))


def _draw_case(rates: Axes, times: Axes, name: str, modes: Columns) -> None:
    invades = name == "invasion"

    def abscissa(rows: Columns) -> Floats:
        return INVASION_LIMIT - rows["speed"] if invades else rows["speed"]

    for (order, (colour, line)), index in product(_LOOKS.items(), range(_MODES)):
        rows = where(modes, order=order, mode=index)
        plot: dict[str, Any] = {"color": colour, "linestyle": line, "linewidth": 1.2}
        rates.plot(abscissa(rows), rows["eigenvalue_real"], **plot)
        if index < 2 and (order, index) != (1, 0):
            times.plot(abscissa(rows), -1 / rows["eigenvalue_real"], **plot)
            if order == 2:
                end = abscissa(rows)[-1], -1 / rows["eigenvalue_real"][-1]
                times.annotate(rf"$\tau_{index}$", end, (4, 0), textcoords="offset points", va="center")
    first = where(modes, order=1, mode=0)
    x, floor = abscissa(first), 1.08 * modes["eigenvalue_real"].min()
    edge = first["continuum_edge"]
    label = "continuum" if invades else "continuum,\nat order 1"
    rates.fill_between(x, min(floor, edge.min()), edge, color="0.9", linewidth=0, zorder=0, label=label)
    rates.legend(loc="lower left", handlelength=0, handletextpad=0)
    rates.set(ylabel=r"eigenvalue $\lambda$", ylim=(floor, -0.04 * floor))
    times.set(ylabel=drawing.DECAY_TIME, yscale="log")
    for axes in (rates, times):
        axes.set(xlabel="$2 - v$" if invades else drawing.SPEED, xscale="log", xlim=(x[0], x[-1]), title=name)


def _spread(modes: Columns, index: int) -> float:
    """The decay time at order 2 over that at the highest order, at the highest speed."""
    low, high = (where(modes, order=order, mode=index)["eigenvalue_real"][-1] for order in (2, max(_LOOKS)))
    return float(high / low)


def claims(tables: Tables) -> list[Claim]:
    modes = stacked(list(tables.values()))
    real, imaginary = (modes[f"eigenvalue_{part}"][modes["order"] > 1] for part in ("real", "imag"))
    found = [
        Claim(
            "From order 2, all eigenvalues are real and negative",
            f"{((real < 0) & (imaginary == 0)).sum()} of {len(real)} are",
            holds_if((real < 0).all() and not imaginary.any()),
        )
    ]
    for index, time in enumerate(("τ₀", "τ₁")):
        spreads = {name: _spread(tables[name], index) for name in _CASES}
        shown = "; ".join(f"{spread:.3f} for {name}" for name, spread in spreads.items())
        found.append(
            Claim(
                f"At large sizes, {time} does not depend on the order",
                f"{time}(order 2)/{time}(order {max(_LOOKS)}) at the highest speed is {shown}",
                holds_if(np.allclose(list(spreads.values()), 1, atol=0.05)),
            )
        )
    return found
