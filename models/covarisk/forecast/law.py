"""The law of the next days' moves, at any close of a market's past."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import listed
from covarisk.forecast import filtering
from covarisk.forecast.moments import WEEKDAYS_A_YEAR, family_of
from covarisk.forecast.past import STOCKS, Past
from covarisk.forecast.proxies import OLDEST_SPOT_DAYS
from covarisk.market.factors import Factor
from covarisk.market.market import Market
from covarisk.scenarios.filtered import DayLaw, FilteredModel
from covarisk.scenarios.horizon import Horizon

FEWEST_DAYS = 60
MOST_DAYS = 2500  # ten years: enough for a tail of 1%, and to hold a crisis
_WARM_UP_DAYS = 1000  # before those: the filter has then forgotten its start
_RECENT_DAYS = 60  # these settle the forecast of a factor's size
_MOST_KEPT = 32  # models, each of a megabyte for a hundred factors
# Residuals have a deviation above 1 as a variance is misjudged. One name feels all of that, and a book of
# many almost none, since their errors cancel.
_OWN_DEVIATION_POWER = 0.4
_HALF_DIVERSIFIED = 1.5  # names: the mean of so few is as much a stock as it is the market
# Of a factor's residual, by its family. An implied vol is of no family.
_RECURSIONS = {STOCKS: filtering.STOCK_RESIDUAL, None: filtering.IMPLIED_VOL}


def why_not_filtered(past: Past, drivers: Sequence[Factor], *, must_be_recent: bool) -> str | None:
    days, today = past.days, past.market.as_of
    if len(days.dates) < FEWEST_DAYS:
        return f"the history has {len(days.dates)} daily moves up to {today}, and {FEWEST_DAYS} are needed"
    if not {factor.id for factor in past.market.drivers()} & set(days.ids):
        return f"there is no history of {listed(factor.id for factor in drivers)}"
    if must_be_recent and (today - days.dates[-1].item()).days > OLDEST_SPOT_DAYS:
        return f"the history ends on {days.dates[-1]}, too long before {today} to give today's volatility"
    return None


def filtered_model(past: Past, factors: Sequence[Factor], horizon: Horizon) -> FilteredModel:
    """At the market's close. It is kept with `past`."""
    if (model := past.memo.get(key := (tuple(factors), horizon))) is None:
        close, market, notes = len(past.days.dates), past.market, list(past.notes)
        if (end := past.days.dates[-1].item()) < market.as_of:
            notes.append(f"The history ends on {end}, so the scenarios have that day's volatility.")
        model = FilteredModel(Forecaster(past, factors, close).law(close, market), market, horizon, notes)
        if len(past.memo) > _MOST_KEPT:
            past.memo.clear()
        model = past.memo.setdefault(key, model)
    return cast(FilteredModel, model)


class Forecaster:
    """Filters once, and gives the law at each close from `first_close` on, from that close's past alone.

    A close is counted by the rows of `past.days` up to it.
    """

    def __init__(self, past: Past, factors: Sequence[Factor], first_close: int) -> None:
        self._start = max(first_close - MOST_DAYS - _WARM_UP_DAYS, 0)
        self.factors, table, self._made_up = past.moves(factors, rows := slice(self._start, None))
        families = [None if factor.kind == "vol" else family_of(factor.id) for factor in self.factors]
        named = sorted({family for family in families if family is not None})
        commons = []
        for family in named:
            known, is_member = past.common_move(family)[rows], [other == family for other in families]
            commons.append(np.where(np.isnan(known), table[:, is_member].mean(1), known))
        places = {family: len(families) + place for place, family in enumerate(named)}
        self._parents = np.array(
            [-1 if family is None else places[family] for family in families] + [-1] * len(named)
        )
        is_typical: Array = np.asarray(self._made_up.all(0))
        own_recursions = (
            filtering.CONSTANT if typical and family is None else _RECURSIONS.get(family, filtering.SYMMETRIC)
            for family, typical in zip(families, is_typical, strict=True)
        )
        self._recursions = np.array([*own_recursions, *(_common_recursion(past, family) for family in named)])
        self._tracks = filtering.filtered(np.column_stack([table, *commons]), self._parents, self._recursions)

    def law(self, close: int, market: Market) -> DayLaw:
        """The market's vols rule where they were edited or stated, or where the history has none."""
        last, count, tracks = close - self._start - 1, len(self.factors), self._tracks
        rows = slice(max(last + 1 - MOST_DAYS, 0), last + 1)
        residuals = tracks.residuals[rows] - tracks.residuals[rows].mean(0)
        residuals /= (deviations := np.maximum(residuals.std(0), np.float32(1e-6)))
        variances = np.maximum(tracks.variances[last].astype(float), 1e-30)
        sizes = np.sqrt(variances) * deviations ** np.where(self._parents < 0, 1, _OWN_DEVIATION_POWER)
        own, parents = sizes[:count], self._parents[:count]
        common = tracks.loadings[last, :count] * sizes[parents]
        recent = self._made_up[max(last + 1 - _RECENT_DAYS, 0) : last + 1].mean(0).tolist()
        terms = list(zip(self.factors, recent, strict=True))
        scales = np.array([_edited_by(market, factor, made_up) for factor, made_up in terms])
        if stated := [place for place, each in enumerate(terms) if _has_stated_size(market, *each)]:
            next_day = residuals[:, :count] * own + residuals[:, parents] * common
            forecasts = next_day.std(0) * WEEKDAYS_A_YEAR**0.5
            for place in stated:
                vol, forecast = market.scenario_vol(self.factors[place]), forecasts[place]
                scales[place] = vol / forecast if forecast > 1e-12 else 0.0
        news, fall, memory = self._recursions.T
        reversion = np.minimum((1 - news - fall / 2 - memory) * tracks.usual[last] / variances, 1)
        recursions = np.array([reversion, news, fall, memory])
        shares = self._made_up[rows].mean(0)
        return DayLaw(self.factors, residuals, parents, own * scales, common * scales, recursions, shares)


def _common_recursion(past: Past, family: str) -> Array:
    if family != STOCKS:
        return np.array(filtering.SYMMETRIC)
    names = len(past.members(family))
    share = names / (names + _HALF_DIVERSIFIED)
    return np.array(np.average([filtering.STOCK_MARKET, filtering.STOCK_RESIDUAL], 0, [share, 1 - share]))


def _has_stated_size(market: Market, factor: Factor, made_up: float) -> bool:
    """`made_up` is the share of its recent days that a proxy gave, which are at the market's vol already."""
    record = market.calibration
    is_set = not record and factor.kind == "price" and market.asset(factor.name).real_vol is not None
    return is_set or (made_up == 1 and not (record and factor.id in (record.proxied or ())))


def _edited_by(market: Market, factor: Factor, made_up: float) -> float:
    """Its vol over the calibrated one. Where most recent days are made up, they carry that already."""
    record = market.calibration
    estimated = record.vols.get(factor.id) if record and made_up < 0.5 else None
    return market.scenario_vol(factor) / estimated if estimated else 1.0
