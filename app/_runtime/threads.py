"""BLAS on one thread: the dense blocks are too small to gain from more, which fight with other ranks."""

import os
import sys
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

# By threadpoolctl's names. Each library also reads OMP_NUM_THREADS.
_OWN_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
}


@cache
def _pools(with_scipy: bool, with_petsc: bool) -> Any:
    """The search is slow, so it is repeated only once scipy or PETSc has brought a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _is_chosen(library: str) -> bool:
    return any(map(os.getenv, ("OMP_NUM_THREADS", *_OWN_VARIABLES.get(library, ()))))


def one_thread_by_default() -> AbstractContextManager[object]:
    """A library keeps its threads only if the user has set a variable that this library reads."""
    pools = _pools("scipy.linalg" in sys.modules, "petsc4py.PETSc" in sys.modules)
    libraries = {pool.internal_api for pool in pools.lib_controllers}
    chosen = set(filter(_is_chosen, libraries))
    # A BLAS may take its threads from OpenMP, whose limit would then be its own.
    spared = chosen | {"openmp"} if chosen else set()
    return pools.select(internal_api=list(libraries - spared)).limit(limits=1)
