"""Computes the figures, and writes their pictures, numbers and claims."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Protocol

from matplotlib.figure import Figure

from tunedwaves._paper import (
    coalescence,
    first_moment,
    fixation,
    invasion,
    second_moment,
    spectra,
    speed_and_size,
)
from tunedwaves._paper.claims import Claim
from tunedwaves._paper.study import Study, Tables, columns_of
from tunedwaves._results import style
from tunedwaves._results.saved.exports import write_csv
from tunedwaves._runtime.rank_group import RankGroup


class Recipe(Protocol):
    """Only `measure` is collective. The picture and the claims are made from its tables alone."""

    def measure(self, study: Study) -> Tables: ...
    def draw(self, figure: Figure, tables: Tables) -> None: ...
    def claims(self, tables: Tables) -> list[Claim]: ...


RECIPES: Mapping[int, Recipe] = {
    1: first_moment,
    2: second_moment,
    3: fixation.TIP,
    4: fixation.HALF,
    5: speed_and_size,
    6: coalescence,
    7: invasion,
    8: spectra,
}


def pictures(number: int, folder: Path) -> list[Path]:
    return [folder / f"figure{number}.{suffix}" for suffix in ("png", "pdf")]


def redraw(number: int, study: Study, folder: Path) -> list[Claim]:
    """Collective: compute one figure, write its files, and give its claims."""
    recipe = RECIPES[number]
    tables = recipe.measure(study)
    claims = recipe.claims(tables)

    def write() -> None:
        for name, columns in (tables | {"claims": columns_of(list(map(asdict, claims)))}).items():
            write_csv(columns, folder / f"figure{number}_{name}.csv")
        style.render(lambda figure: recipe.draw(figure, tables), *pictures(number, folder))

    RankGroup(None).on_first(write)
    return claims
