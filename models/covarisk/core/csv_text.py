"""Tables as CSV, in which users' text cannot become a spreadsheet formula."""

import csv
import io
import json
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@")
_OTHER_SEPARATORS = ";\t"


def csv_text(rows: Iterable[Mapping[str, Any]]) -> str:
    """One column for each key that any row has. Nested data is written as JSON."""
    rows = list(rows)
    names = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(safe_cell, names))
    writer.writerows([safe_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue()


def safe_cell(value: Any) -> Any:
    if isinstance(value, bool | list | tuple | dict):
        value = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    for separator in _OTHER_SEPARATORS + "\r\n":  # a spreadsheet set to another separator splits there
        first, *others = value.split(separator)
        value = separator.join([first, *map(_defused, others)])
    return _defused(value)


def _defused(text: str) -> str:
    """An apostrophe makes a spreadsheet show what follows as text."""
    bare = unicodedata.normalize("NFKC", text).lstrip().lstrip('"')
    return f"'{text}" if bare.startswith(_FORMULA_STARTS) else text
