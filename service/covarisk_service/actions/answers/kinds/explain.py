"""Why a pair's CoVaR has moved since an earlier close."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pydantic import Field

from covarisk import ExplainAnswer, InputError, StateError, explain
from covarisk.core.fields import Day
from covarisk_service.actions.answers.questions import PairQuestion, PairRun, Sitting
from covarisk_service.actions.answers.resolving import Resolved, resolve
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.markets import market_days
from covarisk_service.actions.limits.terms import Reading


class ExplainQuestion(PairQuestion):
    since: Day | None = Field(None, description="An earlier close; the one before if left out")

    def resolve(self, service: Service) -> Resolved:
        """The earlier books are those that were held then."""
        later = super().resolve(service)
        with service.database.read() as connection:
            before = [day for day in market_days(connection) if day < later.market.as_of]
        if self.since and self.since >= later.market.as_of:
            raise InputError(f"since: {self.since} is not before the close of {later.market.as_of}")
        if not (self.since or before):
            raise StateError(f"no close before {later.market.as_of} is stored, to compare it with")
        earlier = resolve(service, self.choices(), self.since or before[-1], held=True)
        return replace(later, earlier=earlier, warnings=[*later.warnings, *earlier.warnings])

    def compute(self, sitting: Sitting) -> dict[str, Any]:
        (portfolio, given), (earlier_portfolio, earlier_given) = sitting.books, sitting.earlier_books
        answer = explain(
            (earlier_portfolio, earlier_given),
            (portfolio, given),
            sitting.query,
            source=sitting.source,
            started=sitting.started,
        )
        return answer.to_json() | self.names(sitting)

    def readings(self, answer: dict[str, Any]) -> Iterator[Reading]:
        """None: its figures share scenarios with many others, and decide no limit."""
        return iter(())


class ExplainRun(ExplainAnswer, PairRun):
    pass
