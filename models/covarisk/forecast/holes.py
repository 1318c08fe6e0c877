"""Past moves for the days that a factor lacks: before it was listed, across a suspension, or all of them.

Each is drawn by the market's correlation, given what the factors with more history did on that day.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_banded

from covarisk.core.arrays import Array
from covarisk.core.seeds import stream
from covarisk.forecast.days import Days
from covarisk.forecast.moments import WEEKDAYS_A_YEAR
from covarisk.market.factors import Factor, parsed
from covarisk.market.market import Market
from covarisk.scenarios.bootstrap import WEIGHT_DECAY

_MOST_GUIDES = 40  # spread over the market: enough to show a day's common moves
_RIDGE = 1e-4  # keeps the weights on names that move as one within reason
_WILDEST = 8.0  # deviations: two names that are twins now need not have been then
_DAYS_APART = 23  # between a price's move and its reuse as a vol's noise: beyond the usual horizons
_DRAWS = 2**14  # one for each date, so they repeat only after 45 years
_FREEDOM = 5  # of the noise: about that of a stock's own moves


def filled(days: Days, market: Market, drivers: Sequence[Factor]) -> tuple[Array, Array]:
    """The drivers' moves [dates, drivers], and where they were holes."""
    ids = [factor.id for factor in drivers]
    moves = days.columns(ids)
    if not (holes := np.isnan(moves)).any():
        return moves, holes
    lacking = np.flatnonzero(holes.any(0))
    names = [*_guides(days, market, [ids[place] for place in lacking]), *(ids[place] for place in lacking)]
    names.sort(key=dict(zip(names, np.isnan(days.columns(names)).sum(0), strict=True)).__getitem__)
    table, correlation = days.columns(names), market.dependence.among(names) * (1 - _RIDGE)
    vols = np.array([market.scenario_vol(market.factor_named(name) or parsed(name)) for name in names])
    deviations, today = _deviations(table), vols / np.sqrt(WEEKDAYS_A_YEAR)
    scores, levels = table / deviations, (deviations / np.where(today > 0, today, np.nan)).T
    root = np.linalg.cholesky(correlation + _RIDGE * np.eye(len(names)))
    shocks, places = np.empty(scores.shape[::-1]), {name: place for place, name in enumerate(ids)}
    # One size for a day's noise, so that factors which lack the same days have their wild ones together.
    sizes = np.sqrt((_FREEDOM - 2) / _by_date(np.random.default_rng(0).chisquare(_FREEDOM, _DRAWS), days))
    for rank, name in enumerate(names):
        expected, score = root[rank, :rank] @ shocks[:rank], scores[:, rank]
        noise = sizes * _by_date(np.random.default_rng(stream(0, name)).standard_normal(_DRAWS), days)
        seen = np.clip((score - expected) / root[rank, rank], -_WILDEST, _WILDEST)
        shocks[rank] = np.where(np.isnan(score), noise, seen)
        if (place := places.get(name)) is not None:
            # It was as wild, against today, as those that are most like it.
            likeness = correlation[rank, :rank] ** 2 / (1 - correlation[rank, :rank] ** 2) + _RIDGE
            level = (likeness @ np.nan_to_num(levels[:rank]) + _RIDGE**2) / (
                likeness @ ~np.isnan(levels[:rank]) + _RIDGE**2
            )
            levels[rank] = np.where(holes[:, place], level, levels[rank])
            made_up = today[rank] * level * (expected + root[rank, rank] * noise)
            moves[:, place] = np.where(holes[:, place], made_up, moves[:, place])
    return moves, holes


def filled_vols(days: Days, market: Market, vols: Sequence[Factor], prices: Array) -> tuple[Array, Array]:
    """The same for implied volatilities, which follow their `prices`' moves [dates, vols].

    What they do besides is their prices' moves of other days, and so is as correlated, and as wild.
    """
    moves = days.columns([vol.id for vol in vols])
    if not (holes := np.isnan(moves)).any():
        return moves, holes
    scores = np.nan_to_num(prices / _deviations(prices)).clip(-_WILDEST, _WILDEST)
    signs = _by_date(np.random.default_rng(0).choice([-1, 1], _DRAWS), days)
    noise = signs[:, None] * np.roll(scores, _DAYS_APART, 0)
    terms = [
        (asset.vol_of_vol, asset.spot_vol_correlation) for asset in (market.asset(vol.name) for vol in vols)
    ]
    sizes, rho = np.transpose(terms)
    typical = sizes / np.sqrt(WEEKDAYS_A_YEAR) * (rho * scores + np.sqrt(1 - rho**2) * noise)
    return np.where(holes, typical, moves), holes


def _by_date(draws: Array, days: Days) -> Array:
    """A date keeps its draw, so that a forecast does not flicker from close to close."""
    chosen: Array = draws[days.dates.astype(int) % len(draws)]
    return chosen


def _guides(days: Days, market: Market, lacking: list[str]) -> list[str]:
    """Those with the most days, and for each factor that lacks some, the one that is most like it."""
    known, wanted = market.dependence.rows, set(lacking)
    counts = dict(zip(days.ids, (~np.isnan(days.moves)).sum(0).tolist(), strict=True))
    others = [name for name in days.ids if name in known and name not in wanted and counts[name]]
    if not others:
        return []
    least = np.median([counts[name] for name in others])
    longest = [name for name in others if counts[name] >= least]
    guides = longest[:: -(-len(longest) // _MOST_GUIDES)]
    likeness = np.abs(market.dependence.between([name for name in lacking if name in known], others))
    return list(dict.fromkeys([*guides, *(others[place] for place in likeness.argmax(1))]))


def _deviations(table: Array) -> Array:
    """Each column's, around each day; NaN before its first move."""
    has = ~np.isnan(table)
    # sum[t] − decay · sum[t − 1] = part[t]. Not by scipy.signal, which is slow to import.
    bands = np.outer([1, -WEIGHT_DECAY], np.ones(len(table)))
    squares, counts = (
        solve_banded((1, 0), bands, part, check_finite=False)
        for part in (np.where(has, table, 0) ** 2, 1.0 * has)
    )
    before = np.vstack([squares[:1], squares[:-1]]) + (1 - WEIGHT_DECAY) * squares  # a jump must stay one
    with np.errstate(invalid="ignore", divide="ignore"):
        deviations: Array = np.where(before > 0, np.sqrt(before / counts), np.nan)
    return deviations
