"""Scripted contracts through the API."""

import pytest

from tests.cases import scripted
from tests.service.books import TOMORROW, book, market, option
from tests.service.harness import ok, refused


def test_a_script_is_trained_rolled_forward_and_replayed(desk):
    struck = scripted(
        ([TOMORROW], "strike = S[0]"),
        (["2027-07-02"], "pay(max(strike - S[0], 0))"),
        underlyings=["BBB"],
        state={"strike": 0},
    )
    desk.put_book("b", book(struck))
    desk.put_book("plain", book(option("BBB", 48, 1)))
    for name in "a", "b", "plain":
        desk.train(name, seed=1)
    desk.put_market(market(TOMORROW, BBB=48))
    desk.put_market(market("2027-01-06", BBB=47))
    desk.put_book("b", book(struck))  # as a desk sends it again each day
    ours, exact = (desk.covar(portfolio=name, seed=1, scenarios=50_000) for name in ("b", "plain"))
    assert ours["covar"] == pytest.approx(exact["covar"], rel=0.002)
    assert ok(desk.http.post(f"/runs/{ours['run_id']}/replay"))["covar"] == ours["covar"]


def test_a_bad_script_is_refused_with_its_place(desk):
    bad = scripted((["2027-07-02"], "x = 1\npay(S[0].real)"), underlyings=["BBB"])
    assert "line 2, column 5: an attribute" in refused(desk.http.put("/portfolios/b", json=book(bad)), 422)
    desk.put_book("b", book(scripted((["2027-07-02"], "pay(log(S[0] - 45))"), underlyings=["BBB"])))
    assert "line 1, column 5: the log" in refused(desk.http.get("/greeks", params={"portfolio": "b"}), 422)
