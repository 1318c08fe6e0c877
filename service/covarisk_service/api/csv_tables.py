"""The rows that a route's JSON reply makes as CSV."""

from collections.abc import Callable
from itertools import zip_longest
from operator import itemgetter
from typing import Any, get_args

from covarisk import Query
from covarisk.implied.report import report_table
from covarisk.market.factors import Factor
from covarisk_service.actions.answers.limits import Measure

Reply = dict[str, Any]
Rows = list[dict[str, Any]]

_STANDARD = Query()
_RUN = ("as_of", "alpha", "beta", "horizon_days", "scenario_model", "run_id", "warnings")
_REPORT = (
    *("measure", "portfolio", "given", "value", "standard_error", "limit", "amount", "used", "breached"),
    *("alpha", "beta", "horizon_days", "scenario_model", "revision", "version", "run_id", "note", "currency"),
)


def _currency(reply: Reply) -> Reply:
    """A last column, which runs of earlier releases leave empty."""
    return {"currency": reply.get("currency")}


def _law_error(row: Reply) -> Reply:
    return {} if row.get("law_error") is None else {"law_error": row["law_error"]}


def _of_run(reply: Reply, rows: Rows) -> Rows:
    """Each row names the pair and the run. The warnings stand once, in the first."""
    pair = {name: reply[name] for name in ("portfolio", "given") if name in reply}
    run = {name: reply[name] for name in _RUN} | _currency(reply)
    # Columns that came later stand last, and only where they have a figure.
    rows = [
        pair | {name: row[name] for name in row if name != "law_error"} | run | _law_error(row)
        for row in rows
    ]
    return [row | {"warnings": "" if place else " ".join(row["warnings"])} for place, row in enumerate(rows)]


def _covar(reply: Reply) -> Rows:
    figures = {
        name: reply[name] for name in ("covar", "standard_error", "model_error", "given_var")
    } | _law_error(reply)
    return _of_run(reply, [figures | dict(zip(("low", "high"), reply["interval"], strict=True))])


def _measures(reply: Reply) -> Rows:
    names = [
        name for name in ("given_var", *get_args(Measure), "stressed_var", "stressed_es") if reply.get(name)
    ]
    return _of_run(reply, [{"measure": name} | reply[name] for name in names])


def _matrix(reply: Reply) -> Rows:
    names = reply["portfolios"]
    grids: tuple[str, ...] = ("covar", "standard_error", "delta_covar", "delta_standard_error")
    grids += ("law_error",) if reply.get("law_error") else ()
    rows = [
        {"portfolio": portfolio, "given": given} | {grid: reply[grid][row][column] for grid in grids}
        for row, portfolio in enumerate(names)
        for column, given in enumerate(names)
    ]
    return _of_run(reply, rows)


def _contributions(reply: Reply) -> Rows:
    lists = {"position": "positions", "underlying": "underlyings", "class": "classes", "factor": "factors"}
    if {row["id"] for row in reply.get("classes", ())} <= {"equity", "volatility", "time"}:
        del lists["class"]  # programs that read an equity book's table expect two kinds of row
    parts = [{"by": by} | row for by, name in lists.items() for row in reply.get(name, ())]
    return _of_run(reply, parts)


def _of_direct_run(reply: Reply, rows: Rows) -> Rows:
    """`by` says what a row is of. The warnings stand once, in the first."""
    run = {name: reply[name] for name in ("portfolio", "as_of", "start", "end", "run_id") if reply.get(name)}
    warnings = " ".join(reply["warnings"])
    return [
        row | run | {"warnings": "" if place else warnings} | _currency(reply)
        for place, row in enumerate(rows)
    ]


def _stress(reply: Reply) -> Rows:
    rows = [{"by": "total", "id": None, "loss": reply["loss"], "standard_error": reply["standard_error"]}]
    rows += [{"by": by} | row for by in ("position", "factor") for row in reply[f"{by}s"]]
    rows.append({"by": "interaction", "loss": reply["interaction"]})
    rows += [{"by": "cell", "spot_shock": None, "vol_shock": None} | cell for cell in reply.get("grid") or ()]
    rows += [{"by": "row", "id": number} | row for number, row in enumerate(reply.get("rows") or (), 1)]
    return _of_direct_run(reply, rows)


