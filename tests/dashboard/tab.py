"""A browser tab on the dashboard, which notes all that the page does."""

import re
from urllib.parse import urlencode, urlsplit

_DROP = """(zone, [name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    zone.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


class Tab:
    def __init__(self, page, origin):
        self.page, self.origin = page, origin
        self.expected_statuses = set()  # Chromium logs every refused request as an error
        self._complaints, self._urls = [], []
        page.on("console", lambda message: self._complaints.append(message.text))
        page.on("pageerror", lambda error: self._complaints.append(error.stack))
        page.on("request", lambda request: self._urls.append(request.url))

    def open(self, name, **settings):
        self.page.goto(f"{self.origin}/#/{name}?{urlencode(settings)}")

    def panel(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name):
        return self.page.get_by_role("link", name=name, exact=True)

    def field(self, name):
        return self.page.locator(f"form [name={name}]")

    def drop(self, name, text):
        self.page.locator(".drop").evaluate(_DROP, [name, text])

    def poll(self):
        """Polls now, as on coming back to the tab, and gives the reply's status."""
        with self.page.expect_response("**/overview") as reply:
            self.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        return reply.value.status

    def requests_to(self, path):
        return sum(urlsplit(url).path == path for url in self._urls)

    def check_conduct(self):
        def is_expected(complaint):
            refusal = re.match(r"Failed to load resource: .* status of (\d+)", complaint)
            return refusal and int(refusal[1]) in self.expected_statuses

        assert [complaint for complaint in self._complaints if not is_expected(complaint)] == []
        assert [
            url for url in self._urls if not url.removeprefix("blob:").startswith(f"{self.origin}/")
        ] == []
