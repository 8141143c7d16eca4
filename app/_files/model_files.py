"""Reads a whole model from a TOML file."""

import re
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import IO, Any

from tunedwaves._files.specs import known_keys, parse_field
from tunedwaves._files.text import decode, read_content
from tunedwaves._runtime.paths import PathLike
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model

# What a word processor or a PDF puts in place of plain signs.
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "‘": "'", "’": "'", "\xa0": " "})


def _document(text: str) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(_TYPOGRAPHY))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        raise InputError(f"not valid TOML: {error}" + (f": {line!r}" if line else "")) from None


def read_model(file: PathLike | IO[Any], *, max_megabytes: float = 10.0) -> Model:
    """The model in a TOML file. The tables that it names are looked for beside it."""
    source, content = read_content(file, max_megabytes)
    text, folder = decode(source, content), Path(source).parent
    try:
        parts = known_keys(_document(text).items(), [field.name for field in fields(Model)], "a model")
        if "kernel" not in parts:
            raise InputError("a model needs at least one [[kernel]]")
        return Model(**{name: parse_field(name, value, folder) for name, value in parts.items()})
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
