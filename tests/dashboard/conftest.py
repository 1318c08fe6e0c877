"""Real Chromium on a fresh install. Every test also fails on a console error or a request to elsewhere."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.tab import PATIENCE_MS, fresh_install, open_tab
from tests.production.fixtures import require
from tests.service import books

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
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_FLAGS)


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
def tab(browser, empty_desk):
    with open_tab(browser, empty_desk) as tab:
        yield tab
