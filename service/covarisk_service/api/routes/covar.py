from typing import Annotated, Any

from fastapi import Query

from covarisk_service.actions.answers.kinds.covar import CovarQuestion, CovarRun, WhatIfQuestion, WhatIfRun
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
