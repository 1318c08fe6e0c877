"""Books rolled through past days.

They are the same every day in money terms: each day's returns and volatilities are applied at the
spots and rates of `as_of`. That holds every moneyness, maturity and notional constant.
"""

import copy
import dataclasses
import datetime as dt
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from covarisk.books.book import Book
from covarisk.core.arrays import Array
from covarisk.core.dates import after
from covarisk.core.errors import InputError, StateError, listed
from covarisk.engine.shared import SharedScenarios
from covarisk.forecast.calibration import CalibrationTerms, calibration
from covarisk.forecast.factor_history import of_factors
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.assets import Asset
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.scenarios.block import Scenarios
from covarisk.scenarios.horizon import Horizon
from covarisk.surfaces.model import Model
from covarisk.surfaces.settings import Cover, TrainSettings
from covarisk.training.prepare import prepare
from covarisk.training.train import train

_COVER = Cover(days=0, spot_move=0, vol_factor=2.5, yield_move=0)


class RolledBooks:
    """The books on any past day's volatilities. They are trained again when those leave their cover."""

    def __init__(
        self,
        history: PriceHistory,
        implied: PriceHistory | None,
        portfolios: Sequence[Portfolio],
        terms: CalibrationTerms,
        trading_days: int,
        seed: int,
    ) -> None:
        self._today, notes = calibration(history, terms, held=history.symbols)
        today = self._today
        days = trading_days + 2 * (trading_days // 5)  # with weekends, whatever day `as_of` is
        ends = (
            after(today.as_of, math.ceil(days * day / trading_days)) for day in range(1, trading_days + 1)
        )
        self.horizon = Horizon(today.as_of, after(today.as_of, days), tuple(ends))
        self._notes = notes if today.fx or today.curves else []
        self._implied = implied
        self._terms = terms.model_copy(update={"base": today.currency, "rate": today.rate})
        # At today's tenors throughout, so that every day's market has the same factors.
        history = of_factors(history, today.currency, today.drivers(), dt.date.min, self._notes)
        self.history = dataclasses.replace(
            history,
            currencies={symbol: today.currency_of(symbol) for symbol in today.underlyings if today.currency},
        )
        with_a_past = {
            symbol
            for portfolio in portfolios
            for position in portfolio.positions
            if position.booked or "past_fixings" in position.living_fields
            for symbol in position.symbols
        }
        self._closes = history.select(with_a_past).until(self._today.as_of).closes()
        self._portfolios = [_on_plain_vols(portfolio, self._today.as_of) for portfolio in portfolios]
        self._training = TrainSettings(horizon_days=days, cover=_COVER, seed=seed)
        self._linear: dict[int, Book] = {}  # with no options, so that no volatility changes them
        self._models: dict[int, Model] = {}
        self._failures: list[str] = []

    def books_on(self, day: dt.date) -> list[Book]:
        market = self._market_on(day)
        return [self._book(place, market) for place in range(len(self._portfolios))]

    def losses(self, shared: SharedScenarios, returns: Mapping[str, Array], day: dt.date) -> Array:
        """What the books lost up to `day`, valued as in any scenario. Only closes are seen of the path."""
        index = shared.index
        scenario = Scenarios(index, np.empty((index.size, 1), np.float32))
        drawn = self.horizon.drawn_by(list(index.steps)).tolist()
        for factor, place in index.drivers.items():
            path = np.r_[0, returns[factor.id].cumsum()]
            scenario.of(factor)[:] = path[-1] + (0 if factor.moves_by_ratio else self._today.level(factor))
            for step, days in zip(index.steps, drawn, strict=True) if place < index.path_count else ():
                scenario.of(factor, step)[:] = path[days]
                if factor in index.highs:
                    scenario.of(factor, step, "high")[:] = path[: days + 1].max()
                if factor in index.lows:
                    scenario.of(factor, step, "low")[:] = path[: days + 1].min()
        for factor in index.vols:
            assert self._implied is not None
            scenario.of(factor)[:] = self._implied.select([factor.name]).until(day).plain[-1, 0]
        return shared.losses_in([scenario] * len(shared.books))[0][:, 0]

    def notes(self) -> list[str]:
        notes = [
            f"The books keep the notionals, moneyness and maturities that they have on {self._today.as_of}."
        ]
        options = {
            symbol
            for portfolio in self._portfolios
            for position in portfolio.positions
            if position.has_claims
            for symbol in position.symbols
        }
        if frozen := sorted(options - set(self._implied.symbols if self._implied else ())):
            notes.append(
                f"Options on {listed(frozen)} are priced at realised volatility, held still over each "
                "period, so their volatility risk is not tested. Give a history of implied vols to test it."
            )
        if self._failures:
            notes.append(f"{len(self._failures)} trainings failed validation. {self._failures[0]}")
        return list(dict.fromkeys([*notes, *self._notes]))

    def _calibrated(self, day: dt.date) -> Market:
        terms = self._terms.model_copy(update={"as_of": day})
        return calibration(self.history, terms, self._implied, held=self.history.symbols).market

    def _market_on(self, day: dt.date) -> Market:
        market = self._calibrated(day)
        if absent := [factor.id for factor in self._today.drivers() if not market.factor_named(factor.id)]:
            raise InputError(
                f"{listed(absent)} has no quote in the week up to {day}: set another start or end"
            )
        market = market.with_levels({factor: self._today.level(factor) for factor in market.drivers()})
        parts = {
            part: {name: self._as_tested(name, asset) for name, asset in members.items()}
            for part in ("underlyings", "fx")
            if (members := getattr(market, part))
        }
        return market.model_copy(update={"as_of": self._today.as_of} | parts)

    def _as_tested(self, name: str, asset: Asset) -> Asset:
        """With no history of its implied vol, no loss from one can be seen, so none is forecast."""
        if self._implied and name in self._implied.symbols:
            return asset
        return asset.model_copy(update={"vol_of_vol": 0.0, "vol_decay": None})

    def _book(self, place: int, market: Market) -> Book:
        if any(position.has_claims for position in self._portfolios[place].positions):
            return self._marked(place, market)
        if place not in self._linear:
            self._linear[place] = self._marked(place, market)
        book = self._linear[place].reused()
        book.ledger = copy.copy(book.ledger)
        book.ledger.market = market
        return book

    def _marked(self, place: int, market: Market) -> Book:
        with suppress(StateError):
            if place in self._models:
                return prepare(self._models[place], market, closes=self._closes, refit=False)
        model = self._models[place] = train(
            market, self._portfolios[place], self._training, closes=self._closes
        )
        if not model.report.passed:
            self._failures.append(str(model.report.reason))
        return prepare(model, closes=self._closes)


def _on_plain_vols(portfolio: Portfolio, as_of: dt.date) -> Portfolio:
    """Without positions' own vols, which hold for one day only."""
    places = range(len(portfolio.positions))
    if ended := [portfolio.label(place) for place in places if portfolio.positions[place].last_day <= as_of]:
        raise InputError(
            f"expired by {as_of}, so with no maturity to keep: {listed(ended)}. Set an earlier as_of"
        )
    positions = [
        position if position.own_vol is None else position.model_copy(update={"vol": None})
        for position in portfolio.positions
    ]
    return portfolio.model_copy(update={"positions": tuple(positions)})
