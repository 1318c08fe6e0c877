"""Writes a firm-sized workload: a market, its next close, and each desk's positions on both days.

    python make_firm.py OUT --desks 20 --names 1000 --positions 50000

Most positions are listed American options with their own vols, as brokers' marks give them.
Implied volatility moves. By the next close every mark has changed, and a twentieth of the options are new.
The data is invented.
"""

import argparse
import datetime as dt
import json
from pathlib import Path
from typing import Any

import numpy as np

TODAY = dt.date(2027, 1, 4)
EXPIRIES = [4, 11, 18, 25, 46, 74, 102, 137, 165, 256, 347, 382, 746]
Json = dict[str, Any]


def after(days: int) -> str:
    return str(TODAY + dt.timedelta(int(days)))


def markets(rng: np.random.Generator, count: int) -> tuple[Json, Json]:
    """One market factor and eleven sectors."""
    symbols = [f"N{k:04}" for k in range(count)]
    loadings = np.zeros((count, 12))
    loadings[:, 0] = rng.uniform(0.35, 0.7, count)
    loadings[np.arange(count), rng.integers(1, 12, count)] = rng.uniform(0.2, 0.5, count)
    matrix = np.round(loadings @ loadings.T, 5)
    np.fill_diagonal(matrix, 1)
    first, second = {}, {}
    for symbol in symbols:
        spot, vol = float(np.exp(rng.uniform(2.5, 6.5))), float(rng.uniform(0.18, 0.6))
        fixed = {"dividend_yield": float(rng.choice([0, 0.01, 0.03])), "vol_of_vol": 0.9}
        first[symbol] = {"spot": round(spot, 2), "vol": round(vol, 4), **fixed}
        spot, vol = spot * float(rng.normal(0.985, 0.015)), vol * float(rng.uniform(1, 1.12))
        second[symbol] = {"spot": round(spot, 2), "vol": round(vol, 4), **fixed}
    shared = {"rate": 0.04, "correlation": {"symbols": symbols, "matrix": matrix.tolist()}}
    return {"as_of": after(0), "underlyings": first, **shared}, {
        "as_of": after(1),
        "underlyings": second,
        **shared,
    }


def position(rng: np.random.Generator, market: Json, symbols: list[str], kind: str) -> Json:
    symbol = str(rng.choice(symbols))
    spot, vol = (market["underlyings"][symbol][key] for key in ("spot", "vol"))
    shares = 2e5 / spot
    if kind == "stock":
        return {"type": kind, "underlying": symbol, "quantity": round(shares * rng.uniform(-0.6, 1.4))}
    if kind == "autocallable":
        levels = {
            s: market["underlyings"][s]["spot"] for s in map(str, rng.choice(symbols, 3, replace=False))
        }
        first = int(rng.integers(20, 91))
        terms = {"coupon": 0.025, "coupon_level": 0.7, "knock_in_level": 0.6, "quantity": -10_000}
        return {
            "type": kind,
            "initial_levels": levels,
            "observations": [after(first + 91 * k) for k in range(8)],
            **terms,
        }
    days = int(rng.choice(EXPIRIES if kind == "american" else EXPIRIES[6:]))
    distance = float(rng.normal(0, 0.8))
    option = {
        "type": kind,
        "underlying": symbol,
        "option": "put" if rng.random() < 0.55 else "call",
        "expiry": after(days),
        "strike": float(f"{spot * np.exp(distance * vol * np.sqrt(days / 365)):.3g}"),
        "quantity": round(shares / 100 * rng.uniform(-1.6, 1.2)) or 1,
        "multiplier": 100,
    }
    if kind == "barrier":
        return option | {
            "barrier": round(spot * rng.uniform(0.6, 0.8), 2),
            "barrier_type": "down-and-in",
            "option": "put",
        }
    if kind == "asian":
        return option | {"average": "arithmetic", "fixings": [after(days - 7 * k) for k in range(11, -1, -1)]}
    return option | {"vol": round(vol * (1 - 0.08 * distance + 0.02 * distance**2), 4)}


def desk(rng: np.random.Generator, closes: tuple[Json, Json], size: int) -> tuple[Json, Json]:
    today, later = (market["underlyings"] for market in closes)
    symbols = list(map(str, rng.choice(list(today), max(len(today) // 5, 3), replace=False)))
    counts = {
        "stock": size // 10,
        "barrier": size // 100,
        "asian": size // 200,
        "autocallable": round(size / 1000),
    }
    counts["american"] = size - sum(counts.values())
    first = [position(rng, closes[0], symbols, kind) for kind, count in counts.items() for _ in range(count)]
    second = []
    for held in first:
        if held["type"] != "american":
            second.append(held)
        elif rng.random() < 0.05:
            second.append(position(rng, closes[1], symbols, "american"))
        else:
            change = later[held["underlying"]]["vol"] / today[held["underlying"]]["vol"]
            second.append(held | {"vol": round(held["vol"] * change * rng.uniform(0.97, 1.03), 4)})
    return {"positions": first}, {"positions": second}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    for name, default in ("desks", 20), ("names", 1000), ("positions", 50_000), ("seed", 1):
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    closes = markets(rng, args.names)
    files = {"market": closes}
    files |= {
        f"desk-{k:02}": desk(rng, closes, args.positions // args.desks) for k in range(1, args.desks + 1)
    }
    args.out.mkdir(parents=True, exist_ok=True)
    for name, (first, second) in files.items():
        (args.out / f"{name}.json").write_text(json.dumps(first))
        (args.out / f"{name}-next.json").write_text(json.dumps(second))


if __name__ == "__main__":
    main()
