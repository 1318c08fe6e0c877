"""Real Chromium on a fresh install. Every test also fails on a console error or a request to elsewhere."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.tab import LAPTOP, fresh_install, open_tab
from tests.production.fixtures import require
from tests.service import books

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


@pytest.fixture(scope="module")
def window(browser):
    """Shared, as a new one is slow. Tests stay apart, since each has its own tab and origin."""
    with browser.new_context(viewport=LAPTOP, reduced_motion="reduce") as context:
        context.set_default_timeout(_PATIENCE_MS)
        context.new_page()  # keeps it open between tests
        yield context


@pytest.fixture
def empty_desk(tmp_path):
    with fresh_install(tmp_path) as desk:
        yield desk


@pytest.fixture
def desk(empty_desk):
    """With version 1 of the books `a` and `b` live."""
    empty_desk.put_market(books.market())
    for name, book in ("a", books.BOOK_A), ("b", books.BOOK_B):
        empty_desk.put_book(name, book)
        empty_desk.train(name, seed=1)
    return empty_desk


@pytest.fixture
def tab(window, empty_desk):
    with open_tab(window, empty_desk) as tab:
        yield tab
