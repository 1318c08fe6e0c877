"""A strip: the plain options on one underlying that are read on one date, valued together."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from covarisk.claims.early_exercise.plain import plain_values
from covarisk.core.arrays import Array, Values
from covarisk.core.dates import years
from covarisk.dynamics.base import SMALLEST_TOTAL_VOL
from covarisk.market.factors import Factor, Levels, price_of, vol_of
from covarisk.market.implied import vol_on
from covarisk.market.view import MarketView
from covarisk.positions.holding import Holding
from covarisk.positions.paths import LARGEST_LOG_GROWTH
from covarisk.positions.plain_options import PlainOptions
from covarisk.scenarios.block import Scenarios
from covarisk.surfaces.sheet import no_departures


class Strip:
    """Its losses are in the base currency at today's exchange rate. It is also a `Term`."""

    def __init__(self, holdings: Sequence[Holding], end: dt.date) -> None:
        """The holdings must all be `plain`, and all expire on one day before `end` or else outlive it."""
        first = holdings[0]
        self.holdings, self.symbol, self.currency = holdings, first.position.symbols[0], first.currency
        self.day, self._market, self._end = min(first.position.last_day, end), first.market, end
        self._expiries = [holding.position.last_day for holding in holdings]
        asset, options = first.underlyings[0], PlainOptions(holdings)
        units = first.at_close.view.fx(first.currency) * np.array([holding.units for holding in holdings])
        self._terms = options.terms._replace(weight=units * options.terms.weight)
        self._vols = np.array([holding.at_close.vol() for holding in holdings])
        self._market_vol = asset.pricing_vol
        self._asset = asset
        self.has_vol_risk = asset.has_vol_risk and max(self._expiries) > end
        self._at_horizon = self._conditions({})
        self.value = plain_values(self._terms, options.conditions[:, :, None], np.zeros((1, 1))).item()

    def on_grid(self, log_growth: Array, vols: Values, levels: Levels | None = None) -> Array:
        """Its loss [G, n] at log growths [G or 1, n], the market's vols [G] and other factors' levels [G]."""
        conditions = self._conditions(levels) if levels else self._at_horizon
        if self.has_vol_risk or self._asset.has_term_structure:
            growths = self._vol_growths(vols / self._market_vol if self.has_vol_risk else np.ones(1))
            scales = np.ones((3, *growths.shape))
            scales[0] = growths
            conditions = conditions * scales
        losses: Array = self.value - plain_values(self._terms, conditions, log_growth)
        return losses

    def _vol_growths(self, ratios: Array) -> Array:
        """[options or 1, G]: of each option's vol, where the market's has grown by `ratios` [G]."""
        if not self._asset.has_term_structure:
            return ratios[None]
        growths, vols = np.ones((len(self._vols), len(ratios))), np.maximum(self._vols, 1e-9)[:, None]
        expiries, today = np.array(self._expiries), self._market.as_of
        implied = np.array([[holding.holds_events] for holding in self.holdings])
        for expiry in set(self._expiries):
            rows = expiries == expiry
            growths[rows] = (
                vol_on(self._asset, today, self._end, expiry, vols[rows], ratios, implied[rows]) / vols[rows]
            )
        return growths

    def slope_on_grid(self, log_growth: Array, vols: Values, rate: Factor) -> Array:
        """That loss's slope in a tenor, over a typical move of it."""
        market = self._market
        step = market.scenario_vol(rate) * math.sqrt(years(market.as_of, self._end))
        up, down = (
            self.on_grid(log_growth, vols, {rate: market.level(rate) + move}) for move in (step, -step)
        )
        slope: Array = (up - down) / (2 * step)
        return slope

    def losses(self, scenarios: Scenarios, beyond: Array) -> Array:
        log_growth = scenarios.of(price_of(self.symbol), self.day).clip(
            -LARGEST_LOG_GROWTH, LARGEST_LOG_GROWTH
        )
        longest = max(self.holdings, key=lambda holding: holding.position.last_day)
        rates = [factor for factor in longest.random_factors(self._end) if factor.kind == "rate"]
        levels = {factor: scenarios.level(factor, self._market) for factor in rates}
        vols = scenarios.level(vol_of(self.symbol), self._market) if self.has_vol_risk else None
        points = log_growth[:, None] if rates or self.has_vol_risk else log_growth[None]
        return self.on_grid(points, vols, levels).ravel()

    def departures(self, scenarios: Scenarios) -> Array:
        return no_departures(scenarios)

    def _conditions(self, levels: Levels) -> Array:
        """[total vol, rτ and qτ, options, G] at the horizon; all 0 where the options have expired."""
        view = MarketView(self._market, self._end, levels)
        groups = max(map(np.size, levels.values()), default=1)
        conditions = np.zeros((3, len(self._vols), groups))
        if later := [(option, day) for option, day in enumerate(self._expiries) if day > self._end]:
            lives = np.array([max(years(self._end, expiry), 0) for expiry in self._expiries])
            conditions[0] = np.maximum(self._vols * np.sqrt(lives), SMALLEST_TOTAL_VOL * (lives > 0))[:, None]
        for option, expiry in later:
            conditions[1, option] = view.interest(self.currency, expiry)
            conditions[2, option] = view.continuous_payout(self.symbol, expiry)
        return conditions


def strips_of(holdings: Iterable[Holding], end: dt.date) -> Iterator[Strip]:
    groups: dict[tuple[str, dt.date], list[Holding]] = defaultdict(list)
    for holding in holdings:
        groups[holding.position.symbols[0], min(holding.position.last_day, end)].append(holding)
    return (Strip(group, end) for group in groups.values())
