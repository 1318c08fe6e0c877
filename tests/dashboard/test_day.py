"""A desk's day in the browser."""

import json

import numpy as np
from playwright.sync_api import expect

from tests.histories import as_csv, gaussian_history
from tests.service import books
from tests.service.harness import finish_next_job, ok

POSITIONS = """type,underlying,quantity,option,strike,expiry
stock,BBB,10,,,
european,BBB,-20,put,48,2027-07-02
swap,BBB,1,,,
"""


def runs(desk, kind):
    return ok(desk.http.get("/runs", params={"kind": kind}))["runs"]


def test_from_an_empty_install_to_an_answer_and_a_roll_back(tab, empty_desk):
    desk, page = empty_desk, tab.page
    tab.open("overview")
    tab.link("Upload a market").click()
    tab.drop("market.json", json.dumps(books.market()))
    tab.button("Store").click()
    tab.link("Upload positions").click()

    tab.drop("b.csv", POSITIONS)
    for words in "2 read", "1 refused", "it is a swap, but no column":
        expect(tab.panel("Preview")).to_contain_text(words)
    expect(tab.button("Store as b")).to_be_disabled()
    assert ok(desk.http.get("/portfolios"))["portfolios"] == []
    tab.field("skip_unknown").check()
    tab.button("Store as b").click()
    tab.link("Open the book").click()
    expect(tab.panel("Positions").get_by_role("row").nth(1)).to_contain_text("500.00")  # 10 shares at 50

    tab.field("horizon_days").fill("7")
    for version in 1, 2:
        tab.button("Train").click()
        expect(tab.panel("Versions")).to_contain_text("Queued")
        finish_next_job(desk.service)
        expect(tab.panel(f"Validation of v{version}").locator("svg circle").first).to_be_visible()
        tab.field("horizon_days").clear()
    assert [model["horizon_days"] for model in desk.versions("b")] == [7, 7]

    tab.button("Train").click()
    tab.button("Cancel training b").click()
    expect(page.get_by_role("progressbar")).to_have_count(0)
    assert ok(desk.http.get("/jobs"))["jobs"][0]["status"] == "cancelled"

    tab.button("Roll back to v1").click()
    expect(tab.button("Promote v2")).to_be_visible()
    assert desk.live("b") == 1

    desk.put_book("a", books.BOOK_A)
    desk.train("a", horizon_days=7)
    tab.link("Pair").click()
    tab.field("given").select_option("a")
    tab.field("beta").fill("0.9")
    tab.button("Ask").click()
    expect(tab.panel("Joint losses").locator("circle.scenario").first).to_be_visible()
    [run] = runs(desk, "measures")
    assert (run["portfolio"], run["given"], run["version"], run["alpha"], run["beta"]) == (
        "b",
        "a",
        1,
        0.95,
        0.9,
    )
    low, high = run["interval"]
    expect(tab.panel("CoVaR")).to_contain_text(
        f"{run['covar']['value']:.2f}95% interval {low:.2f} to {high:.2f}"
    )
    expect(tab.panel("Largest contributions")).to_contain_text("stock on BBB")
    expect(tab.panel("History")).to_contain_text(f"{books.TODAY}{run['covar']['value']:.2f}")
    assert tab.requests_to("/") == 1  # never reloaded

    desk.put_market(books.market(books.TOMORROW, BBB=49.0))
    tab.poll()
    expect(page.get_by_text("has changed since this answer")).to_be_visible()
    tab.button("Ask").click()
    expect(tab.panel("History").locator("circle")).to_have_count(2)

    tab.expected_statuses = {422}
    tab.field("alpha").fill("95")
    tab.button("Ask").click()
    expect(page.locator("main").get_by_role("alert")).to_contain_text("95% is 0.95")


