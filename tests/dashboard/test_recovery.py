"""What the pages do when the server refuses, or cannot be reached."""

import re

from playwright.sync_api import expect

from tests.service import books


def test_the_report_the_positions_and_a_preview_recover_from_a_dropped_connection(tab, desk):
    def recovers(route, begin, place):
        tab.page.route(route, lambda request: request.abort("internetdisconnected"))
        begin()
        expect(tab.main.get_by_role("alert")).to_contain_text("The server does not answer")
        tab.page.unroute(route)
        tab.poll()
        expect(place).to_be_visible()
        expect(tab.main.get_by_role("alert")).to_have_count(0)

    tab.expected_failures = {"ERR_INTERNET_DISCONNECTED"}
    recovers("**/report?*", lambda: tab.open("report"), tab.page.locator(".sheet"))
    recovers("**/values", lambda: tab.open("book", id="b"), tab.table("Positions"))
    tab.open("upload")
    recovers("**/upload?*", lambda: tab.drop({"c.csv": "symbol,quantity\nAAA,3\n"}), tab.panel("Preview"))
    assert tab.requests_to("/") == 1


def test_a_refusal_is_told_in_words_and_polling_does_not_repeat_it(tab, desk):
    tab.expected_failures = {503}
    tab.page.route(
        "**/report?*", lambda route: route.fulfill(status=503, json={"detail": "the store is down"}), times=1
    )
    desk.train("b", pricing="simulate", inner_paths=256, max_error=1e-6)
    tab.open("overview")
    expect(tab.page.get_by_text("the store is down")).to_be_visible()
    advice = re.compile("Raise “Payoffs per contract”. Version 1 stays live")
    expect(tab.page.get_by_text("Version 2 of b failed validation")).to_contain_text(advice)
    tab.poll()
    tab.poll()
    assert tab.requests_to("/report") == 1
    tab.button("Try again").click()
    expect(tab.table("CoVaR matrix")).to_be_visible()

    tab.page.route("**/overview", lambda route: route.fulfill(status=503, json={"detail": "No database."}))
    tab.poll()
    expect(tab.page.locator("#connection")).to_contain_text("No database. What is shown dates from")
    tab.page.unroute("**/overview")
    tab.poll()
    expect(tab.page.locator("#connection")).to_be_empty()


def test_an_untrained_book_is_sent_to_its_page_and_a_cancelled_training_is_confirmed(tab, empty_desk):
    empty_desk.put_market(books.market())
    empty_desk.put_book("b", books.BOOK_B)
    tab.expected_failures = {409}
    tab.open("pair", portfolio="b", given="long:AAA")
    expect(tab.main.get_by_role("alert")).to_contain_text("none was trained: train it on the Book page")
    tab.link("Book").click()
    tab.act("Train", "The training of b is queued")
    tab.act("Cancel training b", "The training of b is cancelled")
    expect(tab.page.get_by_role("progressbar")).to_have_count(0)
    assert empty_desk.get("/jobs")["jobs"][0]["status"] == "cancelled"
