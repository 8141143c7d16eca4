"""The one place where a user's file or stream is opened, unpacked and decoded."""

import codecs
import difflib
import importlib
import io
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import IO, Any

from tunedwaves._runtime.inputs import note_input
from tunedwaves._runtime.paths import PathLike, as_path, readable_file
from tunedwaves._runtime.rank_group import RankGroup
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
    b"PK\x03\x04": "a spreadsheet or a zip archive, not text",
    b"\xd0\xcf\x11\xe0": "an old or encrypted spreadsheet; save the sheet as CSV or .xlsx",
    b"\x89HDF": "an HDF5 or NetCDF file, not text",
}
_PACKED = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY": "bz2", rb"\xfd7zXZ": "lzma"}
STANDARD_INPUT = "-"
_CHUNK = 2**20


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, and the whole list."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold()[:100], names, 1)
    listed = ", ".join(list(names.values())[:30]) or "none"
    return (f"did you mean {names[near[0]]!r}? The" if near else "the") + f" choices are: {listed}"


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    start = data[:2000]
    if start.count(0) > len(start) / 4:
        return ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    # Code pages agree on digits and signs, so a wrong guess can garble a name but never a number.
    return ["utf-8", "cp1252", "latin-1"]


def _read_stream(name: str, stream: IO[Any], max_megabytes: float) -> Any:
    """Bytes or text. It stops at the limit, since a stream might never end."""
    limit, pieces, size = 1e6 * checks.positive("max_megabytes", max_megabytes), [], 0
    try:
        while piece := stream.read(_CHUNK):
            pieces.append(piece)
            if (size := size + len(piece)) > limit:
                break
        content = pieces[0][:0].join(pieces) if pieces else b""
    except UnicodeDecodeError:
        raise InputError(f"cannot read {name} as text; give its name, or open it in the mode 'rb'") from None
    except Exception as error:  # Each kind of stream and of compression has errors of its own.
        raise InputError(f"cannot read {name}: {error}") from None
    if size > limit:
        raise InputError(f"{name} is over the limit of {max_megabytes:g} MB; raise max_megabytes to read it")
    return content


@cache
def _standard_input(stream: Any, max_megabytes: float) -> bytes | str:
    """Collective, since a launcher feeds rank 0 only. It is kept, so that two kernels can read it."""

    def read() -> bytes | str:
        if stream is None or stream.closed or stream.isatty():
            raise InputError("nothing is piped to standard input; give the name of a file in place of -")
        return _read_stream("standard input", getattr(stream, "buffer", stream), max_megabytes)

    return RankGroup(None).on_first(read) or b""


def _raw_content(source: Any, max_megabytes: float) -> tuple[str, bytes | str]:
    if hasattr(source, "read"):
        name = getattr(source, "name", None)
        name = name if isinstance(name, str) and name else "the open file"
        return name, _read_stream(name, source, max_megabytes)
    path = as_path(source)
    if source == STANDARD_INPUT or str(path) == "/dev/stdin":
        note_input(0, "standard input")
        return "standard input", _standard_input(sys.stdin, checks.positive("max_megabytes", max_megabytes))
    # The shell's <(command) is a pipe that is open already, so it cannot keep us waiting for a writer.
    if re.fullmatch(r"/dev/fd/[0-9]{1,6}", str(path)) and path.is_fifo():
        with os.fdopen(int(path.name), "rb", closefd=False) as pipe:
            return str(path), _read_stream(str(path), pipe, max_megabytes)
    return str(path), readable_file(path, max_megabytes).read_bytes()


def read_content(source: PathLike | IO[Any], max_megabytes: float) -> tuple[str, bytes | str]:
    """A name for a file, an open file or standard input, and its content, unpacked."""
    name, content = _raw_content(source, max_megabytes)
    for start, module in _PACKED.items():
        if isinstance(content, bytes) and re.match(start, content):
            with importlib.import_module(module).open(io.BytesIO(content)) as stream:
                return name, _read_stream(f"{name} (unpacked)", stream, max_megabytes)
    return name, content


def _texts(name: str, content: bytes | str) -> Iterator[str]:
    if isinstance(content, str):
        yield content
        return
    for start, what in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"{name} is {what}")
    for encoding in _encodings(content):
        with suppress(UnicodeDecodeError):
            yield content.decode(encoding)


def decode(name: str, content: bytes | str) -> str:
    """The text, with plain newlines, whatever its encoding."""
    for text in _texts(name, content):
        if "\0" not in (text := text.rstrip("\0\x1a")):
            return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name} is not text, or is damaged")
