"""Which sheets a contract needs, so that every close in the cover finds one."""

import itertools
import math
from typing import Any

import numpy as np

from covarisk.claims.base import Leg
from covarisk.claims.early_exercise.plain import earned_and_forgone, is_solvable
from covarisk.core.arrays import Values, largest, smallest
from covarisk.core.dates import DAYS_A_YEAR, after, years
from covarisk.dynamics.base import Conditions
from covarisk.market.factors import Factor, vol_of
from covarisk.market.shifts import Shift, levels_after
from covarisk.positions.holding import Holding
from covarisk.scenarios.reach import price_deviation
from covarisk.surfaces.fitted import is_void
from covarisk.surfaces.settings import THIS_CLOSE, Cover, TrainSettings
from covarisk.surfaces.sheet import SheetPlan
from covarisk.training.fits.multi_design import MultiPlan, Region
from covarisk.training.fits.script_design import script_plans

_PRICE_DEVIATIONS = _RATE_DEVIATIONS = 5.0  # that a plan spans: a normal scenario in 2 million goes further
_COMMON_RATE_DEVIATIONS = 3.0  # the few scenarios past it can afford a lattice
_SPOTS_BETWEEN = 65  # a smile's vol, or the yield that stands in for dividends, may peak between the ends
# Every mix of a low or high spot, volatility, rate and dividend, with a trigger crossed or not.
_SPOT, _VOL, _RATE, _DIVIDEND, _CROSSED = np.array(list(itertools.product((False, True), repeat=5))).T


def needs_no_sheet(holding: Holding, settings: TrainSettings) -> bool:
    """Whether quick formulas value it, in all the scenarios that a sheet would span."""
    if not holding.position.has_claims:
        return True
    if not settings.prefers_formulas:
        return False
    if not (plain := holding.plain) or not plain.early:
        return holding.position.has_closed_form(holding.at_close)
    life, horizon = years(holding.today, holding.position.last_day), settings.horizon_days / DAYS_A_YEAR
    (total_vol, rate, dividend), asset = holding.plain_conditions, holding.underlyings[0]
    least = most = total_vol
    if asset.has_vol_risk:
        least, most = (
            total_vol * vol / asset.pricing_vol
            for vol in holding.vol_reach(0, holding.today, settings.horizon_days)
        )
    rate_vols = map(holding.market.scenario_vol, _rates(holding) if holding.market.curves else ())
    move = _COMMON_RATE_DEVIATIONS * max(rate_vols, default=0.0) * math.sqrt(horizon) * life
    for moved in {rate - move, rate + move}:
        earned, forgone = earned_and_forgone(plain.sign, moved, dividend)
        if not (is_solvable(least, earned, forgone) and is_solvable(most, earned, forgone)):
            return False
    return True


def _rates(holding: Holding) -> list[Factor]:
    return [factor for factor in holding.factors if factor.kind == "rate"]


def plan_sheets(holding: Holding, horizon_days: int, cover: Cover = THIS_CLOSE) -> list[SheetPlan]:
    """Today's plans, then the horizon's. Dates that give the same claim share a sheet."""
    if not holding.position.has_claims:
        return []
    if holding.position.is_scripted(holding.at_close):
        return [*script_plans(holding, horizon_days)]
    if holding.is_fitted_for_one_close:
        cover = THIS_CLOSE
    if holding.position.has_multi_name_claims:
        return _multi_name_plans(holding, horizon_days, cover)
    plans = []
    for ahead in 0, horizon_days:
        by_claim: dict[tuple[Any, Any], list[Leg]] = {}
        for days in range(ahead, ahead + cover.days + 1):
            for leg in _corner_legs(holding, days, ahead / DAYS_A_YEAR, cover):
                if not is_void(leg):
                    by_claim.setdefault((leg.claim, leg.dynamics), []).append(leg)
        plans += [_spanning(holding.position.symbols, legs, not ahead) for legs in by_claim.values()]
    return plans


