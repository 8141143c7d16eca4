"""The verb `refine`."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tunedwaves._results.content import Provenance
from tunedwaves._runtime.assumptions import naming_scaled_effects
from tunedwaves._runtime.progress import progress
from tunedwaves._runtime.stack import solving
from tunedwaves._studies.refine.result import Refinement
from tunedwaves._wave.doubts import doubts_about_model
from tunedwaves._wave.request import Request, check_order
from tunedwaves.models import checks
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.model import OPEN, Model
from tunedwaves.solvers.degrees import DEFAULT_DEGREE
from tunedwaves.solvers.limits import is_at_edge
from tunedwaves.solvers.mesh_options import MeshOptions, check_max_unknowns

if TYPE_CHECKING:
    from mpi4py import MPI

_COLUMNS = ("mesh", "degree", "intervals", "unknowns", "error")


def _degrees(given: object, default: list[int]) -> list[int]:
    if given is None:
        return default
    listed = list(given) if isinstance(given, Iterable) else [given]
    if not listed:
        raise InputError("degrees must hold one degree or more")
    return sorted({checks.whole("a degree", degree, 2, 16) for degree in listed})


@naming_scaled_effects
def refine(
    model: Model,
    *,
    speed: float | None = None,
    mean_size: float | None = None,
    fixed_size: float | None = None,
    order: int = 1,
    count: int = 0,
    degrees: Sequence[int] | None = None,
    rtol: float | None = None,
    comm: "MPI.Comm | None" = None,
    max_unknowns: int | None = None,
) -> Refinement:
    """The true error against the unknowns, on uniform and adaptive meshes. Every rank of `comm` must call it.

    A size only chooses the speed, or with a speed the growth offset, at which all meshes are then compared.
    count: study so many of the slowest eigenvalues, at any order, in place of the size.
    degrees: of the elements. By default a low one, and the one that `solve` takes.
    rtol: the smallest tolerance that is tried. The reference is solved to a tenth of it.
    max_unknowns: where the series of meshes end.
    """
    request = Request.of(model, OPEN, speed=speed, mean_size=mean_size, fixed_size=fixed_size)
    count, jumps = checks.whole("count", count, 0, 100), bool(model.kernel._jumps)
    order = checks.whole("order", order, 1, 10**9 if count else 2)
    if mean_size is not None:
        check_order(model, order)
    on_a_line = order == 1 or count > 0
    degrees = _degrees(degrees, [4, DEFAULT_DEGREE] if on_a_line or jumps else [6, 12])
    usual = (1e-6 if on_a_line else 1e-4) if jumps else 1e-7 if count else 1e-8
    rtol = checks.within("rtol", usual if rtol is None else rtol, 1e-12, 0.1)
    limit = check_max_unknowns(max_unknowns)
    arguments = {request.target: request.value, "order": order, "degrees": degrees, "rtol": rtol}
    arguments |= {"max_unknowns": limit, "count": count or None, "mean_size": mean_size}
    rows: list[tuple[Any, ...]] = []
    with solving(comm, model=model, **arguments) as comm, progress("refine", 2 * len(degrees)) as advance:
        from tunedwaves.solvers.steady.mesh_study import SizeStudy, SpectrumStudy

        wave, tuned, _ = request.solve(request.size_order(order), 1e-3, comm, MeshOptions())
        found_speed, notes = (
            tuned if request.mean_size is None else request.value,
            doubts_about_model(request, wave),
        )
        notes += [f"The growth_offset for this size is about {tuned:.4g}."] * (request.mean_size is not None)
        setting = wave.first.frame, order, rtol, limit, comm
        study = SpectrumStudy(*setting, count) if count else SizeStudy(*setting)
        try:
            reference = study.reference
        except ConvergenceError:
            if not is_at_edge(wave.first.frame, wave.first.mean_w):
                raise
            raise InputError(
                "so large a population barely keeps up, so that rounding hides the error of a mesh at one "
                "speed and offset; study a smaller size, or ask for a larger rtol"
            ) from None
        for degree in degrees:
            for name, series in (("uniform", study.uniform), ("adaptive", study.adaptive)):
                found = [
                    (name, degree, len(each.breaks) - 1, each.unknowns, study.error(each), each.numbers)
                    for each in series(degree)
                ]
                if not found:
                    notes.append(f"No {name} mesh of degree {degree} has a solution within the limit.")
                rows += found
                advance(1)
    if not rows:
        raise InputError(f"no mesh of at most {study.budget} unknowns has a solution; raise max_unknowns")
    of_what = "the mean size" if order == 1 else "the mean size or of size_cv2, whichever is larger"
    *listed, numbers = map(np.array, zip(*rows, strict=True))
    columns = dict(zip(_COLUMNS, listed, strict=True))
    if count:
        of_what, rate = f"the worst of the {len(reference.numbers)} slowest eigenvalues", request.units.rate
        for index, values in enumerate(numbers.T * rate):
            columns[f"eigenvalue_{index}"] = values if values.imag.any() else values.real
        errors: dict[str, Any] = {"eigenvalues": reference.errors * rate}
    else:
        errors = {"log_mean_size": float(reference.errors[0])}
    method = (
        f"The error is the relative one of {of_what}, at speed {found_speed:.6g}, against a solution with "
        f"{reference.unknowns} unknowns whose own error is below {study.floor:.1e}. Meshes are limited to "
        f"about {study.budget} unknowns, which max_unknowns changes."
    )
    return Refinement(
        model=model,
        order=order,
        speed=found_speed,
        log_mean_size=None if count else float(reference.numbers[0] + request.log_size_unit),
        columns=columns,
        vertices=reference.breaks * request.units.length,
        errors=errors,
        notes=(method, *notes),
        _floor=study.floor,
        _first=reference.first,
        _length=request.units.length,
        _provenance=Provenance.record(comm.size, **arguments),
        eigenvalues=reference.numbers * request.units.rate if count else None,
    )
