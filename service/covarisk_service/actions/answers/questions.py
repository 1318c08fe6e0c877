"""What a kind of answer is made of."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from covarisk import Book, Closes, Query
from covarisk.core.fields import Day, Frozen
from covarisk.engine.query import READS_HISTORY
from covarisk.engine.scenario_choice import ScenarioSource
from covarisk.instruments.base import Position
from covarisk_service.actions.answers.resolving import BookChoice, Resolved, resolve
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import HELD, Name, Ordinal
from covarisk_service.actions.limits.terms import LimitUse, Reading


@dataclass(frozen=True)
class Sitting:
    """What a question is answered with."""

    service: Service
    resolved: Resolved
    books: list[Book]  # in the order of `Question.choices`
    query: Query  # seeded, and with the service's own overhead taken off the budget
    started: float  # the `time.monotonic()` instant from which that budget counts
    source: ScenarioSource
    earlier_books: list[Book]  # at the close that the question compares with, if any

    def closes_of(self, trades: Iterable[Position]) -> Closes | None:
        symbols = {symbol for trade in trades for symbol in trade.symbols}
        return self.resolved.known.of(self.service, symbols) if symbols else None


class Question(Query):
    """A question that draws scenarios: a subclass, a line in `run_kinds.RUN_KINDS` and a route.

    Resolving books, the budget, storing the run and replay then come with it. `direct` has the other kind.
    """

    unstored: ClassVar[frozenset[str]] = frozenset()  # fields of the answer that only a replay gives again

    as_of: Day | None = Field(None, description="The latest market if left out")
    held: bool = Field(False, description=HELD)
    scenario_set: Name | None = Field(None, description="The stored set, for scenario_model=uploaded")
    scenario_revision: Ordinal | None = Field(
        None, description="Of that set, or of the price history; the latest if left out"
    )
    implied_revision: Ordinal | None = Field(None, description="Of the implied vols' history, likewise")

    @model_validator(mode="after")
    def _source_suits_the_model(self) -> Self:
        if (self.scenario_model == "uploaded") != bool(self.scenario_set):
            raise ValueError("scenario_model=uploaded and scenario_set go together")
        if self.scenario_revision and self.scenario_model not in (*READS_HISTORY, "uploaded"):
            raise ValueError(
                "scenario_revision goes with historical, filtered, replayed or uploaded scenarios"
            )
        return self

    def as_gaussian(self) -> Self:
        return self.model_copy(
            update={"scenario_model": "gaussian", "scenario_revision": None, "implied_revision": None}
        )

    @abstractmethod
    def choices(self) -> list[BookChoice]: ...

    def resolve(self, service: Service) -> Resolved:
        return resolve(service, self.choices(), self.as_of, held=self.held)

    @abstractmethod
    def compute(self, sitting: Sitting) -> dict[str, Any]:
        """The answer as JSON data. Given its `scenarios` and the same seed, it must come out the same."""

    @abstractmethod
    def readings(self, answer: dict[str, Any]) -> Iterator[Reading]:
        """The answer's figures that limits may be set on."""

    @staticmethod
    def outcome(answer: dict[str, Any]) -> dict[str, Any]:
        """The part of the answer that says how it was reached."""
        return answer

    def is_actual(self) -> bool:
        """Whether the answer is about the books as they stand, so that it may decide a limit."""
        return not any(choice.version for choice in self.choices())


class PairQuestion(Question):
    portfolio: Name
    given: Name
    version: Ordinal | None = Field(None, description="The live one if left out")
    given_version: Ordinal | None = Field(None, description="The live one if left out")

    def choices(self) -> list[BookChoice]:
        return [BookChoice(self.portfolio, self.version), BookChoice(self.given, self.given_version)]

    def readings(self, answer: dict[str, Any]) -> Iterator[Reading]:
        figure = answer["covar"], answer["standard_error"]
        yield Reading("covar", self.portfolio, self.given, self.alpha, self.beta, *figure)
        yield Reading("var", self.given, None, self.alpha, self.alpha, answer["given_var"])

    def names(self, sitting: Sitting) -> dict[str, Any]:
        """The fields of `PairRun` that say which books answered."""
        portfolio, given = sitting.resolved.books
        return {
            "portfolio": portfolio.portfolio,
            "given": given.portfolio,
            "version": portfolio.version,
            "given_version": given.version,
        }


class StoredAnswer(Frozen):
    run_id: str
    limits: list[LimitUse] = Field(default_factory=list, description="Those that its figures bear on")


class PairRun(StoredAnswer):
    portfolio: str
    given: str
    version: int
    given_version: int
