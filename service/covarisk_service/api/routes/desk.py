from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response

from covarisk_service.actions.answers import valuation
from covarisk_service.actions.closes.history import HistoryRequest, PastFigure, covar_history
from covarisk_service.actions.closes.overview import Overview, read_overview
from covarisk_service.actions.fields import Name, View
from covarisk_service.api.answering import Answerer
from covarisk_service.api.routing import NOT_MODIFIED, CurrentCaller, CurrentService, api_router, tagged

router = api_router("the desk")


class History(View):
    history: list[PastFigure]


@router.get("/overview", response_model=Overview, responses=NOT_MODIFIED)
def get_overview(request: Request, service: CurrentService, caller: CurrentCaller) -> Response:
    """The latest market, and each book's versions and training. Nothing is computed."""
    return tagged(request, read_overview(service, caller))


@router.get("/history")
def get_history(
    service: CurrentService, caller: CurrentCaller, wanted: Annotated[HistoryRequest, Query()]
) -> History:
    """A pair's sealed or last stored CoVaR at each close, oldest first."""
    return History(history=covar_history(service, caller, wanted))


@router.get("/portfolios/{id}/values")
async def get_values(
    answerer: Answerer, service: CurrentService, caller: CurrentCaller, id: Name
) -> valuation.Valuation:
    """Each position's value at the latest market."""
    work = partial(valuation.value_book, service, caller, id)
    return await answerer.in_turn("values", work, valuation.VALUATION_SECONDS)
