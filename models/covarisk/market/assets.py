"""What has a price in a market: underlyings, and other currencies."""

import datetime as dt
import math
from typing import Annotated, Literal, Self, TypeAlias, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from covarisk.core.errors import InputError
from covarisk.core.fields import (
    Currency,
    Day,
    Frozen,
    Number,
    Positive,
    Rate,
    Symbol,
    Volatility,
    decimal_between,
    if_any,
    lower_case,
)
from covarisk.market.calendars import known_exchange
from covarisk.market.factors import Kind
from covarisk.market.surface import VolSurface

MOST_DIVIDENDS = 400  # monthly ones for over thirty years
MOST_EVENTS = 400
VOL_LAW = "vol_of_vol", "spot_vol_correlation", "vol_decay"

_Variance = Annotated[Number, Field(ge=0, le=25)]
Events: TypeAlias = dict[dt.date, float]  # the deviation of that day's log move
_Rho = Annotated[Number, decimal_between(-1, 1)]


class Heston(Frozen):
    """dv = kappa (theta − v) dt + sigma √v dW, with `rho` between dW and the price shock."""

    v0: _Variance
    kappa: Annotated[Number, Field(ge=0, le=100)]
    theta: _Variance
    sigma: Annotated[Number, Field(ge=0, le=10)]
    rho: _Rho


class Asset(Frozen):
    """A price that scenarios move, and that options may be written on."""

    spot: Positive
    vol: Volatility | None = Field(None, description="Implied volatility: prices contracts")
    heston: Heston | None = Field(None, description="In place of vol")
    drift: Annotated[Number, decimal_between(-2, 2)] = 0.0
    real_vol: Volatility | None = Field(None, description="Volatility in scenarios; vol if left out")
    vol_of_vol: Volatility = 0.0
    spot_vol_correlation: _Rho = -0.7
    vol_decay: Annotated[Number, Field(ge=0, le=1)] | None = Field(
        None, description="p: an option with d days left has vol_of_vol · (30 / max(d, 7))^p; 0 if left out"
    )
    events: (
        Annotated[dict[Day, Annotated[Number, decimal_between(0, 1)]], Field(max_length=MOST_EVENTS)] | None
    ) = Field(None, description="Such as earnings: by date, the deviation of that day's log move")
    calendar: Annotated[Symbol, AfterValidator(known_exchange)] | None = Field(
        None,
        description="Its exchange, such as XETR, whose holidays need no close; else by suffix or currency",
    )
    surface: VolSurface | None = if_any(
        "Implied vols by expiry and moneyness, which price contracts. vol is then the scenarios' default, "
        "and if left out is the surface's at the money and 30 days"
    )

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.surface and self.heston:
            raise ValueError("give either surface or heston, which has its own smile")
        if self.surface and self.vol == 0:
            raise ValueError("vol must be above 0 with a surface, or be left out")
        if not self.surface and (self.vol is None) == (self.heston is None):
            raise ValueError("give either vol or heston")
        if self.heston and (self.real_vol is not None or self.vol_of_vol):
            raise ValueError("real_vol and vol_of_vol do not go with heston, which has its own variance")
        return self

    @property
    def pricing_vol(self) -> float:
        """The implied volatility, or the root of today's Heston variance."""
        return math.sqrt(self.heston.v0) if self.heston else self.vol or 0.0

    def usual_vol(self, as_of: dt.date) -> float:
        """The implied volatility that options' own vols move with from close to close."""
        return self.surface.usual_vol(as_of) if self.surface else self.pricing_vol

    @property
    def scenario_vol(self) -> float:
        return self.pricing_vol if self.real_vol is None else self.real_vol

    @property
    def vol_law(self) -> tuple[float, float, float]:
        """How its implied vols move: the fields of `VOL_LAW`."""
        return self.vol_of_vol, self.spot_vol_correlation, self.vol_decay or 0.0

    @property
    def has_vol_risk(self) -> bool:
        return self.heston is not None or (self.vol_of_vol > 0 and self.pricing_vol > 0)

    def dividends_in(self, start: dt.date, end: dt.date) -> dict[dt.date, float]:
        """The cash dividends that go ex in (start, end], earliest first."""
        return {}

    def events_in(self, start: dt.date, end: dt.date) -> Events:
        """Those of (start, end], earliest first."""
        if not self.events:
            return {}
        return {day: size for day, size in sorted(self.events.items()) if start < day <= end and size}

    def event_variance(self, start: dt.date, end: dt.date) -> float:
        return sum(size**2 for size in self.events_in(start, end).values())

    @property
    def has_term_structure(self) -> bool:
        """Whether its options' vols move apart from its own."""
        return bool(self.vol_decay or self.events) and not self.heston

    def with_level(self, kind: Kind, level: float) -> Self:
        """`real_vol` and the surface keep their ratios to the implied volatility."""
        if kind == "skew":
            return self.model_copy(update={"surface": self.surface and self.surface.steeper(level)})
        if kind != "vol":
            return self.model_copy(update={"spot" if kind == "price" else "dividend_yield": level})
        if self.heston:
            return self.model_copy(update={"heston": self.heston.model_copy(update={"v0": level**2})})
        ratio = level / self.vol if self.vol else 1
        real_vol = self.real_vol and self.real_vol * ratio
        surface = self.surface and self.surface.scaled(ratio)
        return self.model_copy(update={"vol": level, "real_vol": real_vol, "surface": surface})


class ExchangeRate(Asset):
    """`spot` is one unit's price in the base currency."""

    spot_vol_correlation: _Rho = 0.0


class Underlying(Asset):
    dividend_yield: Rate = 0.0
    currency: Currency | None = Field(
        None, description="Of its price and its contracts; the base if left out"
    )
    kind: Annotated[Literal["spot", "future"], BeforeValidator(lower_case)] | None = Field(
        None, description="future: spot is a futures price, which has no carry"
    )
    dividends: Annotated[dict[Day, Positive], Field(max_length=MOST_DIVIDENDS)] | None = Field(
        None, description="Cash for each share, by ex-date"
    )

    @model_validator(mode="after")
    def _dividends_are_possible(self) -> Self:
        if self.kind == "future" and (self.dividends or self.dividend_yield):
            raise ValueError("a future has no carry, so dividends and dividend_yield do not go with it")
        return self

    def dividends_in(self, start: dt.date, end: dt.date) -> dict[dt.date, float]:
        if not self.dividends:
            return {}
        return {day: amount for day, amount in sorted(self.dividends.items()) if start < day <= end}


_SomeAsset = TypeVar("_SomeAsset", bound=Asset)


def seen_on(as_of: dt.date, assets: dict[str, _SomeAsset], prefix: str = "") -> dict[str, _SomeAsset]:
    """Checks their surfaces at that close, and takes from them each vol that was left out."""
    filled = {}
    for name, asset in assets.items():
        if asset.surface:
            try:
                asset.surface.check_on(as_of, asset.spot)
            except InputError as error:
                raise InputError(f"{prefix}{name}: {error}") from None
            if asset.vol is None:
                filled[name] = asset.model_copy(update={"vol": asset.surface.usual_vol(as_of)})
    return assets | filled if filled else assets
