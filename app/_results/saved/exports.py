"""A result's fields for other programs: CSV, the columns `x u c`, and ParaView's formats."""

import csv
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from tunedwaves._results.content import Content, MeshFields
from tunedwaves._runtime.paths import PathLike, as_path, atomic_write
from tunedwaves._runtime.rank_group import RankGroup
from tunedwaves.models.errors import InputError


def real_columns(columns: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The columns as arrays, with each complex one split into `name_real` and `name_imag`."""
    split: dict[str, np.ndarray] = {}
    for name, column in columns.items():
        values = np.asarray(column)
        if np.iscomplexobj(values):
            split |= {f"{name}_real": values.real, f"{name}_imag": values.imag}
        else:
            split[name] = values
    return split


def _csv_cell(value: object) -> object:
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return "" if value != value else value


def print_csv(columns: Mapping[str, Any], file: TextIO, line_end: str = "\n") -> None:
    """Columns of one length, to full precision. NaN is an empty cell."""
    split = real_columns(columns)
    rows = zip(*(values.tolist() for values in split.values()), strict=True)
    writer = csv.writer(file, lineterminator=line_end)
    writer.writerow(map(_csv_cell, split))
    writer.writerows(map(_csv_cell, row) for row in rows)


def write_csv(columns: Mapping[str, Any], path: PathLike) -> None:
    with atomic_write(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        print_csv(columns, file, "\r\n")


def _csv(result: Content, path: Path) -> None:
    write_csv(result._columns(), path)


def _xuc(result: Content, path: Path) -> None:
    columns, names = result._columns(), ("x", "fixation_probability", "density")
    if not all(name in columns for name in names):
        raise InputError(f"a {type(result).__name__} has no columns x u c; export it to .csv instead")
    with atomic_write(path) as draft:
        np.savetxt(draft, np.column_stack([columns[name] for name in names]), fmt="%.16e")


def _vtx(result: Content, path: Path) -> None:
    from tunedwaves._results.saved.vtx import write_vtx

    columns, maps = real_columns(result._columns()), result._maps()
    if maps is None and ("x" not in columns or len(columns) == 1):
        raise InputError(
            f"this {type(result).__name__} has no fields for ParaView; export it to .csv instead"
        )
    if maps is not None:
        write_vtx(maps.axes, real_columns(maps.fields), path)
        # One VTX file holds one mesh.
        path = path.with_stem(f"{path.stem}_line")
    # A table in long form repeats its x, and is no line.
    if "x" in columns and (maps is None or (np.diff(columns["x"]) > 0).all()):
        write_vtx({"x": columns.pop("x")}, columns, path)


def _meshes(result: Content, path: Path) -> dict[Path, MeshFields]:
    if not (meshes := result._meshes()):
        raise InputError(f"a {type(result).__name__} has no mesh to export; export it to .csv or .bp")
    return {path.with_stem(f"{path.stem}_{name}") if name else path: each for name, each in meshes.items()}


def _vtu(result: Content, path: Path) -> None:
    from tunedwaves._results.saved.vtk import write_vtu

    for target, mesh in _meshes(result, path).items():
        write_vtu(mesh, target)


def _pvtu(result: Content, path: Path, comm: Any = None) -> None:
    from tunedwaves._results.saved.vtk import write_pvtu

    for target, mesh in _meshes(result, path).items():
        write_pvtu(mesh, target, comm)


_WRITERS: dict[str, Callable[[Content, Path], None]] = {
    ".csv": _csv,
    ".xuc": _xuc,
    ".txt": _xuc,
    ".bp": _vtx,
    ".vtu": _vtu,
    ".pvtu": _pvtu,
}
MESH_FORMATS = (".vtu", ".pvtu")
# Only genealogies have these, and write them themselves.
GENEALOGY_FORMATS = (".trees", ".fs", ".vcf")


def check_exportable(path: PathLike) -> None:
    if (suffix := as_path(path).suffix.lower()) in GENEALOGY_FORMATS:
        raise InputError(f"only genealogies export to {suffix}")
    if suffix not in _WRITERS:
        raise InputError(
            f"cannot tell how to export to {path}: end its name in .csv, in .xuc or .txt "
            "(columns x u c), or for ParaView in .bp (a grid) or in .vtu or .pvtu (the mesh)"
        )


def check_exportable_fields(path: PathLike) -> None:
    """For a result without a mesh."""
    check_exportable(path)
    if (suffix := as_path(path).suffix.lower()) in MESH_FORMATS:
        raise InputError(f"only solve and spectrum export their mesh to {suffix}; use .csv or .bp")


def is_shared(path: PathLike) -> bool:
    """Whether all ranks take part in writing it."""
    return as_path(path).suffix.lower() == ".pvtu"


def check_not_export(path: PathLike) -> None:
    if (suffix := as_path(path).suffix.lower()) in (*_WRITERS, *GENEALOGY_FORMATS):
        raise InputError(f"a saved result is a NetCDF file (.nc); for {suffix} use --export or export()")


def export(result: Content, path: PathLike) -> None:
    check_exportable(path)
    target = as_path(path)
    _WRITERS[target.suffix.lower()](result, target)


def export_together(result: Content, path: PathLike, comm: Any) -> None:
    """Collective."""
    group = RankGroup(comm)
    if is_shared(path):
        _pvtu(result, as_path(path), comm)
    else:
        group.on_first(lambda: export(result, path))
