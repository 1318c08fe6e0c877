"""One contract in today's state, and how it is valued today, after a shift and at the horizon."""

import datetime as dt
import math
from dataclasses import dataclass, field, replace

import numpy as np

from covarisk.claims.base import Valuation
from covarisk.core.arrays import Array, Values
from covarisk.core.dates import DAYS_A_YEAR, after, years
from covarisk.core.lazy import lazy
from covarisk.dynamics.base import SMALLEST_TOTAL_VOL
from covarisk.instruments.base import Position, State
from covarisk.instruments.views import ContractView, Path, Plain
from covarisk.market.assets import Asset
from covarisk.market.factors import Factor, Levels, fx_of, price_of
from covarisk.market.implied import vol_on
from covarisk.market.market import Market
from covarisk.market.shifts import Shift, levels_after
from covarisk.market.view import MarketView
from covarisk.positions.paths import FlatPath, ScenarioPath
from covarisk.scenarios.block import Scenarios
from covarisk.scenarios.index import Needs, Observable
from covarisk.scenarios.reach import vol_range


@dataclass
class Holding:
    """All positions in one contract with the same state and volatility.

    Values are for one unit, in the base currency.
    """

    position: Position
    key: str  # the contract's
    market: Market  # cut down to its own underlyings, so that it travels light to a worker
    booked: dt.date
    currency: str = ""  # of the contract's terms
    shares: tuple[float, ...] = ()  # of each underlying today, for one share of the terms
    correlation: Array | None = None  # for more than one underlying
    state: State = field(default_factory=dict)
    due: float = 0.0  # cash at today's close: part of the value, and free of risk
    units: float = 0.0
    places: list[int] = field(default_factory=list)  # in the portfolio
    is_calibrated: bool = False  # its market
    flat_vols: bool = False  # whether a vol among the levels is its own, whatever its maturity
    lifts: dict[str, float] = field(default_factory=dict)  # added to every vol of these assets' smiles

    @property
    def today(self) -> dt.date:
        return self.market.as_of

    @property
    def label(self) -> str:
        """For messages."""
        return self.position.label(self.places[0])

    @property
    def correlation_matrix(self) -> Array:
        """`correlation`, or 1 by 1 for a lone underlying."""
        return np.ones((1, 1)) if self.correlation is None else self.correlation

    @lazy
    def underlyings(self) -> tuple[Asset, ...]:
        return tuple(map(self.market.asset, self.position.symbols)) if self.shares else ()

    @lazy
    def spots(self) -> tuple[float, ...]:
        """In the shares of the terms."""
        return tuple(asset.spot * ratio for asset, ratio in zip(self.underlyings, self.shares, strict=True))

    @lazy
    def factors(self) -> list[Factor]:
        exchange = [] if self.currency == self.market.base else [fx_of(self.currency)]
        return self.position.factors(self.market, self.currency) + exchange

    @lazy
    def at_close(self) -> ContractView:
        return self.view(self.today, {})

    @lazy
    def plain(self) -> Plain | None:
        return self.position.plain(self.at_close)

    @lazy
    def plain_conditions(self) -> tuple[float, float, float]:
        """Today's total vol, rτ and qτ, if it is `plain`."""
        at, expiry = self.at_close, self.position.last_day
        total_vol = max(at.vol() * math.sqrt(years(at.date, expiry)), SMALLEST_TOTAL_VOL)
        return (
            total_vol,
            at.view.interest(self.currency, expiry),
            at.view.continuous_payout(at.symbols[0], expiry),
        )

    @lazy
    def notional(self) -> float:
        """The scale of one unit's value, against which rounding is judged."""
        return float(self.position.unit_notional(self.spots) * self.at_close.view.fx(self.currency))

    @lazy
    def holds_events(self) -> bool:
        """Whether its vol is an implied one. Calibration gives a realised one where it has no other."""
        if not self.is_calibrated or self.position.own_vol is not None:
            return True
        return all(asset.real_vol is not None or asset.surface for asset in self.underlyings)

    @lazy
    def has_local_vol(self) -> bool:
        position = self.position
        is_free = position.follows_local_vol and position.own_vol is None
        return is_free and any(asset.surface for asset in self.underlyings)

    @property
    def is_fitted_for_one_close(self) -> bool:
        """No cover can span every later smile, or every state that a script may reach."""
        return self.has_local_vol or self.position.is_scripted(self.at_close)

    @lazy
    def with_flat_vols(self) -> "Holding":
        return (
            replace(self, flat_vols=True)
            if any(asset.has_term_structure for asset in self.underlyings)
            else self
        )

    def vol_reach(self, name: int, start: dt.date, days: int, factor: float = 1.0) -> tuple[float, float]:
        """The lowest and highest of its vol after `days`, from a close within `factor` of today's vol.

        Both are stated as the underlying's vol, for a view with `flat_vols`.
        """
        asset, vol_today, end = self.underlyings[name], self.at_close.vol_today(name), after(start, days)
        ends = []
        for side, scale in enumerate((1 / factor, factor)):
            vol = scale * asset.pricing_vol
            moved = vol_range(asset, vol, days / DAYS_A_YEAR, self.is_calibrated)[side] if days else vol
            if asset.has_term_structure and vol and vol_today:
                later = vol_on(
                    asset,
                    start,
                    end,
                    self.position.last_day,
                    scale * vol_today,
                    moved / vol,
                    self.holds_events,
                )
                moved = float(later) / vol_today * asset.pricing_vol
            ends.append(moved)
        return min(ends), max(ends)

    def has_time_value_on(self, day: dt.date) -> bool:
        return self.position.has_claims and self.position.last_day > day

    def random_factors(self, end: dt.date) -> list[Factor]:
        """Those besides its underlyings' prices that scenarios move, and that still matter to it at `end`."""
        is_over, symbols = self.position.last_day <= end, self.position.symbols
        return [
            factor
            for factor in self.factors
            if (
                factor.name not in symbols
                if factor.kind == "price"
                else not is_over and self.market.is_random(factor)
            )
        ]

    def needs(self, end: dt.date) -> Needs:
        watch, needs = self.position.watch_in(self.at_close, end), set()
        for price in map(price_of, self.position.symbols):
            needs.update([Observable(price, day) for day in (*watch.dates, end)])
            if watch.extreme:
                needs.add(Observable(price, watch.dates[-1], watch.extreme))
        needs.update([Observable(factor, end) for factor in self.random_factors(end)])
        return needs

    def view(self, day: dt.date, levels: Levels) -> ContractView:
        position, market = self.position, MarketView(self.market, day, levels, self.lifts)
        return ContractView(
            market,
            self.currency,
            position.symbols,
            self.shares,
            position.own_vol,
            self.correlation,
            position.last_day,
            position.quoted_strike,
            self.has_local_vol,
            self.holds_events,
            self.flat_vols,
        )

    @lazy
    def valuation_today(self) -> Valuation:
        return self._in_base(self.position.valuation(self.state, self.at_close), 0.0, {})[0]

    def valuation_after(self, path: Path, levels: Levels) -> tuple[Valuation, Values]:
        """The valuation at the path's end, and the cash paid on the way. `levels` has the other factors."""
        state, cash = self.position.advance(self.state, path)
        if path.end >= self.position.last_day:
            return self._in_base(Valuation(), cash, levels)
        prices = {
            price_of(symbol): path.price(path.end, name) / self.shares[name]
            for name, symbol in enumerate(self.position.symbols)
        }
        return self._in_base(
            self.position.valuation(state, self.view(path.end, {**levels, **prices})), cash, levels
        )

    def valuation_in(self, scenarios: Scenarios) -> tuple[Valuation, Values]:
        """The same in each scenario."""
        end = scenarios.index.end
        levels = {factor: scenarios.level(factor, self.market) for factor in self.random_factors(end)}
        return self.valuation_after(ScenarioPath(self.at_close, end, scenarios), levels)

    def valuation_shifted(self, shift: Shift, days: int = 0) -> tuple[Valuation, Values]:
        """The same if the market moves just after today's close, and then stands still for `days`.

        What today's close has fixed or hit stays so, and the move itself can hit a barrier. A price that
        stands still does fall by a dividend that goes ex.
        """
        felt = {factor: shift[factor] for factor in self.factors if factor in shift}
        end, at = after(self.today, days), self.at_close
        growths = [
            1 + felt.get(price_of(symbol), 0.0) - sum(at.dividends(end, name).values()) / self.spots[name]
            for name, symbol in enumerate(self.position.symbols)
        ]
        return self.valuation_after(FlatPath(at, end, growths), levels_after(self.market, felt))

    def flat_path(self, end: dt.date, growth: Values, crossed: Values) -> FlatPath:
        """All its prices grow alike."""
        return FlatPath(self.at_close, end, [growth] * len(self.spots), crossed)

    def _in_base(self, valuation: Valuation, cash: Values, levels: Levels) -> tuple[Valuation, Values]:
        """Cash stays in its own currency until it is valued."""
        if self.currency == self.market.base:
            return valuation, cash
        fx = MarketView(self.market, self.today, levels).fx(self.currency)
        return valuation.converted(fx), cash * fx
