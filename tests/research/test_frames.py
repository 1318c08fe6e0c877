"""pandas in and out, the one call, scenario losses and plots."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import kstest, norm

import covarisk
from covarisk import InputError, Query
from covarisk.core.fields import Frozen
from covarisk.core.tabular import Tabular
from tests.cases import book, small_market, stock
from tests.histories import gaussian_history
from tests.service.commands import run_command

QUICK = Query(seed=1, scenarios=2**13)
MARKUP = "<img src=x>"
PUT = {"type": "european", "underlying": "Y", "option": "put", "strike": 95.125, "expiry": "2027-06-18"}
OPTIONS = pd.DataFrame(
    [stock("X", 100), PUT | {"quantity": -10, "multiplier": 100, "mark": 6.5, "id": MARKUP}]
).astype({"expiry": "datetime64[ns]"})
SHARES = pd.Series({"X": 1000})


@pytest.fixture(scope="module")
def prices():
    history = gaussian_history({"X": 0.2, "Y": 0.3}, 0.6, days=300, seed=1)
    frame = pd.DataFrame(history.plain, pd.DatetimeIndex(history.dates), history.symbols).round(3)
    frame.iloc[:20, 1] = frame.iloc[100, 0] = np.nan
    return frame


@pytest.fixture(scope="module")
def answer(prices):
    return covarisk.run(OPTIONS, SHARES, prices, QUICK)


@pytest.fixture(scope="module")
def shares():
    """100 of X, and 100 of Y. Both are at 100, so a book loses 10,000 times the fall."""
    market = small_market(X={}, Y={"spot": 100, "vol": 0.3})
    return {name: covarisk.prepare(covarisk.train(market, book(stock(name, 100)))) for name in "XY"}


LAYOUTS = {
    "wide": lambda frame: frame,
    "dates in a column": lambda frame: frame.reset_index(),
    "dates as text": lambda frame: frame.set_axis(frame.index.astype(str)),
    "a time zone": lambda frame: frame.tz_localize("Asia/Tokyo"),
    "periods": lambda frame: frame.to_period("D"),
    "stacked": lambda frame: frame.stack(),
    "single precision": lambda frame: frame.astype("float32"),
    "nullable": lambda frame: frame.astype("Float64"),
    "fields over tickers": lambda frame: pd.concat({"Close": frame, "Volume": frame * 0 + 5}, axis=1),
    "series": lambda frame: [frame["X"], frame["Y"]],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_prices_are_read_to_the_digit_with_their_gaps(prices, layout):
    history = covarisk.read_prices(LAYOUTS[layout](prices))
    assert (history.symbols, history.dates) == (("X", "Y"), tuple(prices.index.date))
    np.testing.assert_array_equal(history.plain, prices.to_numpy())


def test_a_frame_stands_wherever_its_readers_result_does(prices, answer):
    history, positions = covarisk.read_prices(prices), covarisk.read_positions(OPTIONS)
    assert positions.portfolio == book(
        stock("X", 100), PUT | {"quantity": -10, "multiplier": 100, "id": MARKUP}
    )
    market = covarisk.calibrate(prices)
    assert market == covarisk.calibrate(history) == answer.market
    assert covarisk.price(market, OPTIONS).positions[1].unit_value == pytest.approx(6.5, rel=1e-4)
    assert any("implied from their marks" in note for note in covarisk.price(market, OPTIONS).warnings)
    assert covarisk.price(market, positions).value == covarisk.price(market, OPTIONS).value
    again = covarisk.covar(*answer.books.values(), QUICK, source=prices)
    assert (again.covar, again.scenario_model) == (answer.covar, "filtered")
    assert pickle.loads(pickle.dumps(covarisk.calibrate)) is covarisk.calibrate


def test_a_row_of_dated_holdings_is_a_portfolio():
    holdings = pd.DataFrame({"X": [1, 100], "Y": [2, -50]}, pd.bdate_range("2027-01-04", periods=2))
    for row in holdings.iloc[-1], holdings.reset_index(drop=True).iloc[-1]:
        assert covarisk.read_positions(row).portfolio == book(stock("X", 100), stock("Y", -50))


def test_one_call_gives_what_the_command_gives(prices, answer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OPTIONS.to_csv("b.csv", index=False)
    (tmp_path / "a.csv").write_text("symbol,quantity\nX,1000\n")
    prices.to_csv("prices.csv")
    line = "run --portfolio b.csv --given a.csv --prices prices.csv --seed 1 --scenarios 8192 --json"
    printed = json.loads(run_command(line).output)
    assert printed["covar"] == answer.covar == covarisk.run("b.csv", "a.csv", "prices.csv", QUICK).covar
    assert answer.to_frame("marks")["unit_value"].tolist() == pytest.approx([6.5], rel=1e-4)
    assert covarisk.run(OPTIONS, SHARES, prices, QUICK, marks=False).covar != answer.covar


def test_a_wrong_input_is_shown_the_way(prices, answer):
    weeks = pd.DataFrame(np.random.default_rng(0).normal(0, 0.03, (834, 2)), columns=["X", "Y"])
    for cause, call in {
        "look like returns": lambda: covarisk.calibrate(prices / prices.shift() - 1),
        "needs a column of dates": lambda: covarisk.calibrate(prices.reset_index(drop=True)),
        "got a ndarray": lambda: covarisk.read_prices(prices.to_numpy()),
        r"given, row 2 \(X\): it has no quantity": lambda: covarisk.run(OPTIONS, SHARES * np.nan, prices),
        r"must be a Book.*covarisk\.run": lambda: covarisk.covar(OPTIONS, SHARES),
        "give the object itself": lambda: covarisk.covar(*answer.books),
        "covarisk.exposure": lambda: covarisk.run(OPTIONS, "long:X", prices),
        "books must be a Book": lambda: covarisk.matrix({"a": SHARES}),
        "alpha goes in the query": lambda: covarisk.run(OPTIONS, SHARES, prices, alpha=0.99),
        "unknown keyword rte": lambda: covarisk.run(OPTIONS, SHARES, prices, rte=0.01),
        "with prices=": lambda: covarisk.run(OPTIONS, SHARES),
        "only 834 .*regression_covar": lambda: covarisk.run(SHARES, SHARES, prices, scenarios=weeks),
        "part: choose from summary, marks": lambda: answer.to_frame("rows"),
        "has no plot": lambda: covarisk.plot(answer),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()


def test_scenarios_lose_only_the_rows_that_a_question_cannot_use(shares):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.03, (40, 3)), columns=["X", "Y", "GONE"])
    returns.loc[0], returns.loc[7, "Y"], returns.loc[20, "GONE"], returns.loc[21:, "GONE"] = (
        np.nan,
        np.nan,
        -1,
        np.nan,
    )
    found = covarisk.losses(shares, Query(scenario_model="uploaded", horizon_days=7), source=returns)
    table, used = found.to_frame().set_index("row"), returns[["X", "Y"]].dropna()
    assert table.index.tolist() == used.index.tolist()
    assert table[["X", "Y"]].to_numpy() == pytest.approx(-10_000 * used.to_numpy(), abs=0.01)
    assert table["weight"].tolist() == pytest.approx([1 / 38] * 38)
    assert any("left out: 2 of 40" in warning for warning in found.warnings)
    stressed = covarisk.stress(shares["X"].ledger.market, SHARES, scenarios=returns)
    assert [row.loss for row in stressed.rows] == pytest.approx((-1e5 * returns.dropna()["X"]).tolist())
    assert any("left out: 21 of 40" in warning for warning in stressed.warnings)


def test_a_frame_of_scenarios_serves_both_closes_of_an_explanation(shares):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.03, (600, 2)), columns=["X", "Y"])
    pair, query = (shares["X"], shares["Y"]), Query(scenario_model="uploaded", alpha=0.9, beta=0.9, seed=0)
    found = covarisk.explain(pair, pair, query, source=returns, earlier_source=returns / 2)
    assert found.after == pytest.approx(covarisk.covar(*pair, query, source=returns).covar)
    assert found.before == pytest.approx(found.after / 2, rel=1e-4)


def test_prices_and_gross_returns_do_not_pass_for_scenarios(prices):
    for levels in prices / 10, 1 + prices.pct_change(10):
        with pytest.raises(InputError, match="look like prices or gross returns"):
            covarisk.read_scenarios(levels)
    assert covarisk.read_scenarios(pd.DataFrame({"X": [0.3, 0.5, 1.0]})).count == 3


def test_losses_follow_the_lognormal_law_within_the_cap(shares):
    table = covarisk.losses(shares, Query(seed=1)).to_frame()
    deviation = 0.3 * (14 / 365) ** 0.5
    assert len(table) == 10_000 and table["weight"].sum() == pytest.approx(1)
    assert kstest(np.log1p(-table["Y"] / 10_000), norm(-(deviation**2) / 2, deviation).cdf).pvalue > 0.001
    with pytest.raises(InputError, match="166,666 scenarios for these books"):
        covarisk.losses(dict.fromkeys("abcdef", shares["X"]), Query(scenarios=170_000))
    assert list(covarisk.losses({"weight": shares["X"]}, Query(scenarios=3)).to_frame()) == [
        "weight (book)",
        "weight",
    ]


def test_replayed_losses_are_those_of_their_periods(shares, prices):
    whole = prices.dropna()[-150:]
    table = covarisk.losses(shares, Query(scenario_model="replay", trading_days=5), source=whole).to_frame()
    starts, ends = (whole.loc[pd.to_datetime(table[edge]), "X"].to_numpy() for edge in ("start", "end"))
    assert len(table) == 145
    assert table["X"].to_numpy() == pytest.approx(10_000 * (1 - ends / starts), abs=0.01)


def test_every_answer_is_a_table_with_its_users_text_escaped(answer):
    (portfolio, given), market = answer.books.values(), answer.market
    named = {MARKUP: portfolio, "given": given}
    matrix, measures = covarisk.matrix(named, QUICK), covarisk.measures(portfolio, given, QUICK)
    change = covarisk.what_if(portfolio, given, covarisk.WhatIf(spot_shocks={"Y": -0.1}), QUICK)
    parts = covarisk.contributions(portfolio, given, QUICK)
    stressed, prices = (
        covarisk.stress(market, OPTIONS, covarisk.Stress(spot_shocks={"*": -0.1})),
        covarisk.price(market, OPTIONS),
    )
    offer = pd.DataFrame([stock("X", 10) | {"id": "offer"}])
    assert "offer" in covarisk.hedges(portfolio, given, QUICK, trades=offer).to_frame().index
    assert answer.to_frame().loc[0, ["low", "high"]].tolist() == list(answer.interval)
    assert matrix.to_frame().loc[MARKUP, "given"] == matrix.covar[0][1]
    assert matrix.to_frame("var")["var"].tolist() == matrix.var
    assert measures.to_frame().loc["coes"].tolist() == [measures.coes.value, measures.coes.standard_error]
    assert change.to_frame()["covar"].diff()["after"] == change.change
    assert parts.to_frame("underlyings")["contribution"].sum() == pytest.approx(parts.covar)
    assert stressed.to_frame()["loss"].sum() == pytest.approx(stressed.loss)
    assert covarisk.greeks(market, OPTIONS).to_frame().loc["X", "delta"] == pytest.approx(100)
    by_position = covarisk.greeks(market, OPTIONS).to_frame("positions").set_index("factor", append=True)
    assert by_position.loc[("0", "X"), "delta"] == pytest.approx(100)
    assert answer.to_frame().attrs["warnings"] == answer.warnings != []
    warned = answer.model_copy(update={"warnings": [MARKUP], "notes": [MARKUP]})
    for each in matrix, parts, stressed, prices, warned, covarisk.losses(named, QUICK):
        assert MARKUP not in each._repr_html_() and "&lt;img src=x&gt;" in each._repr_html_()
    kinds = [getattr(covarisk, name) for name in covarisk.__all__ if name.endswith("Answer")]
    assert all(hasattr(kind, "to_frame") and hasattr(kind, "_repr_html_") for kind in kinds)


def test_a_new_answer_gets_its_table_from_its_fields():
    class Trade(Frozen):
        id: str
        size: float

    class Split(Tabular):
        warnings: list[str]
        total: float
        parts: dict[str, float]

    class Trades(Tabular):
        notices: list[Trade]
        trades: list[Trade]

    assert Split(warnings=[], total=3, parts={"a": 1, "b": 2}).to_frame()["parts"].to_dict() == {
        "a": 1,
        "b": 2,
    }
    assert Trades(notices=[], trades=[Trade(id="x", size=2)]).to_frame()["size"].to_dict() == {"x": 2}
    assert "<table" in Trades(notices=[], trades=[])._repr_html_()


def test_plots_show_the_answers_own_numbers(shares, prices):
    def drawn(answer):
        figure = Figure()
        axes = covarisk.plot(answer, figure.subplots())
        figure.draw_without_rendering()
        return axes

    books = {"$_$": shares["X"], "Y": shares["Y"]}  # a formula that could not be set
    losses, matrix = covarisk.losses(books, QUICK), covarisk.matrix(books, QUICK)
    assert drawn(losses).collections[0].get_offsets().T.tolist() == losses.losses[::-1]
    assert drawn(matrix).images[0].get_array().tolist() == matrix.covar
    tested = covarisk.run_backtest(SHARES, SHARES, prices, models="gaussian", level=0.9, start="2026-11-02")
    days, breaches = (
        tested.to_frame("days"),
        tested.to_frame().loc[("var", "portfolio", "gaussian"), "breaches"],
    )
    falls = -1e5 * (prices["X"] / prices["X"].shift() - 1)["2026-11-02":]
    assert days["loss"].tolist() == pytest.approx(falls.tolist(), abs=0.1)
    assert len(drawn(tested).lines[1].get_xdata()) == breaches > 0


def test_importing_the_package_loads_no_table_plot_or_learning_library():
    heavy = {"pandas", "matplotlib", "sklearn", "covarisk.research"}
    check = f"import sys, covarisk; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "set()"


def test_gross_returns_do_not_pass_for_prices(prices):
    with pytest.raises(InputError, match="look like gross returns"):
        covarisk.calibrate(covarisk.read_prices(1 + prices.pct_change().dropna()))
    near_one = prices / prices.mean()
    pegged = 1 + 5e-4 * np.random.default_rng(0).standard_normal(prices.shape) + 0 * prices
    for levels in near_one, pegged:
        assert len(covarisk.calibrate(covarisk.read_prices(levels)).underlyings) == prices.shape[1]
