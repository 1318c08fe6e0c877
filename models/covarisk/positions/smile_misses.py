"""How far local volatility misses a shocked smile, whose arbitrage no paths can follow."""

import math
from collections.abc import Callable, Iterable

from covarisk.core.dates import after, years
from covarisk.core.errors import listed
from covarisk.dynamics.local_vol import LocalVol
from covarisk.market.factors import Levels, vol_of
from covarisk.market.shifts import Shift, levels_after
from covarisk.positions.holding import Holding

_NOTABLE = 0.002  # in vol: what a fit to a chain is held to
_TAIL_SHOCK = 2.0  # deviations of the vol, about as in the scenarios that set a CoVaR


def misses_in_scenarios(holdings: Iterable[Holding], horizon_days: int) -> list[str]:
    def levels(holding: Holding) -> Levels:
        size = _TAIL_SHOCK * math.sqrt(years(holding.today, after(holding.today, horizon_days)))
        pairs = zip(holding.position.symbols, holding.underlyings, strict=True)
        return {
            vol_of(symbol): asset.pricing_vol * math.exp(size * asset.vol_of_vol)
            for symbol, asset in pairs
            if asset.surface
        }

    return _warnings(holdings, horizon_days, levels, "Where vols rise by two deviations")


def misses_under(holdings: Iterable[Holding], shift: Shift) -> list[str]:
    def levels(holding: Holding) -> Levels:
        return levels_after(
            holding.market, {factor: shift[factor] for factor in holding.factors if factor in shift}
        )

    return _warnings(holdings, 0, levels, "Under this move")


def _warnings(
    holdings: Iterable[Holding], days: int, levels: Callable[[Holding], Levels], where: str
) -> list[str]:
    """Each surface is tried over the longest life that it serves."""
    local = [
        holding
        for holding in holdings
        if holding.has_local_vol and holding.units and holding.has_time_value_on(after(holding.today, days))
    ]
    local.sort(key=lambda holding: holding.position.last_day)
    longest = {
        symbol: (holding, name) for holding in local for name, symbol in enumerate(holding.position.symbols)
    }
    found = []
    for symbol, (holding, name) in sorted(longest.items(), key=lambda pair: pair[0]):
        at = holding.view(after(holding.today, days), levels(holding))
        dynamics, conditions = at.until(holding.position.last_day, name)
        if (
            isinstance(dynamics, LocalVol)
            and abs(miss := dynamics.worst_miss(float(conditions.total_vol))) > _NOTABLE
        ):
            found.append(f"{symbol} by up to {100 * miss:+.1f} vol points")
    if not found:
        return []
    return [
        f"{where}, the smile has arbitrage, so local volatility misses the Europeans of {listed(found)}. "
        "The stated errors of barriers, scripts and other exotics leave that out."
    ]
