"""An invented firm of three desks, over a few closes."""

import datetime as dt
from typing import Any

import numpy as np
from scipy.special import ndtr

from covarisk import Market, Portfolio
from covarisk.core.dates import after, years
from covarisk.market.view import MarketView

GROUP, INDEX = "demo-firm", "INDEX"
DESKS = EQUITIES, OPTIONS, RATES = "demo-equities", "demo-options", "demo-rates"
LIMITS: dict[str, dict[str, Any]] = {
    "firm-var": {"measure": "var", "portfolio": GROUP, "amount": 900_000},
    "options-given-index": {
        "measure": "covar",
        "portfolio": OPTIONS,
        "given": f"long:{INDEX}",
        "amount": 320_000,
    },
    "rates-es": {"measure": "es", "portfolio": RATES, "amount": 400_000},
}
_RATE = 0.04
# For each close: the prices' common growth since the first, the vols' ratio, and the rates' rise.
_MOVES = (1.0, 1.0, 0.0), (1.006, 0.98, 0.0003), (0.998, 1.02, 0.0001), (0.976, 1.18, -0.0006)
CLOSES = len(_MOVES)
_ASSETS = {
    INDEX: (5000, 0.17, 1.0),
    "ACME": (180, 0.28, 1.2),
    "BANK": (62, 0.31, 1.4),
    "AUTO": (95, 0.26, 0.8),
}
_LOADINGS = {INDEX: 0.98, "ACME": 0.7, "BANK": 0.75, "AUTO": 0.6, "fx:EUR": 0.15, "spread:BBB": -0.5}
_CHAIN_DAYS = 63, 126, 252  # to its expiries, from the first close


def market(day: dt.date, step: int) -> Market:
    growth, vols, rise = _MOVES[step]
    underlyings: dict[str, dict[str, Any]] = {
        symbol: {"spot": round(spot * growth**beta, 2), "vol": round(vol * vols, 4), "vol_of_vol": 0.8}
        for symbol, (spot, vol, beta) in _ASSETS.items()
    }
    underlyings["AUTO"]["currency"] = "EUR"
    loadings = np.array([*((one, 0) for one in _LOADINGS.values()), (0.2, 0.85), (0.25, 0.9), (0.1, 0.5)])
    matrix = loadings @ loadings.T
    np.fill_diagonal(matrix, 1)
    curve = {"tenors": [2, 10], "rates": [_RATE + rise, _RATE + 0.003 + rise], "vols": [0.01, 0.009]}
    return Market.parse(
        {
            "as_of": day,
            "currency": "USD",
            "rate": _RATE,
            "underlyings": underlyings,
            "fx": {"EUR": {"spot": round(1.08 * growth**0.1, 4), "vol": 0.08}},
            "curves": {"USD": curve, "EUR": {"tenors": [1], "rates": [0.025], "vols": [0.007]}},
            "spreads": {"BBB": {"level": round(0.014 * vols**0.3, 5), "vol": 0.004}},
            "correlation": {
                "symbols": [*_LOADINGS, "rate:USD:2", "rate:USD:10", "rate:EUR:1"],
                "matrix": matrix.round(4).tolist(),
            },
        }
    )


def chain(close: Market, first: dt.date) -> str:
    """The index's options as a table, from a smile of Gatheral and Jacquier's form."""
    index, rows = close.asset(INDEX), ["symbol,date,spot,expiry,strike,option,bid,ask"]
    for expiry in (after(first, days) for days in _CHAIN_DAYS):
        life = years(close.as_of, expiry)
        discount, level = (
            float(MarketView(close, close.as_of).discount("USD", expiry)),
            index.pricing_vol**2 * life,
        )
        forward, strikes = index.spot / discount, np.arange(4000, 5801, 100)
        log_strikes = np.log(strikes / forward)
        x, rho = log_strikes / np.sqrt(level * (1 + level)), -0.7
        total_vols = np.sqrt(level / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)))
        scores = total_vols / 2 - log_strikes / total_vols
        calls = discount * (forward * ndtr(scores) - strikes * ndtr(scores - total_vols))
        for option, values in ("call", calls), ("put", calls - discount * (forward - strikes)):
            for strike, value in zip(strikes, values, strict=True):
                half = 0.3 + 0.01 * value
                quote = f"{max(value - half, 0):.2f},{value + half:.2f}"
                rows.append(f"{INDEX},{close.as_of},{index.spot},{expiry},{strike},{option},{quote}")
    return "\n".join(rows)


def books(first: dt.date, step: int) -> dict[str, Portfolio]:
    """The options desk sells more puts each day."""
    near, middle, far = (after(first, days) for days in _CHAIN_DAYS)

    def option(
        kind: str, symbol: str, side: str, strike: float, expiry: dt.date, lots: int
    ) -> dict[str, Any]:
        terms = {"type": kind, "underlying": symbol, "option": side, "strike": strike, "expiry": expiry}
        return terms | {"quantity": lots, "multiplier": 100}

    def bond(coupon: float, life: int, face: float) -> dict[str, Any]:
        return {
            "type": "bond",
            "coupon": coupon,
            "maturity": dt.date(first.year + life, 6, 15),
            "quantity": face,
        }

    shares = {"ACME": 20_000, "BANK": 35_000, "AUTO": 15_000}
    positions = {
        EQUITIES: [
            *({"type": "stock", "underlying": symbol, "quantity": count} for symbol, count in shares.items()),
            {"type": "future", "underlying": INDEX, "expiry": near, "quantity": -12, "multiplier": 50},
            {"type": "fx_forward", "currency": "EUR", "strike": 1.08, "expiry": middle, "quantity": -1e6},
        ],
        OPTIONS: [
            option("european", INDEX, "put", 4700, middle, -16 - 2 * step),
            option("european", INDEX, "call", 5300, near, 10),
            option("american", "ACME", "call", 190, middle, -60),
            option("american", "BANK", "put", 60, far, -120),
            option("barrier", "ACME", "put", 175, far, 80) | {"barrier": 140, "barrier_type": "down-and-in"},
        ],
        RATES: [
            bond(0.0425, 9, 8e6),
            bond(0.055, 6, 5e6) | {"credit": "BBB"},
            {
                "type": "swap",
                "fixed_rate": 0.042,
                "start": first,
                "maturity": dt.date(first.year + 7, 6, 15),
                "quantity": -4e6,
            },
        ],
    }
    return {name: Portfolio.parse({"positions": held}) for name, held in positions.items()}
