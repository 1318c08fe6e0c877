"""`python -m benchmarks.accuracy.regression PRICES STATES [SYSTEM]` holds `regression_covar` to statsmodels.

Both files have a column of dates first, as those of Tommaso Belluzzo's SystemicRisk do.
"""

import sys
import warnings

import pandas as pd

from benchmarks.common import row, timed
from covarisk import regression_covar
from tests.regression_peer import by_statsmodels


def main(prices, states, system="SP500"):
    daily = [pd.read_csv(path, index_col=0, parse_dates=True) for path in (prices, states)]
    for period, (closes, known) in {
        "Daily": daily,
        "Weekly": [each.resample("W").last() for each in daily],
    }.items():
        returns = closes / closes.shift() - 1
        for kind, chosen in {"static": None, f"{known.shape[1]} states": known}.items():
            ours, seconds = timed(regression_covar, returns, system, states=chosen)
            with warnings.catch_warnings(action="ignore"):  # of its own standard errors, which are not used
                theirs = by_statsmodels(returns, system, chosen)
            gaps = (ours[theirs.columns] / theirs - 1).abs()
            errors = ours[[f"{name}_standard_error" for name in theirs]].to_numpy()
            in_errors = (ours[theirs.columns] - theirs).abs() / errors
            short, worst = ours["observations"].idxmin(), " ".join(gaps.stack().idxmax())
            row(
                f"{period}, {kind}",
                f"largest gap {gaps.max(axis=None):.1e} ({worst}), or {in_errors.max(axis=None):.3f} "
                f"standard errors; median {gaps.median(axis=None):.1e}; {short} {gaps.loc[short].max():.1e}; "
                f"{seconds:.1f} s with errors",
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
