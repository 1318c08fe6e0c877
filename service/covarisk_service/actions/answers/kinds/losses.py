"""Scenario by scenario losses of some books."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from covarisk.analytics.losses import LossesAnswer, losses
from covarisk_service.actions.answers.kinds.measures import MatrixQuestion
from covarisk_service.actions.answers.questions import Sitting, StoredAnswer
from covarisk_service.actions.limits.terms import Reading


class LossesQuestion(MatrixQuestion):
    unstored = frozenset({"losses", "weights", "rows", "periods"})

    def compute(self, sitting: Sitting) -> dict[str, Any]:
        books = {choice.portfolio: book for choice, book in zip(self.choices(), sitting.books, strict=True)}
        answer = losses(books, sitting.query, source=sitting.source, started=sitting.started)
        table = np.array([*answer.losses, answer.weights], "<f8")
        return answer.to_json() | {"digest": hashlib.sha256(table.tobytes()).hexdigest()}

    def readings(self, answer: dict[str, Any]) -> Iterator[Reading]:
        return iter(())


class LossesRun(LossesAnswer, StoredAnswer):
    digest: str = Field(description="SHA-256 of the losses and weights, by which a replay is checked")
