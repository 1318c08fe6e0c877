from typing import Annotated, Any

from fastapi import Query

from covarisk_service.actions.answers.kinds import measures
from covarisk_service.actions.answers.kinds.covar import CovarQuestion, CovarRun, WhatIfQuestion, WhatIfRun
from covarisk_service.actions.answers.kinds.explain import ExplainQuestion, ExplainRun
from covarisk_service.actions.answers.kinds.hedges import HedgesQuestion, HedgesRun, OfferQuestion
from covarisk_service.actions.answers.kinds.losses import LossesQuestion, LossesRun
from covarisk_service.api.answering import Answerer
from covarisk_service.api.routing import api_router

router = api_router("answers")


@router.get("/covar", response_model=CovarRun)
async def get_covar(answerer: Answerer, question: Annotated[CovarQuestion, Query()]) -> Any:
    """The β-quantile of `portfolio`'s loss where `given`'s loss equals its α-quantile."""
    return await answerer.answer(question)


@router.post("/covar", response_model=WhatIfRun)
async def what_if(answerer: Answerer, question: WhatIfQuestion) -> Any:
    """CoVaR before and after extra trades or shocks, on the same scenarios. No book or market is changed."""
    return await answerer.answer(question)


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


@router.get("/losses", response_model=LossesRun)
async def get_losses(answerer: Answerer, question: Annotated[LossesQuestion, Query()]) -> Any:
    """Books' losses in shared scenarios, with weights: 10,000 by default.

    The cap is 200,000 scenarios, and 1,000,000 losses in all. The stored run keeps only their digest, and its
    replay gives them again.
    """
    return await answerer.answer(question)
