from fastapi import Request, Response
from pydantic import Field

from covarisk import InputError, Portfolio
from covarisk.core.fields import Day, Frozen
from covarisk_service.actions.answers.preload import settle
from covarisk_service.actions.fields import Done, Name, Ordinal, View
from covarisk_service.actions.inputs.books import booking, portfolios
from covarisk_service.actions.undo import books as undo
from covarisk_service.api.routing import NOT_MODIFIED, CurrentCaller, CurrentService, api_router, tagged

router = api_router("portfolios")


class PortfolioList(View):
    portfolios: list[portfolios.PortfolioSummary]


class DatedPortfolio(Portfolio):
    as_of: Day | None = Field(None, description="The close at which it is held; else the latest, from now on")


class NewName(Frozen):
    id: Name


class EarlierRevision(Frozen):
    revision: Ordinal


@router.put("/portfolios/{id}")
def put_portfolio(
    service: CurrentService,
    caller: CurrentCaller,
    id: Name,
    portfolio: DatedPortfolio,
    as_of: Day | None = None,
) -> portfolios.PortfolioSummary:
    """Store a book. A second PUT adds a revision and keeps the old one."""
    if as_of and portfolio.as_of not in (None, as_of):
        raise InputError(f"as_of: the body says {portfolio.as_of} and the query {as_of}")
    held = Portfolio.model_construct(positions=portfolio.positions, caveats=portfolio.caveats)
    stored = booking.put_portfolio(service, caller, id, held, as_of or portfolio.as_of)
    settle(service, [id])
    return stored


@router.get("/portfolios", response_model=PortfolioList, responses=NOT_MODIFIED)
def list_portfolios(
    request: Request, service: CurrentService, caller: CurrentCaller, withdrawn: bool = False
) -> Response:
    """The books that the caller may see, or the withdrawn ones."""
    return tagged(
        request, PortfolioList(portfolios=portfolios.list_portfolios(service, caller, withdrawn=withdrawn))
    )


@router.get("/portfolios/{id}", response_model=Portfolio, responses=NOT_MODIFIED)
def get_portfolio(
    request: Request,
    service: CurrentService,
    caller: CurrentCaller,
    id: Name,
    revision: Ordinal | None = None,
) -> Response:
    """The book as it was sent. The `Covarisk-Revision` header gives its revision."""
    found, body = portfolios.portfolio_text(service, caller, id, revision)
    return tagged(request, body, {"Covarisk-Revision": str(found)})


@router.get("/portfolios/{id}/revisions")
def list_revisions(service: CurrentService, caller: CurrentCaller, id: Name) -> PortfolioList:
    """Each revision with its date, newest first."""
    return PortfolioList(portfolios=portfolios.list_revisions(service, caller, id))


@router.post("/portfolios/{id}/revert")
def revert_portfolio(
    service: CurrentService, caller: CurrentCaller, id: Name, body: EarlierRevision
) -> portfolios.PortfolioSummary:
    """Go back to a revision. It is stored again, with its booking dates, as the book from now on."""
    return booking.go_back(service, caller, id, body.revision)


@router.post("/portfolios/{id}/rename")
def rename_portfolio(
    service: CurrentService, caller: CurrentCaller, id: Name, body: NewName
) -> portfolios.PortfolioSummary:
    """Its revisions, versions, limits, groups, tokens and history follow it."""
    return undo.rename_book(service, caller, id, body.id)


@router.delete("/portfolios/{id}")
def withdraw_portfolio(service: CurrentService, caller: CurrentCaller, id: Name) -> Done:
    """Withdraw it from lists, groups and reports. It can be restored, and its runs still replay."""
    return undo.withdraw_book(service, caller, id)


@router.post("/portfolios/{id}/restore")
def restore_portfolio(
    service: CurrentService, caller: CurrentCaller, id: Name
) -> portfolios.PortfolioSummary:
    return undo.restore_book(service, caller, id)
