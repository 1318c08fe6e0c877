"""Awkward names, small screens, paper, the keyboard and tokens."""

import csv
import re
from urllib.parse import quote

from playwright.sync_api import expect

from covarisk_service.actions.admin.tokens import NewToken, create_token, revoke_token
from covarisk_service.actions.callers import LOCAL
from tests.dashboard.tab import PHONE
from tests.service import books
from tests.service.harness import ok

NAME = "=1+1 <img src=x onerror=alert(1)> \"é\" 'q' #?&%41 " + "W" * 45
POSITION = "<script>alert(2)</script>"


def test_awkward_names_stay_text_and_every_page_fits_a_phone(tab, desk):
    page, escaped = tab.page, quote(NAME, safe="")
    desk.put_book(escaped, books.book(books.option("BBB", 48, -20, id=POSITION)))
    desk.train(NAME, pricing="simulate")  # a formula would leave validation nothing to list
    ok(desk.http.put(f"/limits/{escaped}", json={"measure": "var", "portfolio": NAME, "amount": 1}))
    page.set_viewport_size(PHONE)

    def shows(place, words):
        expect(place).to_contain_text(words)
        expect(page.locator(".working")).to_have_count(0)
        assert page.locator("main :is(img, script)").count() == 0
        tab.check_page()

    tab.open("overview")
    shows(page.locator("main"), f"{NAME} is breached")
    page.get_by_title(f"{NAME} given a:").click()
    shows(tab.panel("CoVaR"), f"CoVaR of {NAME} given a")
    shows(tab.panel("Largest contributions"), POSITION)
    tab.link("Book").click()
    tab.button(NAME).click()
    shows(tab.panel("Positions"), POSITION)
    shows(tab.panel("Validation of v1"), POSITION)
    tab.link("Upload").click()
    tab.drop({f"{NAME}.csv": f"type,underlying,quantity\nstock,AAA,1\n{POSITION},AAA,1\n"})
    shows(tab.panel("Preview"), POSITION)
    for link, panel, words in ("Limits", "Limits", NAME), ("Groups", "Set a group", NAME):
        tab.link(link).click()
        shows(tab.panel(panel), words)
    for name, panel in ("stress", "Stress test"), ("greeks", "By position"):
        tab.open(name, portfolio=NAME)
        shows(tab.panel(panel), POSITION)
    tab.link("4:15 report").click()
    shows(page.locator(".sheet"), f"{NAME} is breached")

    with page.expect_download() as download:
        tab.button("Download CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text("utf-8").splitlines()))
    assert {row["portfolio"] for row in rows} - {""} == {f"'{NAME}", "a", "b"}
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) == 1


def test_the_policy_refuses_inline_code_and_markup_from_strings(tab, empty_desk):
    policy = empty_desk.http.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    page = tab.page.context.new_page()  # whose complaints are expected
    page.goto(tab.origin)
    assert (
        page.evaluate("try { document.body.innerHTML = '<b>' } catch (error) { error.name }") == "TypeError"
    )
    page.close()
    assert empty_desk.http.get("/assets/%2e%2e/__init__.py").status_code == 404


def test_the_keyboard_is_enough(tab, desk):
    def press_enter_on(target):
        expect(target).to_be_visible()
        for _ in range(40):
            tab.page.keyboard.press("Tab")
            if target.evaluate("node => node === document.activeElement"):
                return tab.page.keyboard.press("Enter")
        raise AssertionError(f"Tab does not reach {target}")

    tab.open("overview")
    press_enter_on(tab.link("b"))
    press_enter_on(tab.button("Pin"))
    expect(tab.button("Unpin")).to_be_focused()
    assert desk.versions("b")[0]["pinned"]
    tab.open("upload")
    with tab.page.expect_file_chooser() as chooser:
        press_enter_on(tab.page.get_by_label("Drop a file here"))
    chooser.value.set_files({"name": "c.csv", "mimeType": "text/csv", "buffer": b"symbol,quantity\nAAA,3\n"})
    press_enter_on(tab.button("Store as c"))
    expect(tab.link("Open the book")).to_be_focused()


def test_a_token_signs_in_and_shows_only_what_it_allows(tab, desk):
    def sign_in(secret):
        with tab.page.expect_event("load"):
            tab.field("secret").fill(secret)
            tab.button("Sign in").click()

    desk.set_limit("hidden-cap", measure="var", portfolio="a", amount=1)
    reader = create_token(desk.service, LOCAL, NewToken(name="rae", role="reader"))
    trainer = create_token(desk.service, LOCAL, NewToken(name="tom", role="trainer", books=["b"]))
    tab.expected_failures = {401}
    tab.open("overview")
    sign_in("cvr_wrong")
    expect(tab.page.get_by_text("That token is not valid")).to_be_visible()

    sign_in(reader)
    expect(tab.page.locator(".heat a")).to_have_count(4)
    expect(tab.panel("Books").get_by_role("button")).to_have_count(0)
    tab.button("Sign out").click()

    sign_in(trainer)
    expect(tab.page.locator(".heat a")).to_have_count(1)
    expect(tab.panel("Books").get_by_role("link")).to_have_text(["b"])
    expect(tab.button("Train b")).to_be_visible()
    for link in "Overview", "Limits", "4:15 report":  # a limit on the other book is hidden, and not denied
        tab.link(link).click()
        expect(tab.link(link)).to_have_attribute("aria-current", "page")
        expect(tab.main).to_contain_text("This covers only some books")
        assert not re.search("no limit|hidden-cap", tab.main.inner_text(), re.IGNORECASE)
    expect(tab.button("Seal this close")).to_have_count(0)
    tab.link("Upload").click()
    expect(tab.page.get_by_role("navigation", name="What to upload").get_by_role("button")).to_have_text(
        ["Positions", "Profit and loss"]
    )

    revoke_token(desk.service, LOCAL, "tom")
    assert tab.poll() == 401
    expect(tab.page.get_by_text("has been revoked")).to_be_visible()
    expect(tab.field("secret")).to_be_focused()
