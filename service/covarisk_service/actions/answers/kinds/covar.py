"""CoVaR of one book given another: as they stand, or before and after a change."""

from collections.abc import Iterator
from typing import Any

from covarisk import CovarAnswer, WhatIf, covar, what_if
from covarisk.analytics.what_if import WhatIfAnswer
from covarisk.core.notices import Noticed
from covarisk.engine.run import StoppedBy
from covarisk_service.actions.answers.questions import PairQuestion, PairRun, Sitting
from covarisk_service.actions.limits.terms import Reading


class CovarQuestion(PairQuestion):
    def compute(self, sitting: Sitting) -> dict[str, Any]:
        portfolio, given = sitting.books
        answer = covar(portfolio, given, sitting.query, source=sitting.source, started=sitting.started)
        return answer.to_json() | self.names(sitting)


class CovarRun(CovarAnswer, PairRun):
    pass


class WhatIfQuestion(WhatIf, PairQuestion):
    def compute(self, sitting: Sitting) -> dict[str, Any]:
        portfolio, given = sitting.books
        closes = sitting.closes_of([*self.trades, *self.given_trades])
        answer = what_if(
            portfolio,
            given,
            self,
            sitting.query,
            source=sitting.source,
            started=sitting.started,
            closes=closes,
        )
        shared = answer.after.model_dump(include={"scenarios", "seed", "stopped_by", "currency"})
        warnings = list(dict.fromkeys(answer.before.warnings + answer.after.warnings))
        return answer.to_json() | shared | {"warnings": warnings} | self.names(sitting)

    def readings(self, answer: dict[str, Any]) -> Iterator[Reading]:
        return super().readings(answer["after"])

    @staticmethod
    def outcome(answer: dict[str, Any]) -> dict[str, Any]:
        return dict(answer["after"])

    def is_actual(self) -> bool:
        return False


class WhatIfRun(Noticed, WhatIfAnswer, PairRun):
    currency: str | None = None
    scenarios: int
    seed: int
    stopped_by: StoppedBy
    elapsed_seconds: float
