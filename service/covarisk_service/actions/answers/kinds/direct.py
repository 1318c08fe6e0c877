"""Questions that draw no scenarios and need no model, as they value a book directly: stress and Greeks."""

import time
from abc import abstractmethod
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from covarisk import (
    GreeksAnswer,
    InputError,
    Market,
    Portfolio,
    StateError,
    Stress,
    StressAnswer,
    greeks,
    stress,
)
from covarisk.core.fields import Day, Frozen, Number, Seed
from covarisk.positions.ledger import Ledger
from covarisk.surfaces.settings import Pricing
from covarisk.training.exposure import exposure_portfolio
from covarisk_service.actions.answers.resolving import BookChoice, BookRef, Resolved, resolve
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import HELD, Name, Ordinal
from covarisk_service.actions.inputs.books.holdings import held_at
from covarisk_service.actions.inputs.histories import history_revision, stored_history
from covarisk_service.actions.inputs.markets import load_market
from covarisk_service.actions.inputs.scenario_sets import latest_revision, load_scenario_set
from covarisk_service.actions.inputs.stress_tests import get_stress_test
from covarisk_service.errors import NotFoundError

_MOST_INNER_PATHS = 2**22  # a contract's simulation cannot be cut short at the deadline


class DirectQuestion(Frozen):
    """A subclass, a line in `run_kinds.DIRECT_KINDS` and a route make a new one."""

    portfolio: Name
    as_of: Day | None = Field(None, description="The latest market if left out")
    held: bool = Field(False, description=HELD)
    pricing: Pricing = "auto"
    inner_paths: Annotated[int, Field(ge=1, le=_MOST_INNER_PATHS)] | None = Field(
        None, description="For each contract that has no formula"
    )
    seed: Seed = 0
    budget_seconds: Annotated[Number, Field(gt=0, le=900)] = 60.0

    def choices(self) -> list[BookChoice]:
        return [BookChoice(self.portfolio)]

    def resolve(self, service: Service) -> Resolved:
        return resolve(service, self.choices(), self.as_of, held=self.held, models={})

    def pinned(self, service: Service) -> Self:
        """With all that it takes from the store fixed, so that a replay finds the same."""
        return self

    def compute(self, service: Service, resolved: Resolved, deadline: float) -> dict[str, Any]:
        """The answer as JSON data, for a question that has been pinned."""
        market = load_market(service, resolved.market)
        portfolio = positions_of(service, resolved, resolved.books[0])
        closes = resolved.known.of(service, portfolio.symbols)
        options = self.model_dump(include={"pricing", "inner_paths", "seed"})
        options |= {"closes": closes, "budget_seconds": deadline - time.monotonic()}
        try:
            answer = self._answer(service, market, portfolio, **options)
        except InputError:
            try:
                Ledger(market, portfolio, closes)
            except InputError as error:  # the question is sound; it is what is stored that must change
                raise StateError(f"{self.portfolio} on {market.as_of}: {error}") from None
            raise
        return {"portfolio": self.portfolio} | answer.to_json()

    @abstractmethod
    def _answer(self, service: Service, market: Market, portfolio: Portfolio, **options: Any) -> Frozen: ...


def positions_of(service: Service, resolved: Resolved, ref: BookRef) -> Portfolio:
    """Of a book, a group or an exposure."""
    market = load_market(service, resolved.market)
    if ref.revision:
        return held_at(service, ref.portfolio, ref.revision, market, resolved.known)
    if (members := resolved.members.get(ref.portfolio)) is None:
        return exposure_portfolio(market, ref.portfolio)
    return Portfolio.merged({one.portfolio: positions_of(service, resolved, one) for one in members})


class DirectRun(Frozen):
    run_id: str
    portfolio: str
    elapsed_seconds: float


class GreeksQuestion(DirectQuestion):
    def _answer(self, service: Service, market: Market, portfolio: Portfolio, **options: Any) -> Frozen:
        return greeks(market, portfolio, **options)


class GreeksRun(GreeksAnswer, DirectRun):
    pass


class StressQuestion(Stress, DirectQuestion):
    stress_test: Name | None = Field(None, description="A stored test, in place of shocks or a span")
    scenario_set: Name | None = Field(None, description="A stored set: each of its rows is a move")
    scenario_revision: Ordinal | None = Field(
        None, description="Of that set, or of the price history; the latest if left out"
    )
    implied_vols_revision: Annotated[int, Field(ge=0, le=2**31 - 1)] | None = Field(
        None, description="For a span: of the implied vols' history; the latest if left out, and 0 for none"
    )

    @model_validator(mode="after")
    def _revisions_have_a_source(self) -> Self:
        may_be_span = self.start or self.stress_test
        if self.scenario_revision and not (self.scenario_set or may_be_span):
            raise ValueError("scenario_revision goes with scenario_set, or with start and end")
        if self.implied_vols_revision and not may_be_span:
            raise ValueError("implied_vols_revision goes with start and end")
        return self

    def pinned(self, service: Service) -> Self:
        question = self._spelled_out(service)
        with service.database.read() as connection:
            if question.scenario_set:
                if not (revision := latest_revision(connection, question.scenario_set)):
                    raise NotFoundError(f"there is no scenario set {question.scenario_set}")
                latest = {"scenario_revision": revision}
            elif question.start:
                if not (revision := history_revision(connection)):
                    raise StateError("a span needs a price history, and none is stored: POST /prices/upload")
                implied = history_revision(connection, "implied_vols")
                latest = {"scenario_revision": revision, "implied_vols_revision": implied}
            else:
                return question
        asked = question.model_dump(include=set(latest), exclude_none=True)
        for field, revision in asked.items():
            if revision > latest[field]:
                raise NotFoundError(f"there is no {field} {revision}: the latest is {latest[field]}")
        return question.model_copy(update=latest | asked)

    def _spelled_out(self, service: Service) -> Self:
        """With the stored test's fields. `propagate` may be overruled."""
        if not self.stress_test:
            return self
        if self.has_shocks or self.start or self.scenario_set:
            raise InputError("stress_test does not go with shocks, a grid, a span or a scenario_set")
        stored = get_stress_test(service, self.stress_test).test
        fields = Stress.model_fields.keys() - (self.model_fields_set & {"propagate"})
        return self.model_copy(update={field: getattr(stored, field) for field in fields})

    def _answer(self, service: Service, market: Market, portfolio: Portfolio, **options: Any) -> Frozen:
        with service.database.read() as connection:
            if self.scenario_set and (revision := self.scenario_revision):
                options["scenarios"] = load_scenario_set(service, connection, self.scenario_set, revision)
            elif self.start:
                options["history"] = stored_history(
                    service, connection, revision=self.scenario_revision
                ).history
                options["implied"] = stored_history(
                    service, connection, revision=self.implied_vols_revision, kind="implied_vols"
                ).history
        return stress(market, portfolio, self, **options)


class StressRun(StressAnswer, DirectRun):
    pass
