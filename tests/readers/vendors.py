"""Vendors' price files, made from known closes."""

import numpy as np
import pandas as pd

from covarisk import Closes, Market, Portfolio
from tests.readers.files import text_file

DAYS = pd.bdate_range("2026-09-01", "2027-01-08")
DATES = [day.date() for day in DAYS]
EX_DATES, SPLIT_AT = {30: 2.4, 75: 0.6}, 60  # by place; a dividend is for one of today's shares


def walk(seed, start=100.0, count=None):
    return (start * np.exp(np.random.default_rng(seed).normal(0, 0.008, count or len(DAYS)).cumsum())).round(
        2
    )


def as_file(frame, name="ACME.csv", **options):
    return text_file(frame.to_csv(**{"index_label": "Date"} | options), name)


def vendor(ratio=4.0, seed=1):
    """Quotes with two dividends and a split, and the columns that Yahoo makes of them."""
    shares = np.where(np.arange(len(DAYS)) < SPLIT_AT, ratio, 1.0)
    quoted = (walk(seed) * shares).round(2)
    paid, factors, splits = np.zeros(len(DAYS)), np.ones(len(DAYS)), np.zeros(len(DAYS))
    for at, amount in EX_DATES.items():
        paid[at] = amount * shares[at]
        factors[:at] *= 1 - paid[at] / quoted[at - 1]
    splits[SPLIT_AT] = ratio if ratio != 1 else 0
    columns = {
        "quoted": quoted,
        "split": (quoted / shares).astype(np.float32).astype(float),
        "adjusted": (quoted / shares * factors).astype(np.float32).astype(float),
        "paid": paid,
        "dividends": paid / shares,
        "splits": splits,
    }
    return pd.DataFrame(columns, DAYS)


def export(frame, **headings):
    return as_file(pd.DataFrame({name.replace("_", " "): frame[column] for name, column in headings.items()}))


def market_of(frame, at=-1, **more):
    spot = {"spot": frame.quoted.iloc[at], "vol": 0.25}
    return Market.parse({"as_of": DATES[at], "rate": 0.03, "underlyings": {"ACME": spot}} | more)


def contract(kind, **terms):
    usual = {
        "underlying": "ACME",
        "quantity": 100,
        "option": "call",
        "expiry": "2027-06-18",
        "booked": DATES[0],
    }
    return Portfolio.parse({"positions": [{"type": kind} | usual | terms]})


def as_quoted(frame):
    splits = {day: ratio for day, ratio in zip(DATES, frame.splits, strict=True) if ratio}
    return Closes(prices={"ACME": dict(zip(DATES, frame.quoted, strict=True))}, splits={"ACME": splits})


def is_warned(answer):
    return any("may be adjusted" in warning for warning in answer.warnings)


EXPORTS = {
    "yfinance": {"Close": "adjusted", "Dividends": "dividends", "Stock_Splits": "splits"},
    "not adjusted": {
        "Close": "split",
        "Adj_Close": "adjusted",
        "Dividends": "dividends",
        "Stock_Splits": "splits",
    },
    "Tiingo": {"close": "quoted", "adjClose": "adjusted", "divCash": "paid", "splitFactor": "splits"},
    "raw": {"close": "quoted", "dividend_amount": "paid", "split_coefficient": "splits"},
    "called adjusted": {"Adj_Close": "adjusted", "Dividend": "dividends", "Split": "splits"},
}