def test_from_price_histories_to_a_market_and_other_scenarios(tab, empty_desk):
    desk, history = empty_desk, gaussian_history({"AAA": 0.2, "BBB": 0.3}, 0.6, 300, 0)
    tab.expected_statuses = {409}
    tab.open("upload", kind="prices")
    calibrator = tab.panel("A market from the stored histories")
    tab.button("Estimate and store").click()
    expect(calibrator).to_contain_text("no prices are stored")
    tab.drop("closes.csv", as_csv(history))
    tab.button("Store").click()
    expect(calibrator.get_by_role("alert")).to_have_count(0)
    tab.field("rate").fill("0.03")
    tab.button("Estimate and store").click()
    expect(calibrator).to_contain_text(f"BBB{history.plain[-1, 1]:.2f}")
    assert ok(desk.http.get(f"/markets/{history.dates[-1]}"))["rate"] == 0.03

    for name, symbol in ("a", "AAA"), ("b", "BBB"):
        desk.put_book(name, books.book(books.stock(symbol, 10)))
        desk.train(name)
    returns = np.random.default_rng(0).normal(0, 0.05, (2, 4000)).tolist()
    ok(desk.http.put("/scenarios/own", json={"returns": dict(zip(history.symbols, returns, strict=True))}))
    tab.poll()
    tab.link("Pair").click()
    for choice, words in ("Historical", "Historical"), ("Uploaded: own", "uploaded as own"):
        tab.field("scenario_model").select_option(label=choice)
        tab.button("Ask").click()
        expect(tab.panel("CoVaR")).to_contain_text(words)
        expect(tab.panel("Largest contributions")).to_contain_text("stock on BBB")
        expect(tab.panel("History")).to_contain_text(f"{runs(desk, 'measures')[0]['covar']['value']:.2f}")


def test_the_empty_install_loads_the_demo_books(tab):
    tab.open("overview")
    tab.button("Load the demo books").click()
    for name in "paper-a", "paper-b":
        expect(tab.panel("Books").get_by_role("row").filter(has_text=name)).to_contain_text("Queued")


def test_the_matrix_is_simulated_once_for_each_state_of_the_inputs(tab, desk):
    cell = tab.page.locator(".heat tbody tr").nth(1).get_by_role("link").first  # b given a
    tab.open("overview")
    expect(cell).to_be_visible()
    [run] = runs(desk, "matrix")
    expect(cell).to_contain_text(f"{run['covar'][1][0]:.2f}")
    cell.focus()
    assert [tab.poll(), tab.poll()] == [304, 304]
    expect(cell).to_be_focused()
    assert tab.requests_to("/report") == 1

    tab.page.reload()
    expect(cell).to_be_visible()
    ok(desk.http.put("/limits/tight", json=books.PAIR | {"measure": "covar", "amount": 1}))
    tab.poll()
    expect(tab.page.get_by_text("tight is breached")).to_be_visible()
    assert len(runs(desk, "matrix")) == 1

    desk.put_book("b", books.book(books.stock("BBB", 1)))
    with tab.page.expect_response("**/report?*"):
        tab.poll()
    new, _ = runs(desk, "matrix")
    expect(cell).to_contain_text(f"{new['covar'][1][0]:.2f}")


def test_a_failure_is_told_in_words_and_polling_does_not_repeat_it(tab, desk):
    tab.expected_statuses = {503}
    tab.page.route(
        "**/report?*", lambda route: route.fulfill(status=503, json={"detail": "the store is down"})
    )
    desk.train("b", pricing="simulate", inner_paths=256, max_error=1e-6)
    tab.open("overview")
    expect(tab.page.get_by_text("the store is down")).to_be_visible()
    expect(tab.page.get_by_text("Version 2 of b failed validation")).to_contain_text("Version 1 stays live")
    tab.poll()
    tab.poll()
    assert tab.requests_to("/report") == 1

    tab.page.route("**/overview", lambda route: route.fulfill(status=503, json={"detail": "No database."}))
    tab.poll()
    expect(tab.page.locator("#connection")).to_contain_text("No database. What is shown dates from")
    tab.page.unroute("**/overview")
    tab.poll()
    expect(tab.page.locator("#connection")).to_be_empty()
