"""Whether a file's currencies, exchange rates and prices agree with a market's."""

import math

from covarisk.core.dates import years
from covarisk.core.errors import InputError, listed
from covarisk.instruments.linear.cash import Cash
from covarisk.market.market import Market
from covarisk.positions.currencies import base_of, currency_of
from covarisk.readers.positions.position_file import PositionFile

# Gaps in the log of an exchange rate: between fixings of one day, and past any day's move.
_FIXING_GAP, _WRONG_RATE = 0.03, 0.1
_YEARS_MOVE = 0.3  # three deviations of a major rate, which widens both for a file of another date
# Ratios of a mark to the spot: worth a look on the same day, on any day, and beyond any price's move.
_FAR_ON_THE_DAY, _FAR_ON_ANY_DAY, _ANOTHER_UNIT = 1.02, 1.5, 50
_FAR_STRIKE = 20


def check_prices(position_file: PositionFile, market: Market, *, marks: bool) -> list[str]:
    """Raises if a mark is in another unit than the market's spot, unless `marks` are not to be used."""
    spots, far = market.spots(), []
    most = _FAR_ON_THE_DAY if position_file.is_of_close(market) else _FAR_ON_ANY_DAY
    for symbol, mark in position_file.spots.items():
        ratio = max(mark / spots[symbol], spots[symbol] / mark) if symbol in spots else 1
        if ratio > _ANOTHER_UNIT and marks:
            shown = f"{mark:.2f}" if mark >= 1 else f"{mark:g}"
            raise InputError(
                f"{symbol} is marked at {shown}, but the market's spot is {spots[symbol]:g}: they are in "
                "different units or currencies, as pounds and pence are. Give both in the same one"
            )
        if ratio > most:
            far.append(f"{symbol} ({mark:g} against {spots[symbol]:g})")
    strikes, expiring = [], []
    for place, position in enumerate(position_file.portfolio.positions):
        spot = spots.get(position.symbols[0]) if len(position.symbols) == 1 else None
        strike = getattr(position, "strike", None) if position.last_day >= market.as_of else None
        if spot and strike and not 1 / _FAR_STRIKE < strike / spot < _FAR_STRIKE:
            strikes.append(f"{position.summary()} (spot {spot:g})")
        if position.has_claims and position.last_day == market.as_of and place in position_file.marks:
            expiring.append(f"{position.summary()} (marked at {position_file.marks[place]:g})")
    findings = {
        "The file's prices are far from the market's spots, so check both dates and units": far,
        "These strikes are far from the market's spots, so check their units": strikes,
        "Though they have a mark, these options expire at this close, and so carry no risk": expiring,
    }
    return [f"{finding}: {listed(names)}." for finding, names in findings.items() if names]


def check_currencies(position_file: PositionFile, market: Market) -> None:
    """Raises if a position's currency has no rate, or is not its underlying's."""
    book = position_file.portfolio
    base = base_of(book.positions, market)
    for place, position in enumerate(book.positions):
        if position.last_day < market.as_of:
            continue
        try:
            if position.type == "fx_forward" and position.currency not in (market.fx or ()):
                raise InputError(f"the market of {market.as_of} has no exchange rate for {position.currency}")
            if (
                position.type == "fx_forward"
                and position_file.strikes_in not in (None, base or None)
                and base
            ):
                raise InputError(
                    f"it is struck in {position_file.strikes_in}, but the market's base is {base}; "
                    "state it as two rows of cash, each with its date"
                )
            if all(map(market.has_asset, position.symbols)):
                currency_of(position, market)
            else:  # as if it were cash, since a later market may bring the symbol
                currency_of(Cash(quantity=1, currency=position.stated_currency), market)
        except InputError as error:
            raise InputError(f"{book.label(place)}: {error}") from None


def check_rates(position_file: PositionFile, market: Market) -> list[str]:
    """Raises if a rate of the market is upside down or far from the broker's. Notes smaller gaps."""
    spots = {currency: rate.spot for currency, rate in (market.fx or {}).items()} | {market.base: 1.0}
    drift = _YEARS_MOVE * math.sqrt(abs(years(position_file.as_of or market.as_of, market.as_of)))
    notes = []
    for (currency, quoted_in), brokers in position_file.rates.items():
        unit = quoted_in or market.base
        if currency == unit or currency not in spots or (unit not in spots and market.currency):
            continue
        ours = spots[currency] / spots.get(unit, 1.0)
        gap, gap_if_inverted = abs(math.log(ours / brokers)), abs(math.log(ours * brokers))
        both = (
            f"1 {currency} is {ours:.6g} {unit or 'in the base'} in the market, but {brokers:.6g} in the file"
        )
        if gap > _FIXING_GAP + drift and gap_if_inverted < gap / 3:
            raise InputError(
                f"{both}: one of them is upside down. A spot in fx is one unit's price in the base currency"
            )
        if gap > _WRONG_RATE + drift and quoted_in:  # an account of unknown base may well have another
            raise InputError(f"{both}; check the market's fx, its base currency and both dates")
        if gap > _FIXING_GAP:
            notes.append(both)
    return (
        [f"Exchange rates differ, so check both dates and base currencies: {listed(notes)}."] if notes else []
    )
