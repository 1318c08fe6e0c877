"""A market estimated from the stored histories."""

import datetime as dt
from collections.abc import Collection
from typing import Annotated, Any

from pydantic import Field
from sqlalchemy import select

from covarisk import Market, PriceHistory, StateError
from covarisk.core.dates import after
from covarisk.core.errors import listed
from covarisk.core.fields import Number, Symbol
from covarisk.forecast.calibration import WINDOW, CalibrationTerms, calibration, last_close
from covarisk.forecast.kept import undeclared, with_earlier_fields, with_earlier_terms
from covarisk.forecast.proxies import with_peers
from covarisk.market.dependence import MOST_UNDERLYINGS
from covarisk.readers.prices.checks import doubts
from covarisk.scenarios.bootstrap import WEIGHT_DECAY
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.differences import (
    Differences,
)
from covarisk_service.actions.inputs.books.portfolios import load_portfolio
from covarisk_service.actions.inputs.histories import stored_history
from covarisk_service.actions.inputs.market_arrival import changes_by, put_market
from covarisk_service.actions.inputs.markets import (
    declared_splits,
    latest_market,
    list_markets,
    load_market,
    market_days,
)
from covarisk_service.storage.tables import portfolios

LATE_SPLITS = (
    "Splits became known after their closes, so positions that were booked before them are not adjusted "
    "until those markets are calibrated again: {}."
)


class CalibrateRequest(CalibrationTerms):
    """These terms are laid over what the market before says, and histories do not."""

    symbols: Annotated[tuple[Symbol, ...], Field(min_length=1, max_length=MOST_UNDERLYINGS)] | None = Field(
        None, description="The underlyings; every stored one if left out"
    )
    decay: Number = Field(
        WEIGHT_DECAY, ge=0.5, le=1, description="Of the volatilities' weights, for each close"
    )
    implied_vols: bool = Field(True, description="Use stored implied vols for the symbols that have them")
    keep: bool = Field(True, description="Keep what users set in the market before, such as its rate")
    dry_run: bool = False


class Calibrated(Differences):
    revision: int | None = Field(description="Of the stored market; null after a dry run")
    prices_revision: int
    notes: list[str]
    market: dict[str, Any]


def calibrate_market(service: Service, caller: Caller, request: CalibrateRequest) -> Calibrated:
    caller.require_all_books("trainer")
    market, notes, revision = estimate_market(service, request)
    changes = changes_by(service, market)
    stored = None if request.dry_run else put_market(service, caller, market, is_calibrated=True)
    return Calibrated(
        **changes,
        revision=stored.revision if stored else None,
        prices_revision=revision,
        notes=[*notes, *(stored.warnings if stored else ())],
        market=market.to_json(),
    )


def estimate_market(
    service: Service, request: CalibrateRequest, also_held: Collection[str] = ()
) -> tuple[Market, list[str], int]:
    """With its notes, and the revision of the prices."""
    with service.database.read() as connection:
        history, revision = stored_history(service, connection, until=request.as_of)
        if not revision:
            raise StateError("no prices are stored yet: upload price histories first (POST /prices/upload)")
        implied = stored_history(service, connection, kind="implied_vols").history
        day = request.as_of or (last_close(history) if history.dates else dt.date.max)
        days, declared = market_days(connection), declared_splits(connection, day)
        kept_days = [summary.as_of for summary in list_markets(service)]
        nearest = max((close for close in kept_days if close <= day), default=min(kept_days, default=None))
        before = latest_market(connection, nearest) if nearest and request.keep and history.dates else None
        books = list(
            connection.execute(select(portfolios.c.id, portfolios.c.revision).where(~portfolios.c.withdrawn))
        )
    earlier = load_market(service, before) if before else None

    def terms_for(history: PriceHistory) -> tuple[CalibrationTerms, list[str]]:
        return with_earlier_terms(request, earlier, history, declared) if earlier else (request, [])

    if request.symbols:
        symbols = with_peers(history, request.symbols, day, terms_for(history)[0])
        history = history.select(sorted({*symbols, *history.symbols_of("curves", "fx")}))
    has_implied = request.implied_vols and not set(implied.symbols).isdisjoint(history.symbols)
    terms, kept = terms_for(history)
    held = request.symbols or {symbol for book in books for symbol in load_portfolio(service, *book).symbols}
    market, notes = calibration(history, terms, implied if has_implied else None, held={*held, *also_held})
    if earlier:
        last = max((close for close in days if close < day), default=after(day, -1))
        market, edits = with_earlier_fields(market, earlier, last)
        kept += edits
        if late := undeclared(terms.splits or {}, declared, days[0], last):
            kept.append(LATE_SPLITS.format(listed(late)))
    return (
        market,
        [*notes, *kept, *doubts(history.until(market.as_of, WINDOW), declared=terms.splits)],
        revision,
    )
