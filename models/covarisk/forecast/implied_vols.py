"""How a calibrated market's implied volatilities move: as their histories did, or else as is typical."""

import datetime as dt
from typing import Any

import numpy as np

from covarisk.core.errors import InputError, listed
from covarisk.core.fields import HIGHEST_VOL
from covarisk.forecast.levels import largest_jump, latest
from covarisk.forecast.moments import FEWEST_RETURNS, SLOW_DECAY, pairwise, volatilities
from covarisk.market.history import PriceHistory

# Of Cboe's indices for the S&P 500, AAPL and AMZN, over ten days: docs/validation.md has the figures.
VOL_OF_VOL, VOL_DECAY_POWER, WITH_STOCK, WITH_INDEX = 1.0, 0.3, -0.3, -0.75
_INDICES = (  # their funds and futures too
    "SPX SPXW XSP GSPC SP500 SPY VOO IVV VTI ES MES NDX IXIC QQQ NQ MNQ RUT IWM RTY DJI DJX DIA YM OEX "
    "EFA EEM SX5E STOXX50E FESX DAX GDAXI FDAX UKX FTSE SMI SSMI CAC FCHI N225 NKY HSI"
)
_LIKE_AN_INDEX, _FEWEST_FOR_A_MARKET = 0.93, 8  # a correlation with the mean of so many other names


def add_implied(
    underlyings: dict[str, dict[str, Any]],
    past: PriceHistory,
    implied: PriceHistory,
    day: dt.date,
    notes: list[str],
) -> list[str]:
    """Returns the symbols that have a history."""
    shared = [symbol for symbol in implied.symbols if symbol in underlyings]
    if not shared:
        raise InputError(f"the implied volatilities are for {listed(implied.symbols)}, which have no prices")
    implied = implied.select(shared)
    levels = latest(implied, day, "implied vol", notes)
    for symbol, level, vol_of_vol in zip(shared, levels, volatilities(implied, SLOW_DECAY), strict=True):
        if vol_of_vol > HIGHEST_VOL:
            raise InputError(f"the implied vol of {largest_jump(implied.select([symbol]), vol_of_vol)}")
        terms = underlyings[symbol]
        terms |= {
            "real_vol": terms["vol"],
            "vol": level,
            "vol_of_vol": vol_of_vol,
            "vol_decay": VOL_DECAY_POWER,
        }
        prices, vols = past.select([symbol]), implied.select([symbol])
        of_prices, of_vols = (np.array(series.dates, "datetime64[D]") for series in (prices, vols))
        _, left, right = np.intersect1d(of_prices, of_vols, return_indices=True)
        both = np.hstack([prices.adjusted[left], vols.adjusted[right]])
        sample, counts = pairwise(np.diff(np.log(both), axis=0))
        if counts[0, 1] >= FEWEST_RETURNS:
            terms["spot_vol_correlation"] = round(float(sample[0, 1]), 6)
    notes.append(f"vol, vol_of_vol and spot_vol_correlation of {listed(shared)} come from implied vols.")
    return shared


def add_typical(market: dict[str, Any], past: PriceHistory, notes: list[str]) -> None:
    """For every underlying and exchange rate that has no history of implied vols."""
    typical, underlyings = {"vol_of_vol": VOL_OF_VOL, "vol_decay": VOL_DECAY_POWER}, market["underlyings"]
    rest = [symbol for symbol, terms in underlyings.items() if "vol_of_vol" not in terms]
    indices = _indices(past)
    for symbol in rest:
        of_others = 0.0 if underlyings[symbol].get("kind") == "future" else WITH_STOCK
        underlyings[symbol] |= typical | {
            "spot_vol_correlation": WITH_INDEX if symbol in indices else of_others
        }
    for terms in market.get("fx", {}).values():
        terms |= typical
    if rest or "fx" in market:
        notes.append(
            f"With no history of implied vols, those of {listed([*rest, *market.get('fx', ())])} move as is "
            f"typical: vol_of_vol {VOL_OF_VOL:g}, vol_decay {VOL_DECAY_POWER:g}, and a correlation with the "
            f"price of {WITH_STOCK:g} for a stock, {WITH_INDEX:g} for an index and otherwise 0."
        )


def is_known_index(symbol: str) -> bool:
    return symbol.strip("^.$/").partition("=")[0].upper() in _INDICES.split()


def _indices(past: PriceHistory) -> set[str]:
    symbols = past.symbols_of("closes")
    found = set(filter(is_known_index, symbols))
    if len(symbols) > _FEWEST_FOR_A_MARKET:
        moves = np.nan_to_num(past.select(symbols).log_returns())
        moves /= np.linalg.norm(moves, axis=0) + 1e-300
        total = moves.sum(1)
        products = total @ moves - 1  # with the others' sum
        likeness = products / np.sqrt(np.maximum(total @ total - 2 * products - 1, 1e-9))
        found |= {symbol for symbol, like in zip(symbols, likeness, strict=True) if like > _LIKE_AN_INDEX}
    return found
