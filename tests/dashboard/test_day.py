"""A desk's day in the browser, from an empty install to a restated close."""

import csv
import json

import numpy as np
from playwright.sync_api import expect

from covarisk_service.demo_books import firm
from tests.dashboard.tab import LAPTOP, last_run, numbers_in, shows
from tests.histories import as_csv, gaussian_history
from tests.service import books
from tests.service.harness import finish_next_job, ok

POSITIONS = """type,underlying,quantity,option,strike,expiry
stock,BBB,10,,,
european,BBB,-20,put,48,2027-07-02
swap,BBB,1,,,
"""


def test_from_an_empty_install_to_an_answer_and_a_roll_back(tab, empty_desk):
    desk, page = empty_desk, tab.page
    tab.open("overview")
    tab.link("a market").click()
    tab.drop({"market.json": json.dumps(books.market())})
    tab.button("Store").click()
    tab.link("Upload positions").click()

    expect(tab.panel("Positions")).to_be_visible()
    tab.drop({"b.csv": POSITIONS})
    for words in "2 read", "1 refused", "it is a swap, but no column":
        expect(tab.panel("Preview")).to_contain_text(words)
    expect(tab.button("Store as b")).to_be_disabled()
    assert desk.get("/portfolios")["portfolios"] == []
    tab.field("skip_unknown").check()
    tab.button("Store as b").click()
    tab.link("Open the book").click()
    expect(tab.cells("Positions", "stock on BBB").last).to_have_text("500.00")  # 10 shares at 50
    expect(tab.panel("Positions")).to_contain_text(f"held from {books.TODAY}")
    expect(tab.panel("Rows left out")).to_contain_text("swap, BBB, 1")

    tab.fill(horizon_days=7)
    for version in 1, 2:
        tab.button("Train").click()
        expect(tab.panel("Versions")).to_contain_text("Queued")
        finish_next_job(desk.service)
        tab.poll()
        expect(tab.panel(f"Validation of v{version}").locator("svg circle").first).to_be_visible()
        tab.field("horizon_days").clear()
    assert [model["horizon_days"] for model in desk.versions("b")] == [7, 7]

    tab.button("Roll back to v1").click()
    expect(tab.button("Promote v2")).to_be_visible()
    assert desk.live("b") == 1

    desk.put_book("a", books.BOOK_A)
    desk.train("a", horizon_days=7)
    tab.poll()
    tab.link("Pair").click()
    tab.fill(portfolio="b", given="a", beta=0.9)
    tab.button("Ask").click()
    expect(tab.panel("Joint losses").locator("circle.scenario").first).to_be_visible()
    [run] = desk.get("/runs", kind="measures")["runs"]
    asked = [run[name] for name in ("portfolio", "given", "version", "alpha", "beta")]
    assert asked == ["b", "a", 1, 0.95, 0.9]
    covar = run["covar"]["value"], run["covar"]["standard_error"]
    shows(tab.panel("CoVaR").locator("strong"), *covar)
    _, *interval = numbers_in(tab.panel("CoVaR").get_by_text("interval").inner_text())
    np.testing.assert_allclose(interval, run["interval"], atol=max(covar[1] / 19, 0.005))
    expect(tab.panel("Largest contributions")).to_contain_text("stock on BBB")
    shows(tab.cells("History", books.TODAY).nth(1), *covar)
    assert tab.requests_to("/") == 1  # never reloaded

    desk.put_market(books.market(books.TOMORROW, BBB=49.0))
    tab.poll()
    expect(page.get_by_text("has changed since this answer")).to_be_visible()
    tab.button("Ask").click()
    expect(tab.panel("History").locator("circle")).to_have_count(2)

    tab.button("Why it moved").click()
    expect(tab.panel("Why it moved").locator("svg")).to_contain_text(f"{books.TODAY}Trades")
    run = last_run(desk, "explain")
    shows(tab.panel("Change").locator("strong"), run["change"], run["after_standard_error"])
    shows(tab.cells("Causes", "Prices").last, run["parts"]["prices"], run["after_standard_error"])
    bar = tab.panel("Why it moved").locator("rect", has_text="Prices")
    expect(bar).to_have_class("rise" if run["parts"]["prices"] > 0 else "fall")

    tab.expected_failures = {422}
    tab.button("CoVaR").click()
    tab.fill(alpha=95)
    tab.button("Ask").click()
    expect(tab.main.get_by_role("alert")).to_contain_text("95% is 0.95")


