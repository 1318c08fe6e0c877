"""An install of its own, and a browser tab on its dashboard, which notes all that the page does."""

import os
import re
from contextlib import contextmanager
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import expect

from covarisk_service.actions.context import open_service
from covarisk_service.settings import Settings
from tests.service.harness import api_thread, roughen_reports

LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
# Pages show any precision alike. Playwright's own routing would slow every request, and turn off the cache.
_FEW_SCENARIOS = """{
    const [send, scenarios] = [fetch, 30000];
    window.fetch = (url, request) => {
        if (/^(measures|contributions|explain)[?]/.test(url)) url += `&scenarios=${scenarios}`;
        if (/^(hedges|covar)$/.test(url)) {
            request.body = JSON.stringify({ ...JSON.parse(request.body), scenarios });
        }
        return send(url, request);
    };
}"""
_FOR_PROGRAMMERS = re.compile(r"--[a-z]{2}|\b(GET|POST|PUT|DELETE) /|=true|covarisk (client|token|worker)")
_DROP = """(zone, files) => {
    const dataTransfer = new DataTransfer();
    for (const [name, text] of Object.entries(files)) dataTransfer.items.add(new File([text], name));
    zone.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


@contextmanager
def fresh_install(folder):
    """No worker runs: a test finishes jobs itself, so that it sees each state."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        roughen_reports(monkeypatch)
        for name in list(os.environ):
            if name.startswith("COVARISK_"):
                monkeypatch.delenv(name)
        monkeypatch.setenv("COVARISK_HOME", str(folder / "home"))
        with open_service(Settings()) as service, api_thread(service) as desk:
            yield desk


@contextmanager
def open_tab(window, desk):
    with window.new_page() as page:
        page.add_init_script(_FEW_SCENARIOS)
        tab = Tab(page, str(desk.http.base_url).rstrip("/"))
        yield tab
        tab.check_conduct()


def numbers_in(text):
    """Every amount in a text, as it is shown."""
    found = re.findall(r"−?\d[\d,]*(?:\.\d+)?", text)
    return [float(one.replace(",", "").replace("−", "-")) for one in found]


def shows(place, value, error=0.0):
    """The place's first figure is this one, rounded by a twentieth of its error or to its last digit."""
    text = re.search(r"−?\d[\d,]*(?:\.(\d+))?", place.inner_text())
    half_digit = 0.5 * 10 ** -len(text[1] or "")
    assert numbers_in(text[0]) == [pytest.approx(value, abs=max(error / 19, half_digit))]


def last_run(desk, kind):
    return desk.get("/runs", kind=kind)["runs"][0]


class Tab:
    def __init__(self, page, origin):
        self.page, self.origin = page, origin
        self.main, self.outcome = page.locator("main"), page.locator("#outcome")
        self.expected_failures = set()  # statuses, or a network error: Chromium logs each as an error
        self.questions = []  # that the page asked to confirm; each is answered with yes
        self._complaints, self._urls = [], []
        page.on("console", lambda message: self._complaints.append(f"{message.text} {message.location}"))
        page.on("pageerror", lambda error: self._complaints.append(error.stack))
        page.on("request", lambda request: self._urls.append(request.url))
        page.on("dialog", lambda dialog: (self.questions.append(dialog.message), dialog.accept()))

    def open(self, name, **settings):
        self.page.goto(f"{self.origin}/#/{name}?{urlencode(settings)}")

    def panel(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def table(self, label):
        return self.page.get_by_role("group", name=label, exact=True)

    def cells(self, label, words):
        """Those of the table's first row that has these words."""
        return self.table(label).locator("tbody tr").filter(has_text=words).first.locator("td")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name):
        return self.page.get_by_role("link", name=name, exact=True)

    def field(self, name):
        return self.main.locator(f"[name={name}]")

    def fill(self, **values):
        for name, value in values.items():
            if self.field(name).evaluate("control => control.tagName") == "SELECT":
                self.field(name).select_option(value)
            else:
                self.field(name).fill(str(value))

    def act(self, button, said):
        """Presses a button, and waits for the word on how it went."""
        self.button(button).click()
        expect(self.outcome).to_contain_text(said)

    def drop(self, files):
        """`files` are texts by name."""
        self.page.locator(".drop").evaluate(_DROP, files)

    def settle(self):
        expect(self.page.locator("h1")).to_be_visible()
        expect(self.page.locator(".working")).to_have_count(0)

    def visit_every_page_on_a_phone(self):
        self.page.set_viewport_size(PHONE)
        self.open("overview")
        self.settle()
        for link in self.page.get_by_role("navigation", name="Pages").get_by_role("link").all():
            link.click()
            expect(link).to_have_attribute("aria-current", "page")
            self.settle()
            expect(self.main.get_by_role("alert")).to_have_count(0)
            self.check_page()

    def poll(self):
        """Polls now, as on coming back to the tab, and gives the reply's status."""
        with self.page.expect_response("**/overview") as reply:
            self.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        return reply.value.status

    def requests_to(self, path):
        return sum(urlsplit(url).path == path for url in self._urls)

    def check_page(self):
        """It fits its window, and shows nothing that is meant for programmers."""
        assert self.page.evaluate("document.documentElement.scrollWidth") <= self.page.viewport_size["width"]
        text = self.page.locator("body").inner_text()
        assert not _FOR_PROGRAMMERS.search(text) and not re.search(
            r"undefined|NaN|\bnull\b|\[object", text
        ), text

    def check_conduct(self):
        def is_expected(complaint):
            failure = re.match(r"Failed to load resource: (?:.* status of (\d+)|net::(\w+))", complaint)
            return failure and (failure[2] or int(failure[1])) in self.expected_failures

        complaints = [complaint for complaint in self._complaints if not is_expected(complaint)]
        elsewhere = [url for url in self._urls if not url.removeprefix("blob:").startswith(f"{self.origin}/")]
        assert not (complaints or elsewhere), (complaints, elsewhere)
        self.check_page()
