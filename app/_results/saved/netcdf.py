"""Saves a result as one NetCDF file, and loads it. docs/how-to/files.md describes the format."""

import hashlib
import io
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from tunedwaves._results.content import Content
from tunedwaves._results.saved.encoding import POOLS, Decoder, Encoder
from tunedwaves._results.saved.exports import check_not_export
from tunedwaves._results.saved.kinds import kind_of
from tunedwaves._runtime.paths import PathLike, atomic_write, check_size, readable_file
from tunedwaves._runtime.ranks import rank_count
from tunedwaves._runtime.stack import load_stack
from tunedwaves.models.errors import InputError

FORMAT_VERSION = 1
MAX_MEGABYTES = 2000.0

_GROUP = "state"
_BYTES = np.dtype("u1")
_PARTS = {"tree": _BYTES, **POOLS}


def _checksum(parts: Mapping[str, np.ndarray]) -> np.ndarray:
    digest = hashlib.sha256()
    for name in _PARTS:
        digest.update(parts[name].data)
    return np.frombuffer(digest.digest(), _BYTES)


def save(result: Content, path: PathLike) -> None:
    import h5netcdf

    from tunedwaves._results.saved.overview import add_variable, write_overview

    check_not_export(path)
    encode = Encoder()
    tree = json.dumps(encode(result), allow_nan=False, separators=(",", ":"))
    parts = {"tree": np.frombuffer(tree.encode(), _BYTES), **encode.pools()}
    # Built in memory, since HDF5 copes badly with a full disk and with file systems that have no locks.
    image = io.BytesIO()
    # From this version on, HDF5 checks its own records, so that damage cannot crash the reader.
    with h5netcdf.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(format="tunedwaves", format_version=FORMAT_VERSION, kind=kind_of(type(result)))
        state = file.create_group(_GROUP)
        for name, values in (parts | {"sha256": _checksum(parts)}).items():
            add_variable(state, name, (f"{name}_index",), values)
        write_overview(file, result)
    with atomic_write(path) as draft:
        draft.write_bytes(image.getbuffer())


def _member(group: Any, name: str) -> Any:
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"it lacks its {name}")
    return group[name]


def _read_parts(file: Any, path: PathLike, max_megabytes: float) -> dict[str, np.ndarray]:
    if "format_version" not in file.attrs:
        raise InputError(f"{path} is not a result of tunedwaves")
    version = int(np.asarray(file.attrs["format_version"]).item())
    if version != FORMAT_VERSION:
        raise InputError(f"{path} is in format {version}, which needs a newer release of tunedwaves")
    dtypes = _PARTS | {"sha256": _BYTES}
    stored = {name: _member(_member(file, _GROUP), name) for name in dtypes}
    if any(part.is_virtual or part.external or part.dtype != dtypes[name] for name, part in stored.items()):
        raise ValueError("its arrays are not of the right type")
    # A compressed copy unfolds to more than the size of its file.
    check_size(path, sum(part.nbytes for part in stored.values()), max_megabytes)
    return {name: part[:] for name, part in stored.items()}


def _rebuild(parts: Mapping[str, np.ndarray]) -> Content:
    if not np.array_equal(parts["sha256"], _checksum(parts)):
        raise ValueError("its checksum does not match")
    result = Decoder(parts)(json.loads(parts["tree"].tobytes()))
    if not isinstance(result, Content):
        raise ValueError("it holds no result")
    # Fields of the wrong type should fail here, not in the user's hands.
    result._json(options=result._provenance.options)
    return result


def load(path: PathLike, *, max_megabytes: float = MAX_MEGABYTES) -> Any:
    """The result that `save` or --out wrote. Nothing in the file is run as code."""
    import h5py

    with readable_file(path, max_megabytes).open("rb") as stream:
        if stream.read(4) != b"\x89HDF":
            raise InputError(f"{path} is not a result of tunedwaves: it is not a NetCDF-4 file")
        try:
            with h5py.File(stream, "r") as file:
                parts = _read_parts(file, path, max_megabytes)
            if rank_count() > 1:
                # Fields of order 2 import DOLFINx, which would otherwise wait for the other ranks.
                with suppress(ImportError):
                    load_stack()
            return _rebuild(parts)
        except (InputError, MemoryError):
            raise
        except ImportError:
            # The fields of order 2 need DOLFINx, and this says how to get it.
            load_stack()
            raise
        except Exception as error:  # HDF5, JSON and each class have errors of their own.
            raise InputError(f"{path} is damaged or incomplete: {str(error)[:200]}") from error
