"""The rows that a route's JSON reply makes as CSV."""

from collections.abc import Callable
from itertools import zip_longest
from operator import itemgetter

from covarisk.implied.report import report_table
from covarisk.market.factors import Factor
from covarisk_service.actions.closes.sheet_rows import report_rows
from covarisk_service.api.csv_answers import (
    ANSWER_TABLES,
    Reply,
    Rows,
    currency_column,
    of_direct_run,
    run_rows,
)


def _stress_tests(reply: Reply) -> Rows:
    return [
        {name: value for name, value in (stored | stored["test"]).items() if name != "test"}
        for stored in reply["stress_tests"]
    ]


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


def _track_record(reply: Reply) -> Rows:
    lights = {f"{name}_light": reply[name]["traffic_light"] for name in ("frozen", "actual")}
    days = [day | lights | {"loss_warnings": " ".join(day["warnings"])} for day in reply["days"]]
    return of_direct_run(reply, days)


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


ASKED_BY_POST = {"/stress", "/hedges", "/chains/upload"}
# By the path of a GET route, or of one of those.
TABLES: dict[str, Callable[[Reply], Rows]] = {
    **{f"/{kind}": rows for kind, rows in ANSWER_TABLES.items()},
    **{
        f"/{name}": itemgetter(name)
        for name in (
            "alerts",
            "changes",
            "closes",
            "groups",
            "webhooks",
            "jobs",
            "limits",
            "markets",
            "models",
            "portfolios",
        )
    },
    "/chains/upload": lambda reply: report_table(reply["chains"]),
    "/markets/{as_of}": _market,
    "/portfolios/{id}": itemgetter("positions"),
    "/portfolios/{id}/values": lambda reply: [row | currency_column(reply) for row in reply["positions"]],
    "/closes/{as_of}": itemgetter("closes"),
    "/groups/{id}": lambda reply: [reply],
    "/portfolios/{id}/revisions": itemgetter("portfolios"),
    "/track-record": _track_record,
    "/smiles": lambda reply: [{"symbol": symbol} for symbol in reply["symbols"]],
    "/smiles/{symbol:path}": lambda reply: [
        {"expiry": one["expiry"], "strike": strike, "vol": vol}
        for one in reply["expiries"]
        for strike, vol in zip(one["strikes"], one["vols"], strict=True)
    ],
    "/history": itemgetter("history"),
    "/report": report_rows,
    "/prices": itemgetter("symbols"),
    "/runs": _runs,
    "/runs/{run_id}": run_rows,
    "/scenarios": itemgetter("scenario_sets"),
    "/stress-tests": _stress_tests,
    "/stress-tests/{id}": lambda reply: _stress_tests({"stress_tests": [reply]}),
}
