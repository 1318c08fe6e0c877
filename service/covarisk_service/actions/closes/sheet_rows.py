"""A report as a table, with one row for each figure."""

from collections.abc import Iterator
from typing import Any

from covarisk_service.actions.closes.sheet import NEXT_DAY_LEVEL

_Row = dict[str, Any]
_COLUMNS = (
    *("measure", "portfolio", "given", "value", "standard_error", "limit", "amount", "used", "breached"),
    *("alpha", "beta", "horizon_days", "scenario_model", "revision", "version", "run_id", "note", "currency"),
    *("group", "positions_as_of", "severity", "code", "restatement"),
)


def report_rows(report: _Row) -> list[_Row]:
    """A figure that is missing has the reason as its note."""
    rows = [row for book in (*report["books"], *report["groups"]) for row in _of_book(book, report)]
    rows += [row for matrix in report["matrices"] for row in _of_matrix(matrix)]
    rows += [limit | {"limit": limit["id"]} for limit in report["limits"]]
    rows += [notice | {"measure": "warning", "note": notice["message"]} for notice in report["notices"]]
    rows += [{"measure": "note", "note": note} for note in report["notes"]]
    seal = {"restatement": report["sealed"] and report["sealed"]["restatement"]}
    return [{"as_of": report["as_of"]} | {name: row.get(name) for name in _COLUMNS} | seal for row in rows]


def _of_book(book: _Row, report: _Row) -> Iterator[_Row]:
    names = "portfolio", "revision", "version", "horizon_days", "currency", "positions_as_of"
    own = {name: book.get(name) for name in names}
    yield own | {"measure": "value", "value": book["value"], "note": book["problem"]}
    at_beta = own | {"beta": report["settings"]["beta"], "scenario_model": book["scenario_model"]}
    if book["run_id"]:
        yield at_beta | {"run_id": book["run_id"]} | _figure("var", book["var"], book["standard_error"])
        yield at_beta | {"run_id": book["run_id"]} | _figure("es", book["es"], book["es_standard_error"])
    if day := book.get("next_day"):
        yield (
            own | day | {"beta": NEXT_DAY_LEVEL} | _figure("next_day_var", day["var"], day["standard_error"])
        )
    for share in book.get("members", ()):
        for measure in "var", "es":
            names_of = {"group": book["portfolio"], "portfolio": share["id"]}
            yield (
                at_beta
                | names_of
                | _figure(f"{measure}_share", share[measure], share[f"{measure}_standard_error"])
            )
    for test in book["stress"]:
        note = ": ".join(filter(None, [test["test"], test["problem"]]))
        yield (
            own
            | {"horizon_days": None, "note": note}
            | _figure("stress_loss", test["loss"], test["standard_error"])
        )
    for row in book.get("left_out", ()):
        note = f"{row['file']}, row {row['row']} ({row['text']}), {row['status']}: {row['detail']}"
        yield own | {"measure": "left_out", "horizon_days": None, "note": note}


def _of_matrix(matrix: _Row) -> Iterator[_Row]:
    run = {name: matrix[name] for name in ("beta", "horizon_days", "scenario_model", "run_id", "currency")}
    names = list(enumerate(matrix["portfolios"]))
    for measure in ("var", "es") if matrix.get("es") else ("var",):
        for row, name in names:
            error = matrix[f"{measure}_standard_error"][row]
            yield run | {"portfolio": name} | _figure(measure, matrix[measure][row], error)
    for row, name in names:
        for column, given in names:
            pair = run | {"portfolio": name, "given": given, "alpha": matrix["alpha"]}
            for measure, errors in ("covar", "standard_error"), ("delta_covar", "delta_standard_error"):
                yield pair | _figure(measure, matrix[measure][row][column], matrix[errors][row][column])


def _figure(measure: str, value: float | None, error: float | None) -> _Row:
    return {"measure": measure, "value": value, "standard_error": error}
