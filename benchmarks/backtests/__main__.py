"""The tables of docs/validation.md: `python -m benchmarks.backtests DATA [PART ...]`.

DATA is a folder of real market data, which docs/validation.md lists and which is not in this project.
Finished backtests are kept in build/benchmarks while the library is unchanged.
"""

import argparse
import datetime as dt
import pickle
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.backtests import books
from benchmarks.common import RESULTS, ROOT, version_of
from covarisk.backtest.rolling import BacktestSettings, Forecasts, backtests
from covarisk.backtest.scores import WHOLE, pinball, scores

MODELS = "gaussian", "student_t", "historical", "filtered"
CHOSEN_UNTIL = dt.date(2013, 1, 1)  # the filter's numbers were chosen on earlier days
SPANS = {
    "All": (dt.date.min, dt.date.max),
    "Before 2013": (dt.date.min, CHOSEN_UNTIL),
    "Since": (CHOSEN_UNTIL, dt.date.max),
}
PASS = 0.05
REFIT_DAYS, FITTED_DAYS = 250, 2500


def results_of(name, case, **settings):
    sources = sorted([*ROOT.glob("models/**/*.py"), books.__file__], key=str)
    path = RESULTS / f"forecast-{name}-{version_of(*sources)}.pickle"
    if not path.exists():
        history, portfolios, pairs, terms, implied = case()
        chosen = BacktestSettings.parse({"start": "2005-01-01", "models": MODELS} | terms | settings)
        RESULTS.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(backtests(history, portfolios, pairs, chosen, implied)))
    return pickle.loads(path.read_bytes())


def within(result, span):
    kept = np.array([span[0] <= day < span[1] for day in result.dates])
    forecasts = {
        name: Forecasts(*(part[..., kept] for part in vars(own).values()))
        for name, own in result.forecasts.items()
    }
    dates = [day for day, is_kept in zip(result.dates, kept, strict=True) if is_kept]
    return replace(result, dates=dates, losses=result.losses[:, kept], forecasts=forecasts)


def tests_of(results, span, test):
    """For each model, each result's score: of its first book, or of its pair."""
    found = [score for result in results for score in scores(within(result, span), "BA")]
    kept = [one for one in found if (one.period, one.test) == (WHOLE, test) and one.book != "A"]
    return {model: [one for one in kept if one.model == model] for model in MODELS}


def rate(found):
    return f"{np.mean([one.breaches / one.days for one in found]):.2%}"


