from typing import Annotated, Any

from fastapi import Query

from covarisk_service.actions.answers.kinds import measures
from covarisk_service.actions.answers.kinds.explain import ExplainQuestion, ExplainRun
from covarisk_service.actions.answers.kinds.hedges import HedgesQuestion, HedgesRun, OfferQuestion
from covarisk_service.api.answering import Answerer
from covarisk_service.api.routing import api_router

router = api_router("answers")


@router.get("/measures", response_model=measures.MeasuresRun | measures.BookMeasuresRun)
async def get_measures(answerer: Answerer, question: Annotated[measures.MeasuresQuestion, Query()]) -> Any:
    """Eight measures of a pair from one run, each with its standard error. With no `given`, var and es."""
    return await answerer.answer(question)


@router.get("/matrix", response_model=measures.MatrixRun)
async def get_matrix(answerer: Answerer, question: Annotated[measures.MatrixQuestion, Query()]) -> Any:
    """CoVaR and ΔCoVaR of every ordered pair: row i, column j is portfolio i given j."""
    return await answerer.answer(question)


@router.get("/contributions", response_model=measures.ContributionsRun)
async def get_contributions(
    answerer: Answerer, question: Annotated[measures.ContributionsQuestion, Query()]
) -> Any:
    """Each position's and each underlying's mean loss where both books sit at their quantiles."""
    return await answerer.answer(question)


@router.get("/explain", response_model=ExplainRun)
async def get_explain(answerer: Answerer, question: Annotated[ExplainQuestion, Query()]) -> Any:
    """CoVaR at two closes, and how much of the change each cause made."""
    return await answerer.answer(question)


@router.get("/hedges", response_model=HedgesRun)
async def get_hedges(answerer: Answerer, question: Annotated[HedgesQuestion, Query()]) -> Any:
    """Underlyings, ranked by how far the best size of each cuts CoVaR."""
    return await answerer.answer(OfferQuestion.parse(dict(question)))


@router.post("/hedges", response_model=HedgesRun)
async def offer_hedges(answerer: Answerer, question: OfferQuestion) -> Any:
    """The same, with the trades that are offered among the candidates."""
    return await answerer.answer(question)
