"""The user's paths: files that can be read, and writes that leave the earlier file whole if they fail."""

import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tunedwaves._runtime.inputs import check_not_input, note_input
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError

type PathLike = str | os.PathLike[str]

PIECES_SUFFIX = ".pieces"
# The outputs that are folders, all for ParaView, and a file by which an earlier one is known.
_FOLDERS = {".bp": "md.idx", PIECES_SUFFIX: "mesh.pvd"}


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"expected the name of a file, not {path!r}")
    return Path(os.path.expanduser(path))


def check_writable(path: PathLike) -> None:
    """Raise InputError now if `atomic_write(path)` could not succeed. Call it before any long work."""
    with _staging(path):
        pass


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Give a temporary path of the same name to write to. On success it replaces `path` in one step.

    It is not collective, and ranks that write the same path at once do not disturb each other.
    """
    with _staging(path) as (draft, target):
        yield draft
        if draft.is_dir():
            _replace_folder(draft, target)
            return
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def _staging(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """A draft's path in a private folder beside the target, and the target with its links followed."""
    given = as_path(path)
    target = Path(os.path.realpath(given))
    try:
        _check_replaceable(target, given)
        check_not_input(target, given)
        with tempfile.TemporaryDirectory(prefix=".tunedwaves-", dir=target.parent) as folder:
            yield Path(folder, given.name), target
    except OSError as error:
        raise InputError(f"cannot write {given}: {error.strerror or error}") from error


def _check_replaceable(target: Path, given: Path) -> None:
    if not target.parent.is_dir():
        raise InputError(f"cannot write {given}: there is no folder {target.parent}")
    try:
        if known := _FOLDERS.get(given.suffix.lower()):
            names = os.listdir(target)
            if names and known not in names:
                raise InputError(f"cannot write {given}: it is a folder that holds other files")
        elif not stat.S_ISREG(target.stat().st_mode):
            raise InputError(f"cannot write {given}: it is a folder or a device, not a file")
        elif not os.access(target, os.W_OK):
            raise InputError(f"cannot write {given}: it is read-only")
    except FileNotFoundError:
        pass


def _replace_folder(draft: Path, target: Path) -> None:
    # No portable call swaps two folders, so the earlier one is first moved aside, whole.
    earlier = draft.with_name("earlier")
    with suppress(FileNotFoundError):
        target.rename(earlier)
    try:
        draft.rename(target)
    except OSError:
        if not target.is_dir():  # Otherwise another rank has just put the same output there.
            raise


def check_size(what: object, size: float, max_megabytes: float) -> None:
    if size > 1e6 * checks.positive("max_megabytes", max_megabytes):
        raise InputError(
            f"{what} takes {size / 1e6:.3g} MB, over the limit of {max_megabytes:g} MB; "
            "raise max_megabytes to read it"
        )


def readable_file(path: PathLike, max_megabytes: float) -> Path:
    """The path, if it names an ordinary file within the limit. A pipe or a device might never end."""
    file = as_path(path)
    try:
        status = file.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"cannot read {file}: it is a folder, a pipe or a device, not a file")
        file.open("rb").close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read {file}: {getattr(error, 'strerror', error)}") from None
    check_size(file, status.st_size, max_megabytes)
    note_input(file, str(file))
    return file
