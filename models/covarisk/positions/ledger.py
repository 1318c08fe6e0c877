"""A portfolio rolled forward to a market: its holdings, and what the user should know of them."""

import datetime as dt
import math
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

from covarisk.core.arrays import Array
from covarisk.core.dates import after
from covarisk.core.errors import InputError, MissingCloseError, listed
from covarisk.instruments.base import Position
from covarisk.instruments.bookings import Bookings
from covarisk.instruments.linear.proceeds import Proceeds
from covarisk.instruments.portfolio import Portfolio
from covarisk.instruments.views import ContractView
from covarisk.market.assets import Asset
from covarisk.market.calendars import Calendar
from covarisk.market.closes import Closes
from covarisk.market.market import Market
from covarisk.market.view import MarketView
from covarisk.positions.assumptions import assumptions_of
from covarisk.positions.currencies import base_of, currency_of
from covarisk.positions.holding import Holding
from covarisk.positions.implied_events import implied_events
from covarisk.positions.past import StoredPast
from covarisk.scenarios.index import Needs

_BYTES_A_HOLDING = 3000
_USUAL_SPLITS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)
_MOST_DAYS_FOR_A_SPLIT = 10  # between two closes: over longer, a price may move as far by itself
# In log price, around a usual ratio. Three for two is within reach of a real move, so it must fit closely.
_NEAR_A_SPLIT, _NEAR_A_SMALL_SPLIT = 0.1, 0.03


class Origin(NamedTuple):
    """What a model knew when it was trained."""

    as_of: dt.date
    closes: Closes
    bookings: Bookings


class _Setting(NamedTuple):
    """What all positions on the same symbols and in the same currency share."""

    market: Market  # cut down to those symbols
    currency: str
    calendars: list[Calendar]
    correlation: Array | None
    assets: list[Asset]


