"""Tokens, roles, book limits, and the rules without a token."""

import pytest
from sqlalchemy import select

from covarisk import InputError
from covarisk_service.actions.admin.tokens import revoke_token
from covarisk_service.actions.callers import LOCAL
from covarisk_service.actions.changes import record_change
from covarisk_service.api.server import require_safe_host
from covarisk_service.storage.tables import changes, tokens
from tests.service.books import BOOK_A, PAIR, TODAY, market
from tests.service.harness import ok, refused, sign_in

PUBLIC = {"/health"}


def test_without_a_token_only_this_machine_is_served(empty_desk):
    get, own = empty_desk.http.get, str(empty_desk.http.base_url).rstrip("/")
    for headers in {"origin": own}, {"host": "localhost:8000"}, {"host": "[::1]:8000"}:
        ok(get("/markets", headers=headers))
    foreign = [
        ({"host": "other.example"}, "Host"),
        ({"host": "127.0.0.1.other.example"}, "Host"),
        ({"origin": "https://other.example"}, "Origin"),
        ({"origin": "http://127.0.0.1:1"}, "Origin"),
        ({"origin": "null"}, "Origin"),
        ({"sec-fetch-site": "cross-site"}, "page"),
        ({"x-forwarded-for": "192.0.2.1"}, "client address"),
    ]
    for headers, cause in foreign:
        assert cause in refused(get("/markets", headers=headers), 403)


def test_other_addresses_are_served_only_once_a_token_exists(empty_desk):
    with pytest.raises(InputError, match="covarisk token create"):
        require_safe_host(empty_desk.service, "0.0.0.0")
    sign_in(empty_desk, "ann", "reader")
    require_safe_host(empty_desk.service, "0.0.0.0")
    ok(empty_desk.http.get("/markets", headers={"host": "risk.example"}))


def test_every_route_but_health_needs_a_token_once_one_exists(empty_desk):
    http = empty_desk.http
    sign_in(empty_desk, "ann", "admin")
    http.headers["authorization"] = "Bearer cvr_wrong"
    for path, operations in ok(http.get("/openapi.json"))["paths"].items():
        for method in operations:
            response = http.request(method, path.replace("{", "").replace("}", ""))
            assert response.status_code == (200 if path in PUBLIC else 401), f"{method} {path}"


def test_a_revoked_token_stops_at_once_and_the_server_stays_closed(empty_desk):
    secret = sign_in(empty_desk, "ann", "admin")
    assert ok(empty_desk.http.get("/whoami"))["name"] == "ann"
    revoke_token(empty_desk.service, LOCAL, "ann")
    assert refused(empty_desk.http.get("/markets"), 401)
    del empty_desk.http.headers["authorization"]
    assert refused(empty_desk.http.get("/markets"), 401)
    with empty_desk.service.database.read() as connection:
        assert secret not in str([connection.execute(select(table)).all() for table in (tokens, changes)])


def test_each_role_adds_to_the_one_below(trained_desk):
    http, job_id = trained_desk.http, trained_desk.submit("a")
    trainers = [
        ("PUT", f"/markets/{TODAY}", market()),
        ("PUT", "/portfolios/a", BOOK_A),
        ("POST", "/train", {"portfolio": "a"}),
        ("DELETE", f"/jobs/{job_id}", None),
        ("PUT", "/models/a/live", {"version": 1}),
    ]
    admins = [("POST", "/models/prune", {"keep": 1}), ("GET", "/changes", None)]
    for role, allowed in ("reader", []), ("trainer", trainers), ("admin", trainers + admins):
        sign_in(trained_desk, f"the {role}", role)
        trained_desk.covar()
        for method, path, body in trainers + admins:
            status = http.request(method, path, json=body).status_code
            assert status in ((200, 202) if (method, path, body) in allowed else (403,)), (role, path)


def test_a_limited_token_neither_sees_nor_touches_other_books(trained_desk):
    desk, http = trained_desk, trained_desk.http
    shared, job_id = desk.covar()["run_id"], desk.submit("a")
    sign_in(desk, "bea", "admin", books=["b"])
    own = desk.covar(given="b")["run_id"]

    assert [one["id"] for one in ok(http.get("/portfolios"))["portfolios"]] == ["b"]
    assert [one["run_id"] for one in ok(http.get("/runs"))["runs"]] == [own]
    for kind in "models", "jobs", "changes":
        assert {one["portfolio"] for one in ok(http.get(f"/{kind}"))[kind]} == {"b"}
    reads = "portfolios/a", "portfolios/none", "models/a/1", "models/a/1/compare/1", "models?portfolio=a"
    for response in [
        *(http.get(f"/{path}") for path in (*reads, f"jobs/{job_id}", f"runs/{shared}", "metrics")),
        desk.ask(),
        http.post("/covar", json=PAIR),
        http.post(f"/runs/{shared}/replay"),
        http.post("/train", json={"portfolio": "a"}),
        http.delete(f"/jobs/{job_id}"),
        http.put("/portfolios/a", json=BOOK_A),
        http.put("/models/a/live", json={"version": 1}),
        http.put(f"/markets/{TODAY}", json=market()),
        http.post("/models/prune", json={"keep": 0}),
    ]:
        assert "bea" in refused(response, 403)


def test_a_limited_token_learns_nothing_of_other_books_from_changes_or_refusals(desk):
    http = desk.http
    desk.put_book("secret", BOOK_A)
    desk.train("secret")
    job_id, run_id = desk.submit("secret"), desk.covar(portfolio="secret", given="secret")["run_id"]
    plain = {"measure": "var", "portfolio": "b", "amount": 5}
    shared = plain | {"measure": "covar", "given": "secret", "amount": 4321}
    for name, terms in ("plain", plain), ("shared", shared), ("shared too", shared):
        ok(http.put(f"/limits/{name}", json=terms))
    for name in "plain", "shared too":
        assert http.delete(f"/limits/{name}").is_success
    with desk.service.database.write() as connection:
        record_change(connection, "ann", "delete_limit", "b", id="shared, as release 0.1.0 recorded it")
    sign_in(desk, "bea", "admin", books=["b"])

    def actions(**page):
        return [one["action"] for one in ok(http.get("/changes", params=page))["changes"]]

    assert actions() == ["delete_limit", "put_limit", "put_portfolio"]
    assert actions(limit=1, offset=1) == ["put_limit"]
    for response in [
        http.get(f"/jobs/{job_id}"),
        http.delete(f"/jobs/{job_id}"),
        http.get(f"/runs/{run_id}"),
        http.post(f"/runs/{run_id}/replay"),
        http.put("/limits/shared", json=plain),
        http.delete("/limits/shared"),
    ]:
        assert "secret" not in refused(response, 403)


def test_changes_and_runs_record_who_made_them(desk):
    sign_in(desk, "ann", "admin")
    desk.put_book("a", BOOK_A)
    desk.train("a")
    ok(desk.http.put("/models/a/live", json={"version": 1, "pinned": True}))
    trail = [
        (one["action"], one["created_by"]) for one in ok(desk.http.get("/changes?portfolio=a"))["changes"]
    ]
    by_ann = [(action, "ann") for action in ("set_live", "add_version", "train", "put_portfolio")]
    assert trail == [*by_ann, ("put_portfolio", "(local)")]
    run_id = desk.covar(portfolio="a")["run_id"]
    assert ok(desk.http.get(f"/runs/{run_id}"))["created_by"] == "ann"
