"""What a kind of answer is made of."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from covarisk import Book, Query
from covarisk.core.fields import Day, Frozen
from covarisk_service.actions.books import BookChoice, Resolved
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Name, Ordinal


@dataclass(frozen=True)
class Sitting:
    """What a question is answered with."""

    service: Service
    resolved: Resolved
    books: list[Book]  # in the order of `Question.choices`
    query: Query  # seeded, and with the service's own overhead taken off the budget
    started: float  # the `time.monotonic()` instant from which that budget counts


class Question(Query):
    """A kind of answer: a subclass, a line in `run_kinds.RUN_KINDS` and a route.

    Resolving books, the budget, storing the run and replay then come with it.
    """

    as_of: Day | None = Field(None, description="The latest market if left out")

    @abstractmethod
    def choices(self) -> list[BookChoice]: ...

    @abstractmethod
    def compute(self, sitting: Sitting) -> dict[str, Any]:
        """The answer as JSON data. Given its `scenarios` and the same seed, it must come out the same."""


class PairQuestion(Question):
    portfolio: Name
    given: Name
    version: Ordinal | None = Field(None, description="The live one if left out")
    given_version: Ordinal | None = Field(None, description="The live one if left out")

    def choices(self) -> list[BookChoice]:
        return [BookChoice(self.portfolio, self.version), BookChoice(self.given, self.given_version)]

    def names(self, sitting: Sitting) -> dict[str, Any]:
        """The fields of `PairRun` that say which books answered."""
        portfolio, given = sitting.resolved.books
        return {
            "portfolio": portfolio.portfolio,
            "given": given.portfolio,
            "version": portfolio.version,
            "given_version": given.version,
        }


class PairRun(Frozen):
    run_id: str
    portfolio: str
    given: str
    version: int
    given_version: int
