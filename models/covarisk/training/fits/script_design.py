"""Design points for a scripted contract: widened scenarios from today's close, and the state in each."""

import datetime as dt
import hashlib
import math
from dataclasses import dataclass, field

import numpy as np

from covarisk.claims.base import Valuation
from covarisk.core.arrays import Array, Values
from covarisk.core.dates import after, years
from covarisk.market.assets import Asset
from covarisk.market.factors import price_of, vol_of
from covarisk.positions.holding import Holding
from covarisk.scenarios.block import Scenarios
from covarisk.scenarios.index import ScenarioIndex
from covarisk.scenarios.reach import VOL_DEVIATIONS, price_deviation, vol_range
from covarisk.surfaces.fitted import is_void
from covarisk.surfaces.sheet import SheetPlan

# Tails decide the answer, and real markets have fatter ones than the normal law.
_WIDTHS, _WIDTH_SHARES = (0.6, 1.0, 1.5, 2.5, 5.0), (0.06, 0.2, 0.52, 0.18, 0.04)
_VOL_WIDTH, _RATE_WIDTH = 1.6, 2.0
_FARTHEST = 2.0  # in log growth: a few wild prices would rule the fit
_HALF_TRUSTED = 3.5  # deviations
_INDEPENDENT_SHARE = 0.1  # of the names' correlation: scenarios of a history or an upload have another


@dataclass(frozen=True)
class ScriptPlan(SheetPlan):
    """Today's and the horizon's are equal, and share a sheet. `close` stands for all of the holding."""

    holding: Holding = field(compare=False, kw_only=True)
    end: dt.date = field(kw_only=True)


def script_plans(holding: Holding, horizon_days: int) -> list[ScriptPlan]:
    if is_void(leg := holding.valuation_today.legs[0]):
        return []
    correlation = None if holding.correlation is None else holding.correlation.tolist()
    terms = holding.key, holding.shares, [float(value) for value in holding.state.values()]
    market = holding.market.model_dump_json(), correlation, holding.is_calibrated, horizon_days
    close = hashlib.blake2b(repr((terms, market)).encode(), digest_size=16).hexdigest()
    span = holding.position.symbols, leg.claim, leg.dynamics, leg.conditions, leg.conditions, (None, None)
    end = after(holding.today, horizon_days)
    return [
        ScriptPlan(*span, for_today, close=close, holding=holding, end=end) for for_today in (True, False)
    ]


def trust_in(plan: ScriptPlan, inputs: Array) -> Array:
    """Less for prices far out, which are few in any scenarios. Their large values would else rule the fit."""
    holding = plan.holding
    horizon, names = years(holding.today, plan.end), len(holding.spots)
    deviations = [[price_deviation(asset, horizon, holding.today)] for asset in holding.underlyings]
    scores = np.log(inputs[:names] / np.array(holding.spots)[:, None]) / deviations
    trust: Array = 1 / (1 + (np.mean(scores**2, 0) / _HALF_TRUSTED**2) ** 1.5)
    return trust


def drawn(
    plan: ScriptPlan, groups: int, size: int, key: int, widened: bool = True
) -> tuple[Valuation, Values]:
    """The valuation and the cash in `size` scenarios for each group in turn.

    A group has one vol for each name whose paths do not just scale with it.
    """
    holding, end, random = plan.holding, plan.end, np.random.default_rng(key)
    assets, count, days = holding.underlyings, groups * size, (end - holding.today).days
    correlation = holding.correlation_matrix
    root = np.linalg.cholesky(correlation + _INDEPENDENT_SHARE * (np.eye(len(assets)) - correlation))
    index = ScenarioIndex(holding.needs(end), holding.market, days)
    scenarios = Scenarios(index, np.zeros((index.size, count), np.float32))
    _move_rates(holding, scenarios, random)
    vol_shocks = root @ random.normal(size=(len(assets), count))
    for symbol, asset, shocks in zip(holding.position.symbols, assets, vol_shocks, strict=True):
        if asset.heston or asset.surface or asset.has_term_structure:
            shocks[:] = shocks[::size].repeat(size)
        if vol_of(symbol) in index:
            scenarios.of(vol_of(symbol))[:] = _moved_vol(
                holding, asset, end, (_VOL_WIDTH if widened else 1) * shocks
            )
    rhos = np.array([[_spot_vol_correlation(asset)] for asset in assets])
    widths = random.choice(_WIDTHS, count, p=_WIDTH_SHARES) if widened else 1.0
    logs, last = np.zeros((len(assets), count)), holding.today
    for day in sorted({*holding.position.watch(holding.today, end).dates, end}):
        apart = np.sqrt(1 - rhos**2) * (root @ random.normal(size=logs.shape))
        shocks = apart + rhos * vol_shocks * math.sqrt((day - last).days / days)
        logs += widths * shocks * [[price_deviation(asset, years(last, day), last)] for asset in assets]
        for symbol, asset, row in zip(holding.position.symbols, assets, logs, strict=True):
            kept = 1 - sum(asset.dividends_in(holding.today, day).values()) / asset.spot
            scenarios.of(price_of(symbol), day)[:] = row.clip(-_FARTHEST, _FARTHEST) + math.log(kept)
        last = day
    return holding.valuation_in(scenarios)


def _spot_vol_correlation(asset: Asset) -> float:
    if asset.heston:
        return asset.heston.rho
    return asset.spot_vol_correlation if asset.has_vol_risk else 0.0


def _moved_vol(holding: Holding, asset: Asset, end: dt.date, shocks: Array) -> Array:
    """Through the range that scenarios reach."""
    low, high = vol_range(asset, asset.pricing_vol, years(holding.today, end), holding.is_calibrated)
    shares = np.clip(0.5 + shocks / (2 * VOL_DEVIATIONS), 0, 1)
    if heston := asset.heston:  # its range is cut off at 0
        step = heston.sigma * math.sqrt(years(holding.today, end)) / 2
        return np.asarray(np.clip(min(asset.pricing_vol, high) + step * shocks, low, high))
    return np.asarray(low * (high / low) ** shares)


def _move_rates(holding: Holding, scenarios: Scenarios, random: np.random.Generator) -> None:
    """Each curve moves as a whole, since the claim sees only its rate to the last date."""
    market, end = holding.market, scenarios.index.end
    rates = [factor for factor in holding.random_factors(end) if factor.kind == "rate"]
    for currency in sorted({factor.name for factor in rates}):
        curve = [factor for factor in rates if factor.name == currency]
        deviation = max(map(market.scenario_vol, curve)) * math.sqrt(years(holding.today, end))
        move = _RATE_WIDTH * deviation * random.normal(size=len(scenarios))
        for factor in curve:
            scenarios.of(factor)[:] = market.level(factor) + move
