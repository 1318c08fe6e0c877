"""A small market and books that train in a blink."""

import copy

TODAY, TOMORROW = "2027-01-04", "2027-01-05"

_MARKET = {
    "as_of": TODAY,
    "rate": 0.05,
    "underlyings": {"AAA": {"spot": 100.0, "vol": 0.2}, "BBB": {"spot": 50.0, "vol": 0.3}},
    "correlation": {"symbols": ["AAA", "BBB"], "matrix": [[1, 0.6], [0.6, 1]]},
}


def market(as_of=TODAY, **spots):
    result = copy.deepcopy(_MARKET) | {"as_of": as_of}
    for symbol, spot in spots.items():
        result["underlyings"][symbol]["spot"] = spot
    return result


def stock(symbol, quantity):
    return {"type": "stock", "underlying": symbol, "quantity": quantity}


def option(symbol, strike, quantity, **terms):
    defaults = {"type": "european", "option": "put", "expiry": "2027-07-02"}
    return defaults | {"underlying": symbol, "strike": strike, "quantity": quantity} | terms


def book(*positions):
    return {"positions": list(positions)}


BOOK_A = book(stock("AAA", 10), option("AAA", 95, -5))
BOOK_B = book(stock("BBB", 10), option("BBB", 48, -20))
PAIR = {"portfolio": "b", "given": "a"}
