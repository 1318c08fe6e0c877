"""Users' files over HTTP, and the client commands."""

import json
from pathlib import Path

import httpx
import pytest

from covarisk import calibrate, read_prices
from covarisk_service.actions.admin.tokens import NewToken, create_token
from covarisk_service.actions.callers import LOCAL
from covarisk_service.actions.inputs.histories import stored_history
from tests.service import books
from tests.service.commands import run_command
from tests.service.harness import finish_next_job, ok, refused, send

EXAMPLES = Path(__file__).parents[3] / "examples"
PRICES = sorted((EXAMPLES / "prices").iterdir())
WITH_A_BOND = "Symbol,Quantity\nAAA,10\n912828YK0,5000\nTotal,5010"


def closes(desk, **pinned):
    with desk.service.database.read() as connection:
        prices = stored_history(desk.service, connection, **pinned).history.closes().prices
    return {symbol: list(by_day.values()) for symbol, by_day in prices.items()}


def test_from_files_to_a_market_and_a_marked_book(empty_desk):
    assert "prices" in refused(empty_desk.http.post("/markets/calibrate"), 409)
    assert ok(send(empty_desk, "/prices/upload", *PRICES))["revision"] == 1
    listed = ok(empty_desk.http.get("/prices"))["symbols"]
    assert [(one["symbol"], one["last"]) for one in listed] == [(path.stem, "2027-01-08") for path in PRICES]

    ok(empty_desk.http.post("/markets/calibrate", json={"rate": 0.03}))
    expected = calibrate(read_prices(PRICES), rate=0.03)
    assert expected.parse(ok(empty_desk.http.get("/markets/2027-01-08"))) == expected

    reply = ok(send(empty_desk, "/portfolios/desk/upload", EXAMPLES / "schwab.csv"))
    assert [one["unit_value"] for one in reply["marks"]] == pytest.approx(
        [one["mark"] for one in reply["marks"]], abs=1e-4
    )
    stored = ok(empty_desk.http.get("/portfolios/desk"))["positions"]
    assert ["vol" in position for position in stored] == [False, False, True, True]


def test_a_dry_run_lists_every_row_and_stores_nothing(empty_desk):
    reply = ok(send(empty_desk, "/portfolios/a/upload", WITH_A_BOND, dry_run=True))
    assert [(row["row"], row["status"]) for row in reply["rows"]] == [
        (3, "refused"),
        (4, "skipped"),
        (2, "read"),
    ]
    assert (reply["blocked"], reply["revision"]) == (True, None)
    assert "f.csv, row 3" in refused(send(empty_desk, "/portfolios/a/upload", WITH_A_BOND), 422)
    ok(send(empty_desk, "/prices/upload", *PRICES, dry_run=True))
    ok(send(empty_desk, "/markets/upload", json.dumps(books.market()), dry_run=True))
    for route, key in ("/portfolios", "portfolios"), ("/prices", "symbols"), ("/markets", "markets"):
        assert ok(empty_desk.http.get(route))[key] == []
    assert "LEFT OUT" in str(ok(send(empty_desk, "/portfolios/a/upload", WITH_A_BOND, skip_unknown=True)))


def test_a_book_in_a_currency_with_no_rate_is_not_stored(empty_desk, tmp_path):
    market = {"as_of": "2027-01-04", "rate": 0.04, "currency": "USD", "underlyings": {}}
    ok(empty_desk.http.put("/markets/2027-01-04", json=market))
    (file := tmp_path / "yen.csv").write_text("Symbol,Asset Class,Quantity\nJPY,Cash,1000000")
    route = "/portfolios/yen/upload"
    assert ok(send(empty_desk, route, file, dry_run=True))["blocked"]
    assert "JPY, for which the market" in send(empty_desk, route, file).text
    assert ok(empty_desk.http.get("/portfolios"))["portfolios"] == []


def test_market_tables(empty_desk):
    underlyings, correlation = (EXAMPLES / "underlyings.csv").read_text(), EXAMPLES / "correlation.csv"
    impossible = ",AAPL,JPM,MSFT\nAAPL,1,0.9,0.9\nJPM,0.9,1,-0.9\nMSFT,0.9,-0.9,1"
    for files, cause in (
        ((underlyings.replace("28%", "NaN"), correlation), "vol"),
        ((underlyings.replace("28%", "25"), correlation), "25% is 0.25"),
        ((underlyings, impossible), "eigenvalue is -0.8"),
    ):
        assert cause in refused(send(empty_desk, "/markets/upload", *files), 422)
    assert ok(send(empty_desk, "/markets/upload", underlyings, correlation))["revision"] == 1
    assert ok(empty_desk.http.get("/markets/2027-01-08"))["underlyings"]["AAPL"]["vol"] == 0.28


