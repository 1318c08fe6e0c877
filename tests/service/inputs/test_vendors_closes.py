"""Uploaded files, and what the answers say of them."""

import json

import pytest
from safetensors.numpy import load, save
from sqlalchemy import select, update

from covarisk import Stress, price, stress
from covarisk_service.storage.tables import price_uploads
from tests.readers.vendors import (
    DATES,
    EXPORTS,
    SPLIT_AT,
    as_quoted,
    contract,
    export,
    market_of,
    vendor,
)
from tests.service.commands import run_command
from tests.service.harness import ok

pytestmark = pytest.mark.parametrize("stack", ["embedded"], indirect=True)
BOTH = {"Close": "split", "Adj_Close": "adjusted"}
LOOKBACK = contract("lookback", option="put")


def upload(desk, path, file, **options):
    return ok(desk.http.post(path, params=options, files={"file": tuple(file)}))


def store(desk, frame, headings, *markets):
    upload(desk, "/prices/upload", export(frame, **headings))
    for market in markets:
        desk.put_market(market.to_json())
    desk.put_book("old", LOOKBACK.to_json())


def values_of(desk, name="old"):
    return ok(desk.http.get(f"/portfolios/{name}/values"))


def is_warned(answer):
    return "may be adjusted" in " ".join(answer["warnings"])


def value_at(frame, at):
    return pytest.approx(price(market_of(frame, at), LOOKBACK, closes=as_quoted(frame)).value, rel=1e-5)


@pytest.mark.parametrize("ratio", [4.0, 1.1])
@pytest.mark.parametrize("headings", [BOTH, EXPORTS["yfinance"], {"Close": "quoted"}], ids=str)
def test_a_declared_split_is_applied_once_on_the_days_before_and_after_it(desk, headings, ratio):
    frame = vendor(ratio)
    markets = [market_of(frame, SPLIT_AT - 1), market_of(frame, SPLIT_AT, splits={"ACME": ratio})]
    store(desk, frame, headings, *markets, market_of(frame))
    assert values_of(desk)["value"] == value_at(frame, -1)
    crash = {"spot_shocks": {"ACME": -0.1}}
    for market in markets:
        answer = ok(desk.http.post("/stress", json={"portfolio": "old", "as_of": str(market.as_of)} | crash))
        right = stress(market, LOOKBACK, Stress.parse(crash), closes=as_quoted(frame))
        assert answer["loss"] == pytest.approx(right.loss, rel=1e-4)


def test_a_files_split_counts_only_before_the_first_market(desk):
    frame = vendor()
    store(desk, frame, EXPORTS["yfinance"], market_of(frame))
    answer = values_of(desk)
    assert answer["value"] == value_at(frame, -1) and not is_warned(answer)

    desk.put_market(market_of(frame, SPLIT_AT - 1).to_json())
    shares = {"type": "stock", "underlying": "ACME", "quantity": 400, "booked": str(DATES[SPLIT_AT - 1])}
    desk.put_book("restated", {"positions": [shares]})
    assert values_of(desk, "restated")["value"] == pytest.approx(400 * frame.quoted.iloc[-1])
    for name in "old", "restated":
        assert "no market declares" in values_of(desk, name)["warnings"][0]


@pytest.mark.parametrize("is_of_first_release", [False, True])
def test_a_lone_close_is_warned_of_until_better_ones_are_uploaded(desk, is_of_first_release):
    frame = vendor(1.0)
    upload(desk, "/prices/upload", export(frame, Close="adjusted"))
    if is_of_first_release:
        with desk.service.database.write() as connection:
            arrays = load(bytes(connection.scalar(select(price_uploads.c.body))))
            body = save({name: arrays[name] for name in ("days", "adjusted", "plain")})
            connection.execute(update(price_uploads).values(body=body))
    desk.put_market(market_of(frame).to_json())
    desk.put_book("old", contract("lookback").to_json())
    assert is_warned(values_of(desk))
    upload(desk, "/prices/upload", export(frame, **BOTH))
    assert not is_warned(values_of(desk))


def test_a_file_of_splits_reaches_the_contracts_once(stack, tmp_path):
    frame = vendor()
    (tmp_path / "ACME.csv").write_bytes(export(frame, **BOTH).data)
    (tmp_path / "splits.csv").write_text(f"symbol,date,ratio\nACME,{DATES[SPLIT_AT]},4")
    book = contract("lookback", option="put", vol=0.25)
    (tmp_path / "book.json").write_text(json.dumps(book.to_json()))
    files = f"--portfolio {tmp_path}/book.json --prices {tmp_path}/ACME.csv --splits {tmp_path}/splits.csv"
    assert json.loads(run_command(f"price {files} --rate 0.03 --json").output)["value"] == value_at(frame, -1)


