"""What a holding's value rests on, that its terms and its market do not say."""

import datetime as dt
from collections.abc import Iterator

from covarisk.core.errors import listed
from covarisk.market.market import Market
from covarisk.positions.holding import Holding
from covarisk.positions.past import StoredPast
from covarisk.positions.unsure_closes import rests_on_unsure_closes

_UNSEEN = "Hits and extremes are taken from the terms on days with no stored close: {}."
_SHUT = "A fixing or observation on a day when the exchange was shut takes the close before it: {}."
_UNSURE = (
    "Hits, extremes or fixings rest on closes that may be adjusted for dividends or splits. "
    "Bring prices with both Close and Adj Close, or state the past in the terms: {}."
)
_EXPIRING = "These expire at this close, so are worth their payoff and carry no risk: {}."
_IGNORED_SPLIT = "Taken as stated after a split that prices list, but no market declares: {}."
_ADJUSTED = "Adjusted for a split since they were booked: {}."
_AFTER_SPLIT = "Taken as already stated after today's split: {}."
_PAST_SURFACE = (
    "These end after the surface's last expiry, past which its at-the-money vol is carried on: {}."
)
_OWN_VOL = "These have a vol of their own, so are priced at that one vol and not on the smile: {}."


def assumptions_of(holding: Holding, past: StoredPast, market: Market) -> Iterator[tuple[str, str]]:
    """Each is a sentence with a gap for a list, and this holding's entry in it. `past` has been read."""
    position = holding.position
    if past.unseen:
        yield _UNSEEN, f"{holding.label} from {past.unseen[0]}"
    if past.shut:
        yield _SHUT, f"{holding.label} on {listed(map(str, sorted(set(past.shut))), 3)}"
    if rests_on_unsure_closes(position, past, market):
        yield _UNSURE, holding.label
    if position.has_claims and position.last_day == market.as_of:
        yield _EXPIRING, holding.label
    if ignored := past.closes.ignored_splits:
        for symbol, shares in zip(position.symbols, holding.shares, strict=True):
            if shares == 1 and holding.booked < ignored.get(symbol, dt.date.min):
                yield _IGNORED_SPLIT, f"{holding.label} on {ignored[symbol]}"
    if holding.shares.count(1) < len(holding.shares):
        yield _ADJUSTED, holding.label
    elif market.splits and holding.booked == holding.today and market.splits.keys() & position.symbols:
        yield _AFTER_SPLIT, holding.label
    if position.has_claims and position.last_day > market.as_of:
        yield from _of_smiles(holding)
    for assumption in position.assumptions(past, holding.at_close):
        yield _plain(assumption) + ": {}.", holding.label


def _of_smiles(holding: Holding) -> Iterator[tuple[str, str]]:
    position = holding.position
    for symbol, asset in zip(position.symbols, holding.underlyings, strict=True):
        if surface := asset.surface:
            for note in surface.smile(holding.today).notes:
                yield _plain(f"The surface of {symbol}: {note}. It prices") + " {}.", holding.label
            if position.last_day > surface.expiries[-1]:
                yield _PAST_SURFACE, holding.label
            if position.own_vol is not None and not position.is_vanilla:
                yield _OWN_VOL, holding.label


def _plain(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