def test_from_price_histories_to_a_market_and_other_scenarios(tab, empty_desk):
    desk, history = (
        empty_desk,
        gaussian_history({"AAA": 0.2, "BBB": 0.3, "CCC": 0.2, "DDD": 0.2}, 0.6, 300, 0),
    )
    day = str(history.dates[-1])
    tab.expected_failures = {409}
    tab.open("market", view="histories")
    tab.button("Estimate").click()
    expect(tab.main.get_by_role("alert")).to_contain_text("upload price histories first, on the Upload page")
    tab.link("Upload histories").click()
    tab.drop({"closes.csv": as_csv(history)})
    tab.button("Store").click()
    tab.link("Estimate a market").click()

    tab.act("Withdraw DDD", "Withdrew DDD")
    assert desk.get("/prices")["withdrawn"] == ["DDD"]
    expect(tab.table("Histories")).not_to_contain_text("DDD")
    tab.act("Restore DDD", "Restored DDD")
    expect(tab.table("Histories")).to_contain_text("DDD")

    for symbol in "AAA", "BBB":
        tab.page.get_by_label(f"Choose {symbol}").check()
    tab.button("Estimate").click()
    expect(tab.panel("The estimate")).to_contain_text("set it with “Rate, as a decimal”")
    tab.fill(rate=0.03)
    expect(tab.panel("The estimate")).to_have_count(0)
    tab.page.get_by_text("corporate actions").click()
    tab.fill(dividends="AAA 0.25")
    tab.button("Estimate").click()
    expect(tab.main.get_by_role("alert")).to_contain_text("like AAA 2027-02-08 0.25")
    tab.fill(dividends="AAA 2027-02-08 0.25; AAA 2027-05-10 0.3")
    tab.button("Estimate").click()
    shows(tab.cells("Factors", "BBB").nth(1), history.select(["BBB"]).plain[-1, 0])
    tab.act(f"Store the market of {day}", "as revision 1")
    market = desk.get(f"/markets/{day}")
    assert (market["rate"], list(market["underlyings"])) == (0.03, ["AAA", "BBB"])
    assert market["underlyings"]["AAA"]["dividends"] == {"2027-02-08": 0.25, "2027-05-10": 0.3}

    for name, symbol in ("a", "AAA"), ("b", "BBB"):
        desk.put_book(name, books.book(books.stock(symbol, 10)))
        desk.train(name)
    returns = np.random.default_rng(0).normal(0, 0.05, (4000, 2))
    tab.open("upload", kind="scenarios")
    expect(tab.panel("Scenarios")).to_be_visible()
    tab.drop({"own.csv": "AAA,BBB\n" + "\n".join(f"{a:.5f},{b:.5f}" for a, b in returns)})
    tab.act("Store as own", "Stored 4,000 scenarios")
    tab.link("Ask on them").click()
    for choice, words in ("historical", "Historical"), ("set:own", "uploaded as own"):
        tab.fill(portfolio="b", given="a", scenario_model=choice)
        tab.button("Ask").click()
        expect(tab.panel("CoVaR")).to_contain_text(words)
        expect(tab.panel("Largest contributions")).to_contain_text("stock on BBB")
        covar = last_run(desk, "measures")["covar"]
        shows(tab.cells("History", day).nth(1), covar["value"], covar["standard_error"])

    tab.link("Stress").click()
    tab.button("Past dates").click()
    tab.fill(portfolio="b", start=history.dates[0], end=day)
    tab.button("Run").click()
    expect(tab.panel("Stress test")).to_contain_text("The closes used")
    closes = history.select(["BBB"]).plain[:, 0]
    loss = tab.cells("Loss by position", "stock on BBB").last
    shows(loss, 10 * closes[-1] * (1 - closes[-1] / closes[0]), error=0.2)  # as the file rounds its closes


def test_groups_and_limits_are_set_and_a_close_is_sealed_and_restated(tab, desk):
    tab.open("groups")
    tab.fill(id="all")
    tab.act("Set the group", "Tick at least one member")
    for name in "a", "b":
        tab.page.get_by_label(name, exact=True).check()
    tab.act("Set the group", "The group all is set")
    assert desk.get("/groups/all")["members"] == ["a", "b"]

    tab.link("Limits").click()
    tab.fill(id="cap", measure="covar", portfolio="all", given="long:AAA", amount=5000, trading_days=5)
    tab.act("Set the limit", "The limit cap is set")
    expect(tab.table("Limits")).to_contain_text("Within")
    tab.button("Edit cap").click()
    tab.fill(amount=1)
    tab.act("Replace the limit", "The limit cap is set")
    expect(tab.table("Limits")).to_contain_text("Breached")
    terms = [desk.limit("cap")[name] for name in ("measure", "portfolio", "given", "amount", "trading_days")]
    assert terms == ["covar", "all", "long:AAA", 1, 5]

    tab.link("Stress").click()
    tab.fill(spot=-10, vol="", rates=100)
    tab.button("Run").click()
    tab.fill(id="dip")
    tab.act("Store the test", "reports now run it")
    test = desk.get("/stress-tests/dip")["test"]
    assert (test["spot_shocks"], test["vol_shocks"], test["rate_shocks"]) == ({"*": -0.1}, {}, {"USD": 0.01})

    sheet = tab.page.locator(".sheet")
    tab.link("4:15 report").click()
    expect(sheet.locator("h2")).to_contain_text("Draft")
    tab.act("Seal this close", f"The close of {books.TODAY} is sealed")
    assert "cannot be undone" in tab.questions[-1]
    expect(sheet.locator("h2")).to_contain_text("Sealed")
    expect(sheet).to_contain_text("cap is breached")
    first = desk.get("/report")
    shows(tab.cells("Stress losses", "all").last, first["groups"][0]["stress"][0]["loss"])

    desk.put_book("b", books.book(books.stock("BBB", 70)))
    tab.fill(reason="A trade was missed")
    tab.act("Restate", "is restated")
    expect(sheet).to_contain_text("Restated because: A trade was missed")
    shows(tab.cells("Risk by book", "1 position of").nth(1), 3500)
    with tab.page.expect_download() as download:
        tab.button("Download CSV").click()
    restated = desk.http.get("/report", params={"restatement": 1, "format": "csv"}).text
    assert list(csv.reader(download.value.path().open())) == list(csv.reader(restated.splitlines()))
    tab.button("Sealed").click()
    expect(tab.main).to_contain_text("followed by 1 restatement")
    shows(tab.cells("Risk by book", "all").nth(1), first["groups"][0]["value"])

    desk.put_market(books.market(books.TOMORROW, BBB=30.0))
    tab.link("Track record").click()
    tab.link("Upload profit and loss").click()
    tab.drop({"pnl.csv": f"date,book,pnl\n{books.TOMORROW},all,-12.5\n"})
    tab.act("Store", "Added or corrected 1 day")
    tab.link("See the track record").click()
    day = tab.cells("Closes", books.TODAY)
    expect(day.nth(2)).to_contain_text("Breach")
    expect(day.nth(3)).to_have_text("12.50")

    for page, name, route in (
        ("limits", "cap", "limits"),
        ("stress", "dip", "stress-tests"),
        ("groups", "all", "groups"),
    ):
        tab.open(page)
        tab.act(f"Delete {name}", f"{name} is deleted")
        assert list(desk.get(f"/{route}").values()) == [[]]