class Ledger:
    """With an `origin`, positions that the model knows have been held since its training at the latest.

    With `marked_at`, futures settled and bonds' prices held in that market, of which this is a shifted copy.
    """

    def __init__(
        self,
        market: Market,
        portfolio: Portfolio,
        closes: Closes | None = None,
        origin: Origin | None = None,
        marked_at: Market | None = None,
    ) -> None:
        self.market, self.portfolio = market, portfolio
        self.currency = base_of(portfolio.positions, market)
        self.events = implied_events(market, portfolio)
        self._marking = MarketView(marked_at, market.as_of) if marked_at else None
        self._settings: dict[tuple[tuple[str, ...], str | None], _Setting] = {}
        self.given_closes, closes = closes, closes or Closes()
        self.closes = (closes.over(origin.closes) if origin else closes).with_markets([market])
        self._strict_after = origin.as_of if origin else market.as_of
        self._notes: dict[str, list[str]] = defaultdict(list)

        merged: dict[tuple[object, ...], Holding] = {}
        for place, position in enumerate(portfolio.positions):
            key = position.contract_key()
            booked = position.booked or market.as_of
            if origin and (held := origin.bookings.find(position, key, self.closes.splits)):
                booked = min(held.booked or origin.as_of, origin.as_of)
            if booked > market.as_of:
                text = "Booked after this close, and taken as stated at it, before any later split: {}."
                self._notes[text].append(portfolio.label(place))
            holding = self._open(place, key, min(booked, market.as_of))
            same = key, position.own_vol, holding.spots, holding.due, holding.booked, *holding.state.values()
            if (first := merged.setdefault(same, holding)) is not holding:
                first.places.append(place)
            first.units += position.units
        self.holdings = list(merged.values())
        for symbol in portfolio.symbols:
            self._look_for_split(symbol)

    @property
    def warnings(self) -> list[str]:
        notes = [text.format(listed(names)) for text, names in self._notes.items()]
        return [*self.market.dependence.warnings, *(self.portfolio.caveats or ()), *notes]

    @property
    def due(self) -> float:
        """The book's cash at today's close."""
        return sum(holding.units * holding.due for holding in self.holdings)

    @cached_property
    def notional(self) -> float:
        """The gross size, in money, of what can still gain or lose."""
        return sum(abs(holding.units) * holding.notional for holding in self.live())

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""
        return _BYTES_A_HOLDING * len(self.holdings)

    def live(self) -> list[Holding]:
        """The holdings that can still gain or lose."""
        return [holding for holding in self.holdings if holding.position.last_day > self.market.as_of]

    def needs(self, horizon_days: int) -> Needs:
        end = after(self.market.as_of, horizon_days)
        return {need for holding in self.live() for need in holding.needs(end)}

    def _open(self, place: int, key: str, booked: dt.date) -> Holding:
        market, position = self.market, self.portfolio.positions[place]
        if position.last_day < market.as_of:
            self._notes["Expired, and counted as settled: {}."].append(position.label(place))
            return Holding(position, key, market.only(()), booked, market.base, places=[place])
        try:
            holding = self._rolled(position, place, key, booked)
        except MissingCloseError as error:
            hint = ", or give it in past_fixings" if "past_fixings" in position.living_fields else ""
            raise MissingCloseError(
                f"{position.label(place)}: {error}. Store that day's market or prices{hint}"
            ) from None
        except InputError as error:
            raise InputError(f"{position.label(place)}: {error}") from None
        return _with_proceeds(holding) if position.last_day == market.as_of else holding

    def _setting(self, position: Position) -> _Setting:
        market, symbols = self.market, position.symbols
        if setting := self._settings.get(key := (symbols, position.stated_currency)):
            return setting
        if unknown := [symbol for symbol in symbols if not market.has_asset(symbol)]:
            raise InputError(f"the market of {market.as_of} has no symbol {listed(unknown)}")
        setting = self._settings[key] = _Setting(
            market.only(symbols).with_events(self.events),
            currency_of(position, market),
            [market.calendar_of(symbol, self.currency) for symbol in symbols],
            market.dependence.among(symbols) if len(symbols) > 1 else None,
            [*map(market.asset, symbols)],
        )
        return setting

    def _rolled(self, position: Position, place: int, key: str, booked: dt.date) -> Holding:
        setting, symbols, today = self._setting(position), position.symbols, self.market.as_of
        if position.own_vol is not None and setting.assets[0].heston:
            raise InputError("a position's own vol does not go with a Heston underlying")
        past = StoredPast(self.closes, symbols, booked, today, self._strict_after, setting.calendars)
        shares = tuple([past.split_ratio(today, name) for name in range(len(symbols))])
        holding = Holding(
            position,
            key,
            setting.market,
            booked,
            setting.currency,
            shares,
            setting.correlation,
            places=[place],
            is_calibrated=self.market.calibration is not None,
        )
        holding.factors  # noqa: B018  (raises if one is absent)
        at = holding.at_close._replace(view=self._marking) if self._marking else holding.at_close
        if any(asset.dividends_in(today, position.last_day) for asset in setting.assets):
            _check_dividends(position, at)
        holding.state = position.marked(position.opening(past), at)
        unseen = len(past.unseen)
        if due := position.due_today(holding.state, past):
            holding.due = due * holding.at_close.view.fx(holding.currency)
        del past.unseen[unseen:]  # it may have walked the same days again
        for text, name in assumptions_of(holding, past, self.market):
            self._notes[text].append(name)
        return holding

    def _look_for_split(self, symbol: str) -> None:
        prices, today = self.closes.prices.get(symbol, {}), self.market.as_of
        last = max((day for day in prices if day < today), default=None)
        if last is None or today not in prices or (today - last).days > _MOST_DAYS_FOR_A_SPLIT:
            return
        declared = StoredPast(self.closes, [symbol], last, today, today).split_ratio(today)
        jump = abs(math.log(prices[today] * declared / prices[last]))
        if any(_is_near_split(jump, ratio) for ratio in _USUAL_SPLITS):
            text = 'This looks like a split that the market does not declare in "splits": {}.'
            self._notes[text].append(f"{symbol} went from {prices[last]:g} to {prices[today]:g}")


def _is_near_split(jump: float, ratio: float) -> bool:
    return abs(jump - math.log(ratio)) < (_NEAR_A_SMALL_SPLIT if ratio < 2 else _NEAR_A_SPLIT)


def _with_proceeds(ended: Holding) -> Holding:
    """Foreign cash that is paid today stays in its currency until the horizon, as tomorrow's does."""
    market, fx = ended.market, ended.at_close.view.fx
    amounts = ended.position.delivered(float(ended.due / fx(ended.currency)), ended.currency)
    if not any(amount for currency, amount in amounts.items() if currency != market.base):
        return ended
    worth = sum(abs(amount) * float(fx(currency)) for currency, amount in amounts.items())
    proceeds = Proceeds(id=ended.position.id, quantity=1, currencies=tuple(amounts), worth=worth)
    return Holding(
        proceeds, ended.key, market, ended.booked, market.base, state=dict(amounts), places=ended.places
    )


def _check_dividends(position: Position, at: ContractView) -> None:
    """A contract with a last day is priced on the spot less the dividends until then."""
    for symbol in position.symbols if position.last_day < dt.date.max else ():
        if (value := at.view.dividends_value(symbol, position.last_day)) >= (spot := at.view.spot(symbol)):
            raise InputError(
                f"the dividends of {symbol} up to {position.last_day} are worth {value:.4g} today, "
                f"which is not below its spot of {spot:g}"
            )
