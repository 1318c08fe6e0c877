"""Answers as pandas tables, and as HTML for notebooks. pandas is imported only when a table is asked for."""

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import BaseModel

from covarisk.core.errors import InputError, listed
from covarisk.core.fields import Frozen

if TYPE_CHECKING:
    import pandas as pd

_REMARKS = ("warnings", "notices", "notes")  # lists that are never an answer's main table
_FIRST = ("covar", "low", "high", "standard_error", "model_error", "law_error", "value", "loss", "change")
_MOST_SHOWN_ROWS, _MOST_SHOWN_COLUMNS = 30, 20
_DIGITS = 5  # significant, as on the command line


class Tabular(Frozen):
    # The main table is worked out from the fields, so a new answer needs no code: its figures with their
    # errors, or else its first list of records or mapping, or else one row. This names another field.
    main_table: ClassVar[str | None] = None

    def to_frame(self, part: str | None = None) -> "pd.DataFrame":
        """The main table. `part` names a field that holds another, or is `summary` for the plain fields.

        The frame's `attrs` keep the warnings.
        """
        frame = self._frame(part or self.main_table)
        frame.attrs["warnings"] = self._remarks("warnings")
        return frame

    def _frame(self, part: str | None) -> "pd.DataFrame":
        import pandas as pd

        tables = {name: value for name, value in self if name not in _REMARKS and _is_table(value)}
        if part is None:
            records = {name: value for name, value in self if _is_figure(value) or isinstance(value, Tabular)}
            if records:
                return pd.DataFrame([_plain(value) for value in records.values()], list(records))
            part = next(iter(tables), "summary")
        if part == "summary":
            return pd.DataFrame([_plain(self)])
        if part not in tables:
            raise InputError(f"part: choose from {listed(['summary', *tables], 20)}, not {part!r:.40}")
        return self._table(part, tables[part])

    def _table(self, name: str, value: Any) -> "pd.DataFrame":
        import pandas as pd

        if isinstance(value, Mapping):
            if all(isinstance(rows, list) for rows in value.values()):
                return pd.DataFrame([{"of": key} | _plain(row) for key in value for row in value[key]])
            return pd.DataFrame({name: value})
        if not all(isinstance(row, BaseModel) for row in value):
            return pd.DataFrame({name: value})
        frame = pd.DataFrame([_row(row) for row in value])
        return frame.set_index("id") if "id" in frame else frame

    def _remarks(self, kind: str) -> list[str]:
        holders = [self, *(value for _, value in self if isinstance(value, Tabular))]
        return list(dict.fromkeys(text for holder in holders for text in getattr(holder, kind, ())))

    def _repr_html_(self) -> str:
        summary, main = self.to_frame("summary"), self.to_frame()
        facts = summary.astype(object).iloc[0].to_dict()
        if main.equals(summary):
            main, facts = main.astype(object).T.set_axis(["value"], axis=1), {}
        return html_of(type(self).__name__, main, facts, self._remarks("warnings"), self._remarks("notes"))


def html_of(
    title: str, frame: "pd.DataFrame", facts: Mapping[str, Any], warnings: list[str], notes: list[str]
) -> str:
    """Everything that a user wrote is escaped."""
    table = frame.to_html(
        max_rows=_MOST_SHOWN_ROWS, max_cols=_MOST_SHOWN_COLUMNS, float_format=_shown, na_rep="", border=0
    )
    line = " · ".join(f"{name} {_shown(value)}" for name, value in facts.items())
    remarks = [f"<li><b>Warning:</b> {escape(text)}</li>" for text in warnings]
    remarks += [f"<li>{escape(text)}</li>" for text in notes]
    # A notebook would set the text between two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>{table}'
        f"<p><small>{escape(line)}</small></p><ul>{''.join(remarks)}</ul></div>"
    )


def _shown(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 10**_DIGITS else f"{value + 0.0:,.{_DIGITS}g}"


def _is_figure(value: Any) -> bool:
    return isinstance(value, BaseModel) and "value" in type(value).model_fields


def _is_table(value: Any) -> bool:
    return isinstance(value, list | Mapping)


def _row(record: BaseModel) -> dict[str, Any]:
    """With the fields of any record inside it."""
    cells = _plain(record)
    for name, value in record:
        inner = _plain(value) if isinstance(value, BaseModel) else value if isinstance(value, Mapping) else {}
        cells |= {name if key == "value" else f"{name}_{key}": cell for key, cell in inner.items()}
    return cells


def _plain(record: BaseModel) -> dict[str, Any]:
    """The fields that fit in a cell. An interval takes two."""
    cells: dict[str, Any] = {}
    for name, value in record:
        if name == "interval":
            cells |= dict(zip(("low", "high"), value, strict=True))
        elif not (value is None or _is_table(value) or isinstance(value, BaseModel)):
            cells[name] = value
    return dict(sorted(cells.items(), key=lambda cell: isinstance(record, Tabular) and cell[0] not in _FIRST))