def _multi_name_plans(holding: Holding, horizon_days: int, cover: Cover) -> list[SheetPlan]:
    """One plan for each date and leg. A path on which prices vanish keeps every leg that any path can."""
    region = Region.of(holding, horizon_days, cover)
    plans: list[SheetPlan] = []
    for ahead in 0, horizon_days:
        for days in range(ahead, ahead + cover.days + 1):
            vanishing = holding.flat_path(after(holding.today, days), 1e-9, False)
            sunk = holding.valuation_after(vanishing, {})[0].legs
            for leg, kept in zip(_corner_legs(holding, days, ahead / DAYS_A_YEAR, cover), sunk, strict=True):
                if not is_void(kept):
                    span = _spanning(holding.position.symbols, [leg], not ahead)
                    plans.append(MultiPlan(**vars(span), region=region, days=days))
    return plans


def _corner_legs(holding: Holding, days: int, horizon: float, cover: Cover) -> tuple[Leg, ...]:
    if not days and cover == THIS_CLOSE:
        return holding.valuation_today.legs
    ahead = round(horizon * DAYS_A_YEAR)
    close = after(holding.today, days - ahead)
    deviation = (
        max(price_deviation(asset, horizon, close) for asset in holding.underlyings) if horizon else 0.0
    )
    reach = _PRICE_DEVIATIONS * cover.vol_factor * deviation
    low, high = (1 - cover.spot_move) * np.exp(-reach), (1 + cover.spot_move) * np.exp(reach)
    growth, position = np.where(_SPOT, high, low), holding.position
    slides = holding.underlyings[0].surface and not holding.has_local_vol
    if not position.has_multi_name_claims and (slides or holding.at_close.dividends(position.last_day)):
        growth = np.geomspace(low, high, _SPOTS_BETWEEN)[:, None]
    levels = {
        vol_of(symbol): np.where(_VOL, vols[1], vols[0])
        for name, symbol in enumerate(position.symbols)
        if (vols := holding.vol_reach(name, close, ahead, cover.vol_factor))[0] < vols[1]
        or vols[0] != holding.underlyings[name].pricing_vol
    }
    levels |= levels_after(holding.market, _yield_corners(holding, cover.yield_reach, horizon))
    path = holding.flat_path(after(holding.today, days), growth, _CROSSED)
    return holding.with_flat_vols.valuation_after(path, levels)[0].legs


def _yield_corners(holding: Holding, reach: float, horizon: float) -> Shift:
    """The cover's `reach`, and then as far as scenarios move each rate over `horizon` years.

    Early exercise has a kink at a zero rate or yield, which a sheet must not straddle needlessly.
    """
    market, shift = holding.market, dict[Factor, Values]()
    yields = [factor for factor in holding.factors if factor.kind in ("rate", "dividend")]
    rates = [factor for factor in yields if factor[:2] == ("rate", holding.currency)]
    for factors, upper in (rates, _RATE), ([factor for factor in yields if factor not in rates], _DIVIDEND):
        if not factors:
            continue
        lowest = min(map(market.level, factors))
        further = _RATE_DEVIATIONS * max(map(market.scenario_vol, factors)) * horizon**0.5
        if reach or further:
            fall = min(reach, lowest) if lowest >= 0 else reach
            shift |= dict.fromkeys(factors, np.where(upper, reach + further, -fall - further))
    return shift


def _spanning(symbols: tuple[str, ...], legs: list[Leg], for_today: bool) -> SheetPlan:
    low, high = (Conditions(*ends) for ends in _span([leg.conditions for leg in legs]))
    return SheetPlan(
        symbols, legs[0].claim, legs[0].dynamics, low, high, _span([leg.x for leg in legs]), for_today
    )


def _span(values: list[Values]) -> tuple[Any, Any]:
    """The lowest and highest; of each name, where a value is a tuple with one entry for each."""
    if len(values) == 1 and isinstance(values[0], float):
        return (float(values[0]),) * 2
    if isinstance(values[0], tuple):
        lows, highs = zip(*(_span(list(column)) for column in zip(*values, strict=True)), strict=True)
        return lows, highs
    return min(map(smallest, values)), max(map(largest, values))
