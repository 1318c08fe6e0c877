"""What a limit says, and how much of it a figure uses."""

import datetime as dt
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator
from sqlalchemy import Row

from covarisk.core.fields import Currency, Frozen, Positive
from covarisk.engine.query import MOST_TRADING_DAYS, Level, ModelName
from covarisk_service.actions.fields import Authored, Name, View

Measure = Literal["var", "es", "covar", "delta_covar", "covar_tail", "coes", "mes"]
_OF_ONE_BOOK = ("var", "es")


class Reading(NamedTuple):
    """A figure of an answer that a limit may be set on."""

    measure: str
    portfolio: str
    given: str | None
    alpha: float
    beta: float
    value: float = 0.0
    standard_error: float | None = None

    def subject(self) -> tuple[object, ...]:
        """What is measured, without what the measure does not depend on."""
        condition = () if self.measure in _OF_ONE_BOOK else (self.given, self.alpha)
        return self.measure, self.portfolio, *condition, None if self.measure == "mes" else self.beta


class LimitTerms(Frozen):
    measure: Measure
    portfolio: Name
    given: Name | None = Field(None, description="For every measure but var and es")
    amount: Positive = Field(description="A larger figure is a breach")
    currency: Currency | None = Field(
        None, description="Of the amount; the one that the book is valued in if left out"
    )
    alpha: Level = 0.95
    beta: Level = 0.95
    scenario_model: ModelName | None = Field(None, description="The default one if left out")
    horizon_days: Annotated[int, Field(ge=1, le=366)] | None = Field(None, description="Else the model's")
    trading_days: Annotated[int, Field(ge=1, le=MOST_TRADING_DAYS)] | None = None
    scenario_set: Name | None = Field(None, description="For uploaded scenarios; else the last one asked on")

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        if (self.measure in _OF_ONE_BOOK) != (self.given is None):
            raise ValueError(f"{self.measure} {'takes no' if self.given else 'needs a'} given book")
        if self.horizon_days and self.trading_days:
            raise ValueError("give horizon_days or trading_days, not both")
        if self.scenario_set and self.scenario_model != "uploaded":
            raise ValueError("scenario_set goes with scenario_model=uploaded")
        return self


class Limit(Authored):
    """With its verdict: its use in the latest answer on its own terms. That is null until there is one."""

    id: str
    measure: Measure
    portfolio: str
    given: str | None
    amount: float
    currency: str | None
    alpha: float
    beta: float
    scenario_model: str | None
    horizon_days: int | None
    value: float | None
    standard_error: float | None
    used: float | None
    breached: bool | None
    as_of: dt.date | None
    run_id: str | None
    trading_days: int | None = None
    scenario_set: str | None = None

    @classmethod
    def of(cls, row: Row[Any] | dict[str, Any]) -> Self:
        fields: dict[str, Any] = dict.fromkeys(VERDICT) | (row if isinstance(row, dict) else row._asdict())
        return cls.model_validate(fields | _use(fields["value"], fields["amount"]))

    def subject(self) -> tuple[object, ...]:
        return Reading(self.measure, self.portfolio, self.given, self.alpha, self.beta).subject()

    def books(self) -> list[str]:
        return [self.portfolio, *filter(None, [self.given])]

    def terms(self) -> LimitTerms:
        return LimitTerms.parse(self.model_dump(include=set(LimitTerms.model_fields)))

    def measures_as(self, other: "Limit | LimitTerms") -> bool:
        """Whether the two differ in their amounts at most."""
        return all(
            getattr(self, name) == getattr(other, name)
            for name in LimitTerms.model_fields.keys() - {"amount"}
        )

    def measured(self, reading: Reading | None, as_of: dt.date | None, run_id: str | None) -> Self:
        """With this use in place of its verdict."""
        value, error = (reading.value, reading.standard_error) if reading else (None, None)
        figures = {"value": value, "standard_error": error, "as_of": as_of, "run_id": run_id}
        return self.model_copy(update=figures | _use(value, self.amount))

    def breach_warning(self) -> str:
        given = f" given {self.given}" if self.given else ""
        unit = f" {self.currency}" if self.currency else ""
        return (
            f"The limit {self.id} is breached: {self.measure} of {self.portfolio}{given} is "
            f"{self.value:,.2f}, which is {self.used:.1%} of {self.amount:,.2f}{unit}."
        )


VERDICT = "value", "standard_error", "as_of", "run_id"


class LimitUse(View):
    id: str
    measure: Measure
    portfolio: str
    given: str | None
    amount: float
    currency: str | None = None
    value: float
    standard_error: float | None
    used: float = Field(description="value / amount")
    breached: bool
    on_own_terms: bool | None = Field(None, description="If not, this is no verdict on the limit")


def currency_objection(limit_currency: str | None, figure_currency: str | None) -> str | None:
    """Why a figure cannot be held against a limit, if so."""
    if limit_currency and figure_currency and limit_currency != figure_currency:
        return f"it is in {limit_currency}, and the figure in {figure_currency}"
    return None


def _use(value: float | None, amount: float) -> dict[str, Any]:
    if value is None:
        return {"used": None, "breached": None}
    return {"used": value / amount, "breached": value > amount}
