"""The yardstick: the decoupled method with linear regression, in plain vectorised NumPy.

It values the two books of tests/data/paper, whose terms are fixed below, and prints one JSON line
with the estimate and the seconds that each stage took. Time it in the same run as the product.
"""

import argparse
import json
import math
import time
from pathlib import Path

import numpy as np

STEP, STEPS, HORIZON_STEPS, STRIKE, BARRIER = 7 / 365, 50, 2, 105.0, 120.0
WEIGHTS = np.array([[2.0, 1.0, -1.0], [2.0, -1.0, 3.0]])  # stock, Asian, barrier
CHUNK = 1000


class Market:
    def __init__(self, path):
        raw = json.loads(path.read_text())
        rows = [raw["underlyings"][s] for s in raw["correlation"]["symbols"]]
        self.rate = raw["rate"]
        self.spot, self.vol, self.drift = (np.array([r[k] for r in rows]) for k in ("spot", "vol", "drift"))
        self.mix = np.linalg.cholesky(raw["correlation"]["matrix"]).T * self.vol * math.sqrt(STEP)

    def today(self, n):
        """A state is the log price, the running peak and the sum of log fixings."""
        x = np.tile(np.log(self.spot), (n, 1))
        return x, x, np.zeros_like(x)

    def advance(self, state, steps, drift, rng):
        x, peak, total = state
        for _ in range(steps):
            move = (drift - self.vol**2 / 2) * STEP + rng.standard_normal(x.shape) @ self.mix
            reach = np.sqrt(move**2 + 2 * self.vol**2 * STEP * rng.standard_exponential(x.shape))
            peak, x = np.maximum(peak, x + (move + reach) / 2), x + move
            total = total + x
        return x, peak, total

    def payoffs(self, state, steps, rng):
        x, peak, total = self.advance(state, steps, self.rate, rng)
        discount = math.exp(-self.rate * steps * STEP)
        asian = np.maximum(np.exp(total / STEPS) - STRIKE, 0)
        barrier = np.maximum(np.exp(x) - STRIKE, 0) * (peak < math.log(BARRIER))
        legs = np.c_[np.exp(state[0]).sum(1), discount * asian.sum(1), discount * barrier.sum(1)]
        return legs @ WEIGHTS.T

    def scenarios(self, n, rng):
        return self.advance(self.today(n), HORIZON_STEPS, self.drift, rng)

    def basis(self, state):
        x, peak, total = state
        move = np.exp(x) / self.spot - 1
        mean = total / HORIZON_STEPS - np.log(self.spot)
        return np.c_[np.ones(len(x)), move, move**2, peak - np.log(self.spot), mean]


def estimate(market, m, inner, k, h, rng):
    start = time.perf_counter()
    rows, labels = [], []
    for _ in range(m // CHUNK):
        state = market.scenarios(CHUNK, rng)
        rows.append(market.basis(state))
        labels.append(np.mean([market.payoffs(state, STEPS - HORIZON_STEPS, rng) for _ in range(inner)], 0))
    now = np.mean([market.payoffs(market.today(CHUNK), STEPS, rng) for _ in range(m // CHUNK)], (0, 1))
    coefficients = np.linalg.lstsq(np.vstack(rows), now - np.vstack(labels), rcond=None)[0]
    trained = time.perf_counter()

    picks = []
    for _ in range(k):
        losses = market.basis(market.scenarios(h, rng)) @ coefficients
        picks.append(losses[np.argsort(losses[:, 0])[math.ceil(0.95 * h) - 1], 1])
    covar = sorted(picks)[math.ceil(0.95 * k) - 1]
    return {
        "covar": covar,
        "stage1_seconds": trained - start,
        "stage2_seconds": time.perf_counter() - trained,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--market", type=Path, default=Path(__file__).parents[2] / "tests/data/paper/market.json"
    )
    parser.add_argument("-m", type=int, default=10_000, help="training scenarios, a multiple of 1000")
    parser.add_argument("-l", type=int, default=10, help="inner paths for each")
    parser.add_argument("-k", type=int, default=500, help="batches")
    parser.add_argument("--batch-size", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    print(json.dumps(estimate(Market(args.market), args.m, args.l, args.k, args.batch_size, rng)))
