import datetime as dt

import pytest
import QuantLib as ql

from covarisk import Closes, Market, read_positions
from covarisk.readers.positions.at_market.fitting import respelled
from covarisk.readers.positions.at_market.marks import beside_marks, with_implied_vols
from tests.readers.files import text_file

TODAY, EXPIRY = dt.date(2027, 1, 8), dt.date(2027, 6, 18)


def market(as_of=TODAY, spot=100, symbol="KO"):
    return Market.parse({"as_of": as_of, "rate": 0.05, "underlyings": {symbol: {"spot": spot, "vol": 0.2}}})


def quantlib_put(strike, vol, *, american):
    today, expiry = ql.Date.from_date(TODAY), ql.Date.from_date(EXPIRY)
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, ql.Actual365Fixed())),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), vol, ql.Actual365Fixed())
        ),
    )
    exercise = ql.AmericanExercise(today, expiry) if american else ql.EuropeanExercise(expiry)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
    option.setPricingEngine(
        ql.QdFpAmericanEngine(process) if american else ql.AnalyticEuropeanEngine(process)
    )
    return option.NPV()


def puts(*rows, title=""):
    lines = [f"{kind},KO,1,put,{strike},{EXPIRY},{mark}" for kind, strike, mark in rows]
    return read_positions(
        text_file("\n".join([title, "type,underlying,qty,option,strike,expiry,mark", *lines]))
    )


def vols(book):
    return [position.own_vol for position in book.portfolio.positions]


def test_marks_give_back_the_vols_that_made_them():
    terms = [("european", 80, 0.45), ("european", 105, 0.15), ("american", 110, 0.3), ("american", 70, 1.2)]
    rows = [
        (kind, strike, quantlib_put(strike, vol, american=kind == "american")) for kind, strike, vol in terms
    ]
    book = with_implied_vols(puts(*rows), market(), Closes())
    assert vols(book) == pytest.approx([vol for *_, vol in terms], abs=5e-4)
    for check, (*_, mark) in zip(beside_marks(book, market()), rows, strict=True):
        assert check.mark == mark
        assert check.unit_value == pytest.approx(mark, abs=1e-4)


def test_a_mark_that_no_vol_gives_is_named():
    book = with_implied_vols(puts(("american", 150, 49), ("european", 100, 120)), market(), Closes())
    assert vols(book) == [None, None]
    assert "no vol gives their mark" in book.notes[-1]


def test_older_marks_are_read_against_their_own_day():
    old = puts(("european", 100, quantlib_put(100, 0.3, american=False)), title=f"Positions as of {TODAY}")
    later = market(dt.date(2027, 1, 20), spot=90)
    assert vols(with_implied_vols(old, later, Closes(prices={"KO": {TODAY: 100}}))) == [pytest.approx(0.3)]
    unknown = with_implied_vols(old, later, Closes())
    assert vols(unknown) == [None]
    assert f"no spot of {TODAY}" in unknown.notes[-1]


def test_a_file_saved_on_saturday_holds_fridays_marks():
    saved = puts(("european", 100, quantlib_put(100, 0.3, american=False)), title="As of 2027/01/09")
    assert vols(with_implied_vols(saved, market(), Closes())) == [pytest.approx(0.3)]


def test_symbols_take_the_markets_spelling_where_only_one_fits():
    book = read_positions(text_file("symbol,quantity\nBRK/B,1\nS1,2"))
    assert respelled(book, ["BRK-B", "s1"]).portfolio.symbols == ["BRK-B", "s1"]
    assert respelled(book, ["BRK-B", "BRKB", "S1"]).portfolio.symbols == ["BRK.B", "S1"]
