from fastapi import Request, Response

from covarisk import InputError, Market
from covarisk.core.fields import Day, Symbol
from covarisk.readers.markets.read import repairs_of
from covarisk_service.actions.answers.preload import settle_market
from covarisk_service.actions.fields import Done, Ordinal, View
from covarisk_service.actions.inputs import market_arrival, markets, smiles
from covarisk_service.actions.undo import markets as undo
from covarisk_service.api.routing import NOT_MODIFIED, CurrentCaller, CurrentService, api_router, tagged

router = api_router("markets")


class MarketList(View):
    markets: list[markets.MarketSummary]


@router.put("/markets/{as_of}")
def put_market(
    service: CurrentService, caller: CurrentCaller, as_of: Day, market: Market
) -> market_arrival.StoredMarket:
    """Store a close. A second PUT adds a revision and keeps the old one."""
    if market.as_of != as_of:
        raise InputError(f"as_of: the body says {market.as_of} and the path {as_of}")
    stored = market_arrival.put_market(service, caller, market)
    settle_market(service, as_of)
    return stored.model_copy(update={"warnings": [*repairs_of(market), *stored.warnings]})


@router.get("/markets", response_model=MarketList, responses=NOT_MODIFIED)
def list_markets(
    request: Request, service: CurrentService, _: CurrentCaller, withdrawn: bool = False
) -> Response:
    """The stored dates, or the withdrawn ones; newest first."""
    return tagged(request, MarketList(markets=markets.list_markets(service, withdrawn=withdrawn)))


@router.get("/markets/{as_of}", response_model=Market, responses=NOT_MODIFIED)
def get_market(
    request: Request, service: CurrentService, _: CurrentCaller, as_of: Day, revision: Ordinal | None = None
) -> Response:
    """The market as it was sent. The `Covarisk-Revision` header gives its revision."""
    found, body = markets.market_text(service, as_of, revision)
    return tagged(request, body, {"Covarisk-Revision": str(found)})


@router.delete("/markets/{as_of}")
def withdraw_market(service: CurrentService, caller: CurrentCaller, as_of: Day) -> Done:
    """Withdraw it from lists, defaults and reports. It can be restored, and its runs still replay."""
    return undo.withdraw_market(service, caller, as_of)


@router.post("/markets/{as_of}/restore")
def restore_market(service: CurrentService, caller: CurrentCaller, as_of: Day) -> Done:
    return undo.restore_market(service, caller, as_of)


@router.get("/smiles")
def list_smiles(service: CurrentService, _: CurrentCaller, as_of: Day | None = None) -> smiles.SmileList:
    """The symbols that have a surface."""
    return smiles.list_smiles(service, as_of)


@router.get("/smiles/{symbol:path}")
def get_smile(
    service: CurrentService, _: CurrentCaller, symbol: Symbol, as_of: Day | None = None
) -> smiles.StoredSmile:
    """Its implied vols by expiry and strike, beside the quotes that they were fitted to."""
    return smiles.get_smile(service, symbol, as_of)
