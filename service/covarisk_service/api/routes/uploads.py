from typing import Annotated

from fastapi import Query, Request, Response, UploadFile

from covarisk.core.fields import Symbol
from covarisk_service.actions.fields import Done, Name, View
from covarisk_service.actions.inputs import chains, histories, uploads
from covarisk_service.actions.inputs.books import position_uploads
from covarisk_service.actions.inputs.calibrate import Calibrated, CalibrateRequest, calibrate_market
from covarisk_service.actions.undo import prices as undo
from covarisk_service.api.routing import (
    NOT_MODIFIED,
    CurrentCaller,
    CurrentService,
    api_router,
    source_of,
    tagged,
)

router = api_router("files")


class HistoryList(View):
    revision: int
    symbols: list[histories.SymbolHistory]
    withdrawn: list[str]


@router.post("/portfolios/{id}/upload")
def upload_portfolio(
    service: CurrentService,
    caller: CurrentCaller,
    id: Name,
    file: UploadFile,
    options: Annotated[position_uploads.PortfolioOptions, Query()],
) -> position_uploads.PortfolioUpload:
    """Store a book from a broker's export, a table or JSON. Marks imply vols at the market of their date."""
    return position_uploads.upload_portfolio(service, caller, id, source_of(file), options)


@router.post("/prices/upload")
def upload_prices(
    service: CurrentService,
    caller: CurrentCaller,
    file: list[UploadFile],
    options: Annotated[uploads.PriceOptions, Query()],
) -> uploads.PriceUpload:
    """Add histories of prices, yields or exchange rates. `rows` lists only the rows that were not read."""
    return uploads.upload_prices(service, caller, list(map(source_of, file)), options)


@router.get("/prices", response_model=HistoryList, responses=NOT_MODIFIED)
def list_prices(
    request: Request, service: CurrentService, _: CurrentCaller, kind: histories.UploadKind = "closes"
) -> Response:
    """The symbols that have a stored history, and its span."""
    revision, symbols = histories.list_histories(service, kind)
    withdrawn = undo.withdrawn_symbols(service, histories.stored_as(kind))
    return tagged(request, HistoryList(revision=revision, symbols=symbols, withdrawn=withdrawn))


@router.post("/prices/{symbol:path}/restore")
def restore_prices(
    service: CurrentService, caller: CurrentCaller, symbol: Symbol, kind: histories.UploadKind = "closes"
) -> Done:
    return undo.restore_prices(service, caller, symbol, histories.stored_as(kind))


@router.delete("/prices/{symbol:path}")
def withdraw_prices(
    service: CurrentService, caller: CurrentCaller, symbol: Symbol, kind: histories.UploadKind = "closes"
) -> Done:
    """Withdraw a symbol's history. It can be restored, and runs that read it still replay."""
    return undo.withdraw_prices(service, caller, symbol, histories.stored_as(kind))


@router.post("/markets/upload")
def upload_market(
    service: CurrentService,
    caller: CurrentCaller,
    file: list[UploadFile],
    options: Annotated[uploads.MarketOptions, Query()],
) -> uploads.MarketUpload:
    """Store a market from JSON, or from a table of underlyings and a table of correlations."""
    return uploads.upload_market(service, caller, list(map(source_of, file)), options)


@router.post("/chains/upload")
def upload_chains(
    service: CurrentService,
    caller: CurrentCaller,
    file: list[UploadFile],
    options: Annotated[chains.ChainUploadOptions, Query()],
) -> chains.ChainUpload:
    """Give that close's market the surfaces and forwards of option chains, and report on the fit."""
    return chains.upload_chains(service, caller, list(map(source_of, file)), options)


@router.post("/markets/calibrate")
def calibrate(
    service: CurrentService, caller: CurrentCaller, body: CalibrateRequest | None = None
) -> Calibrated:
    """Estimate a market from the stored histories, and store it."""
    return calibrate_market(service, caller, body or CalibrateRequest())
