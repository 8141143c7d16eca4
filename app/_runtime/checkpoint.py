"""The file from which a killed simulation resumes."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from tunedwaves._files.atomic import PathLike, as_path, atomic_write, check_writable
from tunedwaves._files.saved.encoding import Encoder
from tunedwaves.models.errors import InputError
from tunedwaves.simulation.batch import Arrays
from tunedwaves.simulation.plan import Plan

_FORMAT = 1


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _settings(plan: Plan) -> list[object]:
    """All that steers a run but its models. Functions are known by eight digits of their values."""
    request, lattice = plan.request, plan.lattice
    x, times = lattice.x, np.linspace(0, plan.duration, 33).tolist()
    values: list[Any] = [
        x,
        [lattice.speed, lattice.time_step],
        *(f(x) for f in (*request.start, *request.fractions)),
    ]
    values += [u(x, time) for u in request.weights for time in times]
    if request.control is not None:
        values.append([request.control(time) for time in np.linspace(0, plan.duration, 1025)])
    if request.some_sizes is not None:
        values.append(request.some_sizes.ravel()[:: 1 + request.some_sizes.size // 10_000])
    counts = [plan.replicates, plan.burn_in_steps, plan.stride, plan.samples, plan.thinning]
    layout = [len(batch) for batch in plan.batches(plan.replicates)]
    return [
        _FORMAT,
        request.seed,
        request.order,
        counts,
        layout,
        [[f"{v:.8g}" for v in row] for row in values],
    ]


@dataclass(frozen=True)
class Checkpoint:
    """It is rewritten at intervals of `seconds`, and at the end. Only one rank may use it."""

    path: PathLike
    seconds: float
    plan: Plan

    def _marks(self) -> dict[str, str]:
        models = Encoder()(tuple(self.plan.request.models))
        return {"model": digest(models), "set of options": digest(_settings(self.plan))}

    def read(self) -> tuple[int, list[Arrays]] | None:
        """The steps done and the state of each batch, if the file exists."""
        check_writable(self.path)
        if not as_path(self.path).exists():
            return None
        marks = self._marks()
        try:
            with as_path(self.path).open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                other = next((name for name, mark in marks.items() if str(file[name]) != mark), None)
                arrays = {} if other else dict(file)
        except Exception as error:  # zipfile and numpy have many errors of their own.
            raise InputError(
                f"{self.path} is damaged, or is not the checkpoint of a simulation; "
                "remove it or choose another name"
            ) from error
        if other:
            raise InputError(
                f"the checkpoint {self.path} is of another {other}; remove it or choose another name"
            )
        states: list[Arrays] = [{} for _ in self.plan.batches(self.plan.replicates)]
        for key, array in arrays.items():
            index, dot, name = key.partition(".")
            if dot:
                states[int(index)][name] = array
        return int(arrays["steps"]), states

    def write(self, steps: int, states: list[Arrays]) -> None:
        arrays = {
            f"{index}.{name}": array for index, state in enumerate(states) for name, array in state.items()
        }
        marks = {name: np.array(mark) for name, mark in self._marks().items()}
        with atomic_write(self.path) as draft, draft.open("wb") as stream:
            np.savez(stream, allow_pickle=False, steps=steps, **arrays, **marks)
