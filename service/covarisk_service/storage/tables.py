"""The schema. Instants are seconds since 1970 by the database's clock, as SQLite keeps no time zones."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

from covarisk_service.storage.clock import Now

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(referred_table_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def required(name: str, *parts: Any, **options: Any) -> Column[Any]:
    return Column(name, *parts, nullable=False, **options)


def authorship() -> list[Column[Any]]:
    return [required("created_at", Double, default=Now()), required("created_by", Text)]


def _market_and_closes() -> list[Any]:
    return [
        required("as_of", Date),
        required("market_revision", Integer),
        required("closes", Text, ForeignKey("snapshots.digest")),
        ForeignKeyConstraint(["as_of", "market_revision"], ["markets.as_of", "markets.revision"]),
    ]


markets = Table(
    "markets",
    metadata,
    required("as_of", Date, primary_key=True),
    required("revision", Integer, primary_key=True),
    required("underlyings", Integer),
    *authorship(),
    required("spots", JSON),  # spots and splits repeat the body's, to give closes without its matrix
    required("splits", JSON),
    required("body", Text),  # without the numbers of an entry's correlation; empty once it is pruned
)

# Apart from `markets`, since SQLite reads a whole body to reach any column that is added after it.
market_entries = Table(
    "market_entries",
    metadata,
    required("serial", Integer, primary_key=True, autoincrement=False),  # in the order of storing
    required("as_of", Date),
    required("revision", Integer),
    required("pruned", Boolean, default=False),
    Column("correlation", Text, ForeignKey("correlations.digest")),
    required("withdrawn", Boolean, default=False),
    required("is_calibrated", Boolean, default=False),
    Column("correction", Text),  # of a close that it was calibrated from
    Column("vols", JSON(none_as_null=True)),  # usual implied vols by symbol, which outlive pruning
    ForeignKeyConstraint(["as_of", "revision"], ["markets.as_of", "markets.revision"]),
    UniqueConstraint("as_of", "revision"),
)

# A matrix or loadings, kept by content, so days that share one store it once.
correlations = Table(
    "correlations", metadata, required("digest", Text, primary_key=True), required("body", LargeBinary)
)

# The vols of the quotes that a close's surface was last fitted to, for pictures.
chain_quotes = Table(
    "chain_quotes",
    metadata,
    required("as_of", Date, primary_key=True),
    required("symbol", Text, primary_key=True),
    required("body", LargeBinary),  # JSON, compressed
)

portfolios = Table(
    "portfolios",
    metadata,
    required("id", Text, primary_key=True),
    required("revision", Integer, default=0),  # the current one
    required("last_version", Integer, default=0),  # outlives pruning, so no number is used twice
    Column("live_version", Integer),
    required("pinned", Boolean, default=False),
    required("withdrawn", Boolean, default=False),
    Column("renamed_to", Text),
)

portfolio_revisions = Table(
    "portfolio_revisions",
    metadata,
    required("portfolio", Text, ForeignKey("portfolios.id"), primary_key=True),
    required("revision", Integer, primary_key=True),
    required("positions", Integer),
    *authorship(),
    required("body", Text),  # as it was sent
    required("stamped", Text),  # with each position's booking date
)

# Where each revision lies in time. Apart from its bodies, for the same reason as `market_entries`.
book_entries = Table(
    "book_entries",
    metadata,
    required("portfolio", Text, primary_key=True),
    required("revision", Integer, primary_key=True),
    Column("held_from", Date),  # null if it was stored undated before any market
    required("is_dated", Boolean),  # else `held_from` is the latest close when it was stored
    Column("stated_on", Date),  # the close of its terms and own vols
    Column("file_digest", Text),
    required("left_out", JSON),  # rows of its file
    Column("file", LargeBinary),  # as it was read, before any market
    ForeignKeyConstraint(
        ["portfolio", "revision"], ["portfolio_revisions.portfolio", "portfolio_revisions.revision"]
    ),
)

groups = Table(
    "groups", metadata, required("id", Text, primary_key=True), required("members", JSON), *authorship()
)

price_uploads = Table(
    "price_uploads",
    metadata,
    required("kind", Text, primary_key=True),  # closes or implied_vols
    required("revision", Integer, primary_key=True),
    required("replaces", Boolean),  # whether it drops its symbols' earlier uploads
    *authorship(),
    required("symbols", JSON),
    # safetensors: days (ordinals), adjusted and plain [days, symbols], and perhaps currencies (JSON)
    required("body", LargeBinary),
)

withdrawn_prices = Table(
    "withdrawn_prices",
    metadata,
    required("kind", Text, primary_key=True),
    required("symbol", Text, primary_key=True),
    required("revision", Integer),  # the last that has it
)

# Inputs that have no revision of their own, kept by content for jobs and replays.
snapshots = Table(
    "snapshots", metadata, required("digest", Text, primary_key=True), required("body", LargeBinary)
)

jobs = Table(
    "jobs",
    metadata,
    required("id", Text, primary_key=True),
    required("portfolio", Text, ForeignKey("portfolios.id")),
    required("portfolio_revision", Integer),
    *_market_and_closes(),
    required("settings", JSON),
    required("status", Text, default="queued"),
    required("progress", Double, default=0.0),
    required("attempt", Integer, default=0),  # the fencing token
    required("failures", Integer, default=0),
    required("due_at", Double, default=Now()),  # queued: the earliest start; running: the lease's end
    Column("worker", Text),
    Column("version", Integer),
    Column("error", Text),
    Column("idempotency_key", Text),
    Column("request_digest", Text),
    *authorship(),
    Column("started_at", Double),
    Column("finished_at", Double),
    required("promote", Boolean, default=True),
    Column("warnings", JSON(none_as_null=True)),
    UniqueConstraint("created_by", "idempotency_key"),
    Index(None, "status", "due_at"),
    Index(None, "created_at"),
)

# What a job's book needs of the market and the closes, kept until the job has ended.
job_inputs = Table(
    "job_inputs",
    metadata,
    required("job_id", Text, ForeignKey("jobs.id"), primary_key=True),
    required("body", LargeBinary),
)

versions = Table(
    "versions",
    metadata,
    required("portfolio", Text, ForeignKey("portfolios.id"), primary_key=True),
    required("version", Integer, primary_key=True),
    required("job_id", Text, ForeignKey("jobs.id"), unique=True),
    required("portfolio_revision", Integer),
    required("as_of", Date),
    required("market_revision", Integer),
    required("horizon_days", Integer),
    required("passed", Boolean),
    Column("reason", Text),
    required("artifact", Text),  # its folder in the store
    required("artifact_bytes", BigInteger),
    required("code_version", Text),
    *authorship(),
    required("checksums", JSON),  # SHA-256 by file name
    required("settings", JSON),
    required("timings", JSON),
    required("report", JSON),
)

runs = Table(
    "runs",
    metadata,
    required("id", Text, primary_key=True),
    required("kind", Text),
    *_market_and_closes(),
    required("code_version", Text),
    *authorship(),
    required("question", JSON),
    required("answer", JSON),
    required("is_of_close", Boolean, default=True),  # on the positions that were held at its close
    Column("more_inputs", JSON(none_as_null=True)),  # groups' members, and an earlier close
    Index(None, "created_at"),
)

run_books = Table(
    "run_books",
    metadata,
    required("run_id", Text, ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
    required("place", Integer, primary_key=True),  # in the question; then come the members of its groups
    required("portfolio", Text),
    required("revision", Integer),  # 0 for a group or an exposure
    Column("version", Integer),  # null where no model was used
    ForeignKeyConstraint(["portfolio", "version"], ["versions.portfolio", "versions.version"]),
    Index(None, "portfolio", "version"),
)

scenario_sets = Table(
    "scenario_sets",
    metadata,
    required("id", Text, primary_key=True),
    required("revision", Integer, primary_key=True),
    required("horizon_days", Integer),
    required("scenarios", Integer),
    *authorship(),
    required("symbols", JSON),
    required("body", LargeBinary),  # safetensors: returns [symbols, scenarios]
)

stress_tests = Table(
    "stress_tests", metadata, required("id", Text, primary_key=True), *authorship(), required("body", JSON)
)

limits = Table(
    "limits",
    metadata,
    required("id", Text, primary_key=True),
    required("measure", Text),
    required("portfolio", Text),
    Column("given", Text),
    required("amount", Double),
    required("alpha", Double),
    required("beta", Double),
    Column("scenario_model", Text),
    Column("horizon_days", Integer),
    *authorship(),
    Column("value", Double),  # this and the next three are its verdict, whose run may have been pruned
    Column("standard_error", Double),
    Column("as_of", Date),
    Column("run_id", Text),
    Column("currency", Text),  # of the amount
    Column("trading_days", Integer),
    Column("scenario_set", Text),
    Column("sealed_inputs", Text),  # a digest, if the verdict is a sealed close's
)

# A sealed close, and each restatement of it. No row is ever changed or deleted.
statements = Table(
    "statements",
    metadata,
    required("as_of", Date, primary_key=True),
    required("series", Integer, primary_key=True),  # 1, unless the date was sealed and then withdrawn
    required("restatement", Integer, primary_key=True),  # 0 is the sheet that was sealed first
    required("market_revision", Integer),
    Column("reason", Text),
    required("breaches", Integer),
    Column("files_digest", Text),  # of the folder that `covarisk close` read
    *authorship(),
    required("settings", JSON),
    required("sheet", LargeBinary),  # JSON, compressed
    required("csv", LargeBinary),  # compressed
    ForeignKeyConstraint(["as_of", "market_revision"], ["markets.as_of", "markets.revision"]),
)

statement_runs = Table(
    "statement_runs",
    metadata,
    required("as_of", Date, primary_key=True),
    required("series", Integer, primary_key=True),
    required("restatement", Integer, primary_key=True),
    required("place", Integer, primary_key=True),  # matrices come first
    required("run_id", Text, ForeignKey("runs.id"), index=True),
    ForeignKeyConstraint(
        ["as_of", "series", "restatement"],
        ["statements.as_of", "statements.series", "statements.restatement"],
    ),
)

# The VaRs of the first statements, and what was then lost.
forecasts = Table(
    "forecasts",
    metadata,
    required("portfolio", Text, primary_key=True),
    required("horizon", Text, primary_key=True),  # next_day or sheet
    required("as_of", Date, primary_key=True),
    required("horizon_end", Date),
    required("level", Double),
    required("var", Double),
    required("run_id", Text, ForeignKey("runs.id")),
    required("books", JSON),  # revisions by book: a group has several
    Column("loss", Double),
    Column("loss_market", Integer),  # the serial of the market that gave it
    Column("loss_warnings", JSON(none_as_null=True)),
)

actual_pnl = Table(
    "actual_pnl",
    metadata,
    required("portfolio", Text, primary_key=True),
    required("day", Date, primary_key=True),
    required("pnl", Double),
)

webhooks = Table(
    "webhooks",
    metadata,
    required("id", Text, primary_key=True),
    required("url", Text),
    required("secret", Text),
    required("events", JSON),
    *authorship(),
)

alerts = Table(
    "alerts",
    metadata,
    required("id", Text, primary_key=True),  # a digest of its cause, so that one cause gives one alert
    required("event", Text),
    required("created_at", Double, default=Now()),
    required("body", Text),
)

deliveries = Table(
    "deliveries",
    metadata,
    required("alert", Text, ForeignKey("alerts.id"), primary_key=True),
    required("webhook", Text, ForeignKey("webhooks.id", ondelete="CASCADE"), primary_key=True),
    required("attempts", Integer, default=0),
    Column("due_at", Double, default=Now(), index=True),  # null once it has arrived
    Column("error", Text),
)

# Work that one process at a time may do, until the lease ends.
duties = Table("duties", metadata, required("name", Text, primary_key=True), required("held_until", Double))

tokens = Table(
    "tokens",
    metadata,
    required("name", Text, primary_key=True),
    required("digest", Text, unique=True),
    required("role", Text),
    Column("books", JSON(none_as_null=True)),  # null for every book
    *authorship(),
    Column("revoked_at", Double),
)

changes = Table(
    "changes",
    metadata,
    required("id", Integer, primary_key=True),
    required("action", Text),
    Column("portfolio", Text),
    required("detail", JSON),
    *authorship(),
)

# The scheduled times already served. The key lets one worker alone serve each.
firings = Table("firings", metadata, required("due_at", BigInteger, primary_key=True, autoincrement=False))
