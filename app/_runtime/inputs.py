"""The files that a command has read, which none of its outputs may replace."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from tunedwaves.models.errors import InputError

# A file is known by its device and inode, which every spelling, link and hard link of it shares.
_inputs: ContextVar[dict[tuple[int, int], str] | None] = ContextVar("inputs", default=None)


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Wraps one command. A script is not guarded, since it may well load a file and save it again."""
    token = _inputs.set({})
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(file: Path | int, name: str) -> None:
    """Remember a path or an open file, and the folders that hold it: an output may be a whole folder."""
    if (known := _inputs.get()) is not None:
        folders = () if isinstance(file, int) else Path(os.path.realpath(file)).parents
        for each in (file, *folders):
            with suppress(OSError):
                status = os.stat(each)
                known[status.st_dev, status.st_ino] = name


def check_not_input(target: Path, given: Path) -> None:
    with suppress(FileNotFoundError):
        status = target.stat()
        if name := (_inputs.get() or {}).get((status.st_dev, status.st_ino)):
            raise InputError(
                f"cannot write {given}: it would replace {name}, an input of the command; choose another name"
            )
