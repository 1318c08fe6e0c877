"""What a book really lost from one close to a later one, had nobody traded.

Each holding advances along the real path as it does along a scenario's, and is valued in the later market.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from covarisk.analytics.direct.revaluation import REPLICATES, Valuer, estimate, over_holdings, plain_values
from covarisk.backtest.real_path import RealPath
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, listed
from covarisk.core.fields import HIGHEST_VOL
from covarisk.core.notices import notices_of
from covarisk.instruments.linear.stock import Stock
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.factors import FX
from covarisk.market.market import Market
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.positions.past import StoredPast

_Entry = TypeVar("_Entry")


class FrozenLoss(NamedTuple):
    loss: float  # value today − value later − cash received on the way, in the base currency
    standard_error: float  # 0 unless something is simulated
    warnings: list[str]


def frozen_loss(
    portfolio: Portfolio,
    market: Market,
    later: Market,
    *,
    closes: Closes | None = None,
    later_closes: Closes | None = None,
    seed: int = 0,
) -> FrozenLoss:
    """`closes` are those known at `market`. `later_closes` adds those of any days between the two."""
    if later.as_of <= market.as_of:
        raise InputError(f"the later market, of {later.as_of}, is not after that of {market.as_of}")
    ledger = Ledger(market, portfolio, closes)
    carrier, valuer = _Carrier(ledger, later, later_closes or Closes()), Valuer("auto", None, seed)
    held = [holding for holding in ledger.live() if holding.units]
    carried = [carrier.carried(holding) for holding in held]
    left = [holding for holding in carried if holding.position.last_day > later.as_of]
    cash = sum(holding.units * holding.due for holding in carried)
    loss, error = estimate(_value(held, valuer) - _value(left, valuer) - cash)
    return FrozenLoss(loss, error, list(dict.fromkeys([*ledger.warnings, *carrier.warnings()])))


def _value(holdings: Sequence[Holding], valuer: Valuer) -> Array:
    """Their sum in each replicate. An American that was exercised on the way is no longer plain."""
    plain = [holding for holding in holdings if holding.plain and not any(holding.state.values())]
    quick, unit_values = plain_values(plain)
    sizes = [holding.units * holding.at_close.view.fx(holding.currency) for holding in quick]
    total = np.full(REPLICATES, unit_values @ np.array(sizes))
    done = set(map(id, quick))
    rest = [holding for holding in holdings if id(holding) not in done]
    for holding, values in over_holdings(partial(valuer.unit_values, shift={}), rest):
        total += holding.units * values[:, 0]
    return total


class _Carrier:
    """Takes a ledger's holdings to a later close. They keep their symbols, and with them their draws."""

    def __init__(self, ledger: Ledger, later: Market, later_closes: Closes) -> None:
        market = ledger.market
        if ledger.currency and later.currency not in (None, ledger.currency):
            raise InputError(
                f"the base currency is {ledger.currency} on {market.as_of}, "
                f"but {later.currency} on {later.as_of}"
            )
        self._ledger, self._dependence = ledger, later.dependence
        self._names = _later_names(ledger.portfolio.symbols, market, later)
        self._later = _under_old_names(later, self._names).model_copy(
            update={"currency": later.currency or market.currency}
        )
        since = later_closes.over(ledger.closes)
        prices, splits = (
            whole
            | {
                old: whole.get(old, {})
                | {day: value for day, value in whole[new].items() if day > market.as_of}
                for old, new in self._names.items()
                if new in whole
            }
            for whole in (since.prices, since.splits)
        )
        since = since.model_copy(update={"prices": prices, "splits": splits})
        self._closes = since.with_markets([market, self._later])
        self._settings: dict[tuple[str, ...], tuple[Market, StoredPast]] = {}
        self._unseen: list[str] = []

    def carried(self, holding: Holding) -> Holding:
        """Its `due` is all the cash that one unit has paid on the way."""
        try:
            return self._carried(holding)
        except InputError as error:
            raise type(error)(f"{holding.label}: {error}") from None

    def warnings(self) -> list[str]:
        """A share of each underlying has the ledger's own search for a split that nobody declared."""
        held = sorted(
            {symbol for symbols in self._settings for symbol in symbols} & set(self._later.underlyings)
        )
        shares = tuple(
            Stock(id=symbol, underlying=symbol, quantity=1, booked=self._ledger.market.as_of)
            for symbol in held
        )
        probe = Ledger(self._later, Portfolio(positions=shares), self._closes)
        found = [notice.message for notice in notices_of(probe.warnings) if notice.code == "undeclared_split"]
        if self._unseen:
            found.append(
                f"The loss leaves out hits and extremes on days with no close: {listed(self._unseen)}."
            )
        return found

    def _carried(self, holding: Holding) -> Holding:
        position, symbols = holding.position, holding.position.symbols
        currency = self._later.base if holding.currency == holding.market.base else holding.currency
        self._check(holding, currency)
        market, past = self._setting(symbols)
        path = RealPath(holding.at_close, market.as_of, past=past, later=self._later)
        state, cash = position.advance(holding.state, path)
        if path.unseen:
            self._unseen.append(f"{holding.label} from {min(path.unseen)}")
        shares = tuple(
            held * past.split_ratio(market.as_of, name) for name, held in enumerate(holding.shares)
        )
        later = replace(holding, market=market, currency=currency, shares=shares, state=state)
        later.due = float(cash * later.at_close.view.fx(currency))
        if position.last_day <= market.as_of:
            return later
        if len(symbols) > 1:
            correlation = self._dependence.among([self._names.get(symbol, symbol) for symbol in symbols])
            later = replace(later, correlation=correlation)
        if position.own_vol is None:
            return later
        if later.underlyings[0].heston:
            raise InputError(f"its own vol does not go with the Heston underlying of {market.as_of}")
        before, after = (one.at_close._replace(own_vol=None).vol_today() for one in (holding, later))
        vol = min(position.own_vol * (after / before if before else 1), HIGHEST_VOL)
        return replace(later, position=position.model_copy(update={"vol": vol}))

    def _check(self, holding: Holding, currency: str) -> None:
        """What ended on the way needs only its closes, as when a futures contract has left the market."""
        later, position = self._later, holding.position
        for kind, name, _ in holding.factors:
            if kind == "price" and not later.has_asset(name):
                if name.startswith(FX):
                    raise InputError(
                        f"the market of {later.as_of} has no exchange rate for {name[len(FX) :]}"
                    )
                if position.last_day >= later.as_of:
                    raise InputError(
                        f"the market of {later.as_of} has no symbol {name}; give it a last price, or declare "
                        "its new name in renames"
                    )
            elif kind == "price" and name in position.symbols and later.currency_of(name) != currency:
                raise InputError(f"the market of {later.as_of} has {name} in another currency")
            elif kind == "spread" and position.last_day > later.as_of and name not in (later.spreads or ()):
                raise InputError(f"the market of {later.as_of} has no credit spread {name}")

    def _setting(self, symbols: tuple[str, ...]) -> tuple[Market, StoredPast]:
        if symbols not in self._settings:
            market, later = self._ledger.market, self._later
            calendars = [market.calendar_of(symbol, self._ledger.currency) for symbol in symbols]
            past = StoredPast(self._closes, symbols, market.as_of, later.as_of, market.as_of, calendars)
            self._settings[symbols] = later.only(symbols), past
        return self._settings[symbols]


def _later_names(symbols: Iterable[str], market: Market, later: Market) -> dict[str, str]:
    """Of those that were renamed. An old rename is not followed while its symbol is still quoted."""
    before, latest = (one.calibration.latest_names() if one.calibration else {} for one in (market, later))
    return {
        old: new
        for old in symbols
        if (new := latest.get(old, old)) in later.underlyings
        and new != old
        and (old not in later.underlyings or before.get(old) != new)
    }


def _under_old_names(later: Market, names: dict[str, str]) -> Market:
    def also_old(table: dict[str, _Entry] | None) -> dict[str, _Entry]:
        return (table or {}) | {old: table[new] for old, new in names.items() if table and new in table}

    record = later.calibration
    return later.model_copy(
        update={
            "underlyings": also_old(later.underlyings),
            "splits": also_old(later.splits),
            "calibration": record and record.model_copy(update={"dividends": also_old(record.dividends)}),
        }
    )
