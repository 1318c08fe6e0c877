"""Smoothers for contracts on several names, at the same labels. `python -m benchmarks.accuracy.baskets`.

The error is the loss's root mean square error against direct simulation, in scenarios from the best to the
worst, as a share of its standard deviation. Implied volatilities move. `--tune` searches hyperparameters.
"""

import argparse
import datetime as dt
import time

import numpy as np

import covarisk
from covarisk.core.generator import ChunkRandom
from covarisk.surfaces.fitted import is_void
from covarisk.training.fits.labels import Labeller

TODAY, POOL, RANKS = dt.date(2027, 1, 4), 4096, np.linspace(10, 4085, 16).astype(int)
FIXED = {
    "auto": {},
    "krr": {"kernel": "matern52", "length_scale": 2, "stretch": 0.5, "centres": 512, "trend": 1},
    "mlp": {"width": 48, "depth": 2, "activation": "silu", "learning_rate": 0.02, "steps": 3000}
    | {"dropout": 0, "batch_size": 256, "stretch": 0.25, "trend": 1},
}


def market_of(names):
    random = np.random.default_rng(len(names))
    loadings = random.uniform(0.5, 0.85, len(names))
    matrix = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    underlyings = {
        name: {"spot": random.uniform(92, 105), "vol": random.uniform(0.2, 0.4), "vol_of_vol": 0.9}
        for name in names
    }
    correlation = {"symbols": names, "matrix": matrix.tolist()}
    return covarisk.Market.parse(
        {"as_of": TODAY, "rate": 0.04, "underlyings": underlyings, "correlation": correlation}
    )


def book_of(kind, names):
    terms = {"type": "basket", "option": "put", "expiry": "2027-08-18", "combine": kind, "strike": 92}
    terms["weights"] = dict.fromkeys(names, 1 / len(names) if kind == "sum" else 1)
    if kind == "autocallable":
        terms = {"type": kind, "coupon": 0.025, "coupon_level": 0.8, "knock_in_level": 0.65}
        terms["initial_levels"] = dict.fromkeys(names, 100)
        terms["observations"] = [TODAY + dt.timedelta(60 + 91 * quarter) for quarter in range(8)]
    return covarisk.Portfolio.parse({"positions": [terms | {"quantity": 1}]})


def simulated(valuation):
    labeller = Labeller(7, "benchmark", ())
    labels = [0 if is_void(leg) else labeller.leg_replicates(leg, 2**15, 4).mean(0) for leg in valuation.legs]
    return valuation.total(labels)


def compare(market, portfolio, smoothers, cover, tune):
    truth = None
    for smoother in smoothers:
        fixed = {} if tune else FIXED[smoother]
        settings = covarisk.TrainSettings(smoother=smoother, hyperparameters=fixed, cover=cover, seed=1)
        started = time.process_time()
        ready = covarisk.prepare(covarisk.train(market, portfolio, settings))
        training, ledger = time.process_time() - started, ready.ledger
        pool = ready.gaussian_scenarios(ChunkRandom(1, 0), POOL)
        started = time.thread_time()
        losses = ready.losses_in(pool)
        micros = (time.thread_time() - started) / POOL * 1e6
        if truth is None:
            chosen, holding = np.argsort(losses)[RANKS], ledger.live()[0]
            later, cash = holding.valuation_in(pool.take(chosen))
            truth = simulated(holding.valuation_today) - simulated(later) - cash
        error = np.sqrt(np.mean((losses[chosen] - truth) ** 2)) / losses.std()
        yield f"{smoother:5} error {error:6.2%}  training {training:5.1f} CPU s  {micros:4.1f} µs a scenario"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("contracts", nargs="*", default=["sum:10", "min:2", "min:10", "autocallable:5"])
    parser.add_argument("--smoothers", nargs="+", default=list(FIXED), choices=list(FIXED))
    parser.add_argument("--this-close", action="store_true", help="as a refit does, not the default cover")
    parser.add_argument("--tune", action="store_true")
    options = parser.parse_args()
    cover = covarisk.Cover(days=0, spot_move=0, vol_factor=1) if options.this_close else covarisk.Cover()
    for contract in options.contracts:
        kind, count = contract.split(":")
        names = [f"N{index}" for index in range(int(count))]
        for line in compare(market_of(names), book_of(kind, names), options.smoothers, cover, options.tune):
            print(f"{contract:16}{line}", flush=True)


if __name__ == "__main__":
    main()