def _greeks(reply: Reply) -> Rows:
    """Theta has a row of its own, with no factor, so that a column can be summed."""
    rows = []
    for by, holder in [("total", reply), *(("position", position) for position in reply["positions"])]:
        names = {"by": by, "id": holder.get("id"), "summary": holder.get("summary")}
        rows += [names | {"factor": factor["id"]} | factor | names for factor in holder["factors"]]
        rows.append(names | {name: holder[name] for name in ("theta", "theta_standard_error")})
    return _of_direct_run(reply, rows)


def _stress_tests(reply: Reply) -> Rows:
    return [
        {name: value for name, value in (stored | stored["test"]).items() if name != "test"}
        for stored in reply["stress_tests"]
    ]


_ANSWERS = {
    "covar": _covar,
    "measures": _measures,
    "matrix": _matrix,
    "contributions": _contributions,
    "stress": _stress,
    "greeks": _greeks,
}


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


def report_rows(report: Reply) -> Rows:
    """One row a figure. A figure that is missing has the reason as its note."""
    rows = []
    for book in report["books"]:
        own = {name: book[name] for name in ("portfolio", "revision", "version", "horizon_days", "currency")}
        rows.append(own | {"measure": "value", "value": book["value"], "note": book["problem"]})
        if book["run_id"]:
            run = {
                "beta": _STANDARD.beta,
                "scenario_model": book.get("scenario_model"),
                "run_id": book["run_id"],
            }
            rows.append(own | run | _figure("var", book["portfolio"], book["var"], book["standard_error"]))
    for matrix in report["matrices"]:
        run = {
            name: matrix[name] for name in ("beta", "horizon_days", "scenario_model", "run_id")
        } | _currency(matrix)
        for name, *figure in zip(*itemgetter("portfolios", "var", "var_standard_error")(matrix), strict=True):
            rows.append(run | _figure("var", name, *figure))
        for cell in _matrix(matrix):
            pair = run | {"given": cell["given"], "alpha": cell["alpha"]}
            for measure, error in ("covar", "standard_error"), ("delta_covar", "delta_standard_error"):
                rows.append(pair | _figure(measure, cell["portfolio"], cell[measure], cell[error]))
    rows += [limit | {"limit": limit["id"]} for limit in report["limits"]]
    rows += [{"measure": "warning", "note": warning} for warning in report["warnings"]]
    return [{"as_of": report["as_of"]} | {name: row.get(name) for name in _REPORT} for row in rows]


def _market(market: Reply) -> Rows:
    """A row for each factor, under its id."""
    rows = [{"symbol": name} | terms for name, terms in market["underlyings"].items()]
    rows += [{"symbol": f"fx:{name}"} | terms for name, terms in (market.get("fx") or {}).items()]
    for currency, curve in (market.get("curves") or {}).items():
        for tenor, rate, vol in zip_longest(curve["tenors"], curve["rates"], curve.get("vols") or ()):
            rows.append({"symbol": Factor("rate", currency, tenor).id, "level": rate, "vol": vol})
    return rows + [
        {"symbol": f"spread:{name}"} | terms for name, terms in (market.get("spreads") or {}).items()
    ]


def _figure(measure: str, portfolio: str, value: float, error: float) -> Reply:
    return {"measure": measure, "portfolio": portfolio, "value": value, "standard_error": error}


ASKED_BY_POST = {"/stress", "/chains/upload"}
# By the path of a GET route, or of one of those.
TABLES: dict[str, Callable[[Reply], Rows]] = {
    **{f"/{kind}": rows for kind, rows in _ANSWERS.items()},
    **{
        f"/{name}": itemgetter(name)
        for name in ("changes", "jobs", "limits", "markets", "models", "portfolios")
    },
    "/chains/upload": lambda reply: report_table(reply["chains"]),
    "/markets/{as_of}": _market,
    "/portfolios/{id}": itemgetter("positions"),
    "/portfolios/{id}/values": lambda reply: [row | _currency(reply) for row in reply["positions"]],
    "/history": itemgetter("history"),
    "/report": report_rows,
    "/prices": itemgetter("symbols"),
    "/runs": _runs,
    "/runs/{run_id}": _run,
    "/scenarios": itemgetter("scenario_sets"),
    "/stress-tests": _stress_tests,
    "/stress-tests/{id}": lambda reply: _stress_tests({"stress_tests": [reply]}),
}
