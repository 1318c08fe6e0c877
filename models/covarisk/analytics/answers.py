"""What comes back."""

import datetime as dt
from typing import Any

from pydantic import Field

from covarisk.core.fields import Frozen, if_any
from covarisk.core.notices import Noticed
from covarisk.core.tabular import Tabular
from covarisk.engine.run import StoppedBy

LAW_ERROR = "Under filtered scenarios: the standard error of fitting the law to a finite history"


class InMoney(Tabular):
    currency: str | None = Field(None, description="Of every amount: the base currency, if it has a name")

    def to_json(self) -> dict[str, Any]:
        """A currency with no name is null, as in the service's replies."""
        return super().to_json() | {"currency": self.currency}


class RunDetails(Noticed, InMoney):
    """What every answer says of the run behind it."""

    alpha: float
    beta: float
    as_of: dt.date
    horizon_days: int
    trading_days: int | None = if_any("If the horizon was asked for in them")
    scenario_model: str  # the one that was used
    scenarios: int
    seed: int
    elapsed_seconds: float
    stopped_by: StoppedBy
    refitted: int
    extrapolated: int  # scenarios beyond some surface's edge


class Figure(Frozen):
    value: float
    standard_error: float
    law_error: float | None = if_any(LAW_ERROR)


class CovarAnswer(RunDetails):
    covar: float
    interval: tuple[float, float]  # 95%, covering the standard and model errors
    standard_error: float
    model_error: float
    law_error: float | None = if_any(LAW_ERROR)
    given_var: float
    given_var_standard_error: float | None = None  # None in runs that were stored without one


class PositionPrice(Frozen):
    id: str
    summary: str
    quantity: float
    unit_value: float  # before quantity and multiplier
    standard_error: float  # of unit_value
    value: float


class Prices(Noticed, InMoney):
    value: float
    standard_error: float
    positions: list[PositionPrice]
