"""One holding's Greeks, by finite differences of its full valuation."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from covarisk.analytics.direct.revaluation import REPLICATES, Valuer, is_smooth
from covarisk.claims.base import Leg
from covarisk.core.arrays import Array
from covarisk.market.factors import Factor, dividend_of, price_of
from covarisk.positions.holding import Holding

PERCENT, BASIS_POINT = 0.01, 1e-4  # the moves that Greeks are scaled to


class _Steps(NamedTuple):
    price: float  # in total vols
    least_price: float  # as a ratio, for a contract with next to no volatility
    vol: float  # as a ratio
    rate: float


# The rougher the valuation, the wider the steps: a lattice ripples from node to node, and paths are noisy.
_CLOSED_FORM = _Steps(0.01, 1e-5, 1e-3, 1e-4)
_LATTICE = _Steps(0.04, 1e-5, 0.02, 1e-3)
_SIMULATED = _Steps(0.15, 1e-3, 0.04, 2e-3)
_MOST_OF_FIRST_LOOK = 0.5  # deviations of the price by the contract's next date, where its value may jump
_LARGEST_PRICE_STEP = 0.05
_ROUNDING = 1e-14  # of the values that a difference is taken of: anything less is 0

# Five points, in steps, for errors of the fourth order. The most central come first.
_STENCILS = [tuple(range(first, first + 5)) for first in (-2, -1, -3, 0, -4)]
_CENTRAL = (-1, 0, 1)


class UnitGreeks(NamedTuple):
    """Replicates of one unit's Greeks."""

    factors: dict[Factor, Array]  # [delta, gamma and vega, replicates]
    theta: Array


def unit_greeks(valuer: Valuer, holding: Holding) -> UnitGreeks:
    today, legs = valuer.unit_values(holding, {})[:, 0], holding.valuation_today.legs
    steps = _SIMULATED if len(today) > 1 else _CLOSED_FORM if is_smooth(legs) else _LATTICE
    factors: dict[Factor, Array] = {}
    for factor in holding.factors:
        if factor.kind in ("dividend", "skew"):
            continue
        reported_under = price_of(factor.name) if factor.kind == "vol" else factor
        greeks = factors.setdefault(reported_under, np.zeros((3, REPLICATES)))
        if factor.kind == "vol":
            greeks[2] = _vega(valuer, holding, factor, steps.vol)
        elif factor.moves_by_ratio:
            step = min((_price_step(leg, steps) for leg in legs), default=PERCENT)
            greeks[:2] = _derivatives(valuer, holding, factor, *_clear_of_barriers(holding, step), PERCENT)
        else:
            greeks[:2] = _derivatives(valuer, holding, factor, _CENTRAL, steps.rate, BASIS_POINT)
    tomorrow = valuer.unit_values(_without_reinvestment(holding), {}, days=1)[:, 0]
    return UnitGreeks(factors, np.broadcast_to(tomorrow - today, REPLICATES))


def vol_priced_at(holding: Holding, factor: Factor) -> float:
    return holding.at_close.vol_today(holding.position.symbols.index(factor.name))


def _vega(valuer: Valuer, holding: Holding, factor: Factor, step: float) -> Array | float:
    """A shift moves volatilities by ratio, so one point is a different shift for each contract.

    A contract on a smile may feel all of its vols, and each of them is lifted by one point.
    """
    if not (vol := vol_priced_at(holding, factor)):
        return 0.0
    if holding.market.asset(factor.name).surface and holding.position.own_vol is None:
        lifted = (replace(holding, lifts={factor.name: side * step * vol}) for side in (1, -1))
        up, down = (valuer.unit_values(one, {})[:, 0] for one in lifted)
        return np.asarray((up - down) * PERCENT / (2 * step * vol))
    if not holding.market.level(factor):  # an own vol cannot keep a ratio to 0
        holding = replace(holding, market=holding.market.with_levels({factor: vol}))
    vega: Array = _derivatives(valuer, holding, factor, _CENTRAL, step, PERCENT / vol)[0]
    return vega


def _price_step(leg: Leg, steps: _Steps) -> float:
    total_vols = min(steps.price, _MOST_OF_FIRST_LOOK * math.sqrt(leg.claim.times[0]))
    step = total_vols * float(np.min(leg.conditions.total_vol))
    return min(max(step, steps.least_price), _LARGEST_PRICE_STEP)


def _clear_of_barriers(holding: Holding, step: float) -> tuple[tuple[int, ...], float]:
    """A stencil and a step under which no barrier is hit and no new extreme is set."""
    if not holding.position.has_claims or not holding.state:
        return _STENCILS[0], step
    for stencil in _STENCILS:
        path = holding.flat_path(holding.today, 1 + step * np.array(stencil), None)
        state, _ = holding.position.advance(holding.state, path)
        if not any(np.ptp(np.asarray(value, float)) for value in state.values()):
            return stencil, step
    return _clear_of_barriers(holding, step / 2)  # hemmed in on both sides


def _derivatives(
    valuer: Valuer, holding: Holding, factor: Factor, stencil: tuple[int, ...], step: float, unit: float
) -> Array:
    """[2, replicates]: the first derivative times `unit`, and the second times its square."""
    values = valuer.unit_values(holding, {factor: step * np.array(stencil)})
    differences = _weights(stencil) @ (values - values[:, [stencil.index(0)]]).T
    differences[np.abs(differences) < _ROUNDING * np.abs(values).max()] = 0
    scaled: Array = differences * (unit / step) ** np.array([[1], [2]])
    return scaled


@cache
def _weights(stencil: tuple[int, ...]) -> Array:
    """[2, points]: they give the first two derivatives, at 0, of the polynomial through the points."""
    weights: Array = np.linalg.inv(np.vander(stencil, increasing=True))[1:3] * [[1], [2]]
    return weights


def _without_reinvestment(holding: Holding) -> Holding:
    """A share's dividend comes out of its price. With the price held still, it would pass for a gain."""
    yields = [dividend_of(symbol) for symbol in holding.market.underlyings]
    unfelt = {factor: 0.0 for factor in yields if factor not in holding.factors}
    return replace(holding, market=holding.market.with_levels(unfelt)) if unfelt else holding