def test_uploads_add_up_and_a_revision_stays_as_it_was(empty_desk):
    ok(send(empty_desk, "/prices/upload", "date,AAA,BBB\n2027-01-04,100,50\n2027-01-05,101,51"))
    seam = ok(send(empty_desk, "/prices/upload", "date,AAA\n2027-01-05,102\n2027-01-06,51"))
    assert "split" in seam["notes"][0]
    ok(send(empty_desk, "/prices/upload", "date,BBB\n2027-01-06,7", replace=True))
    assert closes(empty_desk) == {"AAA": [100, 102, 51], "BBB": [7]}
    assert closes(empty_desk, revision=1) == {"AAA": [100, 101], "BBB": [50, 51]}


def test_stored_prices_supply_fixings(desk):
    asian = books.option(
        "AAA", 100, 1, type="asian", average="arithmetic", fixings=["2026-12-30", "2027-07-02"]
    )
    desk.put_book("asian", books.book(asian))
    assert "2026-12-30" in refused(desk.http.post("/train", json={"portfolio": "asian"}), 422)
    ok(send(desk, "/prices/upload", "date,AAA\n2026-12-30,98"))
    desk.train("asian", seed=1)
    assert desk.live("asian") == 1


def test_stored_implied_vols_enter_the_calibration(empty_desk):
    ok(send(empty_desk, "/prices/upload", *PRICES))
    vols = "date,AAPL\n" + "\n".join(f"2027-01-0{day},{20 + day}" for day in range(4, 9))
    ok(send(empty_desk, "/prices/upload", vols, kind="implied_vols"))
    market = ok(empty_desk.http.post("/markets/calibrate", json={"dry_run": True}))["market"]
    assert market["underlyings"]["AAPL"]["vol"] == 0.28
    assert (
        market["underlyings"]["AAPL"]["vol_of_vol"] < market["underlyings"]["JPM"]["vol_of_vol"] == 1
    )  # the typical


def test_uploads_need_the_trainer_role_on_what_they_touch(empty_desk):
    token = create_token(empty_desk.service, LOCAL, NewToken(name="desk", role="trainer", books=["a"]))
    empty_desk.http.headers["Authorization"] = f"Bearer {token}"
    ok(send(empty_desk, "/portfolios/a/upload", "symbol,quantity\nAAA,1"))
    for route in "/portfolios/b/upload", "/prices/upload", "/markets/upload":
        refused(send(empty_desk, route, "symbol,quantity\nAAA,1", dry_run=True), 403)
    refused(empty_desk.http.post("/markets/calibrate"), 403)


def test_the_client_names_a_server_that_is_not_ours(monkeypatch):
    page = httpx.Response(200, html="<p>Another site</p>")
    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", lambda *_: page)
    outcome = run_command("client versions")
    assert outcome.code == 2 and "no covarisk server" in outcome.errors


def test_client_commands(empty_desk, monkeypatch, tmp_path):
    monkeypatch.setenv("COVARISK_URL", str(empty_desk.http.base_url))
    monkeypatch.setenv(
        "COVARISK_TOKEN", create_token(empty_desk.service, LOCAL, NewToken(name="me", role="admin"))
    )
    monkeypatch.chdir(tmp_path)
    Path("m.json").write_text(json.dumps(books.market()))
    Path("a.csv").write_text(WITH_A_BOND)
    assert run_command("client upload market m.json").code == 0
    dry = run_command("client upload portfolio a a.csv --dry-run")
    assert dry.code == 2 and "912828YK0" in dry.output
    assert "Stored revision 1" in run_command("client upload portfolio a a.csv --skip-unknown").output
    assert (
        "job"
        in run_command("client train a --no-wait --set 'cover={\"days\": 1}' --set max_error=0.1").output
    )
    finish_next_job(empty_desk.service)
    assert "live" in run_command("client versions a").output
    answer = json.loads(
        run_command("client covar --portfolio a --given a --set scenarios=20000 --json").output
    )
    assert (answer["scenarios"], answer["covar"]) == (20_000, pytest.approx(answer["given_var"], rel=1e-3))
    alone = run_command("client measures --portfolio a --set scenarios=20000").output
    assert "Standard error" in alone and "covar" not in alone
    unknown = run_command("client covar --portfolio a --given nobody")
    assert unknown.code == 2 and "nobody" in unknown.errors
