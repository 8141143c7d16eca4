"""What the results that are one table have in common."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from tunedwaves._results.base import Result


class ColumnResult(Result):
    """A column is `table["name"]`, or `table.name`."""

    if TYPE_CHECKING:

        @property
        def columns(self) -> dict[str, NDArray[Any]]: ...

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __iter__(self) -> Any:
        return iter(self.columns)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.columns:
            raise KeyError(f"there is no column {name!r}; the columns are {', '.join(self.columns)}")
        return self.columns[name]

    def __getattr__(self, name: str) -> NDArray[Any]:
        # While it is being unpickled, a result has no columns yet.
        columns = vars(self).get("columns", {})
        if name not in columns:
            raise AttributeError(f"there is no column {name!r}; the columns are {', '.join(columns)}")
        return columns[name]

    def _summary(self) -> Mapping[str, Any]:
        return {"order": self.order, **self.columns}
