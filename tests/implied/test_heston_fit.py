import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

from covarisk import InputError, Market, fit_heston, with_heston
from tests.chains import TODAY, ssvi

DAYS, MONEYNESS = (45, 120, 365, 730), np.exp(np.linspace(-0.3, 0.2, 11))


def market_of(vols):
    surface = {"expiries": [TODAY + dt.timedelta(day) for day in DAYS], "moneyness": MONEYNESS.tolist()}
    underlying = {"spot": 1, "vol_of_vol": 1, "surface": surface | {"vols": np.array(vols).tolist()}}
    return Market.parse({"as_of": TODAY, "rate": 0, "underlyings": {"X": underlying}})


def quantlib_vols(heston):
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    model = ql.HestonModel(ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1)), *heston))
    surface = ql.HestonBlackVolSurface(ql.HestonModelHandle(model))
    return np.array([[surface.blackVol(day / 365, strike) for strike in MONEYNESS] for day in DAYS])


@pytest.mark.parametrize("terms", [(0.04, 1.5, 0.06, 0.9, -0.7), (0.09, 4.0, 0.05, 0.5, 0.3)])
def test_it_recovers_the_parameters_of_quantlibs_surface(terms):
    fit = fit_heston(market_of(quantlib_vols(terms)), "X")
    assert tuple(fit.heston.to_json().values()) == pytest.approx(terms, rel=1e-3)
    assert fit.rms_error < 1e-5


def test_the_stated_error_is_the_one_that_quantlib_finds():
    vols = ssvi(np.array(DAYS)[:, None] / 365, np.log(MONEYNESS))
    market, [fit] = with_heston(market_of(vols))
    row, column = (
        DAYS.index((fit.worst_expiry - TODAY).days),
        np.abs(MONEYNESS - fit.worst_moneyness).argmin(),
    )
    misses = quantlib_vols(fit.heston.to_json().values()) - vols
    assert fit.worst_error == pytest.approx(misses[row, column], abs=1e-5)
    assert 1e-3 < fit.rms_error < abs(fit.worst_error) < 0.02
    assert Market.parse(market.to_json()).asset("X").heston == fit.heston
    with pytest.raises(InputError, match="no surface for X"):
        fit_heston(market, "X")
