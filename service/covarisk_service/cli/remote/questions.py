"""`covarisk client`: the questions that simulate."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from covarisk_service.cli.flags.common import AsOf, Fields, Seed, given_flags, set_fields
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.output import (
    covar_facts,
    in_currency,
    print_facts,
    print_notes,
    print_table,
    print_warnings,
)
from covarisk_service.cli.remote.replies import Remote

_Portfolio = Annotated[str, Option(help="Book B, whose CoVaR is wanted: a book or a group.")]
_Given = Annotated[str, Option(help="Book A, which is at its VaR: a book, a group, or as long:SPX.")]


@dataclass(frozen=True)
class Asking:
    alpha: float | None = None
    beta: Annotated[float | None, Option(help="Also the level of VaR and expected shortfall.")] = None
    as_of: AsOf = None
    budget_seconds: float | None = None
    scenario_model: str | None = None
    horizon_days: int | None = None
    trading_days: int | None = None
    seed: Seed = None
    fields: Fields = None

    def of(self, **named: Any) -> dict[str, Any]:
        """The whole question."""
        flags = {field.name: getattr(self, field.name) for field in fields(Asking) if field.name != "fields"}
        return given_flags(**flags) | set_fields(self.fields) | given_flags(**named)


@with_flag_groups
def covar(portfolio: _Portfolio, given: _Given, remote: Remote, asking: Asking) -> None:
    """Ask for CoVaR."""
    answer = remote.call("GET", "/covar", params=asking.of(portfolio=portfolio, given=given))
    if remote.as_json or remote.as_csv:
        remote.show("/covar", answer, "")
        return
    print_warnings(answer["warnings"])
    print_facts(covar_facts(answer) | {"Run": answer["run_id"]})


@with_flag_groups
def measures(
    portfolio: Annotated[str, Option(help="The book or group whose measures are wanted.")],
    remote: Remote,
    asking: Asking,
    given: Annotated[str | None, Option(help="Adds the measures that are conditional on this book.")] = None,
) -> None:
    """Ask for VaR and expected shortfall, or with --given for all eight measures."""
    from covarisk_service.api.csv_tables import TABLES

    answer = remote.call("GET", "/measures", params=asking.of(portfolio=portfolio, given=given))
    if remote.as_json or remote.as_csv:
        remote.show("/measures", answer, "")
        return
    print_warnings(answer["warnings"])
    rows = [
        (
            " of ".join(filter(None, [row["measure"], row.get("member")])),
            f"{row['value']:,.2f}",
            *(f"{row[error]:,.2f}" for error in ("standard_error", "law_error") if error in row),
        )
        for row in TABLES["/measures"](answer)
    ]
    headings = "Measure", f"Value{in_currency(answer)}", "Standard error", "Law error"
    print_table(headings[: max(map(len, rows))], rows, text_columns=1)
    print_facts({"Scenario model": answer["scenario_model"], "Run": answer["run_id"]})


@with_flag_groups
def matrix(
    portfolios: Annotated[list[str], Argument(help="Books or groups.")], remote: Remote, asking: Asking
) -> None:
    """CoVaR and ΔCoVaR of every ordered pair."""
    answer = remote.call("GET", "/matrix", params=asking.of(portfolios=",".join(portfolios)))
    remote.show("/matrix", answer, "portfolio given covar standard_error delta_covar")


@with_flag_groups
def losses(
    portfolios: Annotated[list[str], Argument(help="Books or groups.")],
    remote: Remote,
    asking: Asking,
    scenarios: Annotated[int | None, Option(help="How many; default 10,000.")] = None,
) -> None:
    """Print the books' losses in shared scenarios, with their weights, as CSV."""
    question = asking.of(portfolios=",".join(portfolios), scenarios=scenarios)
    answer = remote.call("GET", "/losses", params=question)
    replace(remote, as_csv=not remote.as_json).show("/losses", answer, "")


@with_flag_groups
def contributions(portfolio: _Portfolio, given: _Given, remote: Remote, asking: Asking) -> None:
    """Each position's, underlying's and member's share of CoVaR."""
    answer = remote.call("GET", "/contributions", params=asking.of(portfolio=portfolio, given=given))
    remote.show("/contributions", answer, "by id summary contribution standard_error")
    if not (remote.as_json or remote.as_csv):
        print_facts(covar_facts(answer))


@with_flag_groups
def explain(
    portfolio: _Portfolio,
    given: _Given,
    remote: Remote,
    asking: Asking,
    since: Annotated[str | None, Option(help="An earlier close; by default the one before.")] = None,
) -> None:
    """Why CoVaR has moved."""
    answer = remote.call("GET", "/explain", params=asking.of(portfolio=portfolio, given=given, since=since))
    remote.show("/explain", answer, "since part value standard_error")


@with_flag_groups
def hedges(
    portfolio: _Portfolio,
    given: _Given,
    remote: Remote,
    asking: Asking,
    trades: Annotated[Path | None, Option(help="A file of positions to try too, one lot each.")] = None,
) -> None:
    """Rank trades by how far their best size cuts CoVaR."""
    answer = remote.call(
        "POST", "/hedges", json=asking.of(portfolio=portfolio, given=given, trades=_positions(trades))
    )
    remote.show("/hedges", answer, "id summary size covar standard_error reduction var at_bound")


@with_flag_groups
def what_if(
    portfolio: _Portfolio,
    given: _Given,
    remote: Remote,
    asking: Asking,
    trades: Annotated[Path | None, Option(help="A file of positions to add to the portfolio.")] = None,
    given_trades: Annotated[Path | None, Option(help="The same for the given book.")] = None,
) -> None:
    """CoVaR before and after trades, or shocks as in --set 'spot_shocks={"*": -0.1}'. Nothing is changed."""
    added = {"trades": _positions(trades), "given_trades": _positions(given_trades)}
    answer = remote.call("POST", "/covar", json=asking.of(portfolio=portfolio, given=given, **added))
    remote.show(
        "/runs/{run_id}",
        answer | {"kind": "what_if"} if not remote.as_json else answer,
        "case covar standard_error given_var",
    )


def _positions(file: Path | None) -> list[Any] | None:
    from covarisk import read_positions

    if file is None:
        return None
    read = read_positions(file)
    print_notes(read.notes)
    return list(read.portfolio.to_json()["positions"])
