"""The rows that a route's JSON reply makes as CSV."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, get_args

from covarisk_service.actions.limits import Measure

Reply = dict[str, Any]
Rows = list[dict[str, Any]]

_RUN = ("as_of", "alpha", "beta", "horizon_days", "scenario_model", "run_id", "warnings")


def _of_run(reply: Reply, rows: Rows) -> Rows:
    """Each row names the pair and the run. The warnings stand once, in the first."""
    pair = {name: reply[name] for name in ("portfolio", "given") if name in reply}
    rows = [pair | row | {name: reply[name] for name in _RUN} for row in rows]
    return [row | {"warnings": "" if place else " ".join(row["warnings"])} for place, row in enumerate(rows)]


def _covar(reply: Reply) -> Rows:
    figures = {name: reply[name] for name in ("covar", "standard_error", "model_error", "given_var")}
    return _of_run(reply, [figures | dict(zip(("low", "high"), reply["interval"], strict=True))])


def _measures(reply: Reply) -> Rows:
    return _of_run(reply, [{"measure": name} | reply[name] for name in ("given_var", *get_args(Measure))])


def _matrix(reply: Reply) -> Rows:
    names, grids = reply["portfolios"], ("covar", "standard_error", "delta_covar", "delta_standard_error")
    rows = [
        {"portfolio": portfolio, "given": given} | {grid: reply[grid][row][column] for grid in grids}
        for row, portfolio in enumerate(names)
        for column, given in enumerate(names)
    ]
    return _of_run(reply, rows)


def _contributions(reply: Reply) -> Rows:
    parts = [{"by": by} | row for by in ("position", "underlying") for row in reply[f"{by}s"]]
    return _of_run(reply, parts)


_ANSWERS = {"covar": _covar, "measures": _measures, "matrix": _matrix, "contributions": _contributions}


def _run(reply: Reply) -> Rows:
    if reply["kind"] in _ANSWERS:
        return _ANSWERS[reply["kind"]](reply)
    return [{"case": case} | _covar(reply | reply[case])[0] for case in ("before", "after")]


def _runs(reply: Reply) -> Rows:
    """One row a run, with its plain fields and its measures' values."""
    return [
        {"books": ",".join(book["portfolio"] for book in run["inputs"]["books"])}
        | {name: value for name, value in run.items() if not isinstance(value, dict | list)}
        | {
            name: value["value"]
            for name, value in run.items()
            if isinstance(value, dict) and "value" in value
        }
        for run in reply["runs"]
    ]


# By the path of a GET route.
TABLES: dict[str, Callable[[Reply], Rows]] = {
    **{f"/{kind}": rows for kind, rows in _ANSWERS.items()},
    **{
        f"/{name}": itemgetter(name)
        for name in ("changes", "jobs", "limits", "markets", "models", "portfolios")
    },
    "/markets/{as_of}": lambda reply: [{"symbol": name} | own for name, own in reply["underlyings"].items()],
    "/portfolios/{id}": itemgetter("positions"),
    "/prices": itemgetter("symbols"),
    "/runs": _runs,
    "/runs/{run_id}": _run,
    "/scenarios": itemgetter("scenario_sets"),
}
