"""The other places at which a fit is checked: later closes at the edge of the cover."""

from collections.abc import Sequence

from covarisk.core.dates import after
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.factors import Factor
from covarisk.market.market import Market
from covarisk.market.shifts import shifted
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.surfaces.settings import Cover

_INSIDE = 1 - 1e-6  # of the way to the edge, so that rounding leaves the corner covered


def far_corners(ledger: Ledger, cover: Cover, holdings: Sequence[Holding]) -> list[Ledger]:
    """Two opposite corners, so that every factor is checked at both ends of its cover."""
    places = sorted(place for holding in holdings for place in holding.places)
    ids, positions = ledger.portfolio.ids(), ledger.portfolio.positions
    named = tuple(positions[place].model_copy(update={"id": ids[place]}) for place in places)
    part = Portfolio.model_construct(positions=named).stamped(ledger.market.as_of)
    return [
        _at(ledger, part, _corner(ledger.market, holdings, cover, side), cover)
        for side in (-_INSIDE, _INSIDE)
    ]


def _at(ledger: Ledger, part: Portfolio, corner: Market, cover: Cover) -> Ledger:
    """These positions, after the market has stood at the corner on each day of the cover."""
    today = ledger.market.as_of
    markets = [corner.model_copy(update={"as_of": after(today, days)}) for days in range(1, cover.days + 1)]
    splits = {
        symbol: {day: ratio for day, ratio in by_day.items() if day <= today}
        for symbol, by_day in ledger.closes.splits.items()
    }
    closes = ledger.closes.model_copy(update={"splits": splits}).with_markets(markets)
    return Ledger(corner, part, closes)


def _corner(market: Market, holdings: Sequence[Holding], cover: Cover, side: float) -> Market:
    """Names take turns: one up and calm, the next down and wild."""
    live = (holding for holding in holdings if holding.position.last_day > market.as_of)
    factors = sorted({factor for holding in live for factor in holding.factors})
    names = sorted({factor.name for factor in factors if factor.kind != "rate"})
    sides = {name: -side if place % 2 else side for place, name in enumerate(names)}
    shift = {factor: _move(factor, market, cover, sides.get(factor.name, side)) for factor in factors}
    later = {"as_of": after(market.as_of, cover.days), "splits": None}
    return shifted(market, shift).model_copy(update=later)


def _move(factor: Factor, market: Market, cover: Cover, side: float) -> float:
    if factor.kind == "price":
        return side * cover.spot_move
    if factor.kind in ("spread", "skew"):  # no cover spans one
        return 0.0
    if factor.kind == "vol":
        return float(cover.vol_factor**-side - 1)
    move = (side if factor.kind == "rate" else -side) * cover.yield_reach  # opposed, they move the carry most
    level = market.level(factor)
    return max(move, -level) if level >= 0 else move  # sheets stop at zero, and a close below it is refitted
