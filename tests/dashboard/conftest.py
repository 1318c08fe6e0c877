"""Real Chromium on a fresh install. Every test also fails on a console error or a request to elsewhere."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from covarisk_service.actions.context import open_service
from covarisk_service.settings import Settings
from tests.dashboard.tab import Tab
from tests.production.fixtures import require
from tests.service import books
from tests.service.harness import api_thread, roughen_reports

_PATIENCE_MS = 120_000
_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
    "--disable-gpu",
]


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    require([] if program else ["chromium"])
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_FLAGS)


@pytest.fixture
def empty_desk(tmp_path, monkeypatch):
    """No worker runs: a test finishes jobs itself, so that it sees each state."""
    roughen_reports(monkeypatch)  # pages show any precision alike
    for name in list(os.environ):
        if name.startswith("COVARISK_"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("COVARISK_HOME", str(tmp_path / "home"))
    with open_service(Settings()) as service, api_thread(service) as desk:
        yield desk


@pytest.fixture
def desk(empty_desk):
    """With version 1 of the books `a` and `b` live."""
    empty_desk.put_market(books.market())
    for name, book in ("a", books.BOOK_A), ("b", books.BOOK_B):
        empty_desk.put_book(name, book)
        empty_desk.train(name, seed=1)
    return empty_desk


def _with_few_scenarios(route):
    route.continue_(url=f"{route.request.url}&scenarios=30000")


@pytest.fixture
def tab(browser, empty_desk):
    with browser.new_context(viewport={"width": 1280, "height": 800}, reduced_motion="reduce") as context:
        context.set_default_timeout(_PATIENCE_MS)
        tab = Tab(context.new_page(), str(empty_desk.http.base_url).rstrip("/"))
        tab.page.route(re.compile(r"/(measures|contributions)\?"), _with_few_scenarios)
        yield tab
        tab.check_conduct()
