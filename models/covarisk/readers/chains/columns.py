"""The columns of a chain, whose rows hold one option each, or a call beside a put."""

import re
from typing import NamedTuple

from covarisk.readers.tables.headings import columns_of, meanings, words
from covarisk.readers.tables.table import Row

_OF_A_ROW = meanings(
    {
        "underlying": "underlying, underlying symbol, root, ticker, act symbol, symbol",
        "expiry": "expiry, expiration, expiration date, expiry date, exp date, exdate, maturity, exp",
        "strike": "strike, strike price, k",
        "side": "option, option type, call put, put call, right, cp, cp flag, side, type, kind",
        "as_of": "as of, quote date, date, data date, trade date",
        "spot": "spot, underlying price, underlying last, spot price, stock price, underlying close",
        "exercise": "exercise, exercise style, style, type",
        "currency": "currency, ccy",
    }
)
_OF_AN_OPTION = meanings(
    {
        "contract": "contract symbol, option symbol, contract, contract name, symbol, calls, puts",
        "bid": "bid, bid price, best bid",
        "ask": "ask, ask price, offer, best offer, best ask",
        "price": "mid, mid price, mark, price, premium, settle, settlement, close",
        "last": "last, last price, last sale",
        "traded": "last trade date, last trade",
    }
)
_BLOCKS = {"calls": 1, "puts": -1}  # Cboe's headings of the options' symbols
_SIDED = re.compile(r"(calls?|puts?|c|p)?(.*?)(calls?|puts?)?1?")  # pandas writes a second Bid as Bid.1


class Columns(NamedTuple):
    header: Row
    shared: dict[str, int]
    options: dict[int, dict[str, int]]  # by sign, or under 0 if a cell gives the side


def columns_under(header: Row) -> Columns | None:
    """None if the row heads no chain."""
    shared, single = columns_of(header.cells, _OF_A_ROW), columns_of(header.cells, _OF_AN_OPTION)
    options = _side_by_side(header)
    if not all(map(_has_quotes, options.values())):
        options = {0: single}
    if not all(
        _has_quotes(columns) and ("strike" in shared or "contract" in columns) for columns in options.values()
    ):
        return None
    if types := [place for place, name in enumerate(header.cells) if words(name) == "type"]:
        shared.setdefault("side", types[0])
        if shared["side"] == shared["exercise"]:
            del shared["exercise"]
    return Columns(header, shared, options)


def _has_quotes(columns: dict[str, int]) -> bool:
    return {"bid", "ask"} <= columns.keys() or not columns.keys().isdisjoint(("price", "last"))


def _side_by_side(header: Row) -> dict[int, dict[str, int]]:
    """A heading may name its side. Of two that do not, the call's is first, unless Puts precedes Calls."""
    sides: dict[int, dict[str, int]] = {1: {}, -1: {}}
    names = [words(cell) for cell in header.cells]
    first = next((_BLOCKS[name] for name in names if name in _BLOCKS), 1)
    for place, name in enumerate(names):
        sign = _BLOCKS.get(name)
        if name not in _OF_AN_OPTION and (parts := _SIDED.fullmatch(name)):
            name, side = parts[2], parts[1] or parts[3]
            sign = (1 if side[0] == "c" else -1) if side else None
        if name in _OF_AN_OPTION:
            sides[sign or (-first if name in names[:place] else first)].setdefault(
                _OF_AN_OPTION[name][0], place
            )
    return sides
