"""The trades that would cut a pair's CoVaR most."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

from covarisk import HedgesAnswer, hedges
from covarisk.analytics.hedges import MOST_TRADES
from covarisk.instruments.portfolio import AnyPosition
from covarisk_service.actions.answers.questions import PairQuestion, PairRun, Sitting
from covarisk_service.actions.limits.terms import Reading


class HedgesQuestion(PairQuestion):
    """Of the underlyings alone, so that it fits in a query string."""

    def offered(self) -> tuple[AnyPosition, ...]:
        return ()

    def compute(self, sitting: Sitting) -> dict[str, Any]:
        (portfolio, given), trades = sitting.books, self.offered()
        answer = hedges(
            portfolio,
            given,
            sitting.query,
            trades=trades,
            source=sitting.source,
            started=sitting.started,
            closes=sitting.closes_of(trades),
        )
        return answer.to_json() | self.names(sitting)

    def readings(self, answer: dict[str, Any]) -> Iterator[Reading]:
        """None: its figures share scenarios with many others, and decide no limit."""
        return iter(())


class OfferQuestion(HedgesQuestion):
    trades: Annotated[tuple[AnyPosition, ...], Field(max_length=MOST_TRADES)] = Field(
        (), description="Tried beside the underlyings. Each one's quantity is one lot"
    )

    def offered(self) -> tuple[AnyPosition, ...]:
        return self.trades


class HedgesRun(HedgesAnswer, PairRun):
    pass
