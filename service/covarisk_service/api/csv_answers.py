"""The rows that each kind of answer makes as CSV."""

from typing import Any, get_args

from covarisk.analytics.losses import loss_columns
from covarisk_service.actions.limits.terms import Measure

Reply = dict[str, Any]
Rows = list[dict[str, Any]]

_RUN = ("as_of", "alpha", "beta", "horizon_days", "scenario_model", "run_id", "warnings")


def currency_column(reply: Reply) -> Reply:
    """A last column, which runs of earlier releases leave empty."""
    return {"currency": reply.get("currency")}


def _law_error(row: Reply) -> Reply:
    return {} if row.get("law_error") is None else {"law_error": row["law_error"]}


def _of_run(reply: Reply, rows: Rows) -> Rows:
    """Each row names the pair and the run. The warnings stand once, in the first."""
    pair = {name: reply[name] for name in ("portfolio", "given") if name in reply}
    run = {name: reply[name] for name in _RUN} | currency_column(reply)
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


def _losses(reply: Reply) -> Rows:
    """A row for each scenario. What holds for all stands once, in the first."""
    shared = {"run_id": reply["run_id"], "warnings": " ".join(reply["warnings"])} | currency_column(reply)
    if "losses" not in reply:  # a stored run, whose replay gives them
        return [
            {name: reply[name] for name in ("as_of", "scenario_model", "scenarios", "seed", "digest")}
            | shared
        ]
    columns = {"scenario": range(reply["scenarios"])} | loss_columns(reply)
    first, *others = (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))
    return [first | shared, *others]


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


def of_direct_run(reply: Reply, rows: Rows) -> Rows:
    """`by` says what a row is of. The warnings stand once, in the first."""
    run = {name: reply[name] for name in ("portfolio", "as_of", "start", "end", "run_id") if reply.get(name)}
    warnings = " ".join(reply["warnings"])
    return [
        row | run | {"warnings": "" if place else warnings} | currency_column(reply)
        for place, row in enumerate(rows)
    ]


def _stress(reply: Reply) -> Rows:
    rows = [{"by": "total", "id": None, "loss": reply["loss"], "standard_error": reply["standard_error"]}]
    rows += [{"by": by} | row for by in ("position", "factor") for row in reply[f"{by}s"]]
    rows.append({"by": "interaction", "loss": reply["interaction"]})
    rows += [{"by": "cell", "spot_shock": None, "vol_shock": None} | cell for cell in reply.get("grid") or ()]
    rows += [{"by": "row", "id": number} | row for number, row in enumerate(reply.get("rows") or (), 1)]
    return of_direct_run(reply, rows)


def _greeks(reply: Reply) -> Rows:
    """Theta has a row of its own, with no factor, so that a column can be summed."""
    rows = []
    for by, holder in [("total", reply), *(("position", position) for position in reply["positions"])]:
        names = {"by": by, "id": holder.get("id"), "summary": holder.get("summary")}
        rows += [names | {"factor": factor["id"]} | factor | names for factor in holder["factors"]]
        rows.append(names | {name: holder[name] for name in ("theta", "theta_standard_error")})
    return of_direct_run(reply, rows)


ANSWER_TABLES = {
    "covar": _covar,
    "measures": _measures,
    "matrix": _matrix,
    "losses": _losses,
    "contributions": _contributions,
    "explain": _explain,
    "hedges": _hedges,
    "stress": _stress,
    "greeks": _greeks,
}


def run_rows(reply: Reply) -> Rows:
    if reply["kind"] in ANSWER_TABLES:
        return ANSWER_TABLES[reply["kind"]](reply)
    return [{"case": case} | _covar(reply | reply[case])[0] for case in ("before", "after")]
