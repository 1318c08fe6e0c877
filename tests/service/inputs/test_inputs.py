"""Markets and portfolios over HTTP, and what is refused."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.service.books import BOOK_A, TODAY, TOMORROW, book, market, option, stock
from tests.service.harness import ok, refused

JSON = {"content-type": "application/json"}


def test_a_second_put_adds_a_revision_and_keeps_the_first(desk):
    assert desk.put_market(market(AAA=101.0))["revision"] == 2
    assert desk.put_book("a", book(stock("AAA", 1)))["revision"] == 2

    current = desk.http.get(f"/markets/{TODAY}")
    assert (current.json(), current.headers["covarisk-revision"]) == (market(AAA=101.0), "2")
    assert ok(desk.http.get(f"/markets/{TODAY}?revision=1")) == market()
    assert ok(desk.http.get("/portfolios/a")) == book(stock("AAA", 1))
    assert ok(desk.http.get("/portfolios/a?revision=1")) == BOOK_A


def test_lists_show_current_revisions(desk):
    desk.put_market(market(TOMORROW))
    desk.put_market(market())
    markets = ok(desk.http.get("/markets"))["markets"]
    assert [(one["as_of"], one["revision"]) for one in markets] == [(TOMORROW, 1), (TODAY, 2)]
    portfolios = ok(desk.http.get("/portfolios"))["portfolios"]
    assert [(one["id"], one["positions"], one["live_version"]) for one in portfolios] == [
        ("a", 2, None),
        ("b", 2, None),
    ]


def test_simultaneous_puts_each_get_a_revision(desk):
    with ThreadPoolExecutor(8) as pool:
        stored = list(pool.map(lambda n: desk.put_book("new", book(stock("AAA", n))), range(8)))
        markets = list(pool.map(lambda _: desk.put_market(market(TOMORROW)), range(8)))
    assert sorted(one["revision"] for one in markets) == list(range(1, 9))
    for quantity, one in enumerate(stored):
        assert ok(desk.http.get(f"/portfolios/new?revision={one['revision']}")) == book(
            stock("AAA", quantity)
        )


def test_bad_markets_are_refused_by_name_and_nothing_is_stored(empty_desk):
    text = json.dumps(market())
    three = market() | {
        "underlyings": {name: {"spot": 1, "vol": 0.2} for name in "XYZ"},
        "correlation": {"symbols": list("XYZ"), "matrix": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]},
    }
    cases = {
        text.replace("0.2}", "NaN}"): "underlyings.AAA.vol",
        text.replace("0.2}", '"NaN"}'): "underlyings.AAA.vol",
        text.replace("0.2}", "25}"): "it is a decimal",
        text.replace('"BBB": {', '"AAA": {'): "has AAA twice",
        text.replace('"rate"', '"\\ud800"'): "",
        text[:-5]: "not valid JSON",
        "[" * 100_000: "nested deeper",
        json.dumps(three): "-0.8",
        json.dumps(market(TOMORROW)): f"the body says {TOMORROW}",
        "": "body",
    }
    for body, cause in cases.items():
        assert cause in refused(empty_desk.http.put(f"/markets/{TODAY}", content=body, headers=JSON), 422)
    assert ok(empty_desk.http.get("/markets")) == {"markets": []}

    three["correlation"]["repair"] = True
    assert "largest change is 0.4" in empty_desk.put_market(three)["warnings"][0]


def test_bad_portfolios_are_refused_by_position(empty_desk):
    put = empty_desk.http.put
    assert "positions[1]" in refused(put("/portfolios/p", json=book(stock("AAA", 1), {"type": "swap"})), 422)
    assert "strike" in refused(put("/portfolios/p", json=book(option("AAA", -1, 1))), 422)
    assert ok(empty_desk.http.get("/portfolios")) == {"portfolios": []}


def test_a_body_sent_as_a_form_gets_a_hint(empty_desk):
    form = {"content-type": "application/x-www-form-urlencoded"}
    response = empty_desk.http.put("/portfolios/p", content=json.dumps(BOOK_A), headers=form)
    assert "Content-Type: application/json" in refused(response, 422)


def test_a_large_body_is_refused_whether_or_not_it_declares_its_size(open_desk):
    http = open_desk(max_body_bytes=1000).http
    body = json.dumps(book(*[stock("AAA", 1)] * 100)).encode()
    for content in body, iter([body[:900], body[900:]]):
        assert "1000 bytes" in refused(http.put("/portfolios/p", content=content, headers=JSON), 413)


def test_unknown_things_are_404(desk):
    for path in (
        "markets/2020-01-01",
        f"markets/{TODAY}?revision=9",
        "portfolios/c",
        "jobs/x",
        "runs/x",
        "models/a/1",
        "x",
    ):
        assert refused(desk.http.get(f"/{path}"), 404)


def test_ids_are_only_ever_text(desk):
    name = "x'; DROP TABLE jobs; -- <b>é"
    desk.put_book(name, BOOK_A)
    assert desk.train(name) == 1
    assert "DROP" not in "".join(desk.service.artifacts.folders())
    for bad in "%2E%2E", "a,b", "a%00", "%20a", "x" * 101:
        assert refused(desk.http.put(f"/portfolios/{bad}", json=BOOK_A), 422)


@pytest.mark.parametrize("path", ["/models?portfolio=", "/jobs"])
def test_polling_gets_304_until_something_changes(desk, path):
    held = {"if-none-match": desk.http.get(path).headers["etag"]}
    assert desk.http.get(path, headers=held).status_code == 304
    desk.train("a")
    assert desk.http.get(path, headers=held).status_code == 200
