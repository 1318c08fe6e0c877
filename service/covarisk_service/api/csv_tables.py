"""The rows that a route's JSON reply makes as CSV."""

from collections.abc import Callable
from itertools import zip_longest
from operator import itemgetter
from typing import Any, get_args

from covarisk.implied.report import report_table
from covarisk.market.factors import Factor
from covarisk_service.actions.closes.sheet_rows import report_rows
from covarisk_service.actions.limits.terms import Measure
from covarisk_service.api.csv_losses import loss_rows

Reply = dict[str, Any]
Rows = list[dict[str, Any]]

_RUN = ("as_of", "alpha", "beta", "horizon_days", "scenario_model", "run_id", "warnings")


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
    shares = [
        {"measure": f"{name}_share"} | member[name] | {"member": member["id"]}
        for member in reply.get("members") or ()
        for name in ("var", "es")
    ]
    return _of_run(reply, [*({"measure": name} | reply[name] for name in names), *shares])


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
    lists = {
        "position": "positions",
        "underlying": "underlyings",
        "class": "classes",
        "factor": "factors",
        "member": "members",
    }
    if {row["id"] for row in reply.get("classes", ())} <= {"equity", "volatility", "time"}:
        del lists["class"]  # programs that read an equity book's table expect two kinds of row
    parts = [{"by": by} | row for by, name in lists.items() for row in reply.get(name, ())]
    return _of_run(reply, parts)


def _explain(reply: Reply) -> Rows:
    """In the order of a waterfall."""
    errors = reply.get("standard_errors") or {}
    before, after = (
        {"part": end, "value": reply[end], "standard_error": reply[f"{end}_standard_error"]}
        for end in ("before", "after")
    )
    parts = [
        {"part": name, "value": value, "standard_error": errors.get(name)}
        for name, value in reply["parts"].items()
    ]
    return _of_run(reply, [row | {"since": reply["since"]} for row in (before, *parts, after)])


def _hedges(reply: Reply) -> Rows:
    unhedged = {"id": None, "summary": "no trade", "size": 0.0, "covar": reply["covar"], "reduction": 0.0}
    unhedged |= {"standard_error": reply["standard_error"], "var": reply["var"]}
    return _of_run(reply, [unhedged, *reply["hedges"]])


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
    "losses": loss_rows,
    "contributions": _contributions,
    "explain": _explain,
    "hedges": _hedges,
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


def _track_record(reply: Reply) -> Rows:
    lights = {f"{name}_light": reply[name]["traffic_light"] for name in ("frozen", "actual")}
    days = [day | lights | {"loss_warnings": " ".join(day["warnings"])} for day in reply["days"]]
    return _of_direct_run(reply, days)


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
    **{f"/{kind}": rows for kind, rows in _ANSWERS.items()},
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
    "/portfolios/{id}/values": lambda reply: [row | _currency(reply) for row in reply["positions"]],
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
    "/runs/{run_id}": _run,
    "/scenarios": itemgetter("scenario_sets"),
    "/stress-tests": _stress_tests,
    "/stress-tests/{id}": lambda reply: _stress_tests({"stress_tests": [reply]}),
}
