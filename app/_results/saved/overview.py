"""The root group of a result file: what xarray and ncdump show. `load` does not depend on it."""

import re
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from tunedwaves._results.content import Content, Maps
from tunedwaves._results.display import strict_json
from tunedwaves._results.saved.exports import real_columns

# NetCDF allows 256 bytes, and a letter may take four.
_LONGEST_NAME = 60
_COMPRESSED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


def _legal(name: str) -> str:
    return re.sub(r"[^\w.+@-]+", "_", name)[:_LONGEST_NAME].strip("_.+@-") or "unnamed"


def _text(text: str) -> str:
    return text.replace("\0", " ").encode(errors="replace").decode()


def add_variable(group: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray) -> Any:
    """Dimensions are made as needed, and a name that is taken gets an underscore."""
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = size
    name = _legal(name)
    while (
        name in group.variables
        or name in group.groups
        or (name in group.dimensions and dimensions != (name,))
    ):
        name += "_"
    if values.dtype.kind in "UO":
        texts = [_text("" if item is None else str(item)) for item in values.flat]
        values = np.array(texts, dtype=h5py.string_dtype()).reshape(values.shape)
    elif values.dtype.kind == "b":
        values = values.astype(np.int8)
    # Not the state, since HDF5 does not check the index of a compressed array for damage.
    compress = group.name == "/" and values.dtype.kind == "f" and values.size > 2000
    variable = group.create_variable(name, dimensions, values.dtype, **(_COMPRESSED if compress else {}))
    if values.size:
        variable[...] = values
    return variable


def _add_columns(file: Any, columns: Mapping[str, np.ndarray]) -> None:
    for name, first in list(columns.items())[:1]:
        is_axis = first.dtype.kind in "if" and len(first) > 0 and bool((np.diff(first) > 0).all())
        dimension = _legal(name) if is_axis else "row"
        for label, values in columns.items():
            add_variable(file, label, (dimension,), values)


def _add_maps(file: Any, maps: Maps) -> None:
    dimensions = []
    for name, values in maps.axes.items():
        axis = _legal(name)
        if axis in file.variables and not (
            axis in file.dimensions and np.array_equal(file[axis][...], values)
        ):
            axis += "_map"
        if axis not in file.variables:
            add_variable(file, axis, (axis,), np.asarray(values))
        dimensions.append(axis)
    for name, values in real_columns(maps.fields).items():
        add_variable(file, name + "_map" * (name in file.variables), tuple(dimensions), values)


def _add_numbers(file: Any, result: Content) -> None:
    for name, value in result._summary().items():
        if isinstance(value, int | float | np.integer | np.floating) and name not in file.variables:
            variable = add_variable(file, name, (), np.asarray(value))
            if isinstance(error := result.errors.get(name), float):
                variable.attrs["error"] = error


def write_overview(file: Any, result: Content) -> None:
    made = result._provenance
    texts = {
        "title": result._heading(),
        "model": repr(getattr(result, "model", "")).strip("'"),
        "summary": strict_json(result._summary()),
        "errors": strict_json(result.errors),
        "notes": "\n".join(result.notes),
        "accounts": "\n".join(result.accounts),
        "options": strict_json(made.options),
        "seed": str(made.options.get("seed", "")),
        "versions": strict_json(made.versions),
    }
    file.attrs.update({name: _text(text) for name, text in texts.items() if text} | {"ranks": made.ranks})
    _add_columns(file, real_columns(result._columns()))
    if (maps := result._maps()) is not None:
        _add_maps(file, maps)
    _add_numbers(file, result)
