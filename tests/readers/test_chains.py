import datetime as dt
import json

import numpy as np
import pytest

from covarisk import InputError, read_chains
from covarisk.core.csv_text import csv_text
from covarisk.readers.markets.read import read_market
from covarisk.readers.tables.source import ReadOptions, Source
from tests.chains import TODAY, cboe, plain, quotes, yfinance

TABLE = quotes(days=(28, 91))


def read(text, **options):
    [chain] = read_chains(Source("f.csv", text.encode()), **options)
    return chain


def side_by_side(headings):
    pairs = TABLE.pivot(index=["expiry", "strike"], columns="option", values=["bid", "ask"]).reset_index()
    table = pairs[
        [("expiry", ""), ("bid", "call"), ("ask", "call"), ("strike", ""), ("bid", "put"), ("ask", "put")]
    ]
    return Source("f.csv", (headings + "\n" + table.to_csv(index=False, header=False)).encode())


def mirrored(source):
    lines = source.text().splitlines()
    return source._replace(data="\n".join(",".join(line.split(",")[::-1]) for line in lines[3:]).encode())


@pytest.mark.parametrize(
    "files",
    [
        cboe({"XYZ": TABLE}),
        mirrored(cboe({"XYZ": TABLE})),
        yfinance(TABLE),
        plain(TABLE.sample(frac=1, random_state=0)),
        Source("de.csv", plain(TABLE).data.replace(b",", b";").replace(b".", b",")),
        side_by_side("Expiry,Call Bid,Call Ask,Strike,Put Bid,Put Ask"),
        side_by_side("Expiration,Bid,Ask,Strike,Bid,Ask"),
        side_by_side("Expiration,Bid,Ask,Strike,Bid.1,Ask.1"),
    ],
)
def test_every_layout_gives_the_same_quotes(files):
    [chain] = read_chains(files, symbol="xyz")
    expected = TABLE.sort_values(["expiry", "strike", "option"], ascending=[True, True, False])
    assert chain.symbol == "XYZ"
    assert chain.quotes.expiry.tolist() == expected.expiry.tolist()
    assert np.array_equal(chain.quotes.sign > 0, expected.option == "call")
    for name in "strike", "bid", "ask":
        assert np.array_equal(getattr(chain.quotes, name), expected[name])


@pytest.mark.parametrize(
    "time",
    [
        "January 8, 2027 at 4:31 PM EST",
        "January 9, 2027, 8:47 PM EST",
        "January 11, 2027 at 8:00 AM EST",
        "January 11, 2027 at 1:10 PM GMT+1",
        "8 January 2027 at 22:15 GMT",
    ],
)
def test_a_download_is_of_the_last_session(time):
    [chain] = read_chains(cboe({"SPXW": TABLE[:2]}, time))
    assert (chain.symbol, chain.as_of, chain.spot, chain.exercise) == ("SPX", TODAY, 200, "european")


def test_quotes_that_cannot_be_used_say_why():
    chain = read(
        "contract,bid,ask\n"
        "XYZ270205C00100000,2,1\nXYZ270205C00101000,0,0\nXYZ270205C00102000,,0.05\n"
        "XYZ270205C00103000,9,9.5\nXYZ270205C00103000,1,1.5\nXYZ1270205C00104000,1,2"
    )
    assert chain.quotes.dropped.tolist() == ["crossed", "empty", "no bid", "repeated", "", "adjusted"]
    trades = read(
        "contract,last,last trade date\nX270205C00100000,2,2027-01-05\nX270205C00101000,1,2027-01-09 01:00Z"
    )
    assert (trades.quotes.dropped.tolist(), trades.last_trade) == (["stale", ""], TODAY)


def test_a_morning_series_gives_way_only_where_there_is_another():
    first = TABLE.expiry == TABLE.expiry[0]
    [chain] = read_chains(cboe({"SPX": TABLE, "SPXW": TABLE[first]}))
    aside = chain.quotes.dropped == "morning settlement"
    assert aside.sum() == (TABLE[first].bid > 0).sum()
    assert set(chain.quotes.expiry[aside].tolist()) == {TABLE.expiry[0]}


def test_one_date_is_picked_from_several():
    files = plain(TABLE[:4], date=dt.date(2027, 1, 7)), plain(TABLE)
    [latest], [earlier] = read_chains(files), read_chains(files, as_of="2027-01-07")
    assert (latest.as_of, len(latest.quotes.bid), len(earlier.quotes.bid)) == (TODAY, len(TABLE), 4)
    assert "2 dates" in latest.notes[0]
    with pytest.raises(InputError, match="not of 2027-01-06"):
        read_chains(files, as_of="2027-01-06")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,close\n2027-01-08,5", "no option quotes were found"),
        ("expiry,strike,bid,ask\n2027-02-05,100,1,2", "row 2.*a call or a put"),
        ("expiry,strike,type,bid,ask\n2027-02-05,100,C,-1,2", "row 2.*below 0"),
        ("expiry,strike,type,bid,ask\n02/05/2027,100,C,1,2", "date_order"),
        ("contract,strike,bid,ask\nXYZ270205C00100000,10,1,2", "strike 100, but its column has 10"),
        ("expiry,strike,option,bid,ask,style\n2027-02-05,100,C,1,2,asian", "neither american nor european"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_a_market_file_holds_a_surface_and_repair_covers_it():
    expiries = [str(TODAY + dt.timedelta(30 * month)) for month in range(1, 11)]
    surface = {"expiries": expiries, "moneyness": [1.0], "vols": [[0.3]] * 9 + [[0.2]]}
    table = csv_text([{"symbol": "X", "spot": 100, "surface": surface, "Notes": "ours"}])
    for text in table, json.dumps({"underlyings": {"X": {"spot": 100, "surface": surface}}}):
        arguments = [Source("m", text.encode())], ReadOptions()
        with pytest.raises(InputError, match=r"calendar arbitrage.*repair"):
            read_market(*arguments, as_of=TODAY, rate=0.0)
        market, notes = read_market(*arguments, as_of=TODAY, rate=0.0, repair=True)
        assert market.asset("X").surface.to_json() == surface | {"repair": True}
        assert "X: the surface was repaired" in notes[-1]
