"""The kinds of answer, by the name that their runs are stored under."""

from covarisk_service.actions.answers.kinds.covar import CovarQuestion, WhatIfQuestion
from covarisk_service.actions.answers.kinds.direct import DirectQuestion, GreeksQuestion, StressQuestion
from covarisk_service.actions.answers.kinds.explain import ExplainQuestion
from covarisk_service.actions.answers.kinds.hedges import OfferQuestion
from covarisk_service.actions.answers.kinds.losses import LossesQuestion
from covarisk_service.actions.answers.kinds.measures import (
    ContributionsQuestion,
    MatrixQuestion,
    MeasuresQuestion,
)
from covarisk_service.actions.answers.questions import Question

RUN_KINDS: dict[str, type[Question]] = {
    "covar": CovarQuestion,
    "what_if": WhatIfQuestion,
    "measures": MeasuresQuestion,
    "matrix": MatrixQuestion,
    "losses": LossesQuestion,
    "contributions": ContributionsQuestion,
    "explain": ExplainQuestion,
    "hedges": OfferQuestion,
}
DIRECT_KINDS: dict[str, type[DirectQuestion]] = {"stress": StressQuestion, "greeks": GreeksQuestion}
