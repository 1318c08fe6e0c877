import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

from covarisk import InputError, Market, Portfolio, fit_chains, price, read_chains
from covarisk.market.view import MarketView
from tests.chains import RATE, SPOT, TODAY, YIELD, cboe, plain, quotes, spread, yfinance

TABLE = quotes()
OUT = TABLE[((TABLE.option == "call") == (TABLE.strike >= TABLE.forward)) & (TABLE.bid > 0)]


def priced(market, table, kind="european", symbol="XYZ"):
    terms = table[["option", "strike", "expiry"]].to_dict("records")
    positions = [{"type": kind, "underlying": symbol, "quantity": 1} | one for one in terms]
    return price(market, Portfolio.parse({"positions": positions}))


def assert_reprices(market, table, *arguments):
    values = np.array([one.unit_value for one in priced(market, table, *arguments).positions])
    assert table[(values < table.bid - 0.005) | (values > table.ask + 0.005)].empty


def two_names(rate=RATE, **terms):
    underlyings = {"XYZ": {"spot": SPOT, "vol": 0.5} | terms, "ABC": {"spot": 10, "vol": 0.3}}
    correlation = {"symbols": ["XYZ", "ABC"], "matrix": [[1, 0.5], [0.5, 1]]}
    return Market.parse(
        {"as_of": TODAY, "rate": rate, "underlyings": underlyings, "correlation": correlation}
    )


def test_a_chain_alone_gives_back_the_market_that_made_it():
    table = quotes((7, 28, 91, 182, 364), rate=lambda life: 0.03 + 0.02 * life)
    market, [report], _ = fit_chains(read_chains(cboe({"SPXW": table}, last=199)))
    market = Market.parse(market.to_json())
    index, view = market.asset("SPX"), MarketView(market, TODAY)
    assert (index.spot, index.dividends) == (pytest.approx(SPOT, abs=0.02), None)
    assert index.vol == pytest.approx(0.2, abs=1e-3)
    assert view.zero_rate("USD", 1.0) == pytest.approx(0.05, abs=1e-3)
    forwards = table.groupby("expiry").forward.first()
    assert [one.forward for one in report.expiries] == pytest.approx(forwards.tolist(), rel=2e-4)
    assert report.repriced == 1
    assert_reprices(market, table, "european", "SPX")


def test_bad_quotes_are_counted_and_warned_of_and_leave_the_fit_alone():
    table, (stale, crossed, empty) = TABLE.copy(), OUT.index[[20, 22, 24]]
    table.loc[stale, ["bid", "ask"]] *= 1.6
    table.loc[crossed, "bid"] += 1
    table.loc[empty, ["bid", "ask"]] = 0
    market, [report], _ = fit_chains(read_chains(plain(table)))
    assert report.dropped.items() >= {"stale": 1, "crossed": 1, "empty": 1}.items()
    assert report.used + sum(report.dropped.values()) == len(table)
    [missed] = [quote for one in report.expiries for quote in one.quotes if not quote.repriced]
    assert (missed.strike, missed.dropped) == (TABLE.strike[stale], "stale")
    assert missed.fitted_vol == pytest.approx(TABLE.vol[stale], abs=1e-3)
    assert_reprices(market, TABLE)
    assert "1 stale" in " ".join(priced(market, TABLE[:1]).warnings)


def american_value(row, cash):
    """QuantLib's finite differences, on the price net of dividends."""
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    flat = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed())) for rate in (0, RATE)
    ]
    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), row.vol, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(SPOT)), *flat, vol)
    dividends = ql.DividendVector([today + day for day in cash], list(cash.values()))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if row.option == "call" else ql.Option.Put, row.strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, ql.Date.from_date(row.expiry)))
    scheme, escrowed = ql.FdmSchemeDesc.Douglas(), ql.FdBlackScholesVanillaEngine.Escrowed
    option.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(process, dividends, 200, 200, 0, scheme, False, -1.0, escrowed)
    )
    return option.NPV()


