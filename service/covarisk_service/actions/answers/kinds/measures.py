"""The answers that stand around a CoVaR: all measures, the matrix and contributions."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, Field, TypeAdapter, model_validator

from covarisk import (
    BookMeasuresAnswer,
    ContributionsAnswer,
    MatrixAnswer,
    MeasuresAnswer,
    contributions,
    matrix,
    measures,
)
from covarisk.analytics.matrix import MOST_BOOKS
from covarisk.core.errors import listed
from covarisk_service.actions.answers.questions import PairQuestion, PairRun, Question, Sitting, StoredAnswer
from covarisk_service.actions.answers.resolving import BookChoice
from covarisk_service.actions.fields import Name
from covarisk_service.actions.limits.terms import Measure, Reading

_figure = itemgetter("value", "standard_error")
_NAMES = TypeAdapter(list[Name])


class MeasuresQuestion(PairQuestion):
    given: Name | None = Field(None, description="Leave it out for var and es alone")  # type: ignore[assignment]
    plot: bool = Field(False, description="Add joint losses and the conditional law, for a picture")

    @model_validator(mode="after")
    def _pair_fields_have_a_pair(self) -> Self:
        if not self.given and (self.given_version or self.plot):
            raise ValueError("given_version and plot go with a given book")
        return self

    def choices(self) -> list[BookChoice]:
        return super().choices() if self.given else [BookChoice(self.portfolio, self.version)]

    def compute(self, sitting: Sitting) -> dict[str, Any]:
        portfolio, given = sitting.books[0], sitting.books[1] if self.given else None
        answer = measures(
            portfolio, given, sitting.query, source=sitting.source, plot=self.plot, started=sitting.started
        )
        if self.given:
            return answer.to_json() | self.names(sitting)
        return answer.to_json() | {"portfolio": self.portfolio, "version": sitting.resolved.books[0].version}

    def readings(self, answer: dict[str, Any]) -> Iterator[Reading]:
        if self.given:
            yield Reading("var", self.given, None, self.alpha, self.alpha, *_figure(answer["given_var"]))
        for measure in get_args(Measure):
            if measure in answer:
                yield Reading(
                    measure, self.portfolio, self.given, self.alpha, self.beta, *_figure(answer[measure])
                )


class BookMeasuresRun(BookMeasuresAnswer, StoredAnswer):
    portfolio: str
    version: int


class MeasuresRun(MeasuresAnswer, PairRun):
    pass


class ContributionsQuestion(PairQuestion):
    def compute(self, sitting: Sitting) -> dict[str, Any]:
        portfolio, given = sitting.books
        answer = contributions(
            portfolio, given, sitting.query, source=sitting.source, started=sitting.started
        )
        return answer.to_json() | self.names(sitting)


class ContributionsRun(ContributionsAnswer, PairRun):
    pass


def _book_list(text: str) -> str:
    names = [name.strip() for name in text.split(",")]
    if len(names) > MOST_BOOKS:
        raise ValueError(f"a matrix takes at most {MOST_BOOKS} books, and got {len(names)}")
    try:
        _NAMES.validate_python(names)
    except ValueError:
        raise ValueError(f"{text!r:.80} is not a list of ids with commas between them") from None
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"{listed(repeated)} is named more than once")
    return ",".join(names)


class MatrixQuestion(Question):
    portfolios: Annotated[str, AfterValidator(_book_list)] = Field(
        description="Ids, with commas between them"
    )

    def choices(self) -> list[BookChoice]:
        return [BookChoice(name) for name in self.portfolios.split(",")]

    def compute(self, sitting: Sitting) -> dict[str, Any]:
        refs = sitting.resolved.books
        books = {ref.portfolio: book for ref, book in zip(refs, sitting.books, strict=True)}
        answer = matrix(books, sitting.query, source=sitting.source, started=sitting.started)
        return answer.to_json() | {"versions": [ref.version for ref in refs]}

    def readings(self, answer: dict[str, Any]) -> Iterator[Reading]:
        names, levels = answer["portfolios"], (self.alpha, self.beta)
        for row, name in enumerate(names):
            own = answer["covar"][row][row], answer["standard_error"][row][row]
            yield Reading("var", name, None, self.alpha, self.alpha, *own)
            yield Reading("var", name, None, *levels, answer["var"][row], answer["var_standard_error"][row])
            if answer.get("es"):  # runs of release 0.1.0 have none
                yield Reading("es", name, None, *levels, answer["es"][row], answer["es_standard_error"][row])
            for measure, errors in ("covar", "standard_error"), ("delta_covar", "delta_standard_error"):
                for given, value, error in zip(names, answer[measure][row], answer[errors][row], strict=True):
                    yield Reading(measure, name, given, *levels, value, error)


class MatrixRun(MatrixAnswer, StoredAnswer):
    versions: list[int]
