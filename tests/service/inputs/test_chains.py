"""Option chains on the command line and over HTTP."""

import datetime as dt
import io
import json

import numpy as np
import pandas as pd
import pytest

from covarisk.core.dates import weekdays
from tests.chains import RATE, SPOT, TODAY, cboe, quotes
from tests.service.commands import run_command
from tests.service.harness import ok, refused

TABLE = quotes()
PUT = TABLE[TABLE.option == "put"].iloc[20]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chain.csv").write_bytes(cboe({"SPXW": TABLE}).data)
    (tmp_path / "book.csv").write_text(
        f"type,underlying,option,strike,expiry,quantity\neuropean,SPX,put,{PUT.strike},{PUT.expiry},1"
    )
    days = weekdays(dt.date(2026, 6, 1), TODAY + dt.timedelta(4))  # two closes past the chain's
    walks = np.exp(np.random.default_rng(0).normal(0, 0.025, (len(days), 2)).cumsum(0))
    pd.DataFrame(SPOT * walks / walks[-3], pd.Index(days, name="date"), ["SPX", "ABC"]).to_csv("prices.csv")


def printed(line):
    outcome = run_command(line)
    assert outcome.code == 0, outcome.errors
    return outcome.output


@pytest.mark.parametrize("others", ["", "--prices prices.csv"])
def test_a_book_is_priced_on_its_chain(others):
    answer = json.loads(printed(f"price --portfolio book.csv --chains chain.csv {others} --json"))
    assert PUT.bid < answer["value"] < PUT.ask
    assert "The rate is assumed" not in " ".join(answer["notes"])


def test_beside_a_history_the_surface_prices_and_the_history_drives_scenarios():
    before = json.loads(printed(f"calibrate prices.csv --as-of {TODAY}"))["underlyings"]
    market = json.loads(printed("calibrate prices.csv --chains chain.csv"))
    index = market["underlyings"]["SPX"]
    assert (market["as_of"], market["underlyings"]["ABC"]) == (str(TODAY), before["ABC"])
    assert (index["vol"], index["real_vol"]) == (pytest.approx(0.2, abs=1e-3), before["SPX"]["vol"])
    assert market["rate"] == pytest.approx(RATE, abs=1e-3)
    assert json.loads(printed("calibrate prices.csv --chains chain.csv --rate 0.03"))["rate"] == 0.03


def test_the_fit_is_reported_by_expiry_and_by_quote_and_heston_may_replace_it():
    lines = printed("read chains chain.csv").splitlines()
    assert len(lines) == 4 and all("100%" in line for line in lines[1:])
    each = pd.read_csv(io.StringIO(printed("read chains chain.csv --quotes")))
    assert ((each.bid_vol < each.fitted_vol) & (each.fitted_vol < each.ask_vol)).all()
    outcome = run_command("calibrate --chains chain.csv --heston")
    assert json.loads(outcome.output)["underlyings"]["SPX"]["heston"]["rho"] < -0.5
    assert "Heston misses its surface by" in outcome.errors


@pytest.mark.parametrize("stack", ["embedded"], indirect=True)
def test_an_upload_adds_a_revision_to_the_market_of_its_date(empty_desk):
    def send(**options):
        return empty_desk.http.post("/chains/upload", params=options, files={"file": cboe({"SPXW": TABLE})})

    table = pd.read_csv(io.StringIO(send(dry_run=True, format="csv").text))
    assert table.forward.tolist() == pytest.approx(TABLE.forward.unique(), rel=2e-4)
    assert ok(empty_desk.http.get("/markets"))["markets"] == []

    url = f"--url {empty_desk.http.base_url}"
    printed(f"client upload prices prices.csv {url}")
    printed(f"client calibrate {url}")
    assert "would lack ABC" in refused(send(), 409)
    market = json.loads(printed(f"client calibrate --as-of {TODAY} --chains chain.csv {url}"))
    stored = ok(empty_desk.http.get(f"/markets/{TODAY}"))
    assert stored["underlyings"]["SPX"]["surface"]["vols"] == market["underlyings"]["SPX"]["surface"]["vols"]
    assert "Stored revision 3" in printed(f"client upload chains chain.csv {url}")
    assert ok(send(dry_run=True, quotes=True))["chains"][0]["expiries"][0]["quotes"][0]["repriced"]
