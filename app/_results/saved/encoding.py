"""Turns a result into a JSON tree and two flat arrays, and back. It builds only the classes in `kinds`."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tunedwaves._results.saved.kinds import FIELDS, class_of, kind_of
from tunedwaves.models.errors import InputError
from tunedwaves.models.kernels import Kernel

# The array that holds the numbers of each type. A complex number takes two reals.
POOLS = {"reals": np.dtype("<f8"), "integers": np.dtype("<i8")}
_DTYPES = (
    *("bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
    *("float32", "float64", "complex128"),
)
_IN_CODE = {stored: name for name, stored in FIELDS.items()}


def _pool_of(dtype: np.dtype[Any]) -> str:
    return "reals" if dtype.kind in "fc" else "integers"


def _fields(value: Any) -> list[str] | None:
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value) if field.init]
    return list(value._fields) if hasattr(value, "_fields") else None


class Encoder:
    """Call it on a value for the tree, and then ask for the `pools` that the tree points into."""

    def __init__(self, *, accounts: bool = True) -> None:
        self._accounts = accounts
        self._pieces = {name: [np.empty(0, dtype)] for name, dtype in POOLS.items()}
        self._sizes = dict.fromkeys(POOLS, 0)

    def pools(self) -> dict[str, NDArray[Any]]:
        return {name: np.concatenate(pieces) for name, pieces in self._pieces.items()}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": repr(value)}
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, complex):
            return {"complex": [self(value.real), self(value.imag)]}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, Mapping):
            return {"dict": [[self(key), self(item)] for key, item in value.items()]}
        names = _fields(value)
        if names is None and isinstance(value, list | tuple):
            items = [self(item) for item in value]
            return items if isinstance(value, tuple) else {"list": items}
        kind = kind_of(type(value))
        if kind is None or names is None:
            raise InputError(f"a result file cannot hold a {type(value).__name__}; pickle the result instead")
        tree = {
            "kind": kind,
            "fields": {FIELDS.get(name, name): self(getattr(value, name)) for name in names},
        }
        told = self._accounts and isinstance(value, Kernel) and value._account
        return tree | {"account": told} if told else tree

    def _array(self, array: NDArray[Any]) -> dict[str, Any]:
        if array.dtype.name not in _DTYPES:
            form = "text" if array.dtype.kind == "U" else "object"
            return {"array": form, "shape": array.shape, "items": [self(item) for item in array.flat]}
        pool, flat = _pool_of(array.dtype), array.ravel()
        start = self._sizes[pool]
        self._pieces[pool].append((flat.view(float) if flat.dtype.kind == "c" else flat).astype(POOLS[pool]))
        self._sizes[pool] += len(self._pieces[pool][-1])
        return {"array": array.dtype.name, "shape": array.shape, "start": start}


class Decoder:
    """Raises ValueError, or what a class raises of its fields, if the tree is not an Encoder's."""

    def __init__(self, pools: Mapping[str, NDArray[Any]]) -> None:
        self._pools = pools
        self._used = dict.fromkeys(POOLS, 0)

    def __call__(self, tree: Any) -> Any:
        match tree:
            case None | int() | float() | str():
                return tree
            case list():
                return tuple(map(self, tree))
            case {"list": list(items)}:
                return list(map(self, items))
            case {"dict": list(pairs)}:
                return {self(key): self(item) for key, item in pairs}
            case {"float": str(name)}:
                return float(name)
            case {"complex": [real, imag]}:
                return complex(self(real), self(imag))
            case {"array": "text", "shape": list(shape), "items": list(items)}:
                return np.array(items, dtype=str).reshape(shape)
            case {"array": "object", "shape": list(shape), "items": list(items)}:
                return np.fromiter(map(self, items), dtype=object).reshape(shape)
            case {"array": name, "shape": list(shape), "start": int(start)} if name in _DTYPES:
                return self._array(np.dtype(name), shape, start)
            case {"account": str(account), **rest}:
                kernel = self(rest)
                kernel._keep_account(account)
                return kernel
            case {"kind": str(kind), "fields": dict(fields)}:
                if (cls := class_of(kind)) is None:
                    raise ValueError(f"it holds a {kind[:40]!r}, which this release does not know")
                return cls(**{_IN_CODE.get(name, str(name)): self(item) for name, item in fields.items()})
        raise ValueError("it holds an entry of no known form")

    def _array(self, dtype: np.dtype[Any], shape: list[int], start: int) -> NDArray[Any]:
        pool, is_complex = _pool_of(dtype), dtype.kind == "c"
        # Arrays follow each other, so a small file cannot unfold into a large result.
        if start != self._used[pool] or not all(isinstance(size, int) and size >= 0 for size in shape):
            raise ValueError("its arrays overlap")
        self._used[pool] += math.prod(shape) * (1 + is_complex)
        flat = self._pools[pool][start : self._used[pool]]
        return (flat.astype(float).view(dtype) if is_complex else flat.astype(dtype)).reshape(shape)
