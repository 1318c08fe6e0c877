from fastapi import Request, Response

from covarisk import InputError, Market
from covarisk.core.fields import Day
from covarisk.readers.markets.read import repairs_of
from covarisk_service.actions.answers.preload import settle_market
from covarisk_service.actions.fields import Ordinal, View
from covarisk_service.actions.inputs import markets
from covarisk_service.api.routing import NOT_MODIFIED, CurrentCaller, CurrentService, api_router, tagged

router = api_router("markets")


class StoredMarket(markets.MarketSummary):
    warnings: list[str]


class MarketList(View):
    markets: list[markets.MarketSummary]


@router.put("/markets/{as_of}")
def put_market(service: CurrentService, caller: CurrentCaller, as_of: Day, market: Market) -> StoredMarket:
    """Store a close. A second PUT adds a revision and keeps the old one."""
    if market.as_of != as_of:
        raise InputError(f"as_of: the body says {market.as_of} and the path {as_of}")
    stored = markets.put_market(service, caller, market)
    settle_market(service, as_of)
    return StoredMarket(**stored.model_dump(), warnings=repairs_of(market))


@router.get("/markets", response_model=MarketList, responses=NOT_MODIFIED)
def list_markets(request: Request, service: CurrentService, _: CurrentCaller) -> Response:
    """The stored dates, newest first."""
    return tagged(request, MarketList(markets=markets.list_markets(service)))


@router.get("/markets/{as_of}", response_model=Market, responses=NOT_MODIFIED)
def get_market(
    request: Request, service: CurrentService, _: CurrentCaller, as_of: Day, revision: Ordinal | None = None
) -> Response:
    """The market as it was sent. The `Covarisk-Revision` header gives its revision."""
    found, body = markets.market_text(service, as_of, revision)
    return tagged(request, body, {"Covarisk-Revision": str(found)})
