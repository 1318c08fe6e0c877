"""What a report holds."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from covarisk import Query
from covarisk.core.fields import Frozen, Number, if_any
from covarisk.core.notices import Notice, notices_of
from covarisk.engine.query import MOST_TRADING_DAYS, Level
from covarisk.training.exposure import is_exposure
from covarisk_service.actions.answers.kinds.measures import MatrixRun
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.fields import Authored, View
from covarisk_service.actions.inputs.books.portfolios import LeftOutRow
from covarisk_service.actions.inputs.stress_tests import DescribedStress
from covarisk_service.actions.limits.terms import Limit

NEXT_DAY_LEVEL = 0.99  # that of the Basel traffic light
SOME_BOOKS = "This report covers only the books that the token may see, and the limits and notices on those."


class ReportSettings(Frozen):
    scenario_model: Literal["auto", "gaussian", "student_t", "historical", "filtered"] = "auto"
    alpha: Level = Query().alpha
    beta: Level = Field(Query().beta, description="Also the level of VaR and expected shortfall")
    horizon_days: Annotated[int, Field(ge=1, le=366)] | None = Field(
        None, description="Else each model's own"
    )
    trading_days: Annotated[int, Field(ge=1, le=MOST_TRADING_DAYS)] | None = None
    tolerance: Annotated[Number, Field(ge=0, le=1)] = Field(Query().tolerance, description="Of each run")
    stress: bool = Field(True, description="Add each book's loss in the stored stress tests")

    @model_validator(mode="after")
    def _one_horizon(self) -> Self:
        if self.horizon_days and self.trading_days:
            raise ValueError("give horizon_days or trading_days, not both")
        return self

    def stated(self) -> dict[str, Any]:
        """The settings that were not left to their defaults, whatever else a subclass holds."""
        return self.model_dump(include=self.model_fields_set & ReportSettings.model_fields.keys())


class StressLoss(View):
    test: str
    loss: float | None = None
    standard_error: float | None = None
    problem: str | None = None


class Forecast(View):
    var: float
    standard_error: float
    horizon_days: int
    run_id: str


class _Figures(View):
    portfolio: str
    horizon_days: int | None
    currency: str | None = None
    value: float | None = None
    var: float | None = None
    standard_error: float | None = None
    law_error: float | None = if_any()
    es: float | None = None
    es_standard_error: float | None = None
    scenario_model: str | None = Field(None, description="Of its VaR")
    run_id: str | None = Field(None, description="Of its own run, if its VaR is not from a matrix")
    problem: str | None = Field(None, description="Why it has no figures")
    stress: list[StressLoss] = Field(default_factory=list)
    next_day: Forecast | None = if_any("On a sealed sheet: one trading day's 99% VaR, for the track record")


class ReportBook(_Figures):
    revision: int
    positions: int
    version: int | None
    positions_as_of: dt.date | None = Field(None, description="Their own date, or the close when they came")
    left_out: list[LeftOutRow] = Field(default_factory=list, description="Rows of its file")


class Share(View):
    id: str
    var: float | None = None
    es: float | None = None
    var_standard_error: float | None = None
    es_standard_error: float | None = None


class ReportGroup(_Figures):
    members: list[Share] = Field(description="Their shares add up to the group's figures")
    books: list[str]


class ReportLimit(Limit):
    """With its use in this report."""

    note: str | None = None


class ReportNotice(Notice):
    portfolios: list[str] = Field(description="The books that it was raised for; none, if it is the market's")
    joint: bool = Field(description="Whether it is about those books together, and not about each")


class Seal(Authored):
    restatement: int = Field(description="0 for the sheet that was sealed first")
    reason: str | None


class Report(View):
    as_of: dt.date
    market_revision: int
    currency: str | None = Field(description="Of every amount. If it has no name, each book may give its own")
    settings: ReportSettings
    sealed: Seal | None = Field(None, description="Null for a draft, which may change")
    books: list[ReportBook]
    groups: list[ReportGroup]
    matrices: list[MatrixRun] = Field(description="One for each horizon and currency")
    limits: list[ReportLimit] = Field(description="Those in force at the close, the most used first")
    stress_tests: dict[str, DescribedStress]
    warnings: list[str] = Field(description="The gravest first")
    notices: list[ReportNotice]
    notes: list[str] = Field(default_factory=list, description="What was assumed in reading the day's files")


def seen_by(caller: Caller, sheet: dict[str, Any]) -> dict[str, Any]:
    """A sheet as JSON data, cut to the books of a token that has only some."""
    books = [book for book in sheet["books"] if caller.may_see(book["portfolio"])]
    groups = [group for group in sheet["groups"] if caller.may_see(*group["books"])]
    every = {row["portfolio"] for row in (*sheet["books"], *sheet["groups"])}
    shown = {row["portfolio"] for row in (*books, *groups)}
    notices = [
        notice | {"portfolios": own}
        for notice in sheet["notices"]
        if (own := [name for name in notice["portfolios"] if name in shown]) == notice["portfolios"]
        or (own and not notice["joint"])
    ]
    notices += [one.to_json() | {"portfolios": [], "joint": False} for one in notices_of([SOME_BOOKS])]

    def is_shown(name: str | None) -> bool:
        return name is None or name in shown or (name not in every and is_exposure(name))

    return sheet | {
        "books": books,
        "groups": groups,
        "matrices": [_cut(matrix, shown) for matrix in sheet["matrices"] if shown & {*matrix["portfolios"]}],
        "limits": [one for one in sheet["limits"] if is_shown(one["portfolio"]) and is_shown(one["given"])],
        "warnings": [notice["message"] for notice in notices],
        "notices": notices,
        "notes": [],
        "sealed": sheet["sealed"] and sheet["sealed"] | {"reason": None},  # it may name another book
    }


def _cut(matrix: dict[str, Any], shown: set[str]) -> dict[str, Any]:
    """Every list of a matrix but its warnings and limits has an entry for each book."""
    kept = [place for place, name in enumerate(matrix["portfolios"]) if name in shown]

    def cut(value: Any) -> Any:
        return [cut(value[place]) for place in kept] if isinstance(value, list) and value else value

    bare: dict[str, Any] = matrix | {"warnings": [], "notices": [], "limits": []}
    return {name: cut(value) for name, value in bare.items()}
