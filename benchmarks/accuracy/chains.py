"""The chains' table of docs/performance.md: `python -m benchmarks.accuracy.chains --data FOLDER`.

FOLDER holds Cboe's downloads, named `*-chain-*.csv`, which are not in this project. The quotes are read here
apart from the library's reader, and every value comes from `covarisk.price`.
"""

import argparse
import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import covarisk
from benchmarks.common import timed
from covarisk.market.factors import vol_of
from covarisk.market.shifts import shifted
from covarisk.market.view import MarketView

DAYS = 7, 730
HALF_A_POINT = 0.005
VOL_SHOCKS = 0.3, 0.6
LOCAL_DAYS = 7, 30, 90, 180, 365, 730
LOCAL_STRIKES = -2.0, -1.0, 0.0, 1.0, 1.5  # in at-the-money total vols from the forward


def unit_values(market, positions, **settings):
    book = covarisk.Portfolio.parse({"positions": [one | {"quantity": 1} for one in positions]})
    prices = covarisk.price(market, book, seed=1, **settings).positions
    return np.array([(one.unit_value, one.standard_error) for one in prices]).T


def judged_quotes(path, view, symbol):
    """Out of the money, with a bid, and with a week to two years left."""
    table = pd.read_csv(path, skiprows=3)
    terms = {"expiry": pd.to_datetime(table["Expiration Date"]).dt.date, "strike": table["Strike"]}
    quotes = pd.concat(
        pd.DataFrame(terms | {"option": side, "bid": table["Bid" + suffix], "ask": table["Ask" + suffix]})
        for side, suffix in (("call", ""), ("put", ".1"))
    )
    quotes = quotes[quotes.expiry.map(lambda day: (day - view.date).days).between(*DAYS) & (quotes.bid > 0)]
    forwards = quotes.expiry.map({day: view.forward(symbol, day) for day in set(quotes.expiry)})
    return quotes[(quotes.option == "call") == (quotes.strike >= forwards)]


def vol_at(view, symbol, strike, expiry):
    life, smile = (expiry - view.date).days / 365, view.market.asset(symbol).surface.smile(view.date)
    return np.sqrt(smile.variance(np.log(strike / view.forward(symbol, expiry)), life) / life)


def repriced(quotes, view, symbol, exercise):
    """The shares inside their spread, and inside it or within half a vol point of the mid."""
    options = [
        {"type": exercise, "underlying": symbol} | terms
        for terms in quotes[["option", "strike", "expiry"]].to_dict("records")
    ]
    values, _ = unit_values(view.market, options)
    inside = (quotes.bid.to_numpy() <= values) & (values <= quotes.ask.to_numpy())
    outside = [one for one, is_inside in zip(options, inside, strict=True) if not is_inside]
    low, high = (
        unit_values(
            view.market,
            [one | {"vol": vol_at(view, symbol, one["strike"], one["expiry"]) + move} for one in outside],
        )[0]
        for move in (-HALF_A_POINT, HALF_A_POINT)
    )
    mids = ((quotes.bid + quotes.ask) / 2).to_numpy()[~inside]
    return inside.mean(), (inside.sum() + ((low <= mids) & (mids <= high)).sum()) / len(quotes)


def arbitrages(view, symbol):
    """Butterflies and calendar spreads with a price below 0, on and between the expiries."""
    expiries = view.market.asset(symbol).surface.expiries
    days = sorted(
        {*expiries, *(day - dt.timedelta(2) for day in expiries[3:]), expiries[-1] + dt.timedelta(365)}
    )
    moneyness, calls = np.exp(0.05 * np.sinh(np.linspace(-4.5, 3.5, 121))), []
    for day in days:
        forward, call = (
            view.forward(symbol, day),
            {"type": "european", "underlying": symbol, "option": "call"},
        )
        values, _ = unit_values(
            view.market, [call | {"expiry": day, "strike": x * forward} for x in moneyness]
        )
        calls.append(values / forward / view.discount(view.market.base, day))
    slopes, rounding = np.diff(calls) / np.diff(moneyness), 1e-7
    return int((np.diff(slopes) < -rounding).sum() + (np.diff(calls, axis=0) < -rounding).sum())


def local_vol_misses(view, symbol, paths):
    """In vol points, with their standard errors: scripts of Europeans go by simulated local-vol paths."""
    expiries, europeans, scripts, vegas = view.market.asset(symbol).surface.expiries, [], [], []
    for days in LOCAL_DAYS:
        expiry = min(expiries, key=lambda day: abs((day - view.date).days - days))
        forward, root = view.forward(symbol, expiry), np.sqrt((expiry - view.date).days / 365)
        for score in LOCAL_STRIKES:
            strike = float(forward * np.exp(score * root * vol_at(view, symbol, forward, expiry)))
            side, gain = ("call", f"S[0] - {strike}") if score >= 0 else ("put", f"{strike} - S[0]")
            europeans.append(
                {"type": "european", "underlying": symbol, "option": side, "strike": strike, "expiry": expiry}
            )
            event = {"dates": [expiry], "script": f"pay(max({gain}, 0))"}
            scripts.append({"type": "scripted", "underlyings": [symbol], "events": [event]})
            total_vol = root * vol_at(view, symbol, strike, expiry)
            density = norm.pdf(np.log(forward / strike) / total_vol + total_vol / 2)
            vegas.append(view.discount(view.market.base, expiry) * forward * density * root / 100)
    simulated, errors = unit_values(view.market, scripts, inner_paths=paths)
    return (simulated - unit_values(view.market, europeans)[0]) / vegas, errors / vegas


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--paths", type=int, help="For each local-vol price; by default the library's")
    parser.add_argument("--each", action="store_true", help="Print each local-vol miss, by expiry and strike")
    arguments = parser.parse_args()
    print(
        "| Chain | Quotes | Inside the spread | Or within half a point | Arbitrages | Local vol's worst miss "
        "| With vols 30% and 60% higher | Heston's error | Fit |\n|---|---|---|---|---|---|---|---|---|"
    )
    for path in sorted(arguments.data.glob("*-chain-*.csv")):
        (market, [report], _), seconds = timed(covarisk.fit_chains, covarisk.read_chains(path))
        market = covarisk.Market.parse(market.to_json())
        view, symbol = MarketView(market, market.as_of), report.symbol
        quotes = judged_quotes(path, view, symbol)
        inside, near = repriced(quotes, view, symbol, report.exercise)
        misses, errors = local_vol_misses(view, symbol, arguments.paths)
        worst = np.abs(misses).argmax()
        views = (MarketView(shifted(market, {vol_of(symbol): move}), market.as_of) for move in VOL_SHOCKS)
        shocked = [np.abs(local_vol_misses(one, symbol, arguments.paths)[0]).max() for one in views]
        print(
            f"| {symbol}, {market.as_of} | {len(quotes):,} | {inside:.1%} | {near:.1%} "
            f"| {arbitrages(view, symbol)} | {misses[worst]:+.2f} ± {errors[worst]:.2f} "
            f"| {shocked[0]:.1f} and {shocked[1]:.1f} "
            f"| {100 * covarisk.fit_heston(market, symbol).rms_error:.2f} | {seconds:.1f} s |"
        )
        if arguments.each:
            print(np.hstack([part.reshape(len(LOCAL_DAYS), -1) for part in (misses, errors)]).round(2))


if __name__ == "__main__":
    main()
