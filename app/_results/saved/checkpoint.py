"""The file from which a killed run resumes."""

import hashlib
import json
import time
from typing import Any

import numpy as np

from tunedwaves._results.saved.encoding import POOLS, Decoder, Encoder
from tunedwaves._runtime.paths import PathLike, as_path, atomic_write, check_writable
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError, warn

# Writing takes at most this share of the time.
_SHARE = 0.05


def check_seconds(checkpoint_seconds: object) -> float:
    return checks.within("checkpoint_seconds", checkpoint_seconds, 0, 1e60)


class Checkpoint:
    """Holds a state of plain data for one `verb`, model and set of options. Only one rank may use it."""

    def __init__(self, path: PathLike, verb: str, model: object, options: object, seconds: float = 0) -> None:
        self._path, self._verb, self._seconds = as_path(path), verb, seconds
        self._marks = {"command": verb, "model": _digest(model), "set of options": _digest(options)}
        self._next, self._warned = time.monotonic() + seconds, False

    @property
    def due(self) -> bool:
        """Whether `seconds` have passed since the last write, and enough of them to pay for it."""
        return time.monotonic() >= self._next

    def read(self) -> Any:
        """The last state, or None if there is no file yet."""
        check_writable(self._path)
        if not self._path.exists():
            return None
        try:
            with self._path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                other = next((name for name, mark in self._marks.items() if str(file[name]) != mark), None)
                if other is None:
                    return Decoder({name: file[name] for name in POOLS})(json.loads(file["tree"].tobytes()))
        except Exception as error:  # zipfile and numpy have many errors of their own.
            raise InputError(
                f"{self._path} is damaged, or is not a checkpoint of {self._verb}; "
                "remove it or choose another name"
            ) from error
        raise InputError(
            f"the checkpoint {self._path} is of another {other}; remove it or choose another name"
        )

    def keep(self, state: object, *, last: bool) -> None:
        """Write the state if that is due, or if it is the last."""
        if last or self.due:
            self.write(state)

    def write(self, state: object) -> None:
        """A full disk must not end the run, so a failure is only a warning."""
        start = time.monotonic()
        arrays: dict[str, Any] = _as_arrays(state) | self._marks
        try:
            with atomic_write(self._path) as draft, draft.open("wb") as stream:
                np.savez(stream, allow_pickle=False, **arrays)
        except InputError as error:
            if not self._warned:
                warn(f"The run goes on, but its checkpoint is not up to date: {error}", UserWarning)
            self._warned = True
        self._next = start + max(self._seconds, (time.monotonic() - start) / _SHARE)


def _as_arrays(value: object) -> dict[str, np.ndarray]:
    # A table is the same under any name.
    encode = Encoder(accounts=False)
    return {"tree": np.frombuffer(json.dumps(encode(value)).encode(), np.uint8), **encode.pools()}


def _digest(value: object) -> str:
    return hashlib.sha256(b"".join(part.tobytes() for part in _as_arrays(value).values())).hexdigest()
