"""What differs between two versions of a book."""

from typing import Any

from pydantic import Field

from covarisk import Market
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.differences import Difference, differences, traded
from covarisk_service.actions.fields import View
from covarisk_service.actions.inputs.books.portfolios import load_portfolio
from covarisk_service.actions.inputs.markets import MarketRef, load_market
from covarisk_service.actions.training.versions import get_version


class Comparison(View):
    portfolio: str
    old: int
    new: int
    inputs: list[Difference]
    settings: list[Difference]
    validation: list[Difference]
    timings: list[Difference]
    market: list[Difference] = Field(description="The rate, and the fields of the book's underlyings")
    positions: list[Difference] = Field(description="Units held of each contract")


def compare_versions(service: Service, caller: Caller, portfolio: str, old: int, new: int) -> Comparison:
    details = [get_version(service, caller, portfolio, version) for version in (old, new)]
    inputs = [detail.inputs for detail in details]
    books = [load_portfolio(service, portfolio, each.portfolio_revision) for each in inputs]
    markets = [load_market(service, MarketRef(each.as_of, each.market_revision)) for each in inputs]
    symbols = {symbol for book in books for symbol in book.symbols}
    return Comparison(
        portfolio=portfolio,
        old=old,
        new=new,
        inputs=differences(*(each.model_dump(mode="json") for each in inputs)),
        settings=differences(*(detail.settings for detail in details)),
        validation=differences(*(detail.validation for detail in details)),
        timings=differences(*(detail.timings for detail in details)),
        market=differences(*(_quotes(market, symbols) for market in markets)),
        positions=traded(books[0], books[1]),
    )


def _quotes(market: Market, symbols: set[str]) -> dict[str, Any]:
    held = {symbol: one.to_json() for symbol, one in market.underlyings.items() if symbol in symbols}
    others = market.model_dump(
        mode="json", include={"rate", "currency", "fx", "curves", "spreads"}, exclude_none=True
    )
    return others | {"underlyings": held}
