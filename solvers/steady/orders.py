"""Chooses the solver for a steady wave's order and kernel, and applies the user's options for the mesh."""

from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from tunedwaves.meshes.grading import fitted
from tunedwaves.models.errors import ConvergenceError, InputError
from tunedwaves.models.frame import Frame
from tunedwaves.solvers import tolerances
from tunedwaves.solvers.degrees import DEFAULT_DEGREE
from tunedwaves.solvers.line.adaptive import Tuning, solve_first_order, solve_on_mesh
from tunedwaves.solvers.line.coverage import Coverage
from tunedwaves.solvers.line.result import FirstOrder
from tunedwaves.solvers.line.wkb import wkb_wave
from tunedwaves.solvers.mesh_options import MeshOptions
from tunedwaves.solvers.moments import Moments
from tunedwaves.solvers.steady.result import Steady


def solve_steady(
    frame: Frame,
    order: int,
    rtol: float,
    comm: MPI.Comm,
    options: MeshOptions,
    start: FirstOrder | None = None,
    *,
    fields: bool = True,
    tuning: Tuning | None = None,
) -> Steady:
    """Without `fields`, a solver that can save time by finding only the numbers does so."""
    _check_span(frame, options)
    if order == 1:
        return Steady(_first_order(frame, rtol, comm, options, start, tuning), 1)
    # The error that the moments inherit from w is cheap to make small, unless they inherit its mesh too.
    aim = rtol if frame.jumps else tolerances.for_reference(rtol)
    first = solve_first_order(
        frame, rtol, comm, MeshOptions(options.window or options.domain), aim=aim, start=start, tuning=tuning
    )
    moments = _moments(first, order, rtol, comm, options, fields)
    if options.domain is not None:
        breaks = fitted(moments.breaks, *options.domain)
        moments = _moments(first, order, rtol, comm, replace(options, mesh=breaks, min_unknowns=0), fields)
    if not np.isfinite([moments.log_mean_size, moments.size_cv2, *moments.errors.values()]).all():
        raise ConvergenceError("this mesh is too coarse to give a positive size and variance")
    return Steady(first, order, moments)


def _check_span(frame: Frame, options: MeshOptions) -> None:
    if (ends := options.domain if options.mesh is None else options.mesh[[0, -1]]) is None:
        return
    low, high = wkb_wave(frame).core
    if ends[0] >= low:
        where = ", at a negative x" if frame.in_closed_form else "; a solve without it gives `window`"
        raise InputError(f"the mesh or domain must start behind the bulk of the wave{where}")
    if ends[1] <= high:
        raise InputError(
            "the mesh or domain must end ahead of the wave's tip; a solve without it gives `tip`"
        )


def _moments(
    first: FirstOrder, order: int, rtol: float, comm: MPI.Comm, options: MeshOptions, fields: bool
) -> Moments:
    if first.frame.jumps:
        from tunedwaves.solvers.pair.adaptive import solve_pair_moments

        return solve_pair_moments(first, rtol, comm, options, fields=fields)
    from tunedwaves.solvers.wedge.adaptive import solve_wedge_moments

    return solve_wedge_moments(first, order, rtol, comm, options, fields=fields)


def _first_order(
    frame: Frame,
    rtol: float,
    comm: MPI.Comm,
    options: MeshOptions,
    start: FirstOrder | None,
    tuning: Tuning | None,
) -> FirstOrder:
    solve = partial(solve_first_order, rtol=rtol, comm=comm, coverage=Coverage.BULK)
    if options.mesh is None and options.domain is None:
        return solve(frame, options=options, start=None if options.min_unknowns else start, tuning=tuning)
    reference = solve(frame, aim=tolerances.for_reference(rtol), tuning=tuning)
    if options.mesh is None:
        own = solve(reference.frame, options=options)
    else:
        own = solve_on_mesh(reference, options.mesh, options.degree or DEFAULT_DEGREE, comm)
    return _measured_against(own, reference)


def _measured_against(own: FirstOrder, reference: FirstOrder) -> FirstOrder:
    """A mesh that the user chose may be short or coarse, so its errors are measured, not estimated."""
    x = own.quadrature[0].ravel()
    x = x[(x >= max(own.window[0], reference.window[0])) & (x <= min(own.window[1], reference.window[1]))]
    gaps = {
        "log_size": abs(own.log_size - reference.log_size),
        "log_variance": abs(own.variance / reference.variance - 1),
        "tip": abs(own.tip - reference.tip),
        "log_w": np.abs(own.log_w(x) - reference.log_w(x)).max(initial=0),
        "log_shape": np.abs(own.log_shape(x) - reference.log_shape(x)).max(initial=0),
    }
    errors = {name: float(gap + reference.errors[name]) for name, gap in gaps.items()}
    window = (float(x[0]), float(x[-1])) if len(x) else own.window
    return own.judged(window, errors, reference)
