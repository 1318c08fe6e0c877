"""Sealed closes, dated positions, groups, alerts and withdrawals.

A stored revision is held from the latest close at the time of storing, which is how reports have read it.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def _required(name: str, kind: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, **options)


def _authorship() -> list[sa.Column[Any]]:
    return [_required("created_at", sa.Double), _required("created_by", sa.Text)]


def _table(name: str, key: list[str], *columns: Any, refers: dict[str, dict[str, str]] | None = None) -> None:
    """`refers` gives, by table, its column for each of ours."""
    links = [
        sa.ForeignKeyConstraint(
            list(pairs),
            [f"{other}.{column}" for column in pairs.values()],
            name=op.f(f"fk_{name}_{other}"),
            ondelete="CASCADE" if other == "webhooks" else None,
        )
        for other, pairs in (refers or {}).items()
    ]
    op.create_table(name, *columns, *links, sa.PrimaryKeyConstraint(*key, name=op.f(f"pk_{name}")))


def upgrade() -> None:
    _add_columns()
    _add_inputs()
    _add_closes()
    _add_alerts()


def _add_columns() -> None:
    for table, name, default in (
        ("market_entries", "withdrawn", sa.false()),
        ("market_entries", "is_calibrated", sa.false()),
        ("portfolios", "withdrawn", sa.false()),
        ("jobs", "promote", sa.true()),
        ("runs", "is_of_close", sa.true()),
    ):
        op.add_column(table, _required(name, sa.Boolean, server_default=default))
    for table, name, kind in (
        ("market_entries", "correction", sa.Text()),
        ("market_entries", "vols", sa.JSON()),
        ("portfolios", "renamed_to", sa.Text()),
        ("jobs", "warnings", sa.JSON()),
        ("runs", "more_inputs", sa.JSON()),
        ("limits", "trading_days", sa.Integer()),
        ("limits", "scenario_set", sa.Text()),
        ("limits", "sealed_inputs", sa.Text()),
    ):
        op.add_column(table, sa.Column(name, kind))
    with op.batch_alter_table("limits") as limits:  # a limit may be on a group
        limits.drop_constraint("fk_limits_portfolios", type_="foreignkey")


def _add_inputs() -> None:
    _table(
        "book_entries",
        ["portfolio", "revision"],
        _required("portfolio", sa.Text),
        _required("revision", sa.Integer),
        sa.Column("held_from", sa.Date),
        _required("is_dated", sa.Boolean),
        sa.Column("stated_on", sa.Date),
        sa.Column("file_digest", sa.Text),
        _required("left_out", sa.JSON),
        sa.Column("file", sa.LargeBinary),
        refers={"portfolio_revisions": {"portfolio": "portfolio", "revision": "revision"}},
    )
    op.execute(
        "INSERT INTO book_entries (portfolio, revision, held_from, is_dated, left_out) "
        "SELECT portfolio, revision, (SELECT max(as_of) FROM markets WHERE created_at <= stored.created_at), "
        "FALSE, '[]' FROM portfolio_revisions AS stored"
    )
    op.execute("UPDATE book_entries SET stated_on = held_from")
    _table("groups", ["id"], _required("id", sa.Text), _required("members", sa.JSON), *_authorship())
    _table(
        "withdrawn_prices",
        ["kind", "symbol"],
        _required("kind", sa.Text),
        _required("symbol", sa.Text),
        _required("revision", sa.Integer),
    )
    _table(
        "chain_quotes",
        ["as_of", "symbol"],
        _required("as_of", sa.Date),
        _required("symbol", sa.Text),
        _required("body", sa.LargeBinary),
    )
    _table(
        "actual_pnl",
        ["portfolio", "day"],
        _required("portfolio", sa.Text),
        _required("day", sa.Date),
        _required("pnl", sa.Double),
    )


def _add_closes() -> None:
    _table(
        "statements",
        ["as_of", "series", "restatement"],
        _required("as_of", sa.Date),
        _required("series", sa.Integer),
        _required("restatement", sa.Integer),
        _required("market_revision", sa.Integer),
        sa.Column("reason", sa.Text),
        _required("breaches", sa.Integer),
        sa.Column("files_digest", sa.Text),
        *_authorship(),
        _required("settings", sa.JSON),
        _required("sheet", sa.LargeBinary),
        _required("csv", sa.LargeBinary),
        refers={"markets": {"as_of": "as_of", "market_revision": "revision"}},
    )
    _table(
        "statement_runs",
        ["as_of", "series", "restatement", "place"],
        _required("as_of", sa.Date),
        _required("series", sa.Integer),
        _required("restatement", sa.Integer),
        _required("place", sa.Integer),
        _required("run_id", sa.Text),
        refers={
            "statements": {name: name for name in ("as_of", "series", "restatement")},
            "runs": {"run_id": "id"},
        },
    )
    op.create_index(op.f("ix_statement_runs_run_id"), "statement_runs", ["run_id"])
    _table(
        "forecasts",
        ["portfolio", "horizon", "as_of"],
        _required("portfolio", sa.Text),
        _required("horizon", sa.Text),
        _required("as_of", sa.Date),
        _required("horizon_end", sa.Date),
        _required("level", sa.Double),
        _required("var", sa.Double),
        _required("run_id", sa.Text),
        _required("books", sa.JSON),
        sa.Column("loss", sa.Double),
        sa.Column("loss_market", sa.Integer),
        sa.Column("loss_warnings", sa.JSON(none_as_null=True)),
        refers={"runs": {"run_id": "id"}},
    )
    _table("duties", ["name"], _required("name", sa.Text), _required("held_until", sa.Double))


def _add_alerts() -> None:
    texts = (_required(name, sa.Text) for name in ("id", "url", "secret"))
    _table("webhooks", ["id"], *texts, _required("events", sa.JSON), *_authorship())
    _table(
        "alerts",
        ["id"],
        _required("id", sa.Text),
        _required("event", sa.Text),
        _required("created_at", sa.Double),
        _required("body", sa.Text),
    )
    _table(
        "deliveries",
        ["alert", "webhook"],
        _required("alert", sa.Text),
        _required("webhook", sa.Text),
        _required("attempts", sa.Integer),
        sa.Column("due_at", sa.Double),
        sa.Column("error", sa.Text),
        refers={"alerts": {"alert": "id"}, "webhooks": {"webhook": "id"}},
    )
    op.create_index(op.f("ix_deliveries_due_at"), "deliveries", ["due_at"])
