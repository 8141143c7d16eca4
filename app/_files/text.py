"""The one place where a user's text file is opened and decoded."""

import codecs
import difflib
import stat
from collections.abc import Iterable
from pathlib import Path

from tunedwaves._files.atomic import PathLike, as_path
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError

# UTF-32's mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the sheet as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x89HDF": "an HDF5 or NetCDF file, not text",
}


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, and the whole list."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold()[:100], names, 1)
    listed = ", ".join(list(names.values())[:30]) or "none"
    return (f"did you mean {names[near[0]]!r}? The" if near else "the") + f" choices are: {listed}"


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
    return file


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    start = data[:2000]
    if start.count(0) > len(start) / 4:
        return ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    # Code pages agree on digits and signs, so a wrong guess can garble a name but never a number.
    return ["utf-8", "cp1252", "latin-1"]


def read_text(path: PathLike, max_megabytes: float) -> str:
    """The file's text, with plain newlines, whatever its encoding."""
    data = readable_file(path, max_megabytes).read_bytes()
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {what}")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding).rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not text, or is damaged")
