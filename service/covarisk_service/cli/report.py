"""The 4:15 report on the command line."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from covarisk_service.cli.flags.common import AsCsv, AsJson, given_flags
from covarisk_service.cli.output import (
    amount,
    in_currency,
    print_json,
    print_notes,
    print_table,
    print_warnings,
)

BREACH = 3  # an exit code
Reason = Annotated[str | None, Option(help="Restate a sealed close, for this reason.")]


@dataclass(frozen=True)
class ReportFlags:
    scenario_model: str | None = None
    alpha: float | None = None
    beta: Annotated[float | None, Option(help="Also the level of VaR and expected shortfall.")] = None
    horizon_days: int | None = None
    trading_days: int | None = None
    tolerance: Annotated[float | None, Option(help="Each run's relative error; 0.001 by default.")] = None

    def fields(self) -> dict[str, Any]:
        return given_flags(**vars(self))


@dataclass(frozen=True)
class SheetOutput:
    as_json: AsJson = False
    as_csv: AsCsv = False

    def show(self, report: dict[str, Any]) -> bool:
        """Gives whether a limit is breached."""
        from covarisk.core.csv_text import csv_text
        from covarisk_service.actions.closes.sheet_rows import report_rows

        show_notices(report)
        if self.as_json:
            print_json(report)
        elif self.as_csv:
            print(csv_text(report_rows(report)), end="")
        else:
            _print_report(report)
        return any(limit["breached"] for limit in report["limits"])


def show_notices(report: Mapping[str, Any]) -> None:
    """The gravest come last, where a terminal or a log leaves them in sight."""
    routine = [notice["message"] for notice in report["notices"] if notice["severity"] == "info"]
    print_notes([*report["notes"], *routine])
    print_warnings(
        notice["message"] for notice in reversed(report["notices"]) if notice["severity"] != "info"
    )


def _print_report(report: Mapping[str, Any]) -> None:
    seal = report["sealed"]
    state = (
        "a draft" if not seal else f"restatement {seal['restatement']}" if seal["restatement"] else "sealed"
    )
    why = f" ({seal['reason']})" if seal and seal["reason"] else ""
    print(
        f"The 4:15 report for {report['as_of']} (market revision {report['market_revision']})"
        f"{in_currency(report, ', in ')}: {state}{why}\n"
    )
    rows = [*report["books"], *report["groups"]]
    law, level = (
        ["law_error"] * any(row.get("law_error") for row in rows),
        f"{100 * report['settings']['beta']:g}%",
    )
    figures = [
        [row["portfolio"] + ("" if report["currency"] else in_currency(row))]
        + [
            str(row.get(name) or "-")
            for name in ("positions_as_of", "scenario_model", "version", "horizon_days")
        ]
        + [_figure(row.get(name)) for name in ("value", "var", "standard_error", *law, "es")]
        for row in rows
    ]
    headings = (
        "Book",
        "Positions of",
        "Scenarios",
        "Version",
        "Days",
        "Value",
        f"VaR {level}",
        "Standard error",
    )
    print_table((*headings, *["Law error"] * len(law), f"ES {level}"), figures, text_columns=3)
    shares = [
        (group["portfolio"], one["id"], _figure(one["var"]), _figure(one["es"]))
        for group in report["groups"]
        for one in group["members"]
    ]
    if shares:
        print()
        print_table(("Group", "Member", "Share of VaR", "Share of ES"), shares, text_columns=2)
    if losses := [
        [row["portfolio"], *(_figure(one["loss"]) for one in row["stress"])] for row in rows if row["stress"]
    ]:
        print()
        print_table(("Stress loss", *report["stress_tests"]), losses)
    for matrix in report["matrices"]:
        names = matrix["portfolios"]
        print(
            f"\nCoVaR of each row given each column: alpha {matrix['alpha']:g}, beta {matrix['beta']:g}, "
            f"{matrix['horizon_days']} days{in_currency(matrix, ', in ')}, run {matrix['run_id']}, "
            f"{matrix['scenario_model']} scenarios"
        )
        rows = [(name, *map(amount, row)) for name, row in zip(names, matrix["covar"], strict=True)]
        print_table(("", *names), rows)
    if report["limits"]:
        print()
        print_limits(report["limits"])
    for book in report["books"]:
        if book["left_out"]:
            print(f"\nRows left out of {book['portfolio']}")
            left_out = [
                [str(row[name]) for name in ("row", "status", "text", "detail")] for row in book["left_out"]
            ]
            print_table(("Row", "Status", "Text", "Why"), left_out, text_columns=4)


def print_limits(limits: list[Mapping[str, Any]]) -> None:
    headers = "Limit", "Measure", "Book", "Given", "Terms", "State", "Figure", "Amount", "Used"
    print_table(headers, map(_limit_row, limits), text_columns=6)


def _limit_row(limit: Mapping[str, Any]) -> list[str]:
    state = {True: "BREACHED", False: "within", None: "not measured"}[limit["breached"]]
    used = "-" if limit["used"] is None else f"{limit['used']:.1%}"
    names = [limit[name] or "" for name in ("id", "measure", "portfolio", "given")]
    days = limit["trading_days"] or limit["horizon_days"]
    horizon = days and f"{days} {'trading ' * bool(limit['trading_days'])}days"
    terms = f"{100 * limit['beta']:g}%", horizon, limit["scenario_model"], limit["scenario_set"]
    return [
        *names,
        ", ".join(filter(None, terms)),
        state,
        _figure(limit["value"]),
        amount(limit["amount"]),
        used,
    ]


def _figure(value: float | None) -> str:
    return "-" if value is None else amount(value)
