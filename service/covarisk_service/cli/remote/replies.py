"""A route's reply as text, CSV or JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from covarisk_service.cli.flags.common import AsCsv, AsJson, Server
from covarisk_service.cli.output import (
    amount,
    print_data,
    print_json,
    print_notes,
    print_table,
    print_warnings,
)

_CONTEXT = "currency", "as_of", "horizon_days", "scenario_model", "run_id"


def path_of(*parts: str) -> str:
    """Each part stays one, whatever it holds."""
    return "".join(f"/{quote(part, safe='')}" for part in parts)


@dataclass(frozen=True)
class Remote(Server):
    as_json: AsJson = False
    as_csv: AsCsv = False

    def call(self, method: str, path: str, **request: Any) -> Any:
        with self.connect() as client:
            return client.call(method, path, **request)

    def show(self, route: str, reply: dict[str, Any], columns: str) -> None:
        """As text it has these `columns` of the route's CSV form."""
        from covarisk_service.api.csv_tables import TABLES

        print_warnings(reply.get("warnings", ()))
        if self.as_json or self.as_csv:
            print_data(route, reply, as_json=self.as_json)
        else:
            _print_rows(TABLES[route](reply), columns.split())
            if context := [f"{name.replace('_', ' ')} {reply[name]}" for name in _CONTEXT if reply.get(name)]:
                print(", ".join(context))

    def report(self, reply: Mapping[str, Any] | None, outcome: str) -> None:
        """Of a change."""
        print_notes((reply or {}).get("notes", ()))
        if self.as_json:
            print_json(reply)
        else:
            print(outcome)


def _print_rows(rows: Sequence[Mapping[str, Any]], columns: list[str]) -> None:
    is_number = [any(isinstance(row.get(name), float) for row in rows) for name in columns]
    headings = [name.replace("_", " ").capitalize() for name in columns]
    cells = [[_cell(row.get(name)) for name in columns] for row in rows]
    print_table(headings, cells, text_columns=[*is_number, True].index(True))


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    return "" if value is None else amount(value) if isinstance(value, float) else str(value)