@pytest.mark.parametrize("command", ["calibrate", "price --portfolio book.json --prices"])
def test_a_jump_that_a_file_of_splits_explains_raises_no_doubt(stack, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ACME.csv").write_bytes(export(vendor(), Close="quoted").data)
    (tmp_path / "splits.csv").write_text(f"symbol,date,ratio\nACME,{DATES[SPLIT_AT]},4")
    (tmp_path / "book.json").write_text(json.dumps(contract("european", strike=100).to_json()))
    assert "looks like a split" in run_command(f"{command} ACME.csv").errors
    declared = run_command(f"{command} ACME.csv --splits splits.csv")
    assert declared.code == 0 and "looks like a split" not in declared.errors


def test_a_delisted_name_stays_in_the_market_only_while_it_is_held(desk, tmp_path):
    frame = vendor(1.0)
    frame["gone"] = frame.quoted[:40] * 2
    file = export(frame, ACME="quoted", GONE="gone")
    upload(desk, "/prices/upload", file)
    reply = ok(desk.http.post("/markets/calibrate", json={}))
    assert list(reply["market"]["underlyings"]) == ["ACME"] and "GONE (its last" in " ".join(reply["notes"])
    desk.put_book("c", {"positions": [{"type": "stock", "underlying": "GONE", "quantity": 1}]})
    assert list(ok(desk.http.post("/markets/calibrate", json={}))["market"]["underlyings"]) == [
        "ACME",
        "GONE",
    ]
    (tmp_path / "prices.csv").write_bytes(file.data)
    (tmp_path / "book.csv").write_text("Symbol,Quantity\nACME,1\nGONE,1")
    outcome = run_command(f"price --portfolio {tmp_path}/book.csv --prices {tmp_path}/prices.csv")
    assert not outcome.code and "rests on a proxy: GONE (its last close" in outcome.errors


def test_what_a_book_leaves_out_is_in_every_answer(trained_desk):
    desk = trained_desk
    rows = "Symbol,Quantity,Price\nAAA,10,100\nAAA 01/04/2027 95.00 P,-100,1.10\nOXY/WS,5,20\n"
    upload(desk, "/portfolios/c/upload", ("broker.csv", rows), skip_unknown=True)
    desk.put_book("copy", ok(desk.http.get("/portfolios/c")))
    desk.train("c")
    what_if = {"portfolio": "c", "given": "a", "spot_shocks": {"AAA": -0.01}}
    for answer in (
        desk.covar(portfolio="c"),
        desk.covar(given="c"),
        ok(desk.http.get("/greeks?portfolio=copy")),
        ok(desk.http.post("/stress", json={"portfolio": "c", "spot_shocks": {"AAA": -0.1}})),
        ok(desk.http.post("/covar", json=what_if))["after"],
    ):
        [left_out] = [warning for warning in answer["warnings"] if "LEFT OUT" in warning]
        [expiring] = [warning for warning in answer["warnings"] if "expire at this close" in warning]
        assert "row 4 (OXY/WS" in left_out and "95" in expiring


def test_price_names_the_currency_of_a_foreign_mark(stack, tmp_path):
    market = {
        "as_of": "2027-01-04",
        "rate": 0.03,
        "currency": "USD",
        "fx": {"EUR": {"spot": 1.1, "vol": 0.1}},
        "underlyings": {"SAP": {"spot": 200, "vol": 0.2, "currency": "EUR"}, "KO": {"spot": 60, "vol": 0.2}},
        "correlation": {"symbols": ["SAP", "KO", "fx:EUR"], "matrix": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]},
    }
    (tmp_path / "market.json").write_text(json.dumps(market))
    (tmp_path / "book.csv").write_text("Symbol,Quantity,Price,Currency\nSAP,10,200,EUR\nKO,5,60,USD")
    line = f"price --portfolio {tmp_path}/book.csv --market {tmp_path}/market.json"
    header, *rows = run_command(line).output.splitlines()
    assert "Value (USD)" in header and any("200.00 EUR" in row and "220.00 USD" in row for row in rows)
    positions = json.loads(run_command(f"{line} --json").output)["positions"]
    assert [position.get("mark_currency") for position in positions] == ["EUR", None]