def test_american_quotes_give_their_european_vols_the_rate_and_the_dividend():
    cash = {60: 3.0}
    europeans = quotes((14, 28, 91, 182, 364), cash=cash)
    table = spread(europeans.assign(value=[american_value(row, cash) for row in europeans.itertuples()]))
    market, [report], _ = fit_chains(read_chains(yfinance(table)))
    share = market.asset("XYZ")
    assert (report.exercise, market.as_of) == ("american", TODAY)
    assert market.rate == pytest.approx(RATE, abs=0.005)
    assert share.dividends == {TODAY + dt.timedelta(60): pytest.approx(3, abs=0.1)}
    vols = europeans.set_index(["expiry", "strike", "option"]).vol
    for expiry in report.expiries:
        for quote in expiry.quotes:
            assert quote.fitted_vol == pytest.approx(
                vols[expiry.expiry, quote.strike, quote.option], abs=0.005
            )
    assert_reprices(market, table[(table.option == "call") == (table.strike >= table.forward)], "american")


def test_a_market_that_agrees_gains_only_the_surface():
    market = two_names(dividend_yield=YIELD)
    fitted = fit_chains(read_chains(plain(TABLE)), market).market.to_json()
    assert "notes" not in fitted["underlyings"]["XYZ"].pop("surface")
    assert fitted == market.to_json()


def test_a_market_that_disagrees_keeps_its_rate_and_answers_say_what_gave_way():
    market, chains = two_names(0.02, spot=198, dividend_yield=0.04), read_chains(plain(TABLE))
    fitted = fit_chains(chains, market).market
    assert (fitted.rate, fitted.asset("ABC")) == (0.02, market.asset("ABC"))
    assert_reprices(fitted, OUT)
    warnings = " ".join(priced(fitted, OUT[:1]).warnings)
    for words in "the market's 198", "the market's 0.04", "but the market has 2.00%":
        assert words in warnings
    assert fit_chains(chains, market, implied_rates=True).market.rate == pytest.approx(RATE, abs=1e-3)


def test_stated_dividends_stay_and_a_future_gets_no_carry():
    stated = {TODAY + dt.timedelta(50): 2.0}
    chains = read_chains(plain(quotes(cash={50: 2.0, 200: 4.0})))
    kept, *added = fit_chains(chains, two_names(dividends=stated)).market.asset("XYZ").dividends.items()
    assert (dict([kept]), sum(dict(added).values())) == (stated, pytest.approx(4, abs=0.05))
    future, _, notes = fit_chains(read_chains(plain(TABLE)), two_names(kind="future"))
    assert Market.parse(future.to_json()).asset("XYZ").dividend_yield == 0
    assert "forward misses" in " ".join(notes)


def test_calls_alone_take_the_markets_forwards():
    chains = read_chains(plain(TABLE[TABLE.option == "call"]), exercise="european")
    market, _, notes = fit_chains(chains, two_names(dividend_yield=YIELD))
    assert "implies no forwards" in " ".join(notes)
    assert_reprices(market, TABLE[TABLE.option == "call"])


@pytest.mark.parametrize(
    ("files", "market", "words"),
    [
        (plain(TABLE, date=None), None, "has no date: set the option as_of"),
        (plain(TABLE, symbol=None), two_names(), "does not name its underlying"),
        (plain(TABLE, symbol="QQQ"), two_names(), "are of QQQ, but the market has XYZ, ABC"),
        (plain(TABLE, date="2027-01-07"), two_names(), "is of 2027-01-07, but the market is of 2027-01-08"),
        (plain(TABLE), two_names(spot=2), "far from the spot of 2"),
        (plain(TABLE.assign(bid=0)), None, r"no quote can be used on 2027-01-08 \(no bid\)"),
        (plain(TABLE[TABLE.option == "put"]), None, "no spot"),
        (plain(TABLE.assign(option=TABLE.option[::-1].to_numpy())), None, "calls and puts may be swapped"),
        ([plain(TABLE), plain(TABLE, symbol="ABC")], None, "for their correlation"),
    ],
)
def test_a_chain_that_cannot_be_fitted_says_why(files, market, words):
    with pytest.raises(InputError, match=words):
        fit_chains(read_chains(files), market)
