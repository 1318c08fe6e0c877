"""Storing a market, and what follows from it."""

from typing import Any

from covarisk import Market
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.differences import (
    listed_changes,
    market_changes,
)
from covarisk_service.actions.inputs.books.booking import rebook_for_market
from covarisk_service.actions.inputs.markets import (
    MarketRef,
    MarketSummary,
    add_market,
    declares_splits,
    jump_warnings,
    list_markets,
    load_market,
    market_days,
)


class StoredMarket(MarketSummary):
    warnings: list[str]


def put_market(
    service: Service, caller: Caller, market: Market, *, is_calibrated: bool = False
) -> StoredMarket:
    """Positions that came before it are marked and booked again."""
    with service.database.read() as connection:
        days = market_days(connection)
        had_splits = declares_splits(connection, market.as_of)
    stored = add_market(service, caller, market, is_calibrated=is_calibrated)
    notes = rebook_for_market(service, caller, market.as_of, splits=had_splits or bool(market.splits))
    before = max((day for day in days if day < market.as_of), default=None)
    after = min((day for day in days if day > market.as_of), default=None)
    jumps = [*jump_warnings(before, market.as_of), *jump_warnings(market.as_of, after)]
    return StoredMarket(**dict(stored), warnings=[*jumps, *notes])


def changes_by(service: Service, market: Market | None) -> dict[str, Any]:
    """The fields of `Differences`: from the stored market of its date, or else the one before."""
    earlier = [one for one in list_markets(service) if market and one.as_of <= market.as_of]
    if not (market and earlier):
        return {}
    return listed_changes(
        market_changes(load_market(service, MarketRef(earlier[0].as_of, earlier[0].revision)), market)
    )
