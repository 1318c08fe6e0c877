"""Invented option chains, priced without the library, and written as their sources write them."""

import datetime as dt

import numpy as np
import pandas as pd
from scipy.stats import norm

from covarisk.readers.tables.source import Source

TODAY = dt.date(2027, 1, 8)  # a Friday
SPOT, RATE, YIELD = 200.0, 0.05, 0.015


def ssvi(life, k):
    """Gatheral and Jacquier's vols, which have no arbitrage with these parameters."""
    level, rho = 0.04 * life, -0.7
    x = k / np.sqrt(level * (1 + level))
    return np.sqrt(level / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / life)


def quotes(days=(28, 91, 364), rate=lambda life: RATE, cash=None):
    """Europeans at the `value` of Black's formula, with spreads around it. `cash` has dividends by day."""
    rows = []
    for day in days:
        life = day / 365
        net = SPOT - sum(
            paid * np.exp(-rate(ex / 365) * ex / 365) for ex, paid in (cash or {}).items() if ex <= day
        )
        forward, discount = (
            net * np.exp((rate(life) - (0 if cash else YIELD)) * life),
            np.exp(-rate(life) * life),
        )
        for strike in np.unique(np.round(SPOT * np.exp(0.2 * np.sqrt(life) * np.linspace(-2.5, 1.5, 15)))):
            vol = ssvi(life, np.log(strike / forward))
            d1 = np.log(forward / strike) / (vol * np.sqrt(life)) + vol * np.sqrt(life) / 2
            call = discount * (forward * norm.cdf(d1) - strike * norm.cdf(d1 - vol * np.sqrt(life)))
            for option, value in ("call", call), ("put", call - discount * (forward - strike)):
                rows.append((TODAY + dt.timedelta(day), strike, option, value, vol, forward))
    return spread(pd.DataFrame(rows, columns=["expiry", "strike", "option", "value", "vol", "forward"]))


def spread(table):
    half = 0.01 + 0.005 * table.value
    return table.assign(bid=(table.value - half).clip(0).round(2), ask=(table.value + half).round(2))


def plain(table, **columns):
    stated = {"symbol": "XYZ", "date": TODAY} | columns
    table = table[["expiry", "strike", "option", "bid", "ask"]].assign(**stated).dropna(axis=1, how="all")
    return Source("plain.csv", table.to_csv(index=False).encode())


def contracts(table, root):
    return [
        f"{root}{row.expiry:%y%m%d}{row.option[0].upper()}{round(1000 * row.strike):08}"
        for row in table.itertuples()
    ]


def cboe(tables, time="January 8, 2027 at 4:31 PM EST", last=SPOT):
    """`tables` are by root."""
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    lines = [
        f"\nSome Name,Last: {last},Change:  1.25",
        f'"Date: {time}",Bid: 199.9,Ask: 200.1,Size: 1*1,"Volume: 1,000"',
        f"Expiration Date,Calls,{side},Strike,Puts,{side}",
    ]
    for root, table in tables.items():
        for (expiry, strike), pair in table.assign(name=contracts(table, root)).groupby(["expiry", "strike"]):
            call, put = (f"{row.name},0,0,{row.bid},{row.ask},0,0,0,0,0" for row in pair.itertuples())
            lines.append(f"{expiry:%a %b %d %Y},{call},{strike:.2f},{put}")
    return Source("quotedata.csv", "\n".join(lines).encode())


def yfinance(table, root="XYZ"):
    """A file for each expiry and side, with pandas' index."""
    files = []
    for (expiry, option), part in table.groupby(["expiry", "option"]):
        saved = {"contractSymbol": contracts(part, root), "lastTradeDate": f"{TODAY} 20:59:01+00:00"}
        saved |= {"strike": part.strike, "lastPrice": 1.0, "bid": part.bid, "ask": part.ask, "change": 0.0}
        saved |= {"percentChange": 0.0, "volume": None, "openInterest": 5, "impliedVolatility": 0.3}
        saved |= {"inTheMoney": False, "contractSize": "REGULAR", "currency": "USD"}
        files.append(Source(f"{option}s {expiry}.csv", pd.DataFrame(saved).to_csv().encode()))
    return files
