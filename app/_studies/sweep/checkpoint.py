"""The file from which a killed sweep resumes."""

import json
import time
from dataclasses import asdict, replace

from tunedwaves._files.atomic import PathLike, as_path, atomic_write, check_writable
from tunedwaves._files.saved.encoding import Encoder
from tunedwaves._runtime.checkpoint import digest
from tunedwaves._runtime.warn import warn
from tunedwaves._studies.sweep.plan import Row, SweepPlan
from tunedwaves.models.errors import InputError

_FORMAT = 1
# Writing takes at most this share of the time.
_SHARE = 0.05


class SweepCheckpoint:
    """The rows of the finished chains, by the chain's number. Only one rank may use it."""

    def __init__(self, path: PathLike, plan: SweepPlan) -> None:
        self._path, self._due, self._warned = as_path(path), 0.0, False
        options = asdict(replace(plan, model=None))  # type: ignore[arg-type]
        self._marks = {
            "model": digest(Encoder()(plan.model)),
            "set of points or options": digest([_FORMAT, options, list(map(len, plan.chains))]),
        }

    def read(self) -> dict[int, list[Row]]:
        check_writable(self._path)
        if not self._path.exists():
            return {}
        try:
            content = json.loads(self._path.read_bytes())
            other = next((name for name, mark in self._marks.items() if content[name] != mark), None)
            if content["checksum"] != digest(content["chains"]):
                raise ValueError("the checksum does not match")
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{self._path} is damaged, or is not the checkpoint of a sweep; "
                "remove it or choose another name"
            ) from error
        if other:
            raise InputError(
                f"the checkpoint {self._path} is of another {other}; remove it or choose another name"
            )
        return dict(content["chains"])

    def write(self, done: dict[int, list[Row]], *, now: bool = False) -> None:
        """A full disk must not end the sweep, so a failure is only a warning."""
        start = time.monotonic()
        if start < self._due and not now:
            return
        chains = sorted(done.items())
        try:
            with atomic_write(self._path) as draft:
                draft.write_text(json.dumps(self._marks | {"checksum": digest(chains), "chains": chains}))
        except InputError as error:
            if not self._warned:
                warn(f"The sweep goes on, but its checkpoint is not up to date: {error}", UserWarning)
            self._warned = True
        self._due = start + (time.monotonic() - start) / _SHARE
