"""Ranks that share one piece of work must have been given the same arguments."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tunedwaves.models.errors import InputError


def _entries(value: Any) -> Iterator[bytes]:
    """Every number in full, since the repr of a table or an array shows only a summary."""
    if dataclasses.is_dataclass(value):
        yield type(value).__name__.encode()
        value = {
            field.name: getattr(value, field.name)
            for field in dataclasses.fields(value)
            if field.init and field.compare
        }
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        yield from (repr(value.shape).encode(), value.tobytes())
    elif isinstance(value, Mapping | list | tuple | np.ndarray):
        yield b"[%d" % len(value)
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _entries(item)
    elif callable(value):
        # Functions cannot be compared, and their addresses differ.
        yield b"function"
    else:
        yield repr(value.item() if isinstance(value, np.generic) else value).encode()


def check_agreement(comm: Any, arguments: Mapping[str, object]) -> None:
    """Collective. The arguments are numbers, text, arrays, and containers or dataclasses of these."""
    if comm is None or comm.size == 1:
        return
    mine = {name: hashlib.sha256(b",".join(_entries(value))).digest() for name, value in arguments.items()}
    everyone = comm.allgather(mine)
    for name in sorted(set().union(*everyone)):
        if len({theirs.get(name) for theirs in everyone}) > 1:
            raise InputError(
                f"the ranks share one solve, but were given different values of {name}; "
                "to solve a problem of its own on each rank, pass comm=MPI.COMM_SELF"
            )
