"""Compiles a C file on first use, and passes records to it."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tunedwaves.models.code_cache import cached, compiler_flags

_ENGINE = Path(__file__).parent
_ADVICE = "install a C compiler (conda install c-compiler, or apt install build-essential), or name one in CC"


def fields(text: str) -> list[tuple[str, Any]]:
    """Fields from their names: `*` marks a pointer and `#` an integer, and the others are doubles."""
    kinds = {"*": ctypes.c_void_p, "#": ctypes.c_int64}
    return [(name.lstrip("*#"), kinds.get(name[0], ctypes.c_double)) for name in text.split()]


class Record(ctypes.Structure):
    """Takes arrays for its pointers, and keeps them alive."""

    def __init__(self, **values: Any) -> None:
        self.arrays = {
            name: np.ascontiguousarray(value)
            for name, value in values.items()
            if isinstance(value, np.ndarray)
        }
        super().__init__(**values | {name: array.ctypes.data for name, array in self.arrays.items()})


def _compiler() -> list[str]:
    for name, *options in filter(None, (shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"])):
        if found := shutil.which(name):
            return [found, *options]
    raise ImportError(f"cannot compile the simulator: {_ADVICE}")


@cache
def compiled(source: Path) -> ctypes.CDLL:
    """The library of one C file, which may include the files beside it and those of the engine."""
    flags = [*compiler_flags(), "-fopenmp-simd", "-fno-math-errno", "-shared", "-fPIC"]

    def build(folder: Path) -> ctypes.CDLL:
        library = folder / f"{source.stem}.so"
        if not folder.exists():
            folder.mkdir()
            command = [*_compiler(), *flags, f"-I{_ENGINE}", str(source), "-o", str(library), "-lm"]
            done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
            if done.returncode or not library.exists():
                raise ImportError(f"cannot compile the simulator with {command[0]}: {_ADVICE}. {done.stderr}")
        return ctypes.CDLL(str(library))

    texts = [
        path.read_bytes() for folder in (source.parent, _ENGINE) for path in sorted(folder.glob("*.[ch]"))
    ]
    inputs = source.name, texts, flags, os.environ.get("CC", ""), platform.machine(), platform.libc_ver()
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return cached(home / "tunedwaves", hashlib.sha256(repr(inputs).encode()).hexdigest()[:32], build)
