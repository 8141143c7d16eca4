"""Compiles a form once, without a mesh, and binds it to any mesh afterwards."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

# By default FFCx rounds table entries within 1e-6 of 0 or 1, which would cap the accuracy of high degrees.
_FFCX_OPTIONS = {"scalar_type": np.float64, "table_rtol": 1e-14, "table_atol": 1e-14}


@cache
def _compiler_flags() -> list[str]:
    # Named instruction sets, unlike -march=native, enter the cache key, so unlike nodes can share a cache.
    cpu = Path("/proc/cpuinfo")
    features = cpu.read_text().split() if cpu.exists() else []
    return ["-O3", "-g0", *(f"-m{name}" for name in ("avx2", "fma") if name in features)]


class CompiledForm:
    """A UFL form whose coefficients and constants are placeholders, known by name."""

    def __init__(self, form: ufl.Form, placeholders: Mapping[str, Any]) -> None:
        options = {"cffi_extra_compile_args": _compiler_flags(), "timeout": 300}
        self._compiled = dolfinx.fem.compile_form(MPI.COMM_SELF, form, dict(_FFCX_OPTIONS), options)
        self._placeholders = dict(placeholders)

    def bind(
        self,
        mesh: dolfinx.mesh.Mesh,
        spaces: Sequence[dolfinx.fem.FunctionSpace],
        values: Mapping[str, Any],
        subdomains: Mapping[Any, list[tuple[int, np.ndarray]]] | None = None,
    ) -> dolfinx.fem.Form:
        """The form on `mesh`, with the Function or Constant in `values` for each placeholder that it uses."""
        given = {symbol: values[name] for name, symbol in self._placeholders.items() if name in values}
        return dolfinx.fem.create_form(self._compiled, list(spaces), mesh, dict(subdomains or {}), given, given)
