"""Adrian and Brunnermeier's regressions by statsmodels, in returns as their paper has them."""

import numpy as np
import pandas as pd
from statsmodels.regression.quantile_regression import QuantReg

from covarisk.core.threads import serial_blas


def _fit(y, x, level):
    with serial_blas():  # threads only slow its many small steps
        return QuantReg(y, x).fit(level, p_tol=1e-8, max_iter=5000).params


def by_statsmodels(returns, system, states=None, alpha=0.95, beta=0.95):
    lagged, rows = pd.DataFrame(index=returns.index) if states is None else states.shift(), {}
    for symbol in returns.columns.drop(system):
        data = returns[[system, symbol]].join(lagged).replace([np.inf, -np.inf], np.nan).dropna()
        x, own = data[lagged.columns].assign(constant=1.0), 100 * data[symbol]  # its tolerances are absolute
        var, median = (x @ _fit(own, x, level) for level in (1 - alpha, 0.5))
        terms = _fit(100 * data[system], x.assign(own=own), 1 - beta)
        figures = {
            "var": var,
            "covar": x.assign(own=var) @ terms,
            "delta_covar": terms["own"] * (var - median),
        }
        rows[symbol] = -pd.DataFrame(figures).mean() / 100
    return pd.DataFrame(rows).T
