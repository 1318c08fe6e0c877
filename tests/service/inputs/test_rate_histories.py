"""Yields, exchange rates and a base currency, through the commands and over HTTP."""

import gzip
import json
from pathlib import Path

import pytest

from covarisk import Market, calibrate
from covarisk_service.actions.inputs.known_closes import known_closes
from tests.histories import as_csv, quotes
from tests.service.commands import run_command
from tests.service.harness import ok, refused, send

QUOTES = quotes()
FILES = {"closes": Path("prices.csv.gz"), "curves": Path("curves.csv.gz"), "fx": Path("fx.csv.gz")}
HISTORIES = "--prices prices.csv.gz --curves curves.csv.gz --fx fx.csv.gz"
HEADER = "CurrencyPrimary,FXRateToBase,AssetClass,Symbol,Description,ReportDate,Quantity,MarkPrice\n"
SHARE = "USD,1,STK,X,X INC,20270104,10,100\n"
BOOK = (
    HEADER
    + SHARE
    + "EUR,1.25,BOND,DBR,DBR 0 01/04/33,20270104,1000,99\nJPY,0.0078125,CASH,JPY,JPY,20270104,12800,\n"
)
BAD_ROWS = {
    "CHF,1.1,CASH,CHF,CHF,20270104,100,": "in CHF, for which the market of 2027-01-04 has no exchange rate",
    "JPY,128,CASH,JPY,JPY,20270104,100,": "upside down",
    "USD,1,BOND,ACME,ACME 02/09/32,20270104,1000,99": "coupon",
    "USD,1,BOND,ACME,ACME 5 02/09/32 CALLABLE,20270104,1000,99": "callable",
    "USD,1,BOND,ACME,ACME FRN 02/09/32,20270104,1000,99": "floating",
    "USD,1,BOND,TII,TII 0 1/8 01/15/32,20270104,1000,99": "inflation",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, path in FILES.items():
        path.write_bytes(gzip.compress(as_csv(QUOTES[kind]).encode()))
    Path("book.csv").write_text(BOOK)


@pytest.fixture
def stocked(empty_desk):
    for kind, path in FILES.items():
        ok(send(empty_desk, "/prices/upload", path, kind=kind))
    return empty_desk


def printed(line):
    outcome = run_command(line)
    assert outcome.code == 0, outcome.errors
    return json.loads(outcome.output)


def expected_market(**terms):
    return calibrate(QUOTES["closes"], curves=QUOTES["curves"], fx=QUOTES["fx"], **terms)


def assert_same(data, market):
    found = Market.parse(data)
    assert found.currency == market.currency and found.drivers() == market.drivers()
    for read in "level", "scenario_vol":
        assert [*map(getattr(found, read), found.drivers())] == pytest.approx(
            [*map(getattr(market, read), market.drivers())]
        )


@pytest.mark.parametrize(("base", "dollar"), [("USD", 1), ("EUR", 0.8), ("JPY", 128)])
def test_a_book_is_valued_in_any_base(base, dollar):
    answer = printed(f"price --portfolio book.csv {HISTORIES} --base {base} --json")
    assert (answer["currency"], answer["value"]) == (base, pytest.approx(dollar * (1000 + 1237.5 + 100)))


def test_a_book_with_no_shares_needs_no_prices():
    Path("cash.csv").write_text("type,currency,quantity\ncash,JPY,12800")
    fx, start = QUOTES["fx"], 100
    span = f"--start {fx.dates[start]} --end {fx.dates[-1]}"
    answer = printed(f"stress --portfolio cash.csv --fx fx.csv.gz --base USD {span} --json")
    yen, dollars = fx.plain[start, ::-1]
    assert answer["loss"] == pytest.approx(100 * (1 - (1 / 128) / (dollars / yen)))


def test_run_and_backtest_say_what_they_assumed():
    books = f"--portfolio book.csv --given book.csv {HISTORIES} --base EUR"
    answer = printed(f"run {books} --scenario-model historical --scenarios 8192 --json")
    assert answer["currency"] == "EUR" and "no curve for JPY, USD" in " ".join(answer["notes"])
    outcome = run_command(f"backtest {books} --start 2026-12-30")
    assert outcome.code == 0 and "no curve for JPY, USD" in outcome.errors


def test_calibrate_takes_several_files_dividends_and_splits():
    for name, symbols in ("zeros", ["rate:EUR:2", "rate:EUR:10"]), ("spreads", ["spread:BBB"]):
        Path(f"{name}.csv").write_text(as_csv(QUOTES["curves"].select(symbols)))
    closes = QUOTES["closes"].select(["X"])
    closes.plain[:-10] *= 2
    Path("X.csv").write_text(as_csv(closes))
    Path("events.csv").write_text(
        f"date,symbol,dividend,split\n{closes.dates[-10]},X,0,2:1\n2027-03-15,X,1.5,0"
    )
    market = printed(
        "calibrate X.csv --curves zeros.csv spreads.csv --fx fx.csv.gz --base USD --quoted-in X=JPY "
        "--dividends events.csv --splits events.csv"
    )
    assert_same(market, expected_market(base="USD"))
    assert market["underlyings"]["X"].items() >= {"currency": "JPY", "dividends": {"2027-03-15": 1.5}}.items()


def test_closes_in_two_currencies_never_meet_unconverted(stocked):
    text = "date,KO,SAP\n" + "".join(
        f"2026-12-{day},${day + 40},€{day**2}\n" for day in (21, 22, 23, 24, 28, 29, 30)
    )
    Path("two.csv").write_text(text, "utf-8")
    assert "name the base currency" in run_command("calibrate two.csv").errors
    ok(send(stocked, "/prices/upload", text))
    market = ok(stocked.http.post("/markets/calibrate", json={"base": "USD"}))["market"]
    assert market["underlyings"]["SAP"]["currency"] == "EUR"
    assert "another currency" in refused(send(stocked, "/prices/upload", "date,SAP\n2027-01-04,$9"), 422)


def test_from_downloads_to_historical_answers_over_http(stocked):
    listed = ok(stocked.http.get("/prices", params={"kind": "fx"}))["symbols"]
    assert [one["symbol"] for one in listed] == ["fx:EUR/JPY", "fx:EUR/USD"]
    reply = ok(stocked.http.post("/markets/calibrate", json={"base": "USD", "symbols": ["X"]}))
    assert_same(reply["market"], expected_market(base="USD"))
    ok(send(stocked, "/portfolios/a/upload", gzip.compress(BOOK.encode())))
    stocked.train("a")
    question = {"portfolio": "a", "scenarios": 32_768, "seed": 0}
    past, normal = (
        ok(stocked.http.get("/measures", params=question | {"scenario_model": name}))
        for name in ("historical", "gaussian")
    )
    assert abs(past["var"]["value"] - normal["var"]["value"]) < 4 * past["var"]["standard_error"]

    start, end = str(QUOTES["fx"].dates[0]), "2027-01-04"
    local = printed(f"stress --portfolio book.csv {HISTORIES} --base USD --start {start} --end {end} --json")
    served = ok(stocked.http.post("/stress", json={"portfolio": "a", "start": start, "end": end}))
    assert served["loss"] == pytest.approx(local["loss"])


def test_the_next_calibration_keeps_the_base_and_the_listings(stocked):
    terms = {"base": "USD", "currencies": {"X": "JPY"}, "futures": ["X"]}
    first = ok(stocked.http.post("/markets/calibrate", json=terms))
    again = ok(stocked.http.post("/markets/calibrate"))
    assert again["market"] == first["market"] and "base, currencies, futures" in " ".join(again["notes"])


def test_bad_input_names_its_cause_and_stores_nothing(stocked):
    ok(stocked.http.post("/markets/calibrate", json={"base": "USD"}))
    for row, cause in BAD_ROWS.items():
        Path("bad.csv").write_text(HEADER + SHARE + row)
        assert cause in refused(send(stocked, "/portfolios/a/upload", Path("bad.csv")), 422)
        outcome = run_command(f"price --portfolio bad.csv {HISTORIES} --base USD")
        assert outcome.code == 2 and cause in outcome.errors
    refused(stocked.http.get("/portfolios/a"), 404)
    in_percent = "date,rate:USD:10\n2027-01-04,4.2"
    assert "percent" in refused(send(stocked, "/prices/upload", in_percent, kind="curves"), 422)
    assert "none is to the base" in refused(
        stocked.http.post("/markets/calibrate", json={"base": "CHF"}), 422
    )
    assert ok(stocked.http.get("/prices"))["revision"] == 3
    assert ok(stocked.http.post("/markets/calibrate"))["revision"] == 2


def test_a_symbol_that_is_listed_later_is_left_out(stocked):
    ok(send(stocked, "/prices/upload", "date,NEW\n2027-01-05,10"))
    reply = ok(stocked.http.post("/markets/calibrate", json={"base": "USD", "as_of": "2027-01-04"}))
    assert list(reply["market"]["underlyings"]) == ["X"]
    assert "no book can hold them: NEW (it has no close" in " ".join(reply["notes"])


def test_stored_exchange_rates_give_fixings_in_the_markets_base(stocked):
    ok(stocked.http.post("/markets/calibrate", json={"base": "EUR"}))
    fx = QUOTES["fx"]
    with stocked.service.database.read() as connection:
        known = known_closes(stocked.service, connection, fx.dates[-1])
    prices = known.of(stocked.service, ["fx:EUR"]).prices
    assert prices["fx:USD"][fx.dates[5]] == pytest.approx(1 / fx.plain[5, 0])
