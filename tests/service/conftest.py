"""Fixtures of the service suite. Every test runs on a fresh install, which `stack` provides."""

import os
from contextlib import ExitStack

import pytest

from covarisk_service.actions.context import open_service
from covarisk_service.settings import Settings
from tests.service import books
from tests.service.harness import api_thread, roughen_reports


@pytest.fixture(params=["embedded", "production"])
def stack(request, tmp_path, monkeypatch):
    """Points the environment at an empty database and store, and gives the stack's name.

    A stack is a fixture `<name>_environment` that gives its variables.
    """
    for name in list(os.environ):
        if name.startswith(("COVARISK_", "AWS_")):
            monkeypatch.delenv(name)
    common = {"COVARISK_HOME": str(tmp_path / "home"), "COVARISK_TRAINING_NICENESS": "0"}
    for name, value in (common | request.getfixturevalue(f"{request.param}_environment")).items():
        monkeypatch.setenv(name, value)
    return request.param


@pytest.fixture
def embedded_environment():
    return {}


@pytest.fixture
def connect(stack):
    """Opens the install as another process would, with a cache of its own and any changed settings."""
    with ExitStack() as opened:
        yield lambda **settings: opened.enter_context(open_service(Settings(**settings)))


@pytest.fixture
def open_desk(connect):
    """Starts an API on the install, without its warm-up and background loading."""
    with ExitStack() as opened:
        yield lambda **settings: opened.enter_context(api_thread(connect(**settings)))


@pytest.fixture
def empty_desk(open_desk):
    return open_desk()


@pytest.fixture
def desk(empty_desk):
    """With today's market and the books `a` and `b` stored."""
    empty_desk.put_market(books.market())
    empty_desk.put_book("a", books.BOOK_A)
    empty_desk.put_book("b", books.BOOK_B)
    return empty_desk


@pytest.fixture
def trained_desk(desk):
    """With version 1 of both books live."""
    desk.train("a", seed=1)
    desk.train("b", seed=2)
    return desk


@pytest.fixture
def rough_reports(monkeypatch):
    roughen_reports(monkeypatch)
