"""Codes and severities of warnings."""

import ast
import re
from pathlib import Path

import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from covarisk import InputError, Market, Portfolio, price
from covarisk.analytics.answers import Prices
from covarisk.core.notices import CATALOGUE, notices_of, ranked

ROOT = Path(__file__).parents[2]
EXPIRED = "Expired, and counted as settled: a (stock on X)."
FAILED = "The model failed validation. The loss's tail error is 3."
LEFT_OUT = "These rows of desk 1.csv are LEFT OUT of the book, on request: row 3 (X, 1)."


def classes(warnings):
    return [(notice.code, notice.severity) for notice in notices_of(warnings)]


def sentences_in(path):
    """Its strings, with a mark for each field of an f-string."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def test_every_opening_is_that_of_a_sentence_in_the_source():
    paths = [path for package in ("models", "service") for path in (ROOT / package).rglob("*.py")]
    starts = "\0".join(text for path in paths if path.name != "notices.py" for text in sentences_in(path))
    gaps = re.compile(r"\{\w*\}(?: \{\w*\})*")
    starts = "\0" + gaps.sub("{}", starts)
    assert [opening for *_, opening in CATALOGUE if "\0" + gaps.sub("{}", opening) not in starts] == []


def test_no_opening_is_hidden_by_an_earlier_one():
    examples = [re.sub(r"\{\w*\}", "12", opening) for *_, opening in CATALOGUE]
    assert classes(examples) == [(code, severity) for code, severity, _ in CATALOGUE]


def test_each_warning_has_a_notice_in_its_place():
    warnings = [EXPIRED, "Our swaptions are booked elsewhere.", LEFT_OUT, EXPIRED]
    assert [notice.message for notice in notices_of(iter(warnings))] == warnings
    assert classes(warnings[:3]) == [("expired", "info"), ("other", "warning"), ("rows_left_out", "critical")]


def test_a_name_inside_a_warning_does_not_change_its_class():
    assert classes(
        [
            f"Expired, and counted as settled: {FAILED}",
            f"These rows of {EXPIRED} are LEFT OUT of the book, on request: row 2.",
            "The limit x is not measured: y is breached: covar of a is 2.",
        ]
    ) == [("expired", "info"), ("rows_left_out", "critical"), ("limit_breached", "critical")]


def test_the_gravest_come_first_and_equals_keep_their_order():
    notices = ranked(notices_of([EXPIRED, "b", LEFT_OUT, "a", FAILED]))
    assert [notice.message for notice in notices] == [LEFT_OUT, FAILED, "b", "a", EXPIRED]


@pytest.fixture
def answer():
    market = Market.parse({"as_of": "2027-01-04", "rate": 0, "underlyings": {"X": {"spot": 10, "vol": 0.2}}})
    ended = {"type": "future", "underlying": "X", "expiry": "2026-12-18", "quantity": 1}
    return price(market, Portfolio.parse({"positions": [ended], "caveats": [LEFT_OUT]}))


def test_an_answer_is_read_back_with_its_notices_or_without(answer):
    written = answer.to_json()
    assert [notice["code"] for notice in written["notices"]] == ["rows_left_out", "expired"]
    assert Prices.parse(written) == Prices(**dict(answer)) == answer
    assert Prices.parse({name: written[name] for name in written.keys() - {"notices"}}).to_json() == written
    with pytest.raises(InputError, match="notice: unknown field"):
        Prices.parse(written | {"notice": []})


def test_notices_follow_a_change_of_warnings(answer):
    assert len(answer.notices) == 2
    assert answer.model_copy(update={"warnings": [FAILED]}).notices == notices_of([FAILED])


def test_a_route_gives_and_documents_them(answer):
    app = FastAPI()
    app.get("/", response_model=Prices)(lambda: answer.to_json() | {"warnings": [FAILED]})
    assert TestClient(app).get("/").json()["notices"] == [
        {"code": "validation_failed", "severity": "critical", "message": FAILED}
    ]
    assert "notices" in app.openapi()["components"]["schemas"]["Prices"]["required"]
