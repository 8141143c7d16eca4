"""Compiles a form once, without a mesh, and binds it to any mesh afterwards."""

import hashlib
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cffi
import dolfinx
import ffcx
import numpy as np
import ufl

from tunedwaves.meshes.dolfinx_internals import keep_only_symbols
from tunedwaves.models.code_cache import cached, compiler_flags

# By default FFCx rounds table entries within 1e-6 of 0 or 1, which would cap the accuracy of high degrees.
_FFCX_OPTIONS = {"scalar_type": np.float64, "table_rtol": 1e-14, "table_atol": 1e-14}


def _compile(form: ufl.Form) -> Any:
    def build(folder: Path) -> Any:
        # An entry of the cache is whole or damaged, never in the making, so there is nothing to wait for.
        options = {"cffi_extra_compile_args": compiler_flags(), "cache_dir": folder, "timeout": 1}
        try:
            return dolfinx.fem.compile_form(MPI.COMM_SELF, form, dict(_FFCX_OPTIONS), options)
        except cffi.VerificationError as error:
            raise ImportError(
                "cannot compile the weak forms: install a C compiler and Python's headers "
                f"(conda install c-compiler, or apt install build-essential python3-dev). {error}"
            ) from error

    inputs = form.signature(), ffcx.__version__, ffcx.get_options(dict(_FFCX_OPTIONS)), compiler_flags()
    key = hashlib.sha256(repr((inputs, sys.version, sys.base_prefix)).encode()).hexdigest()[:32]
    return cached(dolfinx.jit.get_options()["cache_dir"] / "tunedwaves", key, build)


class CompiledForm:
    """A UFL form whose coefficients and constants are placeholders, known by name."""

    def __init__(self, form: ufl.Form, placeholders: Mapping[str, Any]) -> None:
        self._compiled = _compile(form)
        keep_only_symbols(self._compiled)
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
        return dolfinx.fem.create_form(
            self._compiled, list(spaces), mesh, dict(subdomains or {}), given, given
        )
