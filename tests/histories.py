"""Simulated price histories."""

import numpy as np

from covarisk import PriceHistory


def history_of(symbols, returns, last="2027-01-04"):
    """From log returns [days, symbols] on the weekdays up to `last`, where every close is 100."""
    logs = np.vstack([np.zeros(len(symbols)), np.cumsum(returns, 0)])
    closes = 100 * np.exp(logs - logs[-1])
    dates = np.busday_offset(last, np.arange(-len(returns), 1))
    return PriceHistory(tuple(dates.tolist()), tuple(symbols), closes, closes)


def gaussian_returns(vols, correlation, days, seed):
    """`vols` are annual, by symbol; all pairs have the same correlation."""
    matrix = np.where(np.eye(len(vols)), 1, correlation)
    normals = np.random.default_rng(seed).standard_normal((days, len(vols))) @ np.linalg.cholesky(matrix).T
    return normals * np.array(list(vols.values())) / np.sqrt(365 * 5 / 7)


def gaussian_history(vols, correlation, days, seed):
    return history_of(vols, gaussian_returns(vols, correlation, days, seed))


def as_csv(history):
    rows = [("date", *history.symbols), *zip(history.dates, *history.plain.T.tolist(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)