def show(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def many_books(title, results, singles, by_kind=True):
    """The first `singles` results each have another first book."""
    print(f"\n{title}: {len(results[0].dates)} periods to {results[0].dates[-1]}")
    for name, span in SPANS.items():
        var, joint = tests_of(results[:singles], span, "var"), tests_of(results, span, "joint")
        for model, found in var.items():
            ratios = np.array(
                [one.pinball / plain.pinball for one, plain in zip(found, var["gaussian"], strict=True)]
            )
            parts = (
                [slice(first, first + books.EACH) for first in range(0, singles, books.EACH)]
                if by_kind
                else [slice(None)]
            )
            show(
                name,
                f"`{model}`",
                ", ".join(rate(found[part]) for part in parts),
                sum(one.kupiec_p > PASS for one in found),
                sum(one.independence_p > PASS for one in found),
                ", ".join(f"{ratios[part].mean():.3f}" for part in parts),
                f"{np.mean([one.es_ratio for one in found if one.es_ratio]):.2f}",
                rate(joint[model]),
            )


def one_book(title, result):
    for name, span in SPANS.items():
        found = [own for [own] in tests_of([result], span, "var").values()]
        cells = (f"{rate([one])} ({one.kupiec_p:.2f}, {one.independence_p:.2f})" for one in found)
        show(
            f"{title}, from {result.dates[0].year}" if name == "All" else name,
            *cells,
            f"{found[-1].es_ratio or 0:.2f}",
        )


def garch_var(returns, first, level):
    """From day `first` on, by the `arch` package, refitted each year: with each law of its residuals."""
    from arch import arch_model

    found = {}
    for law in "normal", "skewt":
        model, quantiles = arch_model(100 * returns, p=1, o=1, q=1, dist=law), ([], [])
        for start in range(first, len(returns), REFIT_DAYS):
            fit = model.fit(first_obs=max(start - FITTED_DAYS, 0), last_obs=start, disp="off")
            deviations = np.sqrt(fit.forecast(start=start - 1, reindex=False).variance.to_numpy()[:-1, 0])
            fitted = model.distribution.ppf(1 - level, fit.params.to_numpy()[5:] if law == "skewt" else None)
            for into, quantile in zip(
                quantiles, (fitted, np.nanquantile(fit.std_resid, 1 - level)), strict=True
            ):
                into.extend(-(fit.params["mu"] + deviations[:REFIT_DAYS] * quantile) / 100)
        found |= {law: np.array(quantiles[0]), f"{law}, empirical quantile": np.array(quantiles[1])}
    return found


def against_garch(data, results):
    history, chosen = books.stock_history(data), books.stock_books(data)
    ratios = {}
    for place in range(books.EACH, 2 * books.EACH):
        result, symbols = results[place], chosen[place]
        returns = np.expm1(history.select(symbols).log_returns()).mean(1)
        first, notional = history.dates.index(result.dates[0]) - 1, books.NOTIONAL * len(symbols)
        assert np.allclose(-notional * returns[first:], result.losses[0], atol=1e-4 * notional)
        for law, var in garch_var(returns, first, 0.99).items():
            for name, span in SPANS.items():
                kept = np.array([span[0] <= day < span[1] for day in result.dates])
                ours, theirs = (
                    pinball(result.losses[0, kept], each[kept], 0.99)
                    for each in (result.forecasts["filtered"].var[0], notional * var)
                )
                ratios.setdefault(law, {}).setdefault(name, []).append(ours / theirs)
    print("\nPinball loss on the long books, over that of a GJR-GARCH")
    for law, by_span in ratios.items():
        show(law, *(f"{name}: {np.mean(each):.3f}" for name, each in by_span.items()))


def implied_vol_moves(data):
    print("\nImplied vols over ten days: vol_of_vol, and the correlation with the price")
    for name, symbol in [*books.IMPLIED.items(), ("VIX9D_History.csv", "SPX")]:
        both = books.price_history(data, symbol).with_implied(books.implied_history(data, name, symbol))
        levels = both.additive()[np.array(both.dates) >= dt.date(2011, 1, 1)]
        levels = levels[~np.isnan(levels).any(1)]
        moves = levels[10:] - levels[:-10]
        show(name, f"{moves[:, 1].std() * (365 / 14) ** 0.5:.2f}", f"{np.corrcoef(moves.T)[0, 1]:.2f}")


def stocks(data):
    results = results_of("stocks", lambda: books.stocks(data))
    many_books("Stocks: single names, long, long/short", results, 3 * books.EACH)
    against_garch(data, results)


def ten_days(data):
    many_books(
        "Stocks over ten days",
        results_of("ten-days", lambda: books.stocks(data), trading_days=10),
        3 * books.EACH,
    )


def financials(data):
    results = results_of("financials", lambda: books.financials(data))
    many_books("Financial firms", results, len(results) // 2, by_kind=False)


def others(data):
    print("\nBreaches (Kupiec p, Christoffersen p) by model, and loss over ES under filtered")
    for symbol, among_all in ("SPX", False), *product(("AAPL", "AMZN"), (False, True)):
        title = f"{symbol} straddle{' among all stocks' * among_all}"
        one_book(title, results_of(title, partial(books.straddle, data, symbol, among_all))[0])
    for title, case in ("Treasury", books.curve_trades), ("Currency", books.currency_books):
        for place, result in enumerate(results_of(title, partial(case, data))):
            one_book(f"{title} book {place + 1}", result)
    implied_vol_moves(data)


PARTS = {"stocks": stocks, "ten-days": ten_days, "financials": financials, "others": others}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part](arguments.data)
