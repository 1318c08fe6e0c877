"""Shifts: moves of risk factors, as data. What-if, stress tests, Greeks and validation all use them."""

from collections.abc import Iterable, Mapping
from typing import Annotated, TypeAlias

from pydantic import Field

from covarisk.core.arrays import Values
from covarisk.core.errors import InputError, listed
from covarisk.core.fields import Frozen, Number, Symbol, decimal_between
from covarisk.market.factors import Factor, Levels, price_of, skew_of, vol_of
from covarisk.market.market import Market

# Each factor's move, by ratio or by difference as the factor says: a number, or one for each scenario.
Shift: TypeAlias = Mapping[Factor, Values]

THE_REST = "*"
LARGEST_RATE_MOVE = 0.2  # a larger one was typed in percent or basis points

_Ratios = dict[Symbol, Annotated[Number, decimal_between(-0.99, 4)]]
_Differences = dict[Symbol, Annotated[Number, decimal_between(-LARGEST_RATE_MOVE, LARGEST_RATE_MOVE)]]


def levels_after(market: Market, shift: Shift) -> Levels:
    return {factor: factor.moved(market.level(factor), move) for factor, move in shift.items()}


def shifted(market: Market, shift: Shift) -> Market:
    """The same close with other numbers. Each move must be a single number."""
    return market.with_levels(levels_after(market, shift)) if shift else market


class Shocks(Frozen):
    """A shift as users write it: each move goes with a name that picks the factors."""

    propagate: bool = Field(
        False, description="Factors that are not named take their expected move, given those that are"
    )
    spot_shocks: _Ratios = Field(
        default_factory=dict,
        description='Relative moves by symbol, such as fx:EUR; "*" is the other underlyings',
    )
    vol_shocks: _Ratios = Field(
        default_factory=dict, description="The same for volatilities: 0.5 is half as much again"
    )
    skew_shocks: dict[Symbol, Annotated[Number, decimal_between(-1, 2)]] = Field(
        default_factory=dict,
        description="For surfaces: 0.5 makes the smile half as steep again, and -1 flattens it",
    )
    rate_shocks: _Differences = Field(
        default_factory=dict,
        description='Added to a currency\'s rates, or with "EUR:10" to one tenor: 0.01 is 100 basis points',
    )
    spread_shocks: _Differences = Field(default_factory=dict, description="Added to credit spreads, by name")

    def shift(self, market: Market) -> Shift:
        """Raises `InputError` for a name that picks nothing."""
        prices, vols = (
            _picked(moves, market.underlyings, market.spots(), "symbol", market)
            for moves in (self.spot_shocks, self.vol_shocks)
        )
        smiled = (
            [symbol for symbol in market.spots() if market.asset(symbol).surface] if self.skew_shocks else []
        )
        rest = [symbol for symbol in smiled if symbol in market.underlyings]
        skews = _picked(self.skew_shocks, rest, smiled, "surface for", market)
        if self.skew_shocks and not skews:
            raise InputError(
                f"no underlying in the market of {market.as_of} has a surface, for skew_shocks to move"
            )
        known_spreads = market.spreads or {}
        spreads = _picked(
            _bare(self.spread_shocks, "spread:"), known_spreads, known_spreads, "credit spread", market
        )
        return (
            {price_of(symbol): move for symbol, move in prices.items()}
            | {vol_of(symbol): move for symbol, move in vols.items()}
            | {skew_of(symbol): move for symbol, move in skews.items()}
            | _rate_moves(_bare(self.rate_shocks, "rate:"), market)
            | {Factor("spread", name): move for name, move in spreads.items()}
        )


def _bare(moves: Mapping[str, float], prefix: str) -> dict[str, float]:
    """Answers spell a factor as rate:USD:10, so a shock may too."""
    bare = {name.removeprefix(prefix): move for name, move in moves.items()}
    if len(bare) < len(moves):
        raise InputError(f"a shock is named twice, with and without {prefix}")
    return bare


def _picked(
    moves: Mapping[str, float], rest: Iterable[str], known: Iterable[str], what: str, market: Market
) -> dict[str, float]:
    if unknown := sorted(moves.keys() - {THE_REST, *known}):
        hint = f"; it has {listed(names)}" if (names := sorted(filter(None, known))) else ""
        raise InputError(f"the market of {market.as_of} has no {what} {listed(unknown)} to shock{hint}")
    picked = dict.fromkeys(rest, moves[THE_REST]) if THE_REST in moves else {}
    return picked | {name: move for name, move in moves.items() if name != THE_REST}


def _rate_moves(moves: Mapping[str, float], market: Market) -> dict[Factor, float]:
    """A tenor's move comes on top of its currency's."""
    currencies = {market.base, *(market.fx or ()), *(market.curves or ())}
    whole = {name: move for name, move in moves.items() if ":" not in name}
    if not market.currency and len(strangers := whole.keys() - currencies - {THE_REST}) == 1:
        whole[market.base] = whole.pop(*strangers)  # a base with no name answers to any one name
    shift = {
        factor: move
        for currency, move in _picked(whole, currencies, currencies, "currency", market).items()
        for factor in market.rate_factors(currency)
    }
    for name in sorted(name for name in moves if ":" in name):
        if not (factor := market.factor_named(f"rate:{name}")):
            curve = (market.curves or {}).get(name.partition(":")[0])
            has = f"the tenors {', '.join(f'{tenor:g}' for tenor in curve.tenors)}" if curve else "no curve"
            raise InputError(f"rate_shocks names {name}, but the market has {has} for that currency")
        shift[factor] = shift.get(factor, 0.0) + moves[name]
    return shift
