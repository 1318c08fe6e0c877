"""The runs of one report: within one budget, none made twice, and their warnings gathered."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

from covarisk import DeadlineError
from covarisk.core.notices import notices_of, ranked
from covarisk_service.actions.answers.asking import answer_on
from covarisk_service.actions.answers.questions import Question
from covarisk_service.actions.answers.resolving import BookRef, Resolved
from covarisk_service.actions.answers.run_search import stored_answer
from covarisk_service.actions.answers.scenario_sources import pinned
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.closes.sheet import ReportNotice
from covarisk_service.actions.closes.standing import Standing
from covarisk_service.actions.context import Service
from covarisk_service.actions.limits.terms import Reading

_SHARE_A_STEP = 0.5  # of the time left, so that later steps always get some
_SHORTEST_STEP = 0.25  # seconds: the tightest budget that an answer keeps to
# What a stored run said of these may have changed since, and the report says it afresh.
_OF_THE_MOMENT = {
    "limit_breached",
    "limit_not_measured",
    "limit_not_cleared",
    "market_jump",
    "market_corrected",
}


class Notices:
    """Each warning once, with the books that it is about."""

    def __init__(self) -> None:
        self._about: dict[str, tuple[list[str], bool]] = {}

    def add(self, warnings: Iterable[str], books: Sequence[str] = (), *, joint: bool = False) -> None:
        for warning in warnings:
            known, is_joint = self._about.setdefault(warning, (list(books), joint and len(books) > 1))
            if known and not (joint or is_joint):
                known += [name for name in books if name not in known]

    def ranked(self) -> list[ReportNotice]:
        return [
            ReportNotice(
                **dict(notice),
                portfolios=self._about[notice.message][0],
                joint=self._about[notice.message][1],
            )
            for notice in ranked(notices_of(self._about))
        ]


class ReportRuns:
    def __init__(
        self,
        service: Service,
        caller: Caller,
        standing: Standing,
        *,
        fresh: bool,
        budget: float,
        deadline: float,
    ) -> None:
        """`budget` is each run's most, and `deadline` the `time.monotonic()` instant for them all."""
        self._service, self._caller, self._standing = service, caller, standing
        self._fresh, self._budget, self._deadline = fresh, budget, deadline
        self.notices = Notices()
        self.ids: list[str] = []
        self.readings: dict[object, tuple[Reading, str]] = {}  # by `reading_key`, with the run's id

    def seconds(self, most: float | None = None) -> float:
        """For the next step."""
        if (left := _SHARE_A_STEP * (self._deadline - time.monotonic())) < _SHORTEST_STEP:
            raise DeadlineError("the report ran out of time: ask again, as finished runs are kept")
        return min(most or self._budget, left)

    def resolved(self, names: Iterable[str]) -> Resolved:
        return self._standing.resolver.resolved(
            [self._standing.refs.get(name, BookRef(name)) for name in names]
        )

    def ask(self, question: Question) -> dict[str, Any]:
        service, market, models = self._service, self._standing.resolver.market, {question.scenario_model}
        question = question.model_copy(update={"as_of": market.as_of, "budget_seconds": self.seconds()})
        question, names = pinned(service, question, market), [one.portfolio for one in question.choices()]
        resolved = self.resolved(names)
        run = None if self._fresh else stored_answer(service, question, resolved)
        run = run or answer_on(service, self._caller, question, resolved, time.monotonic())
        self.ids += [run["run_id"]] * (run["run_id"] not in self.ids)
        for reading in question.readings(run):
            for model in models | {run["scenario_model"]}:
                days = None if question.trading_days else run["horizon_days"]
                key = reading_key(
                    reading.subject(), model, question.scenario_set, days, question.trading_days
                )
                self.readings.setdefault(key, (reading, run["run_id"]))
        lasting = [one.message for one in notices_of(run["warnings"]) if one.code not in _OF_THE_MOMENT]
        self.notices.add(lasting, list(dict.fromkeys(ref.portfolio for ref in resolved.leaves())), joint=True)
        return run | {"warnings": lasting, "limits": []}


def reading_key(
    subject: object, model: str, scenario_set: str | None, days: int | None, trading_days: int | None
) -> object:
    return subject, model, scenario_set, days, trading_days
