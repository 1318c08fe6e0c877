from typing import Annotated, Any

from fastapi import Query

from covarisk_service.actions.answers.kinds.losses import LossesQuestion, LossesRun
from covarisk_service.api.answering import Answerer
from covarisk_service.api.routing import api_router

router = api_router("answers")


@router.get("/losses", response_model=LossesRun)
async def get_losses(answerer: Answerer, question: Annotated[LossesQuestion, Query()]) -> Any:
    """Books' losses in shared scenarios, with weights: 10,000 by default.

    The cap is 200,000 scenarios, and 1,000,000 losses in all. The stored run keeps only their digest, and its
    replay gives them again.
    """
    return await answerer.answer(question)