def test_books_and_markets_are_renamed_reverted_withdrawn_and_restored(tab, desk):
    def names():
        return [book["id"] for book in desk.get("/portfolios")["portfolios"]]

    desk.put_book("b", books.book(books.stock("BBB", 1)))
    tab.open("book", id="b")
    tab.act("Go back to 1", "holds the positions of revision 1 again")
    expect(tab.table("Positions")).to_contain_text("european put")
    tab.fill(id="rates")
    tab.act("Rename", "b is now named rates")
    expect(tab.page.locator("h1")).to_have_text("rates")
    tab.act("Withdraw rates", "Withdrew rates")
    assert names() == ["a"]
    expect(tab.table("Withdrawn books").get_by_role("button")).to_have_count(1)
    tab.act("Restore rates", "Restored rates")
    expect(tab.table("Positions")).to_contain_text("european put")
    assert names() == ["a", "rates"]

    tab.link("Market").click()
    tab.act(f"Withdraw the market of {books.TODAY}", "Withdrew")
    expect(tab.page.locator("#session")).to_have_text("No market")
    tab.act(f"Restore the market of {books.TODAY}", "Restored")
    expect(tab.cells("Factors", "BBB").nth(1)).to_have_text("50.00")


def test_the_empty_install_fits_a_phone_and_offers_demos_that_can_be_removed(tab, empty_desk, monkeypatch):
    monkeypatch.setattr(firm, "CLOSES", 1)  # another module has the whole firm
    tab.visit_every_page_on_a_phone()
    tab.page.set_viewport_size(LAPTOP)
    tab.button("Load the demo firm").click()
    expect(tab.cells("Risk by book", "demo-options").nth(5)).to_contain_text("%")  # before any training
    expect(tab.main).to_contain_text("The figures are those of the sealed sheet")
    tab.act("Remove the demo", "The demo is removed")
    assert [empty_desk.get(f"/{kind}")[kind] for kind in ("portfolios", "markets", "limits")] == [[], [], []]

    tab.button("Load the paper's books").click()
    for name in "paper-a", "paper-b":
        expect(tab.cells("Books", name).last).to_contain_text("Queued")


def test_the_matrix_is_simulated_once_for_each_state_of_the_inputs(tab, desk):
    cell = tab.page.get_by_title("b given a:")
    tab.open("overview")
    expect(cell).to_be_visible()
    [run] = desk.get("/runs", kind="matrix")["runs"]
    shows(cell, run["covar"][1][0], run["standard_error"][1][0])
    cell.focus()
    assert [tab.poll(), tab.poll()] == [304, 304]
    expect(cell).to_be_focused()
    assert tab.requests_to("/report") == 1

    tab.page.reload()
    expect(cell).to_be_visible()
    ok(desk.http.put("/limits/tight", json=books.PAIR | {"measure": "covar", "amount": 1}))
    tab.poll()
    expect(tab.page.get_by_text("tight is breached")).to_be_visible()
    assert len(desk.get("/runs", kind="matrix")["runs"]) == 1

    desk.put_book("b", books.book(books.stock("BBB", 1)))
    tab.poll()
    expect(tab.table("Risk by book").locator("tbody tr").last.locator("td").nth(1)).to_have_text("50.00")
    new, _ = desk.get("/runs", kind="matrix")["runs"]
    shows(cell, new["covar"][1][0], new["standard_error"][1][0])
