"""What all results have in common."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from depend._util.files import FilePath, replacing
from depend.display.drawable import Drawable
from depend.display.summary import Summary, Table

if TYPE_CHECKING:
    import pandas as pd


class Result(Drawable):
    """A result prints in a terminal and a notebook, plots, and converts to a table, CSV or JSON."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _table(self) -> Table:
        return self._summary().tables[0]

    def _data(self) -> dict[str, Any]:
        table = self._table()
        return {"rows": [dict(zip(table.columns, row)) for row in table.rows]}

    def to_frame(self) -> "pd.DataFrame":
        """The main table as a DataFrame."""
        import pandas as pd

        table = self._table()
        return pd.DataFrame(list(table.rows), columns=list(table.columns))

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with durations in hours and None for what is not finite."""
        return plain({**self._data(), "warnings": list(self._summary().warnings)})

    def to_csv(self, path: FilePath) -> None:
        """Write the main table as CSV. Text that a spreadsheet would run gets a leading apostrophe.

        Parameters
        ----------
        path : path
            The file.
        """
        frame = self.to_frame()
        for column in frame.select_dtypes(exclude="number"):
            frame[column] = frame[column].astype(object).map(_inert)
        with replacing(path) as temporary:
            frame.rename(columns=_inert).to_csv(temporary, index=False)

    def __str__(self) -> str:
        return self._summary().text()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._summary().html()


def plain(value: Any) -> Any:
    """Reduce arrays, frames and estimates to what JSON can hold."""
    if hasattr(value, "columns"):
        return plain(value.to_dict("records"))
    if hasattr(value, "to_dict"):
        return plain(value.to_dict())
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def table_of(title: str, frame: "pd.DataFrame", exact: int = 1) -> Table:
    columns = [str(column) for column in frame.columns]
    return Table(title, columns, list(frame.itertuples(index=False, name=None)), exact)


def _inert(value: Any) -> Any:
    if isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")
    ):
        return "'" + value
    return value
