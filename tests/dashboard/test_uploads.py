"""Nothing that is stored is lost unseen, and files reach their own reader."""

import re

import pytest
from playwright.sync_api import expect

from covarisk_service.demo_books import firm
from tests.histories import as_csv, gaussian_history
from tests.service import books
from tests.service.harness import ok

SHARES = "symbol,quantity\nAAA,3\nBBB,4\n"
REFUSED = "type,underlying,quantity\nswap,BBB,1\n"
HISTORY = gaussian_history({"AAA": 0.2, "BBB": 0.3}, 0.6, 300, 0)
UNDERLYINGS = "symbol,spot,vol\nAAA,100,0.2\nBBB,50,0.3\n"
CORRELATIONS = ",AAA,BBB\nAAA,1,0.6\nBBB,0.6,1\n"


@pytest.fixture
def desk(empty_desk):
    empty_desk.put_market(books.market())
    return empty_desk


def held(desk, name):
    return [(one["underlying"], one["quantity"]) for one in desk.get(f"/portfolios/{name}")["positions"]]


def test_a_second_file_inherits_no_name_and_no_leniency_and_is_compared_with_the_book(tab, desk):
    tab.expected_failures = {422}  # other readers are asked about a file of which nothing is read
    tab.open("upload")
    tab.drop({"export.csv": "type,underlying,quantity\nstock,AAA,3\nstock,BBB,4\nswap,BBB,1\n"})
    expect(tab.panel("Preview")).to_contain_text("1 refused")
    tab.fill(id="desk")
    tab.field("skip_unknown").check()
    tab.act("Store as desk", "Stored desk as revision 1")

    for name in "other", "third":  # after a store, and after a file that was not stored
        tab.drop({f"{name}.csv": REFUSED})
        expect(tab.button(f"Store as {name}")).to_be_disabled()
        expect(tab.field("skip_unknown")).not_to_be_checked()
        tab.fill(id="desk")
        tab.field("skip_unknown").check()
        expect(tab.main).to_contain_text("desk holds 2 positions, and this file would empty it")

    tab.drop({"desk.csv": "symbol,quantity\nAAA,5\n"})
    expect(tab.cells("Changes", "stock on AAA")).to_have_text(["stock on AAA", "3", "5"])
    expect(tab.cells("Changes", "stock on BBB")).to_have_text(["stock on BBB", "4", "Lost"])
    assert held(desk, "desk") == [("AAA", 3), ("BBB", 4)]
    tab.act("Replace desk", "Stored desk as revision 2")
    assert held(desk, "desk") == [("AAA", 5)]


def test_a_click_straight_after_typing_a_name_stores_unless_it_would_overwrite(tab, desk):
    def type_and_click(text, name):
        tab.drop({"export.csv": text})
        expect(tab.panel("Preview")).to_be_visible()
        tab.page.route("**/upload?*", lambda route: held_back.append(route), times=1)
        with tab.page.expect_request("**/upload?*"):
            tab.fill(id=name)  # whose preview never comes
        tab.page.locator("form button.primary").click(delay=50)

    held_back = []
    tab.open("upload")
    type_and_click(SHARES, "desk")
    expect(tab.outcome).to_contain_text("Stored desk as revision 1")
    type_and_click("symbol,quantity\nAAA,9\n", "desk")
    expect(tab.outcome).to_contain_text("Nothing is stored yet")
    assert held(desk, "desk") == [("AAA", 3), ("BBB", 4)]
    for route in held_back:
        route.continue_()


def test_a_name_with_a_slash_gets_a_message_about_the_name(tab, desk):
    tab.open("upload")
    tab.drop({"export.csv": SHARES})
    expect(tab.panel("Preview")).to_be_visible()
    tab.fill(id="Long/Short")
    expect(tab.main.get_by_role("alert")).to_contain_text("“Long/Short” cannot be a name")
    tab.act("Store as Long/Short", "no comma or slash")
    assert desk.get("/portfolios")["portfolios"] == []


def test_an_estimate_and_a_replaced_history_show_what_they_would_lose(tab, empty_desk):
    desk, day = empty_desk, str(HISTORY.dates[-1])
    ok(desk.http.post("/prices/upload", files={"file": ("closes.csv", as_csv(HISTORY))}))
    market = books.market(day)
    market["underlyings"]["AAA"]["dividend_yield"] = 0.02
    desk.put_market(market)

    tab.open("market", view="histories")
    tab.button("Estimate").click()
    expect(tab.cells("Changes", re.compile(r"BBB · vol\d")).nth(1)).to_have_text("0.3")
    expect(tab.table("Changes")).not_to_contain_text("dividend")  # which is kept
    tab.field("keep").uncheck()
    tab.button("Estimate").click()
    expect(tab.cells("Changes", "dividend")).to_have_text(["AAA · dividend yield", "0.02", "Lost"])
    expect(tab.cells("Changes", "rate")).to_have_text(["rate", "0.05", "0.04"])
    assert desk.get("/markets")["markets"][0]["revision"] == 1

    tab.open("upload", kind="prices")
    expect(tab.field("replace")).to_be_visible()
    tab.drop({"AAA.csv": f"date,close\n{day},101\n"})
    tab.field("replace").check()
    expect(tab.cells("Changes", "AAA").last).to_have_text(f"1 closes, {day} to {day}")
    expect(tab.cells("Changes", "AAA").nth(1)).to_contain_text(f"{len(HISTORY.dates)} closes")
    tab.act("Store", "Stored the histories of 1 symbol")
    expect(tab.field("replace")).not_to_be_checked()


def test_files_on_the_wrong_tab_go_to_their_own_reader(tab, empty_desk):
    tab.expected_failures = {422}
    tab.open("overview")
    tab.link("a market").click()
    tab.drop({f"{symbol}.csv": as_csv(HISTORY.select([symbol])) for symbol in HISTORY.symbols})
    expect(tab.main).to_contain_text("These look like price histories")
    expect(tab.button("Price histories")).to_have_attribute("aria-pressed", "true")
    expect(tab.main.get_by_role("alert")).to_have_count(0)
    tab.act("Store", "Stored the histories of 2 symbols")

    tab.drop({"house.csv": "desk,symbol,quantity\nnorth,AAA,3\nsouth,BBB,4\n"})
    tab.field("by_desk").check()
    tab.act("Store as house", "Stored north as revision 1, south as revision 1")
    assert empty_desk.get("/groups/house")["members"] == ["north", "south"]

    day = HISTORY.dates[-1]
    tab.drop({"quotes.csv": firm.chain(firm.market(day, 0), day)})
    expect(tab.panel("The fit")).to_contain_text(firm.INDEX)
    tab.act("Store", f"Stored the market of {day}")
    assert empty_desk.get("/smiles")["symbols"] == [firm.INDEX]


def test_two_market_tables_dropped_one_by_one_are_both_kept(tab, empty_desk):
    tab.expected_failures = {422}
    tab.open("upload", kind="market")
    tab.drop({"underlyings.csv": UNDERLYINGS})
    expect(tab.main.get_by_role("alert")).to_contain_text("or set “Close”")
    tab.fill(as_of=books.TODAY, rate=0.05)
    tab.drop({"correlations.csv": CORRELATIONS, "notes.csv": "nothing,here\n"})
    tab.button("Remove notes.csv").click()
    expect(tab.panel("Preview")).to_contain_text("2 underlyings")
    tab.act("Store", f"Stored the market of {books.TODAY}")
    market = empty_desk.get(f"/markets/{books.TODAY}")
    assert market["correlation"]["matrix"][0][1] == 0.6 and market["underlyings"]["BBB"]["spot"] == 50
