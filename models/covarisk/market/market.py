"""The market at one close, and its numbers as risk factors."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from covarisk.core.errors import listed
from covarisk.core.fields import Currency, Day, Frozen, Number, Rate, Symbol
from covarisk.core.rows import MOST_TUPLE_ROWS
from covarisk.market.assets import Asset, Events, ExchangeRate, Underlying, seen_on
from covarisk.market.calendars import Calendar
from covarisk.market.correlation import Correlation
from covarisk.market.curves import Curve, Spread
from covarisk.market.dependence import MOST_UNDERLYINGS, DenseDependence, Dependence
from covarisk.market.factors import FX, Factor, FactorClass, Levels, dividend_of, fx_of, parsed, price_of
from covarisk.market.provenance import Provenance

MOST_CURRENCIES, MOST_SPREADS = 200, 1000
MOST_NAMES_UNCUT = 256  # in a market that a model keeps whole, which then takes about half a megabyte
_BYTES_A_DRIVER, _BYTES_A_VOL = 2000, 150


class Market(Frozen):
    as_of: Day
    rate: Rate = Field(description="Flat, for any currency with no curve")
    underlyings: Annotated[dict[Symbol, Underlying], Field(max_length=MOST_UNDERLYINGS)]
    correlation: Correlation | None = None
    splits: dict[Symbol, Annotated[Number, Field(ge=1e-4, le=1e4)]] | None = Field(
        None, description="New shares for each old one, in force from this close: 2 is a two-for-one split"
    )
    currency: Currency | None = Field(None, description="The base currency, of values, losses and limits")
    fx: Annotated[dict[Currency, ExchangeRate], Field(max_length=MOST_CURRENCIES)] | None = None
    curves: Annotated[dict[Currency, Curve], Field(max_length=MOST_CURRENCIES)] | None = None
    spreads: Annotated[dict[Symbol, Spread], Field(max_length=MOST_SPREADS)] | None = None
    calibration: Provenance | None = Field(None, description="Set by calibration; leave it out by hand")

    @model_validator(mode="after")
    def _currencies_agree(self) -> Self:
        if not (self.underlyings or self.fx or self.curves or self.currency):
            raise ValueError("underlyings is empty, and the market has no curves or exchange rates either")
        foreign = set(self.fx or ())
        quoted = {underlying.currency for underlying in self.underlyings.values()}
        if self.currency is None and (
            named := sorted(filter(None, {*quoted, *(self.curves or ())} - foreign))
        ):
            if len(named) > 1:
                raise ValueError(
                    f"the market has {listed(named)}: name the base in currency, and the rest in fx"
                )
            self.__dict__["currency"] = named[0]  # the only one that can be the base
        if self.currency in foreign:
            raise ValueError(f"fx has {self.currency}, which is the base currency")
        for symbol, underlying in self.underlyings.items():
            if underlying.currency not in (None, self.currency) and underlying.currency not in foreign:
                raise ValueError(f"{symbol} is in {underlying.currency}, for which fx has no exchange rate")
        return self

    @model_validator(mode="after")
    def _dividends_fit(self) -> Self:
        for symbol, underlying in self.underlyings.items():
            for day, amount in (underlying.dividends or {}).items():
                if day > self.as_of and amount >= underlying.spot:
                    raise ValueError(
                        f"{symbol}: the dividend of {amount:g} on {day} is not below its spot of "
                        f"{underlying.spot:g}; both must be in the same unit"
                    )
        return self

    @model_validator(mode="after")
    def _surfaces_fit(self) -> Self:
        self.__dict__["underlyings"] = seen_on(self.as_of, self.underlyings)
        self.__dict__["fx"] = self.fx and seen_on(self.as_of, self.fx, FX)
        return self

    @model_validator(mode="after")
    def _correlation_has_every_driver(self) -> Self:
        drivers = {factor.id: factor for factor in self.drivers()}
        if len(drivers) < len(self.drivers()):
            raise ValueError("an underlying has the name of an exchange rate, a tenor or a spread")
        needed = {
            name for name, factor in drivers.items() if name in self.underlyings or self.scenario_vol(factor)
        }
        if self.correlation is None and len(needed) > 1:
            raise ValueError(
                f"correlation is needed for more than one underlying or factor: {listed(sorted(needed))}"
            )
        if self.correlation and not drivers.keys() >= set(self.correlation.symbols):
            spelt = [
                found.id if (found := self.factor_named(name)) else name for name in self.correlation.symbols
            ]
            if unknown := sorted(set(spelt) - drivers.keys()):
                raise ValueError(
                    f"correlation names {listed(unknown)}, not among the underlyings or other factors"
                )
            self.__dict__["correlation"] = self.correlation.renamed(spelt)
        if self.correlation and (absent := sorted(needed - set(self.correlation.symbols))):
            raise ValueError(f"correlation has no row for {listed(absent)}")
        if unknown := sorted(set(self.splits or ()) - set(self.underlyings)):
            raise ValueError(f"splits names {listed(unknown)}, not among the underlyings")
        return self

    @property
    def base(self) -> str:
        """The base currency, which is "" if it has no name."""
        return self.currency or ""

    @property
    def dependence(self) -> Dependence:
        return self.correlation.dependence if self.correlation else DenseDependence([], np.ones((0, 0)))

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""
        rows = self.dependence.rows
        copies = 1 if len(rows) > MOST_TUPLE_ROWS else 5  # tuples take four times what their array does
        surfaces = (asset.surface for asset in self.underlyings.values() if asset.surface)
        vols = sum(len(surface.expiries) * len(surface.moneyness) for surface in surfaces)
        return _BYTES_A_DRIVER * max(len(rows), 1) + copies * self.dependence.nbytes + _BYTES_A_VOL * vols

    def has_asset(self, symbol: str) -> bool:
        return symbol in self.underlyings or (symbol.startswith(FX) and symbol[len(FX) :] in (self.fx or ()))

    def asset(self, symbol: str) -> Asset:
        """An underlying, or an exchange rate such as `fx:EUR`."""
        return self.underlyings.get(symbol) or (self.fx or {})[symbol.removeprefix(FX)]

    def spots(self) -> dict[str, float]:
        """Of every asset, by symbol."""
        rates = {FX + currency: rate.spot for currency, rate in (self.fx or {}).items()}
        return {symbol: underlying.spot for symbol, underlying in self.underlyings.items()} | rates

    def usual_vols(self) -> dict[str, float]:
        """Of every asset, by symbol."""
        return {symbol: self.asset(symbol).usual_vol(self.as_of) for symbol in self.spots()}

    def currency_of(self, symbol: str) -> str:
        """The one that its price is in."""
        return (underlying.currency if (underlying := self.underlyings.get(symbol)) else None) or self.base

    def calendar_of(self, symbol: str, unnamed_base: str | None = None) -> Calendar:
        """`unnamed_base` is the currency that positions state, which counts where the market names none."""
        if self.has_asset(symbol) and (exchange := self.asset(symbol).calendar):
            return Calendar((exchange,))
        return Calendar.usual(symbol, self.currency_of(symbol) or unnamed_base or "")

    def drivers(self) -> list[Factor]:
        """The factors that a correlation may relate: prices, exchange rates, tenors and spreads."""
        return [
            *map(price_of, self.underlyings),
            *map(fx_of, self.fx or ()),
            *(factor for currency in self.curves or () for factor in self.rate_factors(currency)),
            *(Factor("spread", name) for name in self.spreads or ()),
        ]

    def factor_named(self, name: str) -> Factor | None:
        """The driver with this id. A tenor may be rounded, as 0.083 for a month, and the nearest is meant."""
        factor = price_of(name) if self.has_asset(name) else parsed(name)
        if factor.kind == "rate":
            tenors = self.rate_factors(factor.name) if factor.name in (self.curves or ()) else []
            near = [known for known in tenors if known.is_near(factor)]
            return min(near, key=lambda known: abs(known.tenor - factor.tenor), default=None)
        found = factor.name in (self.spreads or ()) if factor.kind == "spread" else self.has_asset(name)
        return factor if found else None

    def rate_weights(self, currency: str, years: float) -> dict[Factor, float]:
        """The share of each factor in a currency's zero rate at `years`."""
        if not (curve := self.curves and self.curves.get(currency)):
            return {Factor("rate", currency): 1.0}
        return {Factor("rate", currency, tenor): weight for tenor, weight in curve.weights(years).items()}

    def rate_factors(self, currency: str, years: float = np.inf) -> list[Factor]:
        """Those that a currency's zero rates up to `years` depend on."""
        if not (curve := self.curves and self.curves.get(currency)):
            return [Factor("rate", currency)]
        longest = max(curve.weights(years))
        return [Factor("rate", currency, tenor) for tenor in curve.tenors if tenor <= longest]

    def payout_currency(self, symbol: str) -> str | None:
        """The one whose interest an asset earns: a future's or an exchange rate's. A share has none."""
        if underlying := self.underlyings.get(symbol):
            return self.currency_of(symbol) if underlying.kind == "future" else None
        return symbol.removeprefix(FX)

    def payout_factors(self, symbol: str, years: float) -> list[Factor]:
        """Those behind what holding an asset earns: its dividend yield, or a currency's own rates."""
        if underlying := self.underlyings.get(symbol):
            return [] if underlying.kind == "future" else [dividend_of(symbol)]
        return self.rate_factors(symbol.removeprefix(FX), years)

    def level(self, factor: Factor) -> float:
        kind, name, tenor = factor
        if kind == "price":
            return self.asset(name).spot
        if kind == "vol":
            return self.asset(name).pricing_vol
        if kind == "skew":
            return 1.0
        if kind == "dividend":
            return self.underlyings[name].dividend_yield
        if kind == "spread":
            return (self.spreads or {})[name].level
        return (curve := (self.curves or {})[name]).rates[curve.tenors.index(tenor)] if tenor else self.rate

    def scenario_vol(self, factor: Factor) -> float:
        """A year's deviation in scenarios: of its log if it moves by ratio, and else of its level."""
        kind, name, tenor = factor
        if kind == "price":
            return self.asset(name).scenario_vol
        if kind == "vol":
            return self.asset(name).vol_of_vol
        if kind == "spread":
            return (self.spreads or {})[name].vol
        curve = (self.curves or {})[name] if tenor else None
        return curve.vols[curve.tenors.index(tenor)] if curve and curve.vols else 0.0

    def drift(self, factor: Factor) -> float:
        """A driver's expected growth in scenarios. Rates and spreads have none."""
        return self.asset(factor.name).drift if factor.kind == "price" else 0.0

    def is_random(self, factor: Factor) -> bool:
        """Whether scenarios move it."""
        if factor.kind == "vol":
            return self.asset(factor.name).has_vol_risk
        return factor.kind == "price" or self.scenario_vol(factor) > 0

    def class_of(self, factor: Factor) -> FactorClass:
        if factor.kind != "price":
            return _CLASSES[factor.kind]
        if underlying := self.underlyings.get(factor.name):
            return "futures" if underlying.kind == "future" else "equity"
        return "fx"

    def with_levels(self, levels: Levels) -> Self:
        """The same close with these factors elsewhere. Each level must be a single number."""
        parts = {name: dict(getattr(self, name) or {}) for name in ("underlyings", "fx", "curves", "spreads")}
        changes: dict[str, Any] = {}
        for (kind, name, tenor), value in levels.items():
            level = float(value)
            if kind == "spread":
                parts["spreads"][name] = parts["spreads"][name].model_copy(update={"level": level})
            elif kind != "rate":
                part, key = (
                    ("underlyings", name) if name in self.underlyings else ("fx", name.removeprefix(FX))
                )
                parts[part][key] = parts[part][key].with_level(kind, level)
            elif tenor:
                parts["curves"][name] = parts["curves"][name].with_rate(tenor, level)
            elif name == self.base:  # other currencies with no curve must not follow it
                changes["rate"] = level
                for currency in self.fx or ():
                    parts["curves"].setdefault(currency, _flat_curve(self.rate))
            else:
                parts["curves"][name] = _flat_curve(level)
        return self.model_copy(update=changes | {name: part for name, part in parts.items() if part})

    def with_events(self, events: Mapping[str, Events]) -> Self:
        """These underlyings have these events, in place of their own."""
        changed = {
            symbol: self.underlyings[symbol].model_copy(update={"events": by_day})
            for symbol, by_day in events.items()
            if symbol in self.underlyings
        }
        return self.model_copy(update={"underlyings": self.underlyings | changed}) if changed else self

    def among(self, symbols: Iterable[str]) -> Self:
        """Without the other underlyings. What moves here moves as in the whole."""
        kept = self.only(symbols)
        dropped = self.underlyings.keys() - kept.underlyings.keys()
        if not dropped:
            return self
        splits = {symbol: ratio for symbol, ratio in (self.splits or {}).items() if symbol not in dropped}
        correlation = self.correlation.without(dropped) if self.correlation else None
        record = self.calibration.without(dropped) if self.calibration else None
        return kept.model_copy(
            update={"correlation": correlation, "splits": splits or None, "calibration": record}
        )

    def cut_for(self, symbols: Sequence[str]) -> Self:
        """A large market is cut to a book's own names, or else its correlation would dwarf the model."""
        if len(self.underlyings) <= MOST_NAMES_UNCUT:
            return self
        return self.among(symbols or list(self.underlyings)[:1])

    def only(self, symbols: Iterable[str]) -> Self:
        """What pricing on these assets needs. It has no correlation, so it cannot be simulated."""
        underlyings = {symbol: self.underlyings[symbol] for symbol in symbols if symbol in self.underlyings}
        left_out = dict.fromkeys(("correlation", "splits", "calibration"))
        return self.model_copy(update={"underlyings": underlyings} | left_out)


_CLASSES: dict[str, FactorClass] = {
    "vol": "volatility",
    "skew": "volatility",
    "dividend": "equity",
    "rate": "rates",
    "spread": "credit",
}


def _flat_curve(rate: float) -> Curve:
    return Curve.model_construct(tenors=(1.0,), rates=(rate,))
