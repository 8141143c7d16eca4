"""What a result holds, in the forms that tables, JSON and files need."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from tunedwaves._results import display
from tunedwaves.models.model import Model

_LIBRARIES = ("tunedwaves", "numpy", "scipy", "mpi4py", "dolfinx", "petsc4py", "slepc4py")


@dataclass(frozen=True)
class Provenance:
    """How a result was computed: enough to compute it again."""

    options: dict[str, Any]
    ranks: int
    versions: dict[str, str]
    accounts: tuple[str, ...] = ()  # Of the tables that were read, other than the model's own.

    @classmethod
    def record(cls, ranks: int, *inputs: object, **options: Any) -> "Provenance":
        """Call this after the work, with the verb's options (any `seed` too) as plain data.

        `inputs` are the arguments besides the model that may have been read from a table.
        """
        loaded = {name: str(sys.modules[name].__version__) for name in _LIBRARIES if name in sys.modules}
        given = {name: value for name, value in options.items() if value is not None}
        return cls(given, ranks, {"python": sys.version.split()[0]} | loaded, accounts_in(*inputs))


@dataclass(frozen=True, eq=False)
class Maps:
    """Fields on a grid of two named `axes`. A field's first index runs along the first axis."""

    axes: dict[str, NDArray[Any]]
    fields: dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class MeshFields:
    """A mesh with the same `breaks` along each of `order` axes: the wedge x ≥ y ≥ z, or else the square.

    `fields` and error `indicators` give named values at rows of points. The fields need cells of `degree`.
    """

    breaks: NDArray[Any]
    order: int
    degree: int
    fields: Callable[[NDArray[Any]], dict[str, NDArray[Any]]]
    indicators: Callable[[NDArray[Any]], dict[str, NDArray[Any]]]
    square: bool = False


class Content(ABC):
    """Plain data, the same on every rank. No method is collective."""

    if TYPE_CHECKING:

        @property
        def errors(self) -> Mapping[str, Any]:
            """The estimated absolute error of numbers in the summary, by name."""

        @property
        def notes(self) -> Sequence[str]:
            """Sentences that the reader of the numbers should know."""

        @property
        def _provenance(self) -> Provenance: ...

    def __init_subclass__(cls) -> None:
        # A dataclass writes its own repr unless the class itself has one.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    @abstractmethod
    def _summary(self) -> Mapping[str, Any]:
        """Name → number, array, text, None, or a dict of these. The names are the keys of the JSON."""

    @abstractmethod
    def _columns(self) -> Mapping[str, Any]:
        """Name → column, all of one length and the coordinate first, for CSV and the NetCDF file.

        With `x` the result exports to ParaView, and with `fixation_probability` and `density` to `x u c`.
        """

    @property
    def accounts(self) -> tuple[str, ...]:
        """What was read from each table that went into the result."""
        return tuple(dict.fromkeys(accounts_in(getattr(self, "model", None)) + self._provenance.accounts))

    def _maps(self) -> Maps | None:
        """Fields of two variables, such as the two-point function, for ParaView and the NetCDF file."""
        return None

    def _meshes(self) -> dict[str, MeshFields]:
        """The solver's own meshes for ParaView, by what is added to the file's name."""
        return {}

    def _table(self) -> display.Table:
        """What people see. A result that is itself a table returns `display.column_table(...)` instead."""
        return display.summary_table(self._summary(), self.errors)

    def _table_with(self, numbers: Mapping[str, Any], errors: Mapping[str, Any]) -> display.Table:
        """The table, and further numbers that were derived from the result."""
        return self._table() + display.summary_table(numbers, errors)[1:]

    def _heading(self) -> str:
        model = getattr(self, "model", None)
        return type(self).__name__ + ("" if model is None else f" of {model!r}")

    def _json(self, **extra: object) -> str:
        return display.strict_json({**self._summary(), "errors": self.errors, "notes": self.notes, **extra})

    def __repr__(self) -> str:
        return display.as_text(self._heading(), self._table(), self.notes)

    def _repr_html_(self) -> str:
        return display.as_html(self._heading(), self._table(), self.notes)


def accounts_in(*things: Any) -> tuple[str, ...]:
    """The accounts of the tables behind these models, tables against time, and dicts of them."""
    found: list[str] = []
    for thing in things:
        if isinstance(thing, Mapping):
            found += accounts_in(*thing.values())
        elif type(thing) in (list, tuple):
            found += accounts_in(*(each for each in thing if isinstance(each, Model)))
        elif isinstance(thing, Model):
            found += accounts_in(thing.growth, *thing.kernel._parts)
        elif (
            isinstance(account := getattr(thing, "account", getattr(thing, "_account", None)), str)
            and account
        ):
            found.append(account)
    return tuple(dict.fromkeys(found))
