"""Prices and markets from users' files. A dry run stores nothing, and lists what would block."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from pydantic import Field

from covarisk import InputError, PriceHistory
from covarisk.core.fields import Currency, Day, Rate
from covarisk.readers.markets.read import scan_market
from covarisk.readers.prices.checks import doubts
from covarisk.readers.prices.read import scan_prices
from covarisk.readers.rates.curves import scan_curves
from covarisk.readers.rates.fx import scan_fx
from covarisk.readers.rates.options import RateOptions
from covarisk.readers.tables.outcomes import RowReport, Status, settled
from covarisk.readers.tables.source import ReadOptions, Source
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.differences import (
    Difference,
    Differences,
    differences,
    listed_changes,
)
from covarisk_service.actions.fields import View
from covarisk_service.actions.inputs import histories
from covarisk_service.actions.inputs.market_arrival import changes_by, put_market

MOST_ROWS_LISTED = 10_000


class UploadOptions(ReadOptions):
    dry_run: bool = Field(False, description="Store nothing; list the rows read, skipped and refused")


class PriceOptions(UploadOptions, RateOptions):
    kind: histories.UploadKind = Field("closes", description="curves holds yields and credit spreads")
    replace: bool = Field(False, description="Drop what is stored for these symbols, instead of adding to it")


class MarketOptions(UploadOptions):
    as_of: Day | None = Field(None, description="If the tables do not state it")
    rate: Rate | None = Field(None, description="If the tables do not state it")
    base: Currency | None = Field(None, description="The base currency, if the tables do not state it")
    repair: bool = Field(
        False, description="Accept an invalid correlation or surface, and use the nearest valid one"
    )


class UploadedRow(View):
    file: str
    row: int
    status: Status
    text: str
    detail: str = Field(description="What it was read as, or why it was not")


class Upload(Differences):
    revision: int | None = Field(description="Null after a dry run")
    blocked: bool = Field(description="Whether refused rows would stop the upload")
    read: int
    skipped: int
    refused: int
    rows: list[UploadedRow] = Field(
        description=f"Refused, then skipped, then read: {MOST_ROWS_LISTED} at most"
    )
    notes: list[str] = Field(description="What was assumed, and what deserves a look")


class PriceUpload(Upload):
    symbols: list[histories.SymbolHistory]


class MarketUpload(Upload):
    market: dict[str, Any] | None = Field(description="As PUT /markets/{as_of} takes it; null if blocked")


def upload_prices(
    service: Service, caller: Caller, files: Sequence[Source], options: PriceOptions
) -> PriceUpload:
    caller.require_all_books("trainer")
    kind = histories.stored_as(options.kind)
    if options.kind in ("curves", "fx"):
        scan = (scan_curves if options.kind == "curves" else scan_fx)(files, options)
    else:
        scan = scan_prices(files, options, vols=kind == "implied_vols")
    account = account_of(scan.rows, options)
    seams, changes = _against_stored(service, scan.history, options)
    notes, account = [*account["notes"], *scan.history.warnings, *seams], account | listed_changes(changes)
    revision = None
    if not options.dry_run:
        revision, corrected = histories.add_history(
            service, caller, scan.history, kind, replace=options.replace
        )
        notes += corrected
    return PriceUpload(
        **account | {"read": scan.rows_read, "notes": list(dict.fromkeys(notes))},
        revision=revision,
        symbols=histories.summarised(scan.history),
    )


def _against_stored(
    service: Service, new: PriceHistory, options: PriceOptions
) -> tuple[list[str], list[Difference]]:
    """Notes on any gap or split between what is stored and what is new, and how each span changes."""

    def spans(history: PriceHistory) -> dict[str, str]:
        held = histories.summarised(history.select(sorted(set(new.symbols) & set(history.symbols))))
        return {one.symbol: f"{one.closes:,} closes, {one.first} to {one.last}" for one in held}

    with service.database.read() as connection:
        stored = histories.stored_history(service, connection, kind=histories.stored_as(options.kind)).history
    whole = histories.after_upload(stored, new, replace=options.replace)
    return doubts(whole.select(new.symbols), jumps=options.kind == "closes"), differences(
        spans(stored), spans(whole)
    )


def upload_market(
    service: Service, caller: Caller, files: Sequence[Source], options: MarketOptions
) -> MarketUpload:
    caller.require_all_books("trainer")
    scan = scan_market(
        files, options, as_of=options.as_of, rate=options.rate, base=options.base, repair=options.repair
    )
    account = account_of(scan.rows, options)
    account |= changes_by(service, scan.market)
    stored = put_market(service, caller, scan.market) if scan.market and not options.dry_run else None
    return MarketUpload(
        **account | {"notes": [*account["notes"], *scan.notes, *(stored.warnings if stored else ())]},
        revision=stored.revision if stored else None,
        market=scan.market.to_json() if scan.market else None,
    )


def account_of(rows: list[RowReport], options: UploadOptions) -> dict[str, Any]:
    """The fields of `Upload` that tell of the rows. Outside a dry run, a blocking row raises."""
    try:
        notes, blocked = settled(rows, options), False
    except InputError:
        if not options.dry_run:
            raise
        notes, blocked = [], True
    order = ("refused", "skipped", "read")
    counts: Counter[str] = Counter(row.status for row in rows)
    shown = sorted(rows, key=lambda row: order.index(row.status))[:MOST_ROWS_LISTED]
    return {status: counts[status] for status in order} | {
        "blocked": blocked,
        "rows": [UploadedRow.model_validate(row) for row in shown],
        "notes": notes,
    }
