"""A pandas table as the rows of a workbook, so that every reader takes one. pandas is never imported here."""

import re
import sys
from typing import Any, TypeAlias

from covarisk.readers.tables.dates import date_readings

_NAMES_CONTRACTS = re.compile("symbol|ticker|underlying|instrument|security|description|type", re.IGNORECASE)

Frame: TypeAlias = Any  # a DataFrame or a Series
Cells: TypeAlias = tuple[list[Any], ...]


def is_frame(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def cells_of(frame: Frame) -> Cells:
    """The header rows, then the data, with None in a missing cell.

    An index is a column unless it only numbers the rows. A period stands for its last day.
    """
    pandas = sys.modules["pandas"]
    labels, names, columns = [], [], set(frame.columns if frame.ndim > 1 else ())
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if isinstance(values, pandas.PeriodIndex):
            values = values.to_timestamp(how="end").normalize()
        if name not in columns and (name is not None or values.dtype.kind not in "iu"):
            labels.append(values)
            names.append(name or _heading(values, columns))
    if frame.ndim == 1:
        is_dated = any(_heading(values, columns) == "date" for values in labels)
        # A row of a table of holdings is named by its date or number, which is no heading.
        name = frame.name if is_dated or isinstance(frame.name, str) else None
        frame = frame.to_frame(name or ("close" if is_dated else "quantity"))
    depth = frame.columns.nlevels
    headers = [
        [*(names if level == depth - 1 else [None] * len(names)), *frame.columns.get_level_values(level)]
        for level in range(depth)
    ]
    if depth > 1 and names:
        headers[0][0] = "ticker"  # as a corner says in a saved download, so one symbol's fields are known
    data = [_values(column) for column in (*labels, *(column for _, column in frame.items()))]
    return *headers, *map(list, zip(*data, strict=True))


def _heading(index: Any, columns: set[Any]) -> str | None:
    """Of an index with no name. Text is taken for symbols, unless a column has those."""
    if index.inferred_type.startswith("date") or any(date_readings(str(label)) for label in index[:1]):
        return "date"
    return None if any(_NAMES_CONTRACTS.search(str(column)) for column in columns) else "symbol"


def _values(column: Any) -> list[Any]:
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:  # or 0.1 would gain digits
        column = column.astype(str).where(column.notna()).astype(float)
    return [None if gap else value for value, gap in zip(column.tolist(), column.isna(), strict=True)]
